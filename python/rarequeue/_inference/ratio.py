"""Independent replications, each with a score and the time or customers that it is a share of."""

import math
from dataclasses import replace

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._inference.guard import read_weights
from rarequeue._inference.reading import Z_95, Reading
from rarequeue._inference.tally import Tally

# So many plain windows suffice, if their effective number is this share of them.
FEWEST_WINDOWS, _ALIKE = 24, 0.9

_NOBODY = (
    "No plain run saw a customer come to the watched queues, so there is nobody to count. "
    "Allow more time, or use method splitting."
)


def read_ratio(tally: Tally, base: float | None = None, alike: bool = False) -> Reading:
    """The sum of the scores over that of the bases; the error counts both, by the delta method.

    `base` takes the place of each replication's own, where its mean is known. With `alike`, a few
    replications will do if they all score about the same.
    """
    reading = read_weights(tally, fewest=_ALIKE * tally.runs if alike else math.inf)
    bases = tally.bases if base is None else np.full(tally.runs, base)
    if reading.log_value == -math.inf:
        return reading
    if not bases.sum() > 0:
        return Reading(-math.inf, math.inf, (_NOBODY,))
    scores = np.exp(tally.log_scores - tally.overflowed.log_largest)
    skew = skew_of_mean(scores / scores.mean() - bases / bases.mean())
    rel_error = ratio_error(scores, bases)
    log_value = reading.log_value - math.log(bases.mean())
    # Replications that all agree do not show that the next one will.
    rel_error = max(rel_error, 1 / max(tally.events, 1))
    return replace(reading, log_value=log_value, rel_error=rel_error, skew=skew)


def skew_of_mean(misfits: Reals) -> float:
    """The skewness of the mean of these deviations, or 0 if it is to the left."""
    squares = float(misfits @ misfits)
    return max(float((misfits**3).sum()) / squares**1.5, 0.0) if squares > 1e-100 else 0.0


def read_plain_windows(tally: Tally, unit: float) -> Reading:
    """As `read_ratio`, where the ends of a window can add a `unit` to its score."""
    reading, scores = read_ratio(tally, alike=tally.runs >= FEWEST_WINDOWS), tally.plain_scores
    if tally.runs > 3:
        # The variance of Student's law, since a few replications tell their own spread poorly.
        reading = reading.widened(reading.rel_error * math.sqrt(2 / (tally.runs - 3)))
    if math.isinf(reading.rel_error) or not unit:
        return reading
    mean = float(scores.mean())
    return reading.widened(bias_of_ends(unit, reading.rel_error**2 * tally.runs * mean) / mean)


def bias_of_ends(unit: float, dispersion: float) -> float:
    """Bounds the bias in a window's score, whose variance is `dispersion` times its mean.

    Scores that vary as much as a Poisson count of units does leave a window's ends to chance. In a
    nearly periodic model the ends can fall the same way in every window.
    """
    return max(unit - 2 * dispersion, 0)


def ratio_error(scores: Reals, bases: Reals) -> float:
    misfits, runs = scores / scores.mean() - bases / bases.mean(), len(scores)
    return math.sqrt(misfits @ misfits / runs / (runs - 1)) if runs > 1 else math.inf


def as_probability(reading: Reading) -> Reading:
    return replace(reading, log_value=min(reading.log_value, 0.0))


def as_count(reading: Reading) -> Reading:
    """A mean number has no ceiling."""
    margin = Z_95 * reading.rel_error
    low = reading.log_value + math.log1p(-margin) if margin < 1 else -math.inf
    high = reading.log_value + math.log1p(margin) if margin < math.inf else math.inf
    return replace(reading, bounds=(low, high))


def read_probability(tally: Tally) -> Reading:
    return as_probability(read_ratio(tally))


def as_mean_time(rate: Reading) -> Reading:
    """The mean time between events of that rate."""
    if rate.log_value == -math.inf:
        return replace(rate, bounds=(-math.inf, math.inf))
    margin, log_value = Z_95 * rate.rel_error, -rate.log_value
    high = log_value - math.log1p(-margin) if margin < 1 else math.inf
    return replace(rate, log_value=log_value, bounds=(log_value - math.log1p(margin), high))


def as_first_in_window(rate: Reading, before: float, length: float, least_error: float) -> Reading:
    """The chance that the first event of a Poisson process falls in a window after a wait."""
    if rate.log_value == -math.inf:
        return rate
    log_expected = rate.log_value + math.log(length)
    expected, missed = math.exp(log_expected), math.exp(rate.log_value) * before
    share = -math.expm1(-expected) / expected if expected else 1.0
    elasticity = abs(math.exp(-expected) / share - missed)
    rel_error = max(rate.rel_error * elasticity, least_error)
    return replace(rate, log_value=log_expected + math.log(share) - missed, rel_error=rel_error)
