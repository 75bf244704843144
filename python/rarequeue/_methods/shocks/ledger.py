"""Adding the calm regimes and the excursions up, with an error and a bound for what none has seen.

Regime s has the share π_s of the time, and its calm network earns the sums c_s in a unit of time. A
leg of the rate f earns S, and takes the time D_s out of each regime. So the long run earns

    Σ_s π_s c_s + Σ_legs f (S - Σ_s D_s c_s),

where S and D are those of the leg less its twin's.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._inference.ratio import skew_of_mean
from rarequeue._inference.reading import Reading
from rarequeue._methods.shocks.cells import Cell, Rows
from rarequeue._methods.shocks.regimes import Decomposition
from rarequeue._simulation.session import Session

# The two sums of a chance or a rate: its score, and the time or customers that it is a share of.
SCORE, BASE = np.eye(2)
_TELLING = 3  # so many runs that score show what a run can score

# The most of each sum that a stretch of so much time can earn, with so many more customers in it.
Most = Callable[[float, float], Reals]


@dataclass(frozen=True)
class Entry:
    """What the runs of one cell add to the sums. Their covariance is the sum of the squares of the
    `deviations`, and `unseen` bounds what they may have missed."""

    cell: Any  # a Cell, unless the runs came from elsewhere
    mean: Reals
    deviations: Reals
    unseen: Reals
    # Whether it is a regime's rare score, which runs of a method improve, and not more of the
    # cell's.
    by_method: bool = False

    def scaled(self, mean: Reals | float, errors: Reals | float) -> "Entry":
        deviations, unseen = errors * self.deviations, errors * self.unseen
        return Entry(self.cell, mean * self.mean, deviations, unseen, self.by_method)


@dataclass(frozen=True)
class Account:
    entries: list[Entry]

    @cached_property
    def totals(self) -> Reals:
        return np.sum([entry.mean for entry in self.entries], axis=0)

    def errors(self, gradient: Reals) -> tuple[Reals, Reals]:
        """Each entry's variance and bound, for a figure with that gradient in the totals."""
        used = np.flatnonzero(gradient)
        # A method's answer has one deviation, and has allowed for its skew already.
        misfits = [entry.deviations[:, used] @ gradient[used] for entry in self.entries]
        variances = np.array([own @ own for own in misfits])
        replicated = np.concatenate([own[: len(own) * (len(own) > 1)] for own in misfits])
        if share := replicated @ replicated:
            variances *= (1 + skew_of_mean(replicated) * (share / variances.sum()) ** 1.5) ** 2
        bounds = [entry.unseen @ np.maximum(gradient, 0) for entry in self.entries]
        return variances, np.array(bounds)

    def gradient(self, over: Reals, under: Reals) -> Reals | None:
        """That of the log of a ratio of two weighted sums of the totals, if both are positive."""
        totals = self.totals
        top, bottom = float(over @ totals), float(under @ totals)
        return over / top - under / bottom if top > 0 and bottom > 0 else None

    def rate(self, weights: Reals) -> tuple[float, float]:
        """A weighted sum of the totals, and its relative error."""
        if not (total := float(weights @ self.totals)) > 0:
            return 0.0, math.inf
        return total, math.sqrt(self.errors(weights / total)[0].sum())

    def shares(self, columns: Integers, under: Reals) -> tuple[Reals, Reals]:
        """For each column of `columns`, the sum of those totals over a weighted sum of all, and its
        standard error. That counts the bounds too."""
        bottom = float(under @ self.totals) or 1e-300
        shares = self.totals[columns].sum(axis=0) / bottom
        variances, bounds = np.zeros((2, len(shares)))
        for entry in self.entries:
            own = entry.deviations[:, columns].sum(axis=1) - np.outer(
                entry.deviations @ under, shares
            )
            variances += np.einsum("ij,ij->j", own, own)
            bounds += entry.unseen[columns].sum(axis=0)
        return shares, np.hypot(np.sqrt(variances), bounds) / bottom

    def ratio(self, over: Reals, under: Reals) -> Reading:
        if (gradient := self.gradient(over, under)) is None:
            return Reading(-math.inf, math.inf)
        variances, bounds = self.errors(gradient)
        error = math.hypot(math.sqrt(variances.sum()), bounds.sum())
        return Reading(math.log((over @ self.totals) / (under @ self.totals)), error)


