"""The rate function of a statistic. It gives each value's *exponent*, which is minus the log of the
share of time spent at or above that value."""

from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals, log_tails

# None of these can change the mean of an estimate.
_SEEN = 12  # independent runs that reach a value, for its exponent to count as known
_LEAST_STEP = 0.7  # between knots, which lie further apart as the exponent grows
_STEP_SHARE = 1 / 8
_LEAST_REACH = 6.0
# Above the exponent `_SHALLOW`, a slope may be `_STEEPER` times the usual one. Steeper slopes may
# add at most `_MOST_EXCESS` in all.
_SHALLOW, _STEEPER, _MOST_EXCESS = 15.0, 1.15, 3.0


@dataclass(frozen=True)
class RateFunction:
    """The exponent as a piecewise linear function of the statistic. Both arrays rise."""

    knots: Reals
    values: Reals

    @classmethod
    def of_samples(cls, samples: Reals, largest_jump: float) -> "RateFunction":
        values, counts = np.unique(samples.round(9), return_counts=True)
        return cls.of_histogram(values, np.log(counts), counts / 2, largest_jump)

    @classmethod
    def of_histogram(
        cls, means: Reals, log_masses: Reals, counts: Reals, largest_jump: float
    ) -> "RateFunction":
        """Each bin has the mean of the statistic in it, its mass, and the runs that peak there.
        Knots lie a `largest_jump` apart or more, since on a finer scale the statistic has atoms."""
        tails = log_tails(log_masses)
        # A bin's mean lies about halfway through its mass.
        values = tails[0] - tails - np.log1p(-np.exp(log_masses - tails) / 2)
        known = max(int(np.count_nonzero(np.cumsum(counts[::-1]) >= _SEEN)), 1)
        kept = [min(int(np.searchsorted(values, 0.25)), int(np.searchsorted(values, 0.8)) - 1)]
        kept[0] = min(max(kept[0], 0), known - 1)
        while True:
            last = kept[-1]
            step = max(_LEAST_STEP, _STEP_SHARE * values[last])
            further = int(np.searchsorted(values[:known], values[last] + step))
            further = max(
                further, int(np.searchsorted(means[:known], means[last] + 0.9 * largest_jump))
            )
            rest = values[known - 1] - values[last], means[known - 1] - means[last]
            if further >= known and rest[0] > step / 2 and rest[1] > largest_jump / 2:
                further = known - 1
            if further >= known or not means[further] > means[last] + 1e-9 * abs(means[last]):
                return cls(means[kept], values[kept])
            kept.append(further)

    @property
    def known(self) -> float:
        return float(self.values[-1])

    @property
    def reach(self) -> float:
        """The exponent up to which the last slope may be extrapolated."""
        return self.known + max(_LEAST_REACH, self.known)

    @property
    def slope(self) -> float:
        """The slope of the last stretch. A statistic is scaled so that its slope should be about 1,
        which is assumed until one has been measured."""
        if len(self.knots) == 1:
            return 1.0
        back = max(int(np.searchsorted(self.values, self.known - max(2, self.known / 3))) - 1, 0)
        return float((self.known - self.values[back]) / (self.knots[-1] - self.knots[back]))

    def after(self, earlier: "RateFunction") -> "RateFunction":
        """Returns this curve, continued by the `earlier` one where that one reaches further."""
        shift = self.known - np.interp(self.knots[-1], earlier.knots, earlier.values)
        more = earlier.values + shift > self.known + _LEAST_STEP
        more &= earlier.knots > self.knots[-1]
        return RateFunction(
            np.append(self.knots, earlier.knots[more]),
            np.append(self.values, earlier.values[more] + shift),
        )

    def extended(self, depth: float) -> "RateFunction":
        """Returns the curve extrapolated up to `depth`, and flat below its first knot."""
        knots, values, slope = self.knots, self.values, self.slope
        if len(knots) > 1:
            # Just below a capacity or the level, the time above a value falls ever faster, though
            # the importance rises no faster than before. Noise, too, would split runs without end.
            slopes = np.diff(values) / np.diff(knots)
            usual = max(float(np.median(slopes)), 1.0)
            steepest = usual * min(_STEEPER, 1 + _MOST_EXCESS / self.known)
            slopes = np.where(
                values[1:] > min(self.known / 2, _SHALLOW), np.minimum(slopes, steepest), slopes
            )
            values = values[0] + np.append(0, np.cumsum(slopes * np.diff(knots)))
            slope = min(slope, usual)
        further = [float(values[-1])]
        while len(further) < 2 or further[-1] < depth:
            further.append(further[-1] + max(2 * _LEAST_STEP, _STEP_SHARE * further[-1]))
        gaps = np.maximum(np.diff(further) / slope, 1e-9 * abs(knots[-1]) + 1e-200)
        knots = np.append(knots, knots[-1] + np.cumsum(gaps))
        values = np.append(values, further[1:])
        return RateFunction(np.append(2 * knots[0] - knots[1], knots), np.append(values[0], values))
