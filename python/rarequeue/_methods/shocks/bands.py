"""Cutting a shock into bands of about one size, so that each size gets the runs that it needs."""

import math
from collections.abc import Iterator

from rarequeue import _core

# None of these can change the mean. A band's longest time is at most `_WIDEST` times its shortest,
# and the chance of a longer one falls by at most `_STEEPEST` across it. A band goes on to the end
# of a law that ends within `_NARROWEST` times its start.
_WIDEST, _STEEPEST, _NARROWEST = 2.0, 4.0, 1.1
_FIRST_SHARE = 0.25
_MOST_BANDS = 80


def at_least(law: _core.Law, time: float) -> float:
    """P(X >= time)."""
    if time <= 0 or time > law.longest or math.isinf(time):
        return float(time <= 0)
    return math.exp(law.log_survival(time))


def quantile(law: _core.Law, survival: float, low: float = 0.0) -> float:
    """A time just beyond the first, from `low` on, that is reached with at most that chance."""
    high = max(2 * low, law.mean(0))
    while high and at_least(law, high) > survival:
        low, high = high, 2 * high
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if at_least(law, middle) > survival else (low, middle)
    return high


def time_bands(law: _core.Law, start: float = 0.0) -> Iterator[tuple[float, float, float]]:
    """Yields each band's ends, and its chance among the times of `start` or more."""
    low, whole = start, at_least(law, start)
    left = whole
    for count in range(_MOST_BANDS, 0, -1):
        high = quantile(law, left / _STEEPEST if low else 1 - _FIRST_SHARE, low)
        if low:
            # A stretch that holds next to nothing joins the band after it.
            high = min(high, _WIDEST * quantile(law, 0.98 * left, low))
        if count == 1 or law.longest < _NARROWEST * high:
            high = math.inf
        beyond = at_least(law, high)
        if beyond < left:
            yield low, high, (left - beyond) / whole
        if beyond < 1e-250:
            return
        low, left = high, beyond


def size_of(law: _core.Law, low: float, high: float) -> float:
    """About the longest time of a band."""
    return min(high, law.longest, _WIDEST * quantile(law, at_least(law, low) / 2, low))
