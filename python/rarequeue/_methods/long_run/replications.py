"""How long a replication should be, and what the final ones have found."""

import math
from collections.abc import Callable, Sequence

from rarequeue import _core
from rarequeue._inference.delay_curve import delay_curve
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.plain_check import held_against_plain
from rarequeue._inference.ratio import as_probability
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding
from rarequeue._model.worst_step import worst_step
from rarequeue._simulation.compiled import Compiled

FIRST_REPLICATIONS = 64
FIRST_EVENTS = 1e7  # beyond which plain runs begin with fewer
WARM_UP_SHARE, TUNING_SHARE = 0.4, 0.5  # of the time that is left
LONGEST = 2e7  # in events
# Runs are not begun if they would take more events than this for each second allowed.
EVENTS_PER_SECOND = 2e7
# The relative variance of a replication's score, before any control variate, that the guard accepts
# with room to spare.
_RAW_VARIANCE = 0.12

_ONLY_PILOTS = (
    "Time ran out before the final runs, so this value is from the tuning, and may be far off. "
    "Allow more time."
)

Finish = Callable[[Reading], Reading]


def variance_wanted(goal: Goal) -> float:
    """Returns the relative variance to aim at in one replication. It is so small that the mean of
    all the replications is nearly normal."""
    if goal.runs:
        return min(max(goal.runs / 2500, 0.03), 3.0)
    return min(max(500 * (goal.rel_error or 0.01) ** 2, 0.03), 0.25)


def replication_work(goal: Goal, cost: float, warm_up: float, raw_cost: float = 0.0) -> float:
    """The events of one replication. It outlasts its warm-up, if the goal needs that many.

    A cost is a relative variance times the events; the raw one is that with no control variate.
    """
    whole = cost / (goal.rel_error or 0.01) ** 2 / FIRST_REPLICATIONS
    wanted = variance_wanted(goal)
    near_normal = max(cost / wanted, raw_cost / max(wanted, _RAW_VARIANCE))
    return min(max(near_normal, min(8 * warm_up, whole / 1.5)), LONGEST)


def or_from_pilots(
    reading: Reading, runs: int, latest: Reading, finish: Finish = as_probability
) -> Reading:
    """The latest pilot's value is better than none, where time ran out before the final runs."""
    if reading.rel_error < math.inf or runs >= FIRST_REPLICATIONS or latest.log_value == -math.inf:
        return reading
    return finish(Reading(latest.log_value, latest.rel_error)).doubted(_ONLY_PILOTS)


def concluded(
    model: Compiled,
    tally: _core.Tally,
    reading: Reading,
    pilots: Sequence[Stage],
    finish: Finish | None,
    curve_share: float,
) -> Finding:
    """The finding of the final runs. If they have particles, `finish` turns the score of the plain
    runs from which those start into an answer, to hold the reading against."""
    problem = model.problem
    final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
    timed = problem.name == "delay"
    return Finding(
        held_against_plain(reading, tally, finish) if finish else reading,
        (*pilots, final),
        notes=worst_step(problem, tally.statistics),
        delays=delay_curve(tally, model.measure.over, reading, curve_share) if timed else (),
    )