def deviations_of(sums: Reals, sizes: Reals) -> tuple[Reals, Reals]:
    """The mean of the replications' sums for each unit of their sizes, and its deviations. They
    give the variance of Student's law, since a few replications tell their own spread poorly."""
    mean, count = sums.sum(axis=0) / sizes.sum(), len(sizes)
    misfits = (sums - np.outer(sizes, mean)) / sizes.sum()
    return mean, misfits * math.sqrt(count / (count - 3)) if count > 3 else mean[None]


@dataclass
class Ledger:
    """`answers` has the score per unit of base of the regimes that a method has answered."""

    parts: Decomposition
    most: Most
    census: bool
    answers: dict[int, Reading] = field(default_factory=dict)

    def __post_init__(self) -> None:
        parts = self.parts
        self.calm = [Cell(parts, regime) for regime in range(len(parts.regimes))]
        self.legs = {
            (regime, band, 0): Cell(
                parts, regime, band, 0, self._first_rate(shock, rate) * size.band.chance
            )
            for regime in range(len(parts.regimes))
            for band, (shock, size) in enumerate(parts.sizes)
            if (rate := parts.rate(regime, shock))
        }

    def _first_rate(self, shock: int, rate: float) -> float:
        """Forecasts the weight of the first legs of a shock that comes at that rate."""
        return rate

    def account(self) -> Account:
        """Every calm cell must have runs."""
        calm = [self.calm_entries(cell) for cell in self.calm]
        earnings = np.array([sum(entry.mean for entry in own) for own in calm])
        shares, entries = self.parts.shares, []
        times = shares.copy()
        for cell, rate in self._rates(shares):
            mean, deviations = 0 * earnings[0], 0 * earnings[:1]
            if cell.runs:
                rows = cell.rows
                sums, taken = self._gains(rows, earnings)
                mean, deviations = deviations_of(sums, rows.runs)
                times -= rate * taken / cell.runs
            entries.append(Entry(cell, rate * mean, rate * deviations, rate * self.unseen(cell)))
        for own, share, time in zip(calm, shares, np.abs(times), strict=True):
            entries += [entry.scaled(share, time) for entry in own]
        return Account(entries)

    def _gains(self, rows: Rows, earnings: Reals) -> tuple[Reals, Reals]:
        """What each replication earns over the calm, and the time that all take from each
        regime."""
        return rows.sums - rows.times @ earnings, rows.times.sum(axis=0)

    def start(self, runs: int, session: Session) -> bool:
        """Makes each regime's first runs. Returns False if time runs out."""
        for cell in self.calm:
            cell.draw(runs, session, self.census)
        return all(cell.replications > 1 for cell in self.calm)

    def calm_entries(self, cell: Cell) -> list[Entry]:
        """What a regime earns in a unit of time."""
        rows, regime = cell.rows, cell.regime
        mean, deviations = deviations_of(rows.sums, rows.duration)
        most, scored = self.most(self.parts.warm_up(regime), 0), self._scored(cell)
        # A sum to which every window adds is no rare event, and they show what one can add.
        most = np.where(rows.sums.all(axis=0), np.minimum(most, rows.sums.max(axis=0)), most)
        unseen = most / (rows.duration.sum() + 1e-300) / (1 + scored) ** 2
        unseen *= cell.resolution * (self.parts.regimes[regime].network is not None)
        unseen += self._by_jumps(cell)
        if self.census:
            return [Entry(cell, mean, deviations, unseen)]
        if self.parts.model.problem.name == "mean-time":
            # For a mean time, the calm windows only show whether the level is ever reached. If it
            # is, the bound is one passage for each event.
            mean, deviations = BASE, 0 * deviations
            unseen = self.parts.event_rate(regime) * SCORE if rows.scored.any() else unseen
        if answer := self.answers.get(regime):
            value = math.exp(answer.log_value)
            scale = np.array([value, 1])
            error = value * mean[1] * answer.rel_error if value else 0.0
            plain = Entry(cell, mean[1] * scale, deviations[:, 1:] * scale, 0 * unseen)
            return [plain, Entry(cell, 0 * mean, error * SCORE[None], 0 * unseen, True)]
        # The noise of the base alone is taken apart, since a method cannot lessen it.
        scale = mean / mean[1] if mean[1] else BASE
        shared = deviations[:, 1:] * scale
        return [
            Entry(cell, mean, shared, 0 * unseen),
            Entry(cell, 0 * mean, deviations - shared, unseen, True),
        ]

    def _by_jumps(self, cell: Cell) -> Reals:
        """Bounds what split runs miss in a unit of time, whatever they have scored."""
        return sum(
            (jump.rate * self.most(jump.length, 0) for jump in cell.jumps), 0 * self.most(0, 0)
        )

    def _by_jumps_in_legs(self, cell: Cell) -> Reals:
        """A switch of regime adds no customers, so its legs score at no higher rate than the calm
        regime that scores most."""
        size, bound = self.parts.sizes[cell.band][1], self._by_jumps(cell)
        if size.time or size.customers or not cell.jumps:
            return bound
        earnings = [Account(self.calm_entries(own)).totals for own in self.calm]
        return np.minimum(bound, np.max(earnings, axis=0) / self._length)

    @property
    def _length(self) -> float:
        """The time for which a regime's entries stand."""
        return 1.0

    def _scored(self, cell: Cell) -> Reals:
        """How many runs have added to each sum."""
        rows = cell.rows
        return np.count_nonzero(rows.sums, axis=0) if self.census else rows.scored.sum()

    def unseen(self, cell: Cell) -> Reals:
        """Bounds what the legs of a cell may earn beyond what they have shown, in a unit of time.
        It is what one more run may add, and it fades as runs score."""
        customers = self.parts.sizes[cell.band][1].customers * (1 + cell.further)
        if not cell.runs or not (weight := cell.rows.weight.sum()):
            return cell.rate * self.most(cell.length, customers) / (1 + cell.runs) ** 2
        rows, scored = cell.rows, self._scored(cell)
        most = self.most(rows.duration.sum() / weight, customers) * cell.resolution
        largest = np.abs(rows.sums).max(axis=0) * cell.runs / weight
        most = np.where(scored < _TELLING, most, np.minimum(most, largest))
        # The longest shocks of a band score about as much as the shortest of the next band.
        larger = self.legs.get((cell.regime, cell.band + 1, cell.further))
        if larger and larger.runs and self.parts.cause(larger.band) is self.parts.cause(cell.band):
            rows = larger.rows
            most = np.maximum(most, rows.sums.sum(axis=0) / (rows.weight.sum() + 1e-300))
        # Where few of the runs score, they tell their own mean and its error poorly.
        few = (_TELLING / (1 + scored)) ** 2 * np.maximum(1 - 2 * scored / cell.replications, 0)
        unreached = (cell.lag + few) * np.abs(cell.rows.sums.sum(axis=0)) / cell.runs
        unreached += cell.rows.duration.sum() / cell.runs * self._by_jumps_in_legs(cell)
        return weight / cell.runs**2 * most / (1 + scored) ** 2 + unreached

    def cells(self) -> list[Cell]:
        """All the cells of legs. Each that has runs is followed by one with a further shock."""
        for (regime, band, further), cell in list(self.legs.items()):
            if cell.runs and (rate := float(cell.rows.held_back.sum()) / cell.runs):
                key = regime, band, further + 1
                self.legs.setdefault(key, Cell(self.parts, *key)).rate = rate
        return list(self.legs.values())

    def _rates(self, shares: Reals) -> Iterator[tuple[Cell, float]]:
        """Yields each cell with the share of the time from which its excursions start.

        Every shock either starts an excursion or comes within one, and the model fixes the sum.
        """
        cells, count = self.cells(), len(self.parts.causes.found)
        starts = [cell.regime * count + self.parts.sizes[cell.band][0] for cell in cells]
        own, within = np.zeros(len(shares) * count), np.zeros((len(shares) * count,) * 2)
        for cell, start in zip(cells, starts, strict=True):
            if not cell.further:
                rate = cell.rows.weight.sum() / cell.runs if cell.runs else cell.rate
                own[start] += shares[cell.regime] * rate
            if cell.runs:
                within[:, start] += shares[cell.regime] * cell.shocks_met.ravel()
        # Shocks on the calendar that always come together make the equations singular.
        balance = np.eye(len(own)) + within / np.where(own > 0, own, np.inf)[:, None]
        first = np.linalg.lstsq(balance, np.ones(len(own)))[0] if len(own) else own
        for cell, start in zip(cells, starts, strict=True):
            yield cell, float(shares[cell.regime] * max(first[start], 0))
