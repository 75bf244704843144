"""The chance of each shorter delay, from the runs that were made for one."""

import math
from dataclasses import replace

from rarequeue._inference.estimate import DelayPoint, figure_fields
from rarequeue._inference.ratio import as_probability
from rarequeue._inference.reading import Reading, effective_runs, mean_weight
from rarequeue._inference.tally import Tally

# A point that rests on fewer replications has no sound error bar, and is left out.
_FEWEST_EFFECTIVE_RUNS = 20


def delay_curve(tally: Tally, over: float, answer: Reading) -> tuple[DelayPoint, ...]:
    """Each point is from the plain runs or from the particles, whichever is the more precise."""
    curve = tally.curve
    count, points = len(curve[:-4]) // 2, []
    if answer.log_value == -math.inf or not count:
        return ()
    base = mean_weight(curve[-4], tally.runs)
    for point in range(count - 1 if over else 0):
        best = max(curve[point], curve[count + point], key=effective_runs)
        if effective_runs(best) >= _FEWEST_EFFECTIVE_RUNS:
            found = mean_weight(best, tally.runs)
            reading = Reading(
                found.log_value - base.log_value, math.hypot(found.rel_error, base.rel_error)
            )
            fields = figure_fields(as_probability(reading))
            points.append(DelayPoint(**fields, over=over * (point + 1) / count))
    return (*points, DelayPoint(**figure_fields(replace(answer, doubts=())), over=over))
