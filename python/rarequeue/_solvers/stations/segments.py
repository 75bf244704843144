"""Stretches of levels of a quasi-birth-and-death process, with their inner levels censored.

Two segments that meet at a level join into one. That gives the classical recursion from level to
level, and by doubling it gives cyclic reduction (Bini and Meini), with no subtraction in either.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._core import Scaled

_LARGEST_BLOCK = 48
# A level that is left more seldom than this has mixed long before, so its leaks may be scaled up.
_LOG_LEAST_LEAK = math.log(1e-100)


def sojourns(rates: Reals, leaks: Reals) -> Reals:
    """The mean time in each state before a leak is taken, from each. The diagonal of `rates` is
    ignored. This is the elimination of Grassmann, Taksar and Heyman, by blocks."""
    if len(leaks) <= _LARGEST_BLOCK:
        return _core.sojourns(rates, leaks)
    half = len(leaks) // 2
    across, back = rates[:half, half:], rates[half:, :half]
    first = sojourns(rates[:half, :half], leaks[:half] + across.sum(axis=1))
    entering, visiting = first @ across, back @ first
    second = sojourns(rates[half:, half:] + back @ entering, leaks[half:] + visiting @ leaks[:half])
    times = np.empty_like(rates)
    times[half:, half:], times[half:, :half] = second, second @ visiting
    times[:half, half:] = entering @ second
    times[:half, :half] = first + entering @ times[half:, :half]
    return times


def stationary(rates: Reals) -> Reals:
    """Returns the stationary law. It is the share of the sojourns before a leak so slight that the
    start is forgotten first."""
    times = sojourns(rates, np.full(len(rates), math.exp(_LOG_LEAST_LEAK)))
    shares: Reals = times.mean(axis=0) / times.max() @ times
    return shares / float(shares.sum())


@dataclass(frozen=True)
class End:
    """What follows when the process moves from one end of a segment into it."""

    back: Reals  # the rates of coming back to that end, by the states left and reached
    through: Scaled  # the rates of getting to the other end first
    time: Scaled  # spent inside the segment, for each unit of time in a state of this end

    @classmethod
    def direct(cls, rates: Reals) -> "End":
        size = len(rates)
        return cls(np.zeros((size, size)), Scaled(rates), Scaled(np.zeros(size)))


@dataclass(frozen=True)
class Segment:
    low: End
    high: End

    @classmethod
    def step(cls, up: Reals, down: Reals) -> "Segment":
        return cls(End.direct(up), End.direct(down))


def visits(lower: Segment, within: Reals, upper: Segment) -> tuple[Scaled, Scaled]:
    """The time at the level where two segments meet, for each unit of time at their outer ends.
    `within` has the rates among that level's own states."""
    leaks = lower.high.through.row_sums + upper.low.through.row_sums
    lift = max(_LOG_LEAST_LEAK - leaks.log, 0)
    rates = within + lower.high.back + upper.low.back
    times = Scaled(sojourns(rates, leaks.values * math.exp(leaks.log + lift)), lift)
    return lower.low.through @ times, upper.high.through @ times


def joined(lower: Segment, within: Reals, upper: Segment) -> Segment:
    from_low, from_high = visits(lower, within, upper)
    down, up = lower.high.through, upper.low.through
    time = Scaled(np.ones(len(within))) + lower.high.time + upper.low.time
    return Segment(
        End(
            lower.low.back + (from_low @ down).plain,
            from_low @ up,
            lower.low.time + from_low @ time,
        ),
        End(
            upper.high.back + (from_high @ up).plain,
            from_high @ down,
            upper.high.time + from_high @ time,
        ),
    )


def split(length: int) -> tuple[int, int]:
    """A segment is built from the longest shorter one of a power of two, and the rest."""
    first = 1 << ((length - 1).bit_length() - 1)
    return first, length - first
