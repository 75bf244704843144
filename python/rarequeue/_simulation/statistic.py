"""A linear statistic of the simulator's state, made from a customer's gradient in each buffer.

A time under way adds theta times what is left of it, where theta's cumulant is the fall in the
statistic at its end. So exp of the statistic does not jump, in the mean, at any event. It is the
harmonic function of the tilt that `bottleneck` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._core import FeatureKind, Role
from rarequeue._simulation.compiled import Compiled, Focus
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
    # A guess of the event's rarity by way of that backlog, less that by the likeliest.
    excess_rarity: float = 0.0

    @property
    def largest_jump(self) -> float:
        """The most that one customer adds."""
        kinds = (FeatureKind.content, FeatureKind.urgency)
        return max((v for f, v in self.coefficients.items() if f.kind in kinds), default=0.0)


def statistic_of(
    model: Compiled, gradients: Reals, laws: Sequence[Cumulant | None], focus: Focus | None = None
) -> Statistic:
    """Builds the statistic. A node whose entry in `laws` is None has its residual times left
    out."""
    builder = _Builder(model, gradients, laws, focus)
    for buffer in range(model.queue_count):
        builder.add_buffer(buffer)
    for first in model.ups:
        builder.add_outages(first)
    builder.add_sources()
    return builder.found


def time_effect(
    activity: int, gains: list[float], given_up: float, law: Cumulant, ranks: int = ALL_RANKS
) -> Effect:
    theta = law.theta_for_cumulant(given_up)
    return Effect(activity, gains, theta, law.horizon, given_up, law.exponential, ranks)


class _Builder:
    def __init__(
        self,
        model: Compiled,
        gradients: Reals,
        laws: Sequence[Cumulant | None],
        focus: Focus | None,
    ) -> None:
        self.model, self.laws, self.focus, self.found = model, laws, focus, Statistic()
        self.gradients: list[float] = gradients.tolist()
        # The last two gradients are for the destinations NOBODY and OUTSIDE.
        self.entering = [*model.entering(gradients, focus).tolist(), 0.0, 0.0]
        self.given_up: list[float] = model.given_up(gradients, focus).tolist()

    def ranks(self, buffer: int) -> int:
        focus, buffers = self.focus, self.model.buffers
        narrow = focus and focus.ranks < buffers.dynamics(focus.buffer).stations
        return (
            focus.ranks
            if focus and narrow and buffer in buffers.beside(focus.buffer)
            else ALL_RANKS
        )

    def gains(self, activity: int, gradient: float) -> list[float]:
        branches = self.model.activities[activity].branches
        return [self.entering[branch.to] * branch.customers - gradient for branch in branches]

    def add_buffer(self, buffer: int) -> None:
        model, gradient, ranks = self.model, self.gradients[buffer], self.ranks(buffer)
        if gradient:
            self.found.coefficients[Feature(FeatureKind.content, buffer, ranks=ranks)] = gradient
        gains = self.gains(buffer, gradient)
        if self.given_up[buffer] or max(gains) - min(gains) > 1e-10:
            self.add(buffer, gains, self.given_up[buffer], self.laws[buffer], buffer)
        if buffer in model.deadlines and any(
            gains := self.gains(model.deadlines[buffer], gradient)
        ):
            self.add(model.deadlines[buffer], gains, 0.0, None, buffer)
        if buffer in model.spills and np.ptp(gains := self.gains(model.spills[buffer], gradient)):
            self.found.effects.append(Effect(model.spills[buffer], gains))
        if buffer in model.picks and ranks < ALL_RANKS:
            most = max(self.gradients[each] for each in model.buffers.beside(buffer))
            stations, count = (
                model.buffers.dynamics(buffer).stations,
                len(model.activities[model.picks[buffer]].branches),
            )
            gains = [most * (rank < ranks) for rank in range(stations - count, stations)]
            self.found.effects.append(Effect(model.picks[buffer], gains))

    def add_outages(self, first: int) -> None:
        """A station that is down counts as the backlog that will gather before its repair."""
        model, up, outages = self.model, self.model.ups[first], self.model.outages[first]
        thetas = [
            model.laws[b].theta_for_cumulant(self.given_up[b]) for b in model.buffers.beside(first)
        ]
        servers = float(
            min(
                model.network._servers[first],
                model.high_contents[model.buffers.beside(first)].max(),
            )
        )
        if gradient := outages.gradient(servers * model.speed(first) * max(thetas)):
            queue = first // len(model.buffers.classes)
            down = Feature(FeatureKind.phase, up + 1, ranks=self.ranks(first), queue=queue)
            self.found.coefficients[down] = gradient
            self.add(up, [gradient], -gradient, outages.up, first)
            self.add(up + 1, [-gradient], gradient, outages.down, first)

    def add_sources(self) -> None:
        model, phase_gradients = self.model, dict.fromkeys(range(len(self.model.activities)), 0.0)

        def gains(activity: int) -> list[float]:
            branches = model.activities[activity].branches
            moved = self.gains(activity, phase_gradients[activity])
            return [gain + phase_gradients[b.next] for gain, b in zip(moved, branches, strict=True)]

        for source, phases in enumerate(model.phases):
            node = model.queue_count + source
            if not (given_up := self.given_up[node]):
                continue
            if isinstance(law := self.laws[node], Modulated):
                phase_gradients.update(zip(phases, law.phase_gradients(given_up), strict=True))
                values = tuple(float(phase_gradients[phase]) for phase in phases)
                self.found.coefficients[Feature(FeatureKind.phase, phases[0], values=values)] = 1.0
                choice = model.first_phases[source]
                self.found.effects.append(Effect(choice, gains(choice)))
            for phase in phases:
                self.add(phase, gains(phase), given_up, law)
        if len(model.activities[model.first_arrival].branches) > 1:
            self.found.effects.append(Effect(model.first_arrival, gains(model.first_arrival)))

    def add(
        self,
        index: int,
        gains: list[float],
        given_up: float,
        law: Cumulant | None,
        buffer: int = -1,
    ) -> None:
        """Adds the effect of a timed activity. It belongs to the queue of `buffer`, or to a source
        if that is -1."""
        model, found, activity = self.model, self.found, self.model.activities[index]
        ranks = self.ranks(buffer) if buffer >= 0 else ALL_RANKS
        chances = [branch.probability for branch in activity.branches]
        if activity.memoryless or law is None or not given_up:
            found.effects.append(Effect(index, gains, ranks=ranks))
            variance = float(np.square(gains) @ chances)
        else:
            found.effects.append(effect := time_effect(index, gains, given_up, law, ranks))
            outage = activity.role in (Role.up, Role.down)
            place: dict[str, Any] = {
                "ranks": ranks,
                "queue": buffer // len(model.buffers.classes) * outage,
            }
            found.coefficients[Feature(FeatureKind.residual, index, law.horizon, **place)] = (
                effect.slope
            )
            if activity.role != Role.phase:
                running = Feature(
                    FeatureKind.phase if outage else FeatureKind.timed, index, **place
                )
                found.coefficients[running] = found.coefficients.get(running, 0.0) - given_up
            variance = float(np.square(np.add(gains, given_up)) @ chances)
            variance += given_up**2 * min(law.variability, 100)
        share = min(ranks / model.buffers.dynamics(buffer).stations, 1) if buffer >= 0 else 1
        found.variance += variance * share * model.rates[index] / model.event_rate
