"""Closed forms for the M/M/1 queue, after section 4 of de Boer, Kroese and Rubinstein,
"Estimating buffer overflows in three stages using cross-entropy".

A cycle starts with one customer. Only the order of events matters, so a tilt is given by its
*load*: the tilted arrival rate over the tilted service rate.
"""

import math

from rarequeue import _checks as check
from rarequeue._checks import InputError
from rarequeue._model.key_checks import MOST_CUSTOMERS

__all__ = [
    "cross_entropy_load",
    "least_robust_pilot_level",
    "minimum_variance_load",
    "overflow_probability",
    "relative_variance",
]


def overflow_probability(arrival_rate: float, service_rate: float, level: int) -> float:
    """The chance of reaching `level` before emptying: the gambler's ruin."""
    decay = _decay(arrival_rate, service_rate, stable=False)
    return math.exp(_log_overflow(decay, _level(level)))


def cross_entropy_load(arrival_rate: float, service_rate: float, level: int) -> float:
    """The tilt that cross-entropy aims at: arrivals over departures on the paths that overflow.

    It exceeds 1 at every level (the instability property), and falls toward service_rate over
    arrival_rate as the level grows. At level 2 nobody departs, and it is infinite.
    """
    half, level = _decay(arrival_rate, service_rate) / 2, _level(level)
    if level == 2:
        return math.inf
    steps = (level / math.tanh(level * half) - 1 / math.tanh(half)) / math.tanh(half)
    return (steps + level - 1) / (steps - level + 1)


def relative_variance(
    arrival_rate: float, service_rate: float, level: int, tilted_load: float
) -> float:
    """The variance of one run's estimate over the squared probability; infinite for a bad tilt.

    The second moment m solves m(n) = up m(n + 1) + down m(n - 1), where `up` and `down` are each
    step's squared probability over its tilted one.
    """
    decay, level = _decay(arrival_rate, service_rate), _level(level)
    load = check.positive("tilted_load", tilted_load)
    p, q = 1 / (1 + math.exp(decay)), 1 / (1 + math.exp(-decay))
    up, down = p * p * (1 + load) / load, q * q * (1 + load)
    cosine = 1 / (2 * math.sqrt(up * down))
    if cosine >= 1:
        angle = math.acosh(cosine)
        log_ratio = _log_overflow(2 * angle, level) + (level - 1) * angle
    elif level * math.acos(cosine) < math.pi:
        log_ratio = math.log(math.sin(math.acos(cosine)) / math.sin(level * math.acos(cosine)))
    else:
        return math.inf
    excess = log_ratio + (level - 1) / 2 * math.log(up / down) - 2 * _log_overflow(decay, level)
    return math.expm1(excess) if excess < 700 else math.inf


def minimum_variance_load(arrival_rate: float, service_rate: float, level: int) -> float:
    """The tilt with the least variance. It lies below `cross_entropy_load`, and nears it."""
    from scipy.optimize import minimize_scalar

    highest = cross_entropy_load(arrival_rate, service_rate, level)
    if math.isinf(highest):
        return highest

    def objective(log_load: float) -> float:
        variance = relative_variance(arrival_rate, service_rate, level, math.exp(log_load))
        return math.log1p(min(variance, 1e300))

    # Exchanging the rates always has finite variance, and the optimum lies just above it.
    bounds = _decay(arrival_rate, service_rate), math.log(highest)
    best = minimize_scalar(objective, bounds=bounds, method="bounded", options={"xatol": 1e-12})
    return math.exp(best.x)


def least_robust_pilot_level(arrival_rate: float, service_rate: float, level: int) -> int:
    """The lowest pilot level whose tilt gives the next stage, at `level`, a finite variance.

    This is the robustness property. A lower pilot tilts too hard, and needs more iterations.
    """
    for pilot in range(3, _level(level)):
        load = cross_entropy_load(arrival_rate, service_rate, pilot)
        if relative_variance(arrival_rate, service_rate, level, load) < math.inf:
            return pilot
    return level


def _decay(arrival_rate: float, service_rate: float, *, stable: bool = True) -> float:
    arrivals = check.positive("arrival_rate", arrival_rate)
    services = check.positive("service_rate", service_rate)
    if stable and arrivals >= services:
        raise InputError(
            f"arrival_rate is {arrivals:g} and service_rate is {services:g}, so overflow is not "
            "rare. Give an arrival rate below the service rate."
        )
    return math.log(services / arrivals)


def _level(level: int) -> int:
    return check.whole("level", level, 2, MOST_CUSTOMERS)


def _log_overflow(decay: float, level: int) -> float:
    """log((r - 1) / (r^level - 1)) for r = exp(decay)."""
    if decay == 0:
        return -math.log(level)
    size = abs(decay)
    return math.log(math.expm1(-size) / math.expm1(-level * size)) - (level - 1) * max(decay, 0)
