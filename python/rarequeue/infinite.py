"""Large deviations of the M/G/infinity queue, after Ridder, "The cross-entropy method for
importance sampling simulation of the infinite-server queue". The queue is empty at time 0."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rarequeue import _checks as check
from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._model.distributions import Distribution
from rarequeue._simulation.graph import lowered_law

__all__ = ["decay_rate", "mean_content", "most_likely_path", "optimal_tilt"]


def mean_content(arrival_rate: float, service: Distribution, times: ArrayLike) -> Reals:
    """m(t) = arrival_rate E[min(service, t)]. The content at t is Poisson with this mean."""
    law = lowered_law(check.instance("service", service, Distribution, "a distribution"))
    limited = law.limited_mean(_times(times, check.LARGEST))
    return check.positive("arrival_rate", arrival_rate) * np.asarray(limited)


def decay_rate(arrival_rate: float, service: Distribution, level: float, by: float) -> float:
    """m - level log m + level log level - level, with m = m(by); 0 if the level is below m.

    With n times the arrival rate and n times the level, the probability of reaching the level in
    a window that ends at `by` is exp(-n decay_rate), up to factors that grow more slowly.
    """
    z, mean = _excess(arrival_rate, service, level, by)
    return mean * (z * math.log(z) - z + 1)


def most_likely_path(
    arrival_rate: float, service: Distribution, level: float, by: float, times: ArrayLike
) -> Reals:
    """The content at `times`, on the way to `level` at time `by`.

    Those who will still be there at the end are level / m(by) times as many as usual, and all
    other customers are as usual.
    """
    z, mean = _excess(arrival_rate, service, level, by)
    at = _times(times, by)
    staying = mean - mean_content(arrival_rate, service, by - at)
    return mean_content(arrival_rate, service, at) + (z - 1) * staying


def optimal_tilt(
    arrival_rate: float, service: Distribution, level: float, by: float, times: ArrayLike
) -> Reals:
    """theta(t), where arrivals on the most likely path come exp(theta(t)) times as fast as usual.

    For exponential service, dividing the service rate by the same factor is asymptotically optimal.
    """
    z, _ = _excess(arrival_rate, service, level, by)
    survival = np.vectorize(lowered_law(service).survival, otypes=[float])
    return np.log1p((z - 1) * survival(by - _times(times, by)))


def _excess(
    arrival_rate: float, service: Distribution, level: float, by: float
) -> tuple[float, float]:
    mean = float(mean_content(arrival_rate, service, check.positive("by", by)))
    return max(check.positive("level", level) / mean, 1.0), mean


def _times(times: ArrayLike, latest: float) -> Reals:
    try:
        values = np.asarray(times, dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if not np.all((values >= 0) & (values <= latest)):
        raise InputError(f"times is {shown(times)}. Give numbers from 0 to {latest:g}.")
    return values
