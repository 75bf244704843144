"""A falling curve of probability against level, and where it crosses a target."""

import math
from dataclasses import dataclass
from functools import cached_property

from rarequeue._inference.reading import Reading, mean_weight
from rarequeue._inference.tally import Tally


@dataclass(frozen=True)
class Curve:
    readings: dict[int, Reading]  # by rising level; never empty
    log_target: float
    # The answer and the levels that are left open, where a search has settled them.
    searched: tuple[int, tuple[int, int]] | None = None

    @classmethod
    def of(cls, tally: Tally, lowest: int, log_target: float) -> "Curve":
        """The levels from `lowest` that some run reached."""
        passed = enumerate(tally.curve[lowest:], lowest)
        readings = {level: mean_weight(sums, tally.runs) for level, sums in passed}
        return cls(readings or {lowest: Reading(-math.inf, math.inf)}, log_target)

    @cached_property
    def least_level(self) -> int | None:
        """The level from which on every value meets the target; None if the last does not."""
        if self.searched:
            reading = self.reading
            return self.answer if -math.inf < reading.log_value <= self.log_target else None
        least = None
        for level, reading in reversed(self.readings.items()):
            if not -math.inf < reading.log_value <= self.log_target:
                break
            least = level
        return least

    @property
    def answer(self) -> int:
        return self.searched[0] if self.searched else self.least_level or max(self.readings)

    @property
    def reading(self) -> Reading:
        return self.readings[self.answer]

    @property
    def open_levels(self) -> tuple[int, int]:
        """The least level that may meet the target, and the least that surely does."""
        if self.searched:
            return self.searched[1]
        low = high = self.answer
        while (
            low - 1 in self.readings and self.readings[low - 1].log_interval[0] <= self.log_target
        ):
            low -= 1
        while high in self.readings and self.readings[high].log_interval[1] > self.log_target:
            high += 1
        return low, high

    @property
    def guess(self) -> int:
        """The answer. If the curve stops short of it, the slope of its upper half is
        extrapolated."""
        if self.least_level is not None:
            return self.least_level
        levels = list(self.readings)
        middle, top = levels[(len(levels) - 1) // 2], levels[-1]
        fall = self.readings[middle].log_value - self.readings[top].log_value
        if not fall > 0:
            return 2 * top
        return top + math.ceil((self.reading.log_value - self.log_target) * (top - middle) / fall)
