"""Each law as SciPy or the textbook has it, and its tilts by numerical integration."""

import numpy as np
from scipy import integrate, linalg, special, stats

import rarequeue as rq


def frozen(law):
    if isinstance(law, rq.Lognormal):
        variance = np.log1p((law.sd / law.mean) ** 2)
        return stats.lognorm(variance**0.5, scale=law.mean * np.exp(-variance / 2))
    return (stats.lomax if isinstance(law, rq.Lomax) else stats.weibull_min)(
        law.shape, scale=law.scale
    )


def survival(law, times):
    match law:
        case rq.Deterministic():
            return (times < law.value).astype(float)
        case rq.Exponential():
            return np.exp(-times / law.mean)
        case rq.Erlang():
            return special.gammaincc(law.k, law.k * times / law.mean)
        case rq.Hyperexponential():
            return np.exp(-times[:, None] / np.array(law.means)) @ law.probs
    return frozen(law).sf(times)


def excess(law, times):
    """The mean of what lies beyond each time, for a heavy-tailed law."""
    if isinstance(law, rq.Lomax):
        return law.mean * (1 + times / law.scale) ** (1 - law.shape)
    if isinstance(law, rq.Weibull):
        return law.mean * special.gammaincc(1 / law.shape, (times / law.scale) ** law.shape)
    sized = times / (1 + (law.sd / law.mean) ** 2)
    return law.mean * survival(law, sized) - times * survival(law, times)


def density(law):
    match law:
        case rq.Lomax() | rq.Lognormal() | rq.Weibull():
            return frozen(law).pdf
        case rq.Exponential():
            return stats.expon(scale=law.mean).pdf
        case rq.Erlang():
            return stats.gamma(law.k, scale=law.mean / law.k).pdf
        case rq.Gamma():
            return stats.gamma(law.shape, scale=law.mean / law.shape).pdf
        case rq.Uniform():
            return stats.uniform(law.low, law.high - law.low).pdf
        case rq.Hyperexponential():
            return lambda x: np.dot(law.probs, np.exp(-x / np.array(law.means)) / law.means)
    rates = np.array(law.rates)
    generator = np.diag(-rates) + np.diag(rates[:-1] * law.continue_probs, 1)
    return lambda x: -linalg.expm(generator * x)[0] @ generator.sum(axis=1)


def expect(law, function, start=0.0, end=np.inf):
    """E[function(X); start <= X < end]."""
    if isinstance(law, rq.Empirical | rq.Deterministic):
        values = getattr(law, "values", None) or [law.value]
        return sum(function(x) for x in values if start <= x < end) / len(values)
    pdf = density(law)
    low, high = (law.low, law.high) if isinstance(law, rq.Uniform) else (0, 300 * law.mean)
    low, high = max(low, start), min(high, end)
    if low >= high:
        return 0.0
    breaks = [x for x in law.mean * np.array([1, 3, 10, 30]) if low < x < high] or None
    return integrate.quad_vec(
        lambda x: function(x) * pdf(x), low, high, points=breaks, epsrel=1e-10
    )[0]


def arrivals_in_a_service(rate, law, most=120):
    counts = np.arange(most)
    return expect(law, lambda x: stats.poisson.pmf(counts, rate * x))
