"""A linear statistic of the simulator's state, made from a customer's gradient at each queue.

A time under way adds theta times what is left of it, where theta's cumulant is the fall in the
statistic at its end. So exp of the statistic does not jump, in the mean, at any event. It is the
harmonic function of the tilt that `bottleneck` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._core import FeatureKind, Role
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.cumulants import Cumulant, Modulated
from rarequeue._simulation.records import ALL_RANKS, Effect, Feature


@dataclass
class Statistic:
    coefficients: dict[Feature, float] = field(default_factory=dict)
    effects: list[Effect] = field(default_factory=list)
    # What an event adds to its variance, in the mean.
    variance: float = 0.0
    # The queue whose backlog it measures, and whether it is the one that large deviations give.
    queue: int = 0
    plainest: bool = False
    # Whether its tilt drains a backlog upstream, which must have been built first.
    flooded: bool = False
    # A guess of the event's exponent by way of that backlog, less that by the likeliest.
    excess_exponent: float = 0.0

    @property
    def largest_jump(self) -> float:
        """The most that one customer adds."""
        kinds = (FeatureKind.content, FeatureKind.urgency)
        return max((v for f, v in self.coefficients.items() if f.kind in kinds), default=0.0)


def statistic_of(model: Compiled, gradients: Reals, laws: Sequence[Cumulant | None]) -> Statistic:
    """Builds the statistic, for a network of basic queues. A node whose entry in `laws` is None has
    its residual times left out."""
    return Builder(model, gradients, laws).built()


def time_effect(activity: int, gains: list[float], target_cumulant: float, law: Cumulant) -> Effect:
    theta = law.theta_for_cumulant(target_cumulant)
    return Effect(activity, gains, theta, law.horizon, target_cumulant, law.exponential)


class Builder:
    def __init__(self, model: Compiled, gradients: Reals, laws: Sequence[Cumulant | None]) -> None:
        self.model, self.laws, self.found = model, laws, Statistic()
        self.gradients: list[float] = gradients.tolist()
        # The gradient of a customer on its way to each queue. The last two are for the destinations
        # NOBODY and OUTSIDE.
        self.entering = [*self.gradients, 0.0, 0.0]
        self.target_cumulant: list[float] = model.target_cumulant(gradients).tolist()

    def built(self) -> Statistic:
        for queue in range(self.model.queue_count):
            self.add_queue(queue)
        self.add_sources()
        return self.found

    def gains(self, activity: int, gradient: float) -> list[float]:
        branches = self.model.activities[activity].branches
        return [self.entering[branch.to] * branch.customers - gradient for branch in branches]

    def add_queue(self, queue: int, ranks: int = ALL_RANKS) -> None:
        if gradient := self.gradients[queue]:
            self.found.coefficients[Feature(FeatureKind.content, queue, ranks=ranks)] = gradient
        gains = self.gains(queue, gradient)
        if self.target_cumulant[queue] or max(gains) - min(gains) > 1e-10:
            self.add(queue, gains, self.target_cumulant[queue], self.laws[queue], ranks, queue)

    def add_sources(self) -> None:
        model, phase_gradients = self.model, dict.fromkeys(range(len(self.model.activities)), 0.0)

        def gains(activity: int) -> list[float]:
            branches = model.activities[activity].branches
            moved = self.gains(activity, phase_gradients[activity])
            return [gain + phase_gradients[b.next] for gain, b in zip(moved, branches, strict=True)]

        for source, phases in enumerate(model.phases):
            node = model.queue_count + source
            if not (target_cumulant := self.target_cumulant[node]):
                continue
            if isinstance(law := self.laws[node], Modulated):
                phase_gradients.update(
                    zip(phases, law.phase_gradients(target_cumulant), strict=True)
                )
                values = tuple(float(phase_gradients[phase]) for phase in phases)
                self.found.coefficients[Feature(FeatureKind.phase, phases[0], values=values)] = 1.0
                choice = model.first_phases[source]
                self.found.effects.append(Effect(choice, gains(choice)))
            for phase in phases:
                self.add(phase, gains(phase), target_cumulant, law)
        if len(model.activities[model.first_arrival].branches) > 1:
            self.found.effects.append(Effect(model.first_arrival, gains(model.first_arrival)))

    def add(
        self,
        index: int,
        gains: list[float],
        target_cumulant: float,
        law: Cumulant | None,
        ranks: int = ALL_RANKS,
        buffer: int = 0,
    ) -> None:
        """Adds the effect of a timed activity. Unless it is a source's, it holds at so many `ranks`
        of the stations of that buffer's queue."""
        model, found, activity = self.model, self.found, self.model.activities[index]
        chances = [branch.probability for branch in activity.branches]
        if activity.memoryless or law is None or not target_cumulant:
            found.effects.append(Effect(index, gains, ranks=ranks))
            variance = float(np.square(gains) @ chances)
        else:
            found.effects.append(
                effect := time_effect(index, gains, target_cumulant, law)._replace(ranks=ranks)
            )
            queue = buffer // len(model.buffers.classes) * (activity.role != Role.service)
            left = Feature(FeatureKind.residual, index, law.horizon, ranks, queue)
            found.coefficients[left] = effect.slope
            if activity.role != Role.phase:
                kind = FeatureKind.timed if activity.role == Role.service else FeatureKind.phase
                running = Feature(kind, index, ranks=ranks, queue=queue)
                found.coefficients[running] = found.coefficients.get(running, 0.0) - target_cumulant
            variance = float(np.square(np.add(gains, target_cumulant)) @ chances)
            variance += target_cumulant**2 * min(law.variability, 100)
        share = min(ranks / model.buffers.dynamics(buffer).stations, 1)
        found.variance += variance * share * model.rates[index] / model.event_rate
