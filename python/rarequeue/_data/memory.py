"""Whether arrivals remember their past, and the bursty law that fits them if they do.

It rests on the Haar wavelet variance of the counts: that of the difference between two neighbouring
stretches of time, for stretches that double in length. With V(t) the variance of the count in a
time t, it is (4 V(t) - V(2 t)) / 2, and its estimates at the lengths are nearly independent, as
Abry and Veitch use in "Wavelet analysis of long-range-dependent traffic".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rarequeue._arrays import Reals
from rarequeue._data.synthetic import rate_path
from rarequeue._model.bursty import FGN, MMPP

_LAGS = 20
_MOST_RANKED, _MOST_SHUFFLED = 2**18, 2**20
_MOST_SLOTS = 2**18
_FEWEST_PAIRS, _MANY_PAIRS = 4, 30
SIGNIFICANT = 1e-4


def correlation(times: Reals) -> tuple[float, float]:
    """The rank correlation of neighbours, and the p-value of Ljung and Box's test over 20 lags."""
    _, places, ties = np.unique(times[:_MOST_RANKED], return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[places]
    ranks -= ranks.mean()
    size, lags = len(ranks), np.arange(1, min(_LAGS, len(ranks) // 4) + 1)
    if not len(lags) or not ranks.any() or np.ptp(times) <= 1e-6 * times.mean():
        return 0.0, 1.0
    by_lag = np.array([ranks[lag:] @ ranks[:-lag] for lag in lags]) / (ranks @ ranks)
    statistic = size * (size + 2) * (by_lag**2 / (size - lags)).sum()
    return float(by_lag[0]), float(special.chdtrc(len(lags), statistic))


def steady_chance(gaps: Reals) -> float:
    """The p-value of a constant rate, against a trend and against one or two change points.

    With a constant rate, the arrivals' lead over an even pace is a Brownian bridge. A trend shows
    in its mean, as in Lewis and Robinson's test, and a change in its range, as in Kuiper's.
    """
    gaps = gaps[:: -(-len(gaps) // _MOST_SHUFFLED)]
    if len(gaps) < _MANY_PAIRS or np.ptp(gaps) <= 1e-6 * gaps.mean():
        return 1.0
    bridge = np.cumsum(gaps - gaps.mean()) / (gaps.std() * math.sqrt(len(gaps)))
    trend = special.erfc(abs(bridge.mean()) * math.sqrt(6))
    square = max(float(np.ptp(bridge)), 1) ** 2
    return min(2 * float(trend), 4 * (4 * square - 1) * math.exp(-2 * square), 1)


@dataclass(frozen=True)
class Counts:
    """Arrivals in equal slots."""

    counts: Reals
    slot: float

    @classmethod
    def of(cls, times: Reals) -> "Counts":
        slots = int(min(max(len(times) // 2, 2), _MOST_SLOTS))
        edges = times.searchsorted(np.linspace(0, times[-1], slots + 1))
        return cls(np.diff(edges).astype(float), float(times[-1]) / slots)

    @classmethod
    def drawn(cls, law: MMPP | FGN, like: "Counts", generator: np.random.Generator) -> "Counts":
        marks = np.arange(len(like.counts) + 1) * like.slot
        edges, rates = rate_path(law, 0, marks[-1], generator)
        totals = np.interp(marks, edges, np.append(0, np.cumsum(rates * np.diff(edges))))
        return cls(generator.poisson(np.maximum(np.diff(totals), 0)).astype(float), like.slot)

    @property
    def rate(self) -> float:
        return float(self.counts.mean()) / self.slot

    def pooled(self, slots: int) -> Reals:
        return self.counts[: len(self.counts) // slots * slots].reshape(-1, slots).sum(axis=1)

    def spectrum(self) -> tuple[Reals, Reals, Reals]:
        """Lengths of time, the wavelet variance at each over that of Poisson arrivals, and the
        pairs of stretches behind it."""
        rows: list[tuple[float, float, int]] = []
        slots = 1
        while len(sums := self.pooled(slots)) >= 2 * _FEWEST_PAIRS or not rows:
            steps = sums[1::2] - sums[:-1:2]
            length = slots * self.slot
            rows.append(
                (length, float(steps @ steps) / len(steps) / 2 / (self.rate * length), len(steps))
            )
            slots *= 2
        lengths, ratios, pairs = np.array(rows).T
        return lengths, np.maximum(ratios, 1e-9), pairs


def excess_dispersion(counts: Counts, gaps: Reals) -> tuple[float, float]:
    """How many times more the counts vary over long times than if the gaps were independent, and
    the p-value of that. The same gaps in a random order stand for independent ones."""
    shuffled = np.cumsum(
        np.random.default_rng(0).permutation(gaps[:: -(-len(gaps) // _MOST_SHUFFLED)])
    )
    edges = np.arange(max(round(shuffled[-1] / counts.slot), 2) + 1) * counts.slot
    like = Counts(np.diff(shuffled.searchsorted(edges, "right")).astype(float), counts.slot)
    (_, own, pairs), (_, plain, known) = counts.spectrum(), like.spectrum()
    # The longest times have too few pairs to tell the usual variance. It has levelled off by then,
    # so they borrow that of the longest time that has enough.
    last = max(int(np.count_nonzero(known >= _MANY_PAIRS)) - 1, 0)
    scales = np.arange(len(own))
    plain = np.maximum(plain.take(scales, mode="clip"), plain[last] * (scales >= last))
    chances = special.fdtrc(pairs, known[np.minimum(scales, last)], own / plain) * len(pairs)
    varied = own > 0.05
    telling = varied & ((pairs >= min(_MANY_PAIRS, pairs[0])) | (chances < SIGNIFICANT))
    return float((own / plain)[telling].max(initial=1)), float(chances[varied].min(initial=1))


@dataclass(frozen=True)
class BurstyFit:
    law: MMPP | FGN
    misfit: float  # the deviance for each length: near 1 for a true law


def bursty_fits(counts: Counts) -> list[BurstyFit]:
    """Fits an MMPP and a fractional Gaussian noise to the counts, and puts the better first."""
    lengths, ratios, pairs = counts.spectrum()
    rate = counts.rate
    # Neither law fits real traffic closely, so no time scale may far outweigh the others.
    weights = np.minimum(pairs, 400)

    def fitted(
        shape: Callable[[float, Reals], Reals], low: float, high: float
    ) -> tuple[float, ...]:
        """The parameter of the shape, the variance of the rate, and the misfit."""

        def best_variance(parameter: float) -> tuple[float, float]:
            extra = (4 * shape(parameter, lengths) - shape(parameter, 2 * lengths)) / (
                2 * rate * lengths
            )

            def deviance(log_variance: float) -> float:
                shares = ratios / (1 + math.exp(log_variance) * rate**2 * extra)
                return float(weights @ (shares - 1 - np.log(shares))) / len(weights)

            found = optimize.minimize_scalar(deviance, bounds=(-25, 12), method="bounded")
            return float(found.fun), math.exp(found.x) * rate**2

        grid = np.linspace(low, high, 25)
        start = grid[np.argmin([best_variance(p)[0] for p in grid])]
        bounds = max(start - grid[1] + low, low), min(start + grid[1] - low, high)
        best = optimize.minimize_scalar(
            lambda p: best_variance(p)[0], bounds=bounds, method="bounded"
        ).x
        return float(best), *best_variance(best)[::-1]

    def switching(log_memory: float, t: Reals) -> Reals:
        memory = math.exp(log_memory)
        return 2 * memory**2 * (t / memory + np.expm1(-t / memory))

    hurst, variance, misfit = fitted(
        lambda h, t: counts.slot**2 * (t / counts.slot) ** (2 * h), 0.5, 0.98
    )
    found = [BurstyFit(_noise(rate, math.sqrt(variance), hurst, counts.slot), misfit)]
    log_memory, variance, misfit = fitted(
        switching, math.log(lengths[0] / 8), math.log(lengths[-1])
    )
    found.append(BurstyFit(_two_phases(counts, math.sqrt(variance), math.exp(log_memory)), misfit))
    return sorted(found, key=lambda fit: fit.misfit)


def _noise(rate: float, sd: float, hurst: float, slot: float) -> FGN:
    """Returns the noise with the finest slot at which its rate is hardly ever cut off at 0. The
    slot is at least one mean gap."""
    wanted = (3 * sd / rate) ** (1 / (1 - hurst)) * slot if 3 * sd / rate < 50 else math.inf
    chosen = min(max(wanted, 1 / rate), 64 * slot)
    law = FGN(rate, sd * (chosen / slot) ** (hurst - 1), hurst, chosen)
    shrink = 1 / (law.mean * rate)
    return FGN(rate / shrink, law.sd / shrink, hurst, chosen)


def _two_phases(counts: Counts, sd: float, memory: float) -> MMPP:
    """The third factorial cumulant of the counts gives the skew of the rate, and so the share of
    time in the busy phase."""
    slots = int(min(max(memory / counts.slot, 1), max(len(counts.counts) // 8, 1)))
    sums, length = counts.pooled(slots), slots * counts.slot
    third = np.mean((sums - sums.mean()) ** 3) - 3 * sums.var() + 2 * sums.mean()
    fade = math.exp(-length / memory)
    skew = third / (6 * memory**2 * (length * (1 + fade) - 2 * memory * (1 - fade)) * sd**3)
    share = (1 - skew / math.sqrt(4 + skew**2)) / 2
    rate = counts.rate
    # Any larger share would need a negative rate in the quiet phase.
    share = min(max(share, 1e-4), 1 - 1e-4, rate**2 / (rate**2 + sd**2))
    odds = math.sqrt(share / (1 - share))
    rise, fall = share / memory, (1 - share) / memory
    quiet = rate - sd * odds
    return MMPP([quiet * (quiet > 1e-9 * rate), rate + sd / odds], [[-rise, rise], [fall, -fall]])
