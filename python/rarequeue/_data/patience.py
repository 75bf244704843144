"""The law of the patience, from the waits of those who gave up and of those who were served."""

import contextlib
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._checks import InputError
from rarequeue._model.distributions import Deterministic, Distribution, Exponential
from rarequeue._model.from_scipy import as_law

_FEWEST, _MOST_WAITS = 5, 20_000


@dataclass(frozen=True)
class Abandonment:
    """The `share` of the customers who gave up, and the longest wait that any of them had."""

    patience: Distribution
    share: float
    longest_wait: float

    @classmethod
    def of(cls, waits: Reals, gave_up: Flags) -> "Abandonment":
        if not (count := int(np.count_nonzero(gave_up))) >= _FEWEST or not waits[gave_up].any():
            raise InputError(
                f"{count:,} of its customers gave up, after waiting {waits[gave_up].sum():g} in "
                f"all. It takes {_FEWEST} who waited to fit a patience. Check --abandoned and "
                "--waited, or drop them."
            )
        return cls(_likeliest(waits, gave_up), count / len(waits), float(waits.max()))


def _likeliest(waits: Reals, gave_up: Flags) -> Distribution:
    """By maximum likelihood, where the patience of one who was served is only known to exceed its
    wait. Schwarz's criterion chooses the family."""
    from scipy import stats

    ends, tick = waits[gave_up], float(np.diff(np.unique(np.append(waits, 0))).min())
    if np.ptp(ends) <= tick and waits.max() <= ends.max():
        return Deterministic(float(ends.mean()))
    mean = float(waits.sum() / len(ends))
    stride = min(math.ceil(np.count_nonzero(waits) / _MOST_WAITS), len(ends) // _FEWEST)
    ended, served = np.maximum(ends[::stride], tick / 4), waits[~gave_up & (waits > 0)][::stride]

    def score(law: Any, parameters: int) -> float:
        likelihood = law.logpdf(ended).sum() + law.logsf(served).sum()
        return float(likelihood - parameters * math.log(len(ended)) / 2)

    found: list[tuple[float, Distribution]] = [
        (score(stats.expon(scale=mean), 1), Exponential(mean=mean))
    ]
    for family in (stats.weibull_min, stats.lognorm, stats.lomax):
        with contextlib.suppress(InputError, stats.FitError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = stats.CensoredData(ended, right=served)
            law = family(*family.fit(data, 1.5, floc=0, scale=mean))
            if math.isfinite(law.var()):
                found.append((score(law, 2), as_law(law)))
    return max(found, key=lambda pair: pair[0])[1]
