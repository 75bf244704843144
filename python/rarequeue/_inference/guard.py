"""Signs in the weights themselves that an error bar is too small."""

import math
from dataclasses import replace

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._inference.reading import Diagnostics, Reading, effective_runs, mean_weight
from rarequeue._inference.tally import Tally
from rarequeue._model.units import percent

_FEWEST_EFFECTIVE_RUNS = 50
_FEW = 10
_FEWEST_TO_TELL = 30
# Once the runs have grown by the factor `_LEAST_SPAN`, the error must have fallen faster than their
# number to the power `_FLAT_SLOPE`.
_LEAST_SPAN = 8
_FLAT_SLOPE = -0.1
# The variance is infinite above a tail index of 0.5, and Vehtari, Simpson, Gelman, Yao and Gabry,
# "Pareto smoothed importance sampling", draw the line at 0.7. Unsmoothed weights on queues can be
# many errors off at 0.65, while the usual tilt of an M/M/3 queue is sound at 0.55.
_HEAVY_TAIL = 0.6
_ADVICE = "The true value may lie well above the interval. Allow more time."


def read_weights(tally: Tally, *, weighted: bool = True, fewest: float = math.inf) -> Reading:
    """The mean weight of a tally, with every doubt that its weights raise.

    `weighted` is false for plain simulation, where seeing nothing still bounds the value. `fewest`
    may lower the number of effective runs that is demanded.
    """
    sums = tally.overflowed
    found = diagnose(tally)
    reading = replace(mean_weight(sums, tally.runs), diagnostics=found)
    if not tally.runs:
        return reading.doubted("No batch of runs finished in the time allowed. Allow more time.")
    if not sums.count:
        if not weighted and not tally.cut_off.count:
            reading = replace(reading, bounds=(-math.inf, math.log(1 - 0.05 ** (1 / tally.runs))))
        advice = "Allow more time" if weighted else "Use a method for rare events"
        reading = reading.doubted(
            f"It did not happen in any of {tally.runs:,} runs, so there is no estimate. {advice}; "
            "if it still does not, the model's laws may rule it out."
        )
    elif doubt := _concentration(tally, found, min(fewest, _FEWEST_EFFECTIVE_RUNS)):
        reading = reading.doubted(doubt)
    return reading.doubted(*cut_off_doubts(tally, reading))


def diagnose(tally: Tally) -> Diagnostics:
    sums = tally.overflowed
    index = tail_index(tally.largest, sums.count) if sums.count >= _FEWEST_TO_TELL else None
    share = 1 / sums.sum if sums.count else None
    return Diagnostics(effective_runs(sums), share, index, _error_slope(tally))


def _error_slope(tally: Tally) -> float | None:
    """Returns the slope of the log error against the log of the runs, measured from about a
    sixteenth of the runs to all of them."""
    for runs, sums in tally.milestones:
        if sums.count >= _FEWEST_TO_TELL and _LEAST_SPAN * runs <= tally.runs <= 24 * runs:
            early, late = mean_weight(sums, runs), mean_weight(tally.overflowed, tally.runs)
            return math.log(late.rel_error / early.rel_error) / math.log(tally.runs / runs)
    return None


def read_share(successes: int, tally: Tally, log_scale: float, what: str) -> Reading:
    """A known factor times the share of the runs that succeeded."""
    reading = Reading(-math.inf, math.inf, bounds=(-math.inf, min(log_scale, 0.0)))
    if successes:
        # Three more failures than were seen keep the bar honest where there are hardly any.
        rel_error = math.sqrt((tally.runs - successes + 3) / (tally.runs * successes))
        reading = Reading(log_scale + math.log(successes / tally.runs), rel_error)
    share, index = (1 / successes, 0.0) if successes else (None, None)
    reading = replace(reading, diagnostics=Diagnostics(float(successes), share, index, None))
    if successes < _FEWEST_EFFECTIVE_RUNS:
        return reading.doubted(
            f"Only {successes} of {tally.runs:,} runs were {what}. Allow more runs and time."
        )
    if tally.cut_off.count > 0.1 * reading.rel_error * successes:
        return reading.doubted(
            f"{tally.cut_off.count:,} of {tally.runs:,} runs met the event limit, so the value "
            "may be too small. Try a lower level."
        )
    return reading


def cut_off_doubts(tally: Tally, reading: Reading) -> list[str]:
    """The weight of the runs that were cut off bounds what they could have added."""
    lost = mean_weight(tally.cut_off, tally.runs)
    harmless = reading.log_value + math.log(0.1 * min(reading.rel_error, 1))
    if not tally.cut_off.count or lost.log_value < harmless:
        return []
    return [
        f"{tally.cut_off.count:,} of {tally.runs:,} runs met the event limit before their cycle "
        "ended, so the value may be too small. Watch more queues, or end the cycle when the "
        "watched queues empty."
    ]


def tail_index(largest: Reals, count: int) -> float:
    """The k in P(weight > w) ~ w^(-1/k), from the largest log weights in descending order.

    It is the slope of log weight against log rank, which ties do not disturb.
    """
    tail = largest[: int(min(count / 5, 3 * math.sqrt(count)))]
    log_ranks = np.log(np.arange(len(tail)) + 0.5)
    log_ranks -= log_ranks.mean()
    return float(-(log_ranks @ (tail - tail[0])) / (log_ranks @ log_ranks))


def _concentration(tally: Tally, found: Diagnostics, fewest: float) -> str | None:
    sums = tally.overflowed
    if found.effective_runs < fewest:
        if found.effective_runs > 0.7 * sums.count:
            return f"It happened in only {sums.count} of the runs. Allow more runs and time."
        share = float(np.exp(tally.largest[:_FEW] - sums.log_largest).sum()) / sums.sum
        return (
            f"A few runs carry the estimate: the {min(_FEW, sums.count)} heaviest of "
            f"{sums.count:,} hold {percent(share)} of the weight. {_ADVICE}"
        )
    if (found.pareto_k or 0) > _HEAVY_TAIL:
        return (
            f"A few runs carry the error bar: the weights have a heavy tail (index "
            f"{found.pareto_k:.2f}, above {_HEAVY_TAIL}). {_ADVICE}"
        )
    if found.error_slope is not None and found.error_slope > _FLAT_SLOPE:
        return (
            f"The error does not fall as the runs grow: it goes as their power "
            f"{found.error_slope:.2f}, not -0.5, so ever heavier runs keep turning up. {_ADVICE}"
        )
    return None
