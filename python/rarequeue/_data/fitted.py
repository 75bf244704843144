"""The law for one column of independent times, chosen and open to resampling."""

from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._data.renewal import Candidate, Sample, ranked
from rarequeue._model.distributions import Distribution, Empirical, Exponential
from rarequeue._model.laws import name_of

POOR = 6.0  # a misfit
_RIVALS = 3  # the best laws, of which a resampled log may choose another
_MOST_EMPIRICAL = 20_000


@dataclass(frozen=True)
class Memory:
    """The tests of a column. `correlation` is the rank correlation of neighbours.

    For arrivals, `dispersion` says how many times more the counts vary over long times than
    independent gaps would make them, and `hurst` is given if that is significant.
    """

    correlation: float
    correlation_p: float
    dispersion: float | None = None
    dispersion_p: float | None = None
    hurst: float | None = None


class Fitted:
    """The law that is chosen for one column. `wanted` is "auto", or the name of a law."""

    def __init__(self, what: str, durations: Reals, wanted: str) -> None:
        self.what, self.wanted, self.sample = what, wanted, Sample.of(durations)
        self.candidates = ranked(self.sample)
        self.law = self._chosen(self.candidates, self.sample)

    def use(self, wanted: str) -> None:
        self.wanted = wanted
        self.law = self._chosen(self.candidates, self.sample)

    @property
    def is_poor(self) -> bool:
        return self._misfit > POOR

    @property
    def notes(self) -> list[str]:
        if self.is_poor:
            return [
                f"The law for {self.what} fits poorly (misfit {self._misfit:.3g}, where a true law "
                "gives about 1). Compare it with the replay, and with the empirical law."
            ]
        if self.wanted == "empirical" and self.sample.counts.sum() > _MOST_EMPIRICAL:
            return [
                f"The empirical law for {self.what} holds the means of {_MOST_EMPIRICAL:,} equal "
                "shares of the data, which blunts their extremes. To keep every value, give the "
                "model file the keys file and column."
            ]
        return []

    def redrawn(self, generator: np.random.Generator) -> Distribution:
        """The law that another log of the same size might have given."""
        sample = self.sample.resampled(generator)
        rivals = [own for own in self.candidates if self.wanted in ("auto", name_of(own.law))]
        found = ranked(sample, [own.family for own in rivals[:_RIVALS]])
        return self._chosen(found, sample) if found or self.wanted == "empirical" else self.law

    @property
    def _misfit(self) -> float:
        return next((entry.misfit for entry in self.candidates if entry.law is self.law), 0.0)

    def _chosen(self, candidates: list[Candidate], sample: Sample) -> Distribution:
        if self.wanted == "empirical":
            return _empirical(sample)
        if self.wanted == "exponential" and len(candidates) == 1:
            return Exponential(mean=sample.mean)
        for entry in candidates:
            if self.wanted in ("auto", name_of(entry.law)):
                return entry.law
        raise InputError(f"{self.what}: no {self.wanted} law fits these times. Name another.")


def _empirical(sample: Sample) -> Empirical:
    """Returns the empirical law. A long sample is cut into quantile groups, each of which is
    replaced by its mean."""
    ranks = np.append(0, np.cumsum(sample.counts))
    edges = np.linspace(0, ranks[-1], int(min(ranks[-1], _MOST_EMPIRICAL)) + 1)
    sums = np.interp(edges, ranks, np.append(0, np.cumsum(sample.values * sample.counts)))
    means = np.maximum(np.diff(sums) / np.diff(edges), 0)
    return Empirical([float(f"{mean:.8g}") for mean in means.tolist()])
