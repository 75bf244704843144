"""The laws for one queue's log, chosen and open to resampling."""

from dataclasses import dataclass

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._data.memory import (
    SIGNIFICANT,
    BurstyFit,
    Counts,
    bursty_fits,
    correlation,
    excess_dispersion,
)
from rarequeue._data.renewal import Candidate, Sample, ranked
from rarequeue._model.bursty import FGN, MMPP
from rarequeue._model.distributions import Distribution, Empirical
from rarequeue._model.laws import BY_NAME

_POOR = 6.0
_MOST_EMPIRICAL = 20_000
# Counts that vary this much more than independent gaps explain are worth a bursty law.
_NOTABLE = 1.15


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
    def __init__(
        self, what: str, durations: Reals, wanted: str, times: Reals | None = None
    ) -> None:
        """`times` are given for arrivals, whose gaps are the `durations`."""
        with check.at(what):
            allowed = [
                name for name, law in BY_NAME.items() if times is not None or not law._bursty
            ]
            self.wanted = check.one_of("law", wanted, ["auto", *allowed])
        self.what, self.sample = what, Sample.of(durations)
        self.notes: list[str] = []
        self.memory = Memory(*correlation(durations))
        self.counts: Counts | None = None
        self.candidates: list[Candidate | BurstyFit] = [*ranked(self.sample)]
        if times is not None:
            self._look_for_bursts(Counts.of(times), durations)
        elif self.memory.correlation_p < SIGNIFICANT:
            self.notes.append(
                f"Service times are correlated ({self.memory.correlation:.2f} between neighbours), "
                "which no law here can hold, so the model may understate the risk. Compare it with "
                "the replay."
            )
        self.law = self._chosen(self.candidates, self.sample)
        if self.wanted == "empirical" and len(durations) > _MOST_EMPIRICAL:
            self.notes.append(
                f"The empirical law for {what} holds the means of {_MOST_EMPIRICAL:,} equal shares "
                "of the data, which blunts their extremes. To keep every value, give the model "
                "file the keys file and column."
            )
        misfit = next((entry.misfit for entry in self.candidates if entry.law is self.law), 0)
        if misfit > _POOR:
            self.notes.append(
                f"The law for {what} fits poorly (misfit {misfit:.3g}, where a true law gives "
                "about 1). Compare it with the replay, and with the empirical law."
            )

    def redrawn(self, generator: np.random.Generator) -> Distribution:
        """The law that another log of the same size might have given."""
        if isinstance(self.law, MMPP | FGN) and self.counts:
            fits = bursty_fits(Counts.drawn(self.law, self.counts, generator))
            return next(fit.law for fit in fits if type(fit.law) is type(self.law))
        sample = self.sample.resampled(generator)
        return self._chosen([*ranked(sample)], sample)

    def _look_for_bursts(self, counts: Counts, gaps: Reals) -> None:
        self.counts, hurst = counts, None
        excess, chance = excess_dispersion(counts, gaps)
        bursty = excess > _NOTABLE and chance < SIGNIFICANT
        if bursty or self.wanted in ("mmpp", "fgn"):
            fits = bursty_fits(counts)
            self.candidates = [*fits, *self.candidates]
            hurst = next(fit.law.hurst for fit in fits if isinstance(fit.law, FGN))
        if bursty:
            best = self.candidates[0].law
            kind = "long memory" if isinstance(best, FGN) else "bursts that come and go"
            used = "is used" if self.wanted in ("auto", _name(best)) else "fits it better"
            self.notes.append(
                f"Arrivals show {kind}: over long times their counts vary {excess:.3g} times as "
                "much as independent gaps would. A renewal law would understate the risk, so "
                f"{_name(best)} {used}."
            )
            if isinstance(best, FGN) and best.hurst > 0.95:
                self.notes.append(
                    "The rate seems to drift, as over a day. Fit the busiest steady stretch alone."
                )
        self.memory = Memory(
            self.memory.correlation, self.memory.correlation_p, excess, chance, hurst
        )

    def _chosen(self, candidates: list[Candidate | BurstyFit], sample: Sample) -> Distribution:
        if self.wanted == "empirical":
            return _empirical(sample)
        for entry in candidates:
            if self.wanted in ("auto", _name(entry.law)):
                return entry.law
        raise InputError(f"{self.what}: no {self.wanted} law fits these times. Name another.")


def _name(law: Distribution) -> str:
    return type(law).__name__.lower()


def _empirical(sample: Sample) -> Empirical:
    """A long log is cut into equal shares, and each gives its mean."""
    ranks = np.append(0, np.cumsum(sample.counts))
    edges = np.linspace(0, ranks[-1], int(min(ranks[-1], _MOST_EMPIRICAL)) + 1)
    sums = np.interp(edges, ranks, np.append(0, np.cumsum(sample.values * sample.counts)))
    return Empirical(np.maximum(np.diff(sums) / np.diff(edges), 0).tolist())
