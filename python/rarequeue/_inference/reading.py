"""A value with its error, held in log space."""

import math
from dataclasses import dataclass, replace

from rarequeue._inference.tally import WeightSums

Z_95 = 1.959964
LOG_TEN = math.log(10)
# A solved value with a smaller relative error counts as exact.
EXACT = 5e-7


@dataclass(frozen=True)
class Diagnostics:
    """What the runs of the final stage show of their own soundness. None is too few runs to tell.

    `effective_runs` is Kish's effective sample size, and `largest_share` the heaviest run's share
    of the value. Weights above w get rarer like w^(-1 / `pareto_k`). The relative error falls like
    runs^`error_slope`, which should be near -0.5.
    """

    effective_runs: float
    largest_share: float | None
    pareto_k: float | None
    error_slope: float | None


@dataclass(frozen=True)
class Reading:
    log_value: float
    rel_error: float
    # Each says why the error bar cannot be trusted, and what to do about it.
    doubts: tuple[str, ...] = ()
    # Logarithms that stand for the interval where it is not the normal one.
    bounds: tuple[float, float] | None = None
    diagnostics: Diagnostics | None = None
    skew: float = 0.0  # of the estimate, where it is a mean of replications

    @property
    def log_interval(self) -> tuple[float, float]:
        if self.bounds or self.log_value == -math.inf:
            return self.bounds or (-math.inf, 0.0)
        margin = Z_95 * self.rel_error
        low = self.log_value + math.log1p(-margin) if margin < 1 else -math.inf
        high = self.log_value + math.log1p(margin)
        return low, min(high, max(self.log_value, 0.0))

    def allowing_for_skew(self) -> "Reading":
        """A mean with the skewness s comes out too low together with its standard error.

        By the Edgeworth expansion of Student's statistic, it lies z + s (2 z² + 1) / 6 errors too
        low as often as a normal mean lies z too low. Up to three errors, 1 + s times the error
        makes up for that.
        """
        factor, bounds, middle = 1 + self.skew, self.bounds, self.log_value
        if bounds and self.skew:
            bounds = middle + factor * (bounds[0] - middle), middle + factor * (bounds[1] - middle)
        return replace(self, rel_error=factor * self.rel_error, bounds=bounds)

    def widened(self, error: float) -> "Reading":
        """Adds an error that the runs do not show. Their skew then counts for less."""
        whole = math.hypot(self.rel_error, error)
        own = self.rel_error / whole if 0 < whole < math.inf else 1.0
        return replace(self, rel_error=whole, skew=self.skew * own**3)

    def doubted(self, *doubts: str) -> "Reading":
        return replace(self, doubts=self.doubts + doubts)


def mean_weight(sums: WeightSums, runs: int) -> Reading:
    """The mean over `runs` runs, of which those not in `sums` weigh nothing."""
    if not sums.count:
        return Reading(-math.inf, math.inf)
    spread = max(runs / effective_runs(sums) - 1, 0) / (runs - 1) if runs > 1 else math.inf
    # Equal weights so far do not show that the next run will weigh the same.
    rel_error = max(math.sqrt(spread), 1 / runs)
    return Reading(sums.log_largest + math.log(sums.sum / runs), rel_error)


def effective_runs(sums: WeightSums) -> float:
    """Kish's effective sample size."""
    return sums.sum**2 / sums.sum_of_squares if sums.count else 0.0


def scientific(log10: float, digits: int = 3) -> str:
    """A number given by its logarithm, so that 1e-500 prints too."""
    if log10 == -math.inf:
        return "0"
    if -3 <= log10 < 3:
        return f"{10**log10:#.{digits}g}".rstrip(".")
    exponent = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"


def odds(log10: float) -> str:
    """A small probability as "1 in 570"; empty where that would be no help."""
    if not -15 < log10 <= math.log10(0.5):
        return ""
    count = float(f"{10**-log10:.2g}")
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if count >= size:
            return f"1 in {count / size:,g} {word}"
    return f"1 in {count:,g}"
