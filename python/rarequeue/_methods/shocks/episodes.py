"""The ledger of a chance for each cycle or window.

It is the calm network's chance, and what the legs of the shocks in one episode add over their twins.
That takes each leg to be the only one that reaches the level, which holds while the chance is small.
"""

import math

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._core import Role
from rarequeue._methods.shocks.cells import Cell, Rows
from rarequeue._methods.shocks.ledger import Account, Entry, Ledger
from rarequeue._simulation.session import Session

_SCORE, _BASE = np.eye(2)


class EpisodeLedger(Ledger):
    """Its regimes have no runs of their own: a method answers each."""

    def start(self, runs: int, session: Session) -> bool:
        return True

    def calm_entries(self, cell: Cell) -> list[Entry]:
        answer = self.answers.get(cell.regime)
        value = math.exp(answer.log_value) if answer else 0.0
        error = value * answer.rel_error if answer and value else 0.0
        unknown = not answer and self.parts.regimes[cell.regime].network is not None
        return [Entry(cell, value * _SCORE + _BASE, error * _SCORE[None], unknown * _SCORE, True)]

    def overlap_error(self, account: Account) -> float:
        """Bounds the relative error from the windows in which two causes both reach the level."""
        after, by = self.parts.model.problem.window
        shocks = sum(abs(float(entry.mean[0])) for entry in account.entries if entry.cell.band >= 0)
        return shocks * by / (by - after) if by < math.inf else 0.0

    def _first_rate(self, shock: int, rate: float) -> float:
        model, own = self.parts.model, self.parts.causes.found[shock].shock
        if model.activities[own.activity].role == Role.choice:
            return own.hazard
        # A cycle seldom outlasts a warm-up.
        return rate * (self.parts.warm_up(0) if model.problem.per_cycle else model.problem.window[1])

    def _gains(self, rows: Rows, earnings: Reals) -> tuple[Reals, Reals]:
        return rows.sums * _SCORE, np.zeros(len(earnings))
