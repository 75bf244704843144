"""Where a line through noisy points crosses zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarequeue._arrays import Reals

# Beyond this relative error of the slope, the error of the root is far from normal.
_MOST_SLOPE_ERROR = 0.33


@dataclass(frozen=True)
class Root:
    place: float
    slope: float
    error: float  # the standard error of the line's height at that place
    slope_error: float  # relative

    @property
    def spread(self) -> float:
        """The standard error of the place."""
        return self.error / abs(self.slope)

    @property
    def has_known_slope(self) -> bool:
        return self.slope_error < _MOST_SLOPE_ERROR


def fitted_root(points: Sequence[tuple[float, float, float]], bend: float) -> Root | None:
    """Fits a line by weighted least squares. Returns None if the points show no clear slope.

    Each point has a place, a height and that height's standard error. The true curve is allowed to
    leave the line by `bend` times the square of the height, so far points count for little. A flat
    curve bends with its place instead: its slope may double as the place does. That bend is on one
    side for all the points, so their number cannot average it away.
    """
    if len({place for place, _, _ in points}) < 2:
        return None
    places, heights, errors = np.transpose(points)
    variances = errors**2 + (bend * heights**2) ** 2 + 1e-26
    rough = _Lines(places, variances).root(heights, 0 * heights)
    if not rough or not rough.has_known_slope:
        return None
    bends = np.abs(heights * (places - rough.place)) / (abs(rough.place) or math.inf)
    root = _Lines(places, variances + bends**2).root(heights, bends)
    return root if root and root.slope * rough.slope > 0 else replace(rough, slope_error=math.inf)


class _Lines:
    """Fits lines to values at those places, which have those variances."""

    def __init__(self, places: Reals, variances: Reals) -> None:
        self._weights = weights = 1 / variances
        self._shares = weights / weights.sum()
        origin = places[weights.argmax()]
        centre = float(self._shares @ (places - origin))
        self._centre, self._offsets = float(origin + centre), places - origin - centre
        self._spread = float(weights @ self._offsets**2)

    def _fitted(self, values: Reals) -> tuple[float, float, Reals]:
        """The line's height at the centre, its slope, and what it leaves of the values."""
        height = float(self._shares @ values)
        slope = float(self._weights @ (self._offsets * (values - height))) / (
            self._spread or math.inf
        )
        return height, slope, values - height - slope * self._offsets

    def root(self, heights: Reals, bends: Reals) -> Root | None:
        """The heights hold the `bends` times one unknown factor, which is standard normal."""
        bend_height, bend_slope, bent = self._fitted(bends)
        doubt = 1 / (1 + float(self._weights @ bent**2))
        factor = doubt * float(self._weights @ (bent * self._fitted(heights)[2]))
        height, slope, misfits = self._fitted(heights - factor * bends)
        if not slope:
            return None
        # A misfit that noise cannot explain widens the error.
        misfit, free = float(self._weights @ misfits**2), len(heights) - 2
        widening = max(misfit / (free + 3 * math.sqrt(2 * free)), 1) if free else 1
        offset = -height / slope
        variance = 1 / self._weights.sum() + offset**2 / self._spread
        variance += doubt * (bend_height + bend_slope * offset) ** 2
        slope_variance = 1 / self._spread + doubt * bend_slope**2
        error, slope_error = (math.sqrt(widening * own) for own in (variance, slope_variance))
        return Root(self._centre + offset, slope, error, slope_error / abs(slope))
