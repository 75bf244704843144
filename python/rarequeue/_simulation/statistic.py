"""A linear statistic of the simulator's state, made from what a customer is worth at each queue.

A time under way adds theta times what is left of it, where theta's cumulant is the log worth that
its end gives up. So exp of the statistic does not jump, in the mean, at any event, and it is the
harmonic function of the tilt that `bottleneck` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._core import FeatureKind
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.cumulants import Cumulant, Modulated
from rarequeue._simulation.records import Effect, Feature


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
    # A guess of the event's surprise by way of that backlog, less that by the likeliest.
    detour: float = 0.0

    @property
    def grain(self) -> float:
        """The most that one customer adds."""
        contents = (v for f, v in self.coefficients.items() if f.kind == FeatureKind.content)
        return max(contents, default=0.0)


def statistic_of(model: Compiled, log_worths: Reals, laws: Sequence[Cumulant | None]) -> Statistic:
    """What is left of the times of a node whose entry in `laws` is None does not count."""
    found = Statistic()
    worths = [*log_worths.tolist(), 0.0, 0.0]  # and those of nobody and of the outside
    given_up = model.given_up(log_worths).tolist()
    for queue in np.flatnonzero(log_worths).tolist():
        found.coefficients[Feature(FeatureKind.content, queue)] = worths[queue]
    for queue in range(model.queue_count):
        gains = [worths[branch.to] - worths[queue] for branch in model.activities[queue].branches]
        if given_up[queue] or max(gains) - min(gains) > 1e-10:
            _add_activity(found, model, queue, gains, given_up[queue], laws[queue])

    phase_worths = dict.fromkeys(range(len(model.activities)), 0.0)
    for source, phases in enumerate(model.phases):
        node = model.queue_count + source
        if not given_up[node]:
            continue
        choices = []
        if isinstance(law := laws[node], Modulated):
            phase_worths.update(zip(phases, law.log_phase_worths(given_up[node]), strict=True))
            found.coefficients |= {Feature(FeatureKind.phase, p): phase_worths[p] for p in phases}
            choices.append(model.first_phases[source])
        for phase in (*phases, *choices):
            gains = [
                worths[branch.to] + phase_worths[branch.next] - phase_worths[phase]
                for branch in model.activities[phase].branches
            ]
            _add_activity(found, model, phase, gains, given_up[node], law)
    first_arrivals = model.activities[model.first_arrival].branches
    if len(first_arrivals) > 1:
        gains = [worths[branch.to] + phase_worths[branch.next] for branch in first_arrivals]
        found.effects.append(Effect(model.first_arrival, gains))
    return found


def time_effect(activity: int, gains: list[float], given_up: float, law: Cumulant) -> Effect:
    theta = law.theta_for_cumulant(given_up)
    return Effect(activity, gains, theta, law.horizon, given_up, law.exponential)


def _add_activity(
    found: Statistic,
    model: Compiled,
    index: int,
    gains: list[float],
    given_up: float,
    law: Cumulant | None,
) -> None:
    activity = model.activities[index]
    if activity.law is None:
        found.effects.append(Effect(index, gains))
        return
    chances = [branch.probability for branch in activity.branches]
    if activity.law.memoryless or law is None or not given_up:
        found.effects.append(Effect(index, gains))
        variance = float(np.square(gains) @ chances)
    else:
        found.effects.append(effect := time_effect(index, gains, given_up, law))
        found.coefficients[Feature(FeatureKind.residual, index, law.horizon)] = effect.slope
        if index < model.queue_count:
            found.coefficients[Feature(FeatureKind.timed, index)] = -given_up
        variance = float(np.square(np.add(gains, given_up)) @ chances)
        variance += given_up**2 * min(law.variability, 100)
    found.variance += variance * model.rates[index] / model.event_rate
