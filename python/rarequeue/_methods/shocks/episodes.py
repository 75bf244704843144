"""Adding up the shocks for a chance that is for each cycle or window.

It is the calm network's chance, and what the legs of the shocks in one episode add over their
twins. That takes each leg to be the only one that reaches the level, which holds while the chance
is small.
"""

import math

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._core import Role
from rarequeue._methods.shocks.cells import Cell, Rows
from rarequeue._methods.shocks.ledger import BASE, SCORE, Account, Entry, Ledger


class EpisodeLedger(Ledger):
    """A method answers each regime, unless its windows show that it adds too little to matter."""

    def calm_entries(self, cell: Cell) -> list[Entry]:
        answer = self.answers.get(cell.regime)
        value = math.exp(answer.log_value) if answer else 0.0
        error = value * answer.rel_error if answer and value else 0.0
        unknown = not answer and self.parts.regimes[cell.regime].network is not None
        rate = cell.resolution / (cell.rows.duration.sum() + 1e-300)
        most = min(self._length * (rate + sum(jump.rate for jump in cell.jumps)), 1)
        unseen = unknown * (1.0 if cell.rows.scored.any() else most)
        return [Entry(cell, value * SCORE + BASE, error * SCORE[None], unseen * SCORE, True)]

    @property
    def _length(self) -> float:
        """Of an episode. A cycle seldom outlasts a warm-up."""
        problem = self.parts.model.problem
        return self.parts.longest_warm_up if problem.per_cycle else problem.window[1]

    def overlap_error(self, account: Account) -> float:
        """Bounds the relative error from the windows in which two causes both reach the level, or
        the source leaves its regime before the shock comes."""
        parts, (after, by) = self.parts, self.parts.model.problem.window
        error, value = 0.0, float(account.totals[0])
        for regime, share in enumerate(parts.shares.tolist() if by < math.inf and value else ()):
            own = [entry for entry in account.entries if entry.cell.regime == regime]
            legs = sum(abs(float(entry.mean[0])) for entry in own if entry.cell.band >= 0)
            chance = sum(abs(float(entry.mean[0])) for entry in own) / share * by / (by - after)
            sets = [(parts.causes.phase_sets[s], n) for s, n in parts.regimes[regime].sets.items()]
            leaving = sum(each.leaving(number) for each, number in sets if len(each) > 1)
            error += legs / abs(value) * (chance + leaving * by)
        return error

    def _first_rate(self, shock: int, rate: float) -> float:
        model, own = self.parts.model, self.parts.causes.found[shock].shock
        if model.activities[own.activity].role == Role.choice:
            return own.hazard
        return rate * self._length

    def _gains(self, rows: Rows, earnings: Reals) -> tuple[Reals, Reals]:
        return rows.sums * SCORE, np.zeros(len(earnings))
