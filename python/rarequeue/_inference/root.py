"""Where a line through noisy points crosses zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Beyond this relative error of the slope, the error of the root is far from normal.
_MOST_SLOPE_ERROR = 0.33


@dataclass(frozen=True)
class Root:
    place: float
    slope: float
    error: float  # the standard error of the line's height at that place

    @property
    def spread(self) -> float:
        """The standard error of the place."""
        return self.error / abs(self.slope)


def fitted_root(points: Sequence[tuple[float, float, float]], bend: float) -> Root | None:
    """Fits a line by weighted least squares. Returns None if its slope is too uncertain.

    Each point has a place, a height and that height's standard error. The true curve is allowed to
    leave the line by `bend` times the square of the height, so far points count for little.
    """
    if len({place for place, _, _ in points}) < 2:
        return None
    places, heights, errors = np.transpose(points)
    weights = 1 / (errors**2 + (bend * heights**2) ** 2 + 1e-26)
    shares = weights / weights.sum()
    origin = places[weights.argmax()]
    centre, height = float(shares @ (places - origin)), float(shares @ heights)
    offsets = places - origin - centre
    spread = float(weights @ offsets**2)
    slope = float(weights @ (offsets * (heights - height))) / (spread or math.inf)
    # A misfit that noise cannot explain widens the error.
    misfit, free = float(weights @ (heights - height - slope * offsets) ** 2), len(points) - 2
    widening = max(misfit / (free + 3 * math.sqrt(2 * free)), 1) if free else 1
    if not slope**2 * spread * _MOST_SLOPE_ERROR**2 > widening:
        return None
    offset = -height / slope
    variance = widening * (1 / weights.sum() + offset**2 / spread)
    return Root(float(origin + centre + offset), slope, math.sqrt(variance))
