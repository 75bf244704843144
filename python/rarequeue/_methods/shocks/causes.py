"""All the shocks among a compiled model's activities, with how often and how long each is."""

import math

from rarequeue._methods.shocks import clocks, outcomes
from rarequeue._methods.shocks.bands import at_least
from rarequeue._methods.shocks.scales import Cause, Scales, Size
from rarequeue._simulation.lowering import Lowering


class Causes(Scales):
    """With `means`, the shocks are those of a summary."""

    def __init__(
        self,
        model: Lowering,
        means: bool = False,
        rarest: float = math.inf,
        passing: frozenset[int] = frozenset(),
    ) -> None:
        super().__init__(model, rarest, passing)
        self.found = found = list(clocks.of_environment(self))
        taken = {cause.shock.activity for cause in found if cause.shock.timed}
        taken |= {size.band.sized for cause in found for size in cause.sizes}
        found += [*outcomes.batches(self, found), *outcomes.routes(self), *outcomes.calls(self)]
        found += outcomes.tails(self, taken, means)
        found += outcomes.starts(self, found) if model.problem.episodic else ()

    @property
    def are_forcible(self) -> bool:
        """Forcing takes a clock to be of any age, and an episode starts with fresh ones."""
        problem = self.model.problem
        aging = any(map(self.is_aging, self.found))
        started = problem.given_start or problem.name == "incident"
        return not started and not (problem.episodic and aging)

    def is_aging(self, cause: Cause) -> bool:
        return cause.shock.timed and not self.model.activities[cause.shock.activity].memoryless

    def __bool__(self) -> bool:
        return bool(self.found)

    def length(self, size: Size) -> float:
        """About how long the network takes to get through a shock of that size and its backlog."""
        network = self.model.problem.network
        loads = network._traffic.loads
        load = min(float(loads[loads < 1].max(initial=0.5)), 0.98)
        room = float(network._capacities.sum())
        return size.time + min(size.customers, room) / self.flow * load / (1 - load)

    def long_run_rate(self, cause: Cause) -> float:
        shock, model = cause.shock, self.model
        if self.is_aging(cause) or shock.activity in (own.chance for own in model.calls):
            return shock.rate
        mean = self.law(shock.activity).mean(0) if shock.timed else 1.0
        return model.rates[shock.activity] * mean * shock.hazard

    def chance_by(self, cause: Cause, time: float) -> float:
        """About how often the shock comes by that time, in an episode."""
        shock, activity = cause.shock, self.model.activities[cause.shock.activity]
        if not activity.law and activity.branches[0].next >= 0:
            return shock.hazard
        if not self.is_aging(cause):
            return self.long_run_rate(cause) * time
        assert activity.law
        first = shock.first <= time if shock.period else 1 - at_least(activity.law, time)
        return first * max(shock.rate / shock.hazard, shock.rate * time)
