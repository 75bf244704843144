"""Fitting each law to independent times, and ranking the fits by their tails.

Every law keeps the mean of the data, because the load matters most. Its shape is then the likeliest
one.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._model import distributions as laws
from rarequeue._model.from_scipy import from_log_moments
from rarequeue._simulation.graph import lowered_law

_GROUPS = 1500
# Each further parameter must lower the misfit by this much, or the simpler law is ranked first.
_PRICE = 0.6


@dataclass(frozen=True)
class Sample:
    """Rising values with their counts. The extremes stand alone; the bulk is pooled in groups."""

    values: Reals
    counts: Reals

    @classmethod
    def of(cls, times: Reals) -> "Sample":
        ranked, size = np.sort(times), len(times)
        ends = np.geomspace(1, size / 2, _GROUPS // 2) if size > _GROUPS else np.arange(1, size)
        firsts = np.unique(np.concatenate([[0], ends, size - ends]).astype(np.int64))
        counts = np.diff(firsts, append=size).astype(float)
        values = np.add.reduceat(ranked, firsts) / counts
        return cls(np.maximum(values, 1e-9 * ranked.mean()), counts)

    @property
    def mean(self) -> float:
        return float(self.values @ self.counts / self.counts.sum())

    def resampled(self, generator: np.random.Generator) -> "Sample":
        size = self.counts.sum()
        counts = generator.multinomial(int(size), self.counts / size).astype(float)
        return Sample(self.values[counts > 0], counts[counts > 0])


@dataclass(frozen=True)
class Candidate:
    law: laws.Distribution
    misfit: float
    parameters: float
    family: int


def ranked(sample: Sample, among: Collection[int] | None = None) -> list[Candidate]:
    """Fits each family, and returns the fits with the best first. `among` limits the families."""
    if sample.values[-1] - sample.values[0] <= 1e-6 * sample.mean:
        return [Candidate(laws.Deterministic(sample.mean), 0.0, 1, 0)]
    found = []
    for family, (make, parameters) in enumerate(_fitters(sample)):
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            if among is None or family in among:
                law = make()
                found.append(Candidate(law, misfit(sample, law), parameters, family))
    return sorted(found, key=lambda entry: entry.misfit + _PRICE * entry.parameters)


def misfit(sample: Sample, law: laws.Distribution) -> float:
    """The mean squared gap between the logs of the two tails, in standard errors: near 1 or less
    for a true law. A third of it is taken over the bulk, and the rest gives each tenfold step into
    the tail the same weight."""
    size, core = sample.counts.sum(), lowered_law(law)
    beyond = size - np.cumsum(sample.counts) + sample.counts / 2
    wanted = np.append(np.linspace(0.98, 0.1, 20) * size, np.geomspace(max(size / 10, 3), 3, 40))
    rows = np.rint(np.interp(-np.log(wanted), -np.log(beyond), np.arange(len(beyond)))).astype(int)
    own = np.log([max(core.survival(value), 1e-300) for value in sample.values[rows].tolist()])
    shares = beyond[rows] / size
    return float(np.mean((np.log(shares) - own) ** 2 * beyond[rows] / (1 - shares)))


def _fitters(sample: Sample) -> Iterator[tuple[Callable[[], laws.Distribution], float]]:
    mean, counts = sample.mean, sample.counts
    x = sample.values / mean
    logs = np.log(x)

    def likeliest(log_density: Callable[[float], Reals], low: float, high: float) -> float:
        """Returns the maximum-likelihood shape, for a mean of 1. The density may omit any factor
        that does not depend on the shape."""

        def cost(log_shape: float) -> float:
            return float(
                np.nan_to_num(-counts @ log_density(math.exp(log_shape)), nan=1e300, posinf=1e300)
            )

        bounds = math.log(low), math.log(high)
        return math.exp(optimize.minimize_scalar(cost, bounds=bounds, method="bounded").x)

    def weibull() -> laws.Distribution:
        def log_density(k: float) -> Reals:
            powers = k * (logs + math.lgamma(1 + 1 / k))
            return math.log(k) + powers - np.exp(powers)

        k = likeliest(log_density, 0.1, 50)
        return laws.Weibull(k, mean / math.gamma(1 + 1 / k))

    def lognormal() -> laws.Distribution:
        s = likeliest(lambda s: -math.log(s) - (logs / s + s / 2) ** 2 / 2, 1e-4, 5)
        return from_log_moments(math.log(mean) - s * s / 2, s)

    def lomax() -> laws.Distribution:
        excess = likeliest(lambda a: math.log1p(1 / a) - (2 + a) * np.log1p(x / a), 0.02, 200)
        return laws.Lomax(1 + excess, excess * mean)

    def coxian() -> laws.Distribution:
        """Fits two phases in series. A Coxian law that may stop early is hyperexponential, and that
        is fitted on its own."""
        a = likeliest(
            lambda a: np.log((np.exp(-x / (1 - a)) - np.exp(-x / a)) / (1 - 2 * a)), 1e-3, 0.499
        )
        return laws.Coxian([1 / (a * mean), 1 / ((1 - a) * mean)], [1.0])

    @functools.cache
    def shape() -> float:
        return likeliest(lambda k: k * (math.log(k) + logs - x) - math.lgamma(k), 0.01, 1e6)

    slack = (sample.values[-1] - sample.values[0]) / counts.sum()
    yield lambda: laws.Exponential(mean=mean), 1
    yield lambda: laws.Erlang(max(round(shape()), 2), mean), 1.5
    yield lambda: laws.Gamma(shape(), mean), 2
    half = min(max(mean - sample.values[0], sample.values[-1] - mean) + slack, mean)
    yield lambda: laws.Uniform(mean - half, mean + half), 2
    yield from ((make, 2.2) for make in (weibull, lognormal, lomax, coxian))
    yield lambda: _mixture(x, counts, mean, 2), 3
    yield lambda: _mixture(x, counts, mean, 3), 5


def _mixture(x: Reals, counts: Reals, mean: float, phases: int) -> laws.Distribution:
    """Fits a hyperexponential law by the EM algorithm, which preserves the mean."""
    means = np.geomspace(0.5, max(x[-1] / 4, 1), phases)
    probs = 1 / means / (1 / means).sum()
    for _ in range(300):
        logs = np.log(probs / means)[:, None] - np.outer(1 / means, x)
        shares = np.exp(logs - logs.max(axis=0))
        shares *= counts / shares.sum(axis=0)
        masses, before = shares.sum(axis=1) + 1e-300, means
        probs, means = masses / masses.sum(), np.maximum(shares @ x / masses, 1e-9)
        if np.abs(means / before - 1).max() < 1e-4:
            break
    return laws.Hyperexponential(probs.tolist(), (means * mean).tolist())
