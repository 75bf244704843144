"""Percentiles from a census's counts of the delays that exceed each of many times.

A percentile's error comes from a band around the curve of those shares. So it is 0 where the whole
band jumps past the percentile at one time, which is then an atom of the delay.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._inference.reading import Z_95, Reading
from rarequeue._model.network import Network

_BAND = 4.5  # standard errors
_SOUND = 0.2  # the largest relative error of a point of the curve
# Times that differ by less than this share are the same but for rounding.
_ROUNDING = 1e-8
# None of these can change the mean. The edges reach so many times beyond what a warm-up has seen.
_MARGIN, _MOST_STEPS, _WIDEST_STEP, _QUANTILES = 32, 1500, 0.02, 64


def edges_for(network: Network, sample: Reals, longest: float, rel_error: float) -> Reals:
    """The times to count at, given a `sample` of the delays and the `longest` shock. They rise in
    even ratios, lie closer where the sample is dense, and closely enclose each likely atom."""
    buffers = network._buffers
    means = buffers.means[buffers.fed & (buffers.means > buffers.instant)]
    seen = np.append(sample[sample > 0], means if len(means) else 1.0)
    low = min(float(np.quantile(seen, 0.02)), float(means.min(initial=math.inf))) / _MARGIN
    high = _MARGIN * float(seen.max()) + 4 * longest
    steps = min(math.log(high / low) / min(rel_error, _WIDEST_STEP), _MOST_STEPS)
    values, counts = np.unique([float(f"{each:.9g}") for each in seen], return_counts=True)
    laws = filter(None, (*buffers.services, *buffers.deadlines))
    atoms = np.append(values[counts > 1], [law._longest for law in laws])
    atoms = np.unique(atoms[(atoms > 0) & (atoms < math.inf)])
    between = np.append(
        np.geomspace(low, high, math.ceil(steps) + 1),
        np.quantile(seen, np.linspace(0, 1, _QUANTILES)),
    )
    # No other edge may cut through an atom.
    apart = (np.abs(between[:, None] / atoms - 1) > 2 * _ROUNDING).all(axis=1)
    return np.unique([0.0, *between[apart], *atoms * (1 - _ROUNDING), *atoms * (1 + _ROUNDING)])


@dataclass(frozen=True)
class Survival:
    """The share of the delays that exceed each of the `edges`, and its standard error."""

    edges: Reals
    shares: Reals
    errors: Reals

    def percentile(self, beyond: float) -> Reading:
        """The time that this share of the delays exceed. If the runs have not got so far, its
        error is infinite, and its value is only a lower bound."""
        low, time, high = self._band(beyond)
        if math.isinf(high):
            return Reading(_log(low), math.inf, bounds=(_log(low), math.inf))
        if low == high:
            return Reading(_log(time), 0.0, bounds=(_log(time), _log(time)))
        if not time:
            return Reading(-math.inf, math.inf, bounds=(-math.inf, _log(high)))
        # Nothing is known of the delays between two edges.
        after = max(int(np.searchsorted(self.edges, time)), 1)
        width = float(self.edges[after] - self.edges[after - 1]) / time
        error = math.hypot(self.noise(beyond), width / math.sqrt(12))
        ends = time * max(1 - Z_95 * error, 0), time * (1 + Z_95 * error)
        return Reading(_log(time), error, bounds=(_log(ends[0]), _log(ends[1])))

    def noise(self, beyond: float) -> float:
        """The part of a percentile's relative error that more runs would lessen."""
        low, time, high = self._band(beyond)
        if low == high:
            return 0.0
        return max(high - time, time - low) / time / _BAND if time else math.inf

    def growth(self, beyond: float, rel_error: float) -> tuple[float, int]:
        """About how many times as many runs would give that precision, and the edge whose error
        decides that."""
        upper = self.shares + _BAND * self.errors
        if upper.min() > beyond:
            return 4 * float(upper.min()) / beyond, int(upper.argmin())
        # A percentile that may be 0 has no relative error, so its runs are doubled.
        noise = self.noise(beyond) / rel_error
        return noise**2 if noise < math.inf else 2.0, int((upper <= beyond).argmax())

    def points(self) -> Sequence[tuple[float, Reading]]:
        """Some points of the curve, at which it has about halved, for a search to start from."""
        sound = np.flatnonzero((self.errors < _SOUND * self.shares) & (self.edges > 0))[::-1]
        _, first = np.unique(np.floor(np.log2(self.shares[sound])), return_index=True)
        return [
            (float(self.edges[at]), Reading(math.log(share), float(self.errors[at]) / share + 1e-6))
            for at in sound[first].tolist()
            if (share := float(self.shares[at])) < 0.99
        ]

    def _band(self, beyond: float) -> tuple[float, float, float]:
        low, time, high = (
            self._crossing(self.shares + side * _BAND * self.errors, beyond) for side in (-1, 0, 1)
        )
        return min(low, float(self.edges[-1])), time, high

    def _crossing(self, curve: Reals, beyond: float) -> float:
        """The time at which the curve first falls to that share."""
        if not (fallen := curve <= beyond).any():
            return math.inf
        if not (after := int(fallen.argmax())):
            return 0.0
        (early, late), (above, below) = (own[after - 1 : after + 1] for own in (self.edges, curve))
        if late - early < 3 * _ROUNDING * late:
            return float(f"{(early + late) / 2:.9g}")
        return float(early + (late - early) * (above - beyond) / (above - below))


def _log(time: float) -> float:
    return math.log(time) if time else -math.inf
