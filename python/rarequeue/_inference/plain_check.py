"""Holding a weighted estimate against what the same replications saw plainly."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._inference.ratio import ratio_error
from rarequeue._inference.reading import LOG_TEN, Reading, scientific
from rarequeue._inference.tally import Tally

_ERRORS = 4.5
_FALSE_ALARMS = 1e-5
_ENOUGH_RUNS = 50


def held_against_plain(
    reading: Reading, tally: Tally, finish: Callable[[Reading], Reading]
) -> Reading:
    """Where the two disagree, the plain value is the one that is shown.

    `finish` turns a score per unit into an answer.
    """
    plain = tally.plain_scores
    if tally.runs < 2 or not plain.any() or not _disagree(plain, tally.log_scores):
        return reading
    seen = finish(plain_reading(tally))
    return replace(seen, doubts=reading.doubts, diagnostics=reading.diagnostics).doubted(
        f"Splitting gives {scientific(reading.log_value / LOG_TEN)}, which a plain run "
        "contradicts, so the plain run's value is shown. Allow more time, or use method crude."
    )


def plain_reading(tally: Tally) -> Reading:
    plain, bases = tally.plain_scores, tally.bases
    if not plain.any():
        return Reading(-math.inf, math.inf)
    return Reading(math.log(plain.sum() / bases.sum()), ratio_error(plain, bases))


def _disagree(plain: Reals, log_scores: Reals) -> bool:
    scores = np.exp(np.minimum(log_scores, 300))
    if plain.sum() ** 2 >= _ENOUGH_RUNS * (plain @ plain):
        differences = plain - scores
        error = differences.std(ddof=1) / math.sqrt(len(plain))
        return bool(abs(differences.mean()) > _ERRORS * error + 1e-9 * plain.mean())
    # By Markov's inequality, the number of runs that score s or more has a mean of at most the
    # total over s. That k of them do then has a chance below that mean to the k, over k factorial.
    total = scores.sum() + _ERRORS * scores.std() * math.sqrt(len(scores))
    largest = np.sort(plain[plain > 0])[::-1]
    counts = np.arange(1, len(largest) + 1)
    log_chances = counts * np.log(max(total, 1e-300) / largest) - np.cumsum(np.log(counts))
    return bool(log_chances.min() < math.log(_FALSE_ALARMS))
