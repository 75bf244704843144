"""Sharing the runs among the regimes and the shocks, by what each adds to the error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._inference.ratio import FEWEST_WINDOWS
from rarequeue._inference.stopping import Goal
from rarequeue._methods.long_run.replications import (
    EVENTS_PER_SECOND,
    FIRST_EVENTS,
    FIRST_REPLICATIONS,
)
from rarequeue._methods.long_run.warm_up import UNSETTLED
from rarequeue._methods.shocks.cells import Cell
from rarequeue._methods.shocks.ledger import BASE, SCORE, Account, Entry, Ledger
from rarequeue._model.units import percent
from rarequeue._simulation.session import Session

# None of these can change the mean.
# A cell starts with as many runs as take `_FIRST_EVENTS`, within these two numbers.
_FEWEST_RUNS, _MOST_FIRST_RUNS, _FIRST_EVENTS = 5, 128, 3e5
_UNSEEN_SHARE = 0.3  # of the error asked, that the bounds may add up to
_NEAR = 10  # a round takes on the bounds that are within this factor of the largest
_MOST_GROWTH = 6
# A method can take long over a regime whose score is too rare to matter. So it first gets more
# windows, if so many events suffice to show that, and else its windows are split so many times.
_CHEAP, _CALM_DEEPENINGS = 1e7, 4
_NO_VALUE = 1e9  # the growth that a bound is taken to need while nothing has scored
_ROUGH = 0.15
_MOST_ROUNDS = 300

# Takes a regime's number and a relative error, and has a method improve the ledger's answer for it.
# Returns the events that this took, or None if it cannot be improved.
Improve = Callable[[int, float], int | None]
# The gradient of the figure that is least precise, or None if no figure has a value yet.
Aim = Callable[[Account], Reals | None]


@dataclass
class Effort:
    ledger: Ledger
    account_of: Callable[[Ledger], Account]
    aim: Aim
    session: Session
    improve: Improve = lambda regime, error: None
    # Bounds the relative bias of an account, which no runs can lessen.
    bias: Callable[[Account], float] = lambda account: 0.0
    _costs: dict[int, int | None] = field(default_factory=dict)  # by regime

    def spend(self, goal: Goal) -> Account | None:
        """Runs until the goal is met, or nothing more can be done. Returns None if time runs out
        before each regime has its first runs."""
        ledger, session = self.ledger, self.session
        # Calm windows are the whole answer where nothing is forced, and otherwise only a part.
        few = ledger.parts.causes or FIRST_REPLICATIONS * ledger.calm[0].run_events > FIRST_EVENTS
        first = goal.runs if goal.runs and not ledger.parts.causes else None
        first = first or (FEWEST_WINDOWS if few else FIRST_REPLICATIONS)
        if not ledger.start(first, session):
            return None
        asked = goal.rel_error or (0.3 / math.sqrt(goal.runs) if goal.runs else 1e-4)
        for _ in range(_MOST_ROUNDS):
            account = self.account_of(ledger)
            stuck = any(cell.cut_off for cell in (*ledger.calm, *ledger.legs.values()))
            # The noise and the bias together must meet the goal. If the bias alone misses it, the
            # noise need only be about as small as the bias.
            bias = self.bias(account)
            wanted = math.sqrt(max(asked**2 - bias**2, 0.75 * max(asked, min(bias, _ROUGH)) ** 2))
            if (
                session.expired
                or stuck
                or is_below(account, goal.log_floor)
                or not self._round(account, wanted, goal.log_floor)
            ):
                return account
        return self.account_of(ledger)

    def _round(self, account: Account, wanted: float, log_floor: float) -> bool:
        """Returns whether it did anything."""
        gradient = self.aim(account)
        if gradient is None:
            bounds = np.array([entry.unseen[0] for entry in account.entries])
            return self._explore(
                account, bounds, math.exp(log_floor) * account.totals[1] / 2, _ROUGH
            )
        variances, bounds = account.errors(gradient)
        error = math.sqrt(variances.sum())
        if math.hypot(error, bound := float(bounds.sum())) <= wanted and bound <= wanted / 2:
            return False
        # The bounds need be no smaller than the noise is so far.
        allowed = _UNSEEN_SHARE * max(wanted, error / _MOST_GROWTH)
        if bound > allowed and self._explore(account, bounds, allowed, max(wanted, _ROUGH)):
            return True
        # If the bound could not be lowered, the noise need be no less than half of it.
        lasting = bound if bound > allowed else min(bound, _UNSEEN_SHARE * wanted)
        return self._sharpen(account, variances, max(wanted**2 - lasting**2, lasting**2 / 4))

    def _explore(self, account: Account, bounds: Reals, allowed: float, error: float) -> bool:
        """Looks into the entries with the largest bounds."""
        entries = account.entries
        able = [place for place in np.argsort(-bounds).tolist() if self._is_able(entries[place])]
        left, done = float(bounds[able].sum()), False
        allowed = max(allowed, (float(bounds.sum()) - left) / 2)
        for place in able:
            if left <= 0.8 * allowed or bounds[place] <= bounds[able[0]] / _NEAR:
                break
            entry, left, done = entries[place], left - bounds[place], True
            if not entry.by_method:
                self._run(entry, 3, deeper=True)
            elif not self._bounds_calm(
                entry.cell, 2 * bounds[place] / allowed if allowed else _NO_VALUE
            ):
                self._costs[entry.cell.regime] = self.improve(entry.cell.regime, error)
        return done

    def _is_able(self, entry: Entry) -> bool:
        if entry.by_method:
            bounded = entry.unseen.any() and entry.cell.may_bound
            return self._costs.get(entry.cell.regime, 0) is not None or bool(bounded)
        affordable = EVENTS_PER_SECOND * self.session.max_seconds / _FEWEST_RUNS
        return bool(entry.cell.runs) or entry.cell.run_events < affordable

    def _sharpen(self, account: Account, variances: Reals, allowed: float) -> bool:
        """Neyman's allocation: an entry's effort goes as the root of its variance times its
        cost."""
        able = np.array([self._is_able(entry) for entry in account.entries]) & (variances > 0)
        allowed = max(allowed - variances[~able].sum(), variances[~able].sum() / 4)
        costs = np.array([self._cost(entry) for entry in account.entries])
        if not able.any() or variances[able].sum() <= allowed:
            return False
        # Those that already have more than their share keep it, and leave the rest to the others.
        growths, growing = np.ones(len(costs)), able.copy()
        while growing.any():
            room = (allowed - variances[able & ~growing].sum()) / 1.1
            price = np.sqrt(variances * costs)[growing].sum() / max(room, allowed / 10)
            growths = np.where(growing, price * np.sqrt(variances / costs), 1)
            if (growths[growing] > 1).all():
                break
            growing &= growths > 1
        for place in np.flatnonzero(growing).tolist():
            entry, growth = account.entries[place], float(growths[place])
            if entry.by_method:
                own = self._own_error(entry) / math.sqrt(max(growth, 1.5))
                self._costs[entry.cell.regime] = self.improve(entry.cell.regime, min(own, _ROUGH))
            else:
                self._run(entry, min(max(growth, 1.25), _MOST_GROWTH), growth > _MOST_GROWTH)
        return bool(growing.any())

    def _own_error(self, entry: Entry) -> float:
        """The relative error of a regime's own score."""
        if answer := self.ledger.answers.get(entry.cell.regime):
            return answer.rel_error
        plain = Account(self.ledger.calm_entries(entry.cell))
        return min(plain.ratio(SCORE, BASE).rel_error, 1)

    def _cost(self, entry: Entry) -> float:
        own = self._costs.get(entry.cell.regime) if entry.by_method else None
        return (entry.cell.events if own is None else own) + 1e3

    def _run(self, entry: Entry, growth: float, deeper: bool) -> None:
        cell, ledger = entry.cell, self.ledger
        if self.session.expired:
            return
        runs = min(max(_FIRST_EVENTS / cell.run_events, _FEWEST_RUNS), _MOST_FIRST_RUNS)
        if not cell.runs:
            cell.draw(runs, self.session, ledger.census)
            return
        splits = deeper and cell.band >= 0 and not ledger.census and cell.is_hardly_scoring
        if not (splits and cell.deepen(max(runs, FEWEST_WINDOWS), self.session)):
            cell.grow(growth, self.session, ledger.census)

    def _bounds_calm(self, cell: Cell, growth: float) -> bool:
        """Tries to show that a regime whose windows have not scored adds too little to matter."""
        if not cell.may_bound:
            return False
        growth **= 1 / cell.fading
        events, failed = growth * cell.events, self._costs.get(cell.regime, 0) is None
        may_split = (
            events > _CHEAP and cell.deepened < _CALM_DEEPENINGS and not cell.is_bound_by_jumps
        )
        if may_split and cell.deepen(FEWEST_WINDOWS, self.session):
            return True
        if grows := failed or events < 10 * _CHEAP:
            cell.grow(min(max(growth, 2), _MOST_GROWTH), self.session, census=False)
        return grows


def is_below(account: Account, log_floor: float) -> bool:
    """Whether a chance is all but unknown, and yet surely below that floor."""
    if log_floor == -math.inf or not account.totals[1] > 0:
        return False
    variances, bounds = account.errors(SCORE)
    seen, error = float(account.totals[0]), 3 * math.sqrt(variances.sum()) + bounds.sum()
    return bool(seen < error and seen + error < math.exp(log_floor) * account.totals[1])


def run_doubts(ledger: Ledger) -> list[str]:
    """The doubts about regimes that did not settle, and about runs that did not recover."""
    parts, doubts = ledger.parts, list[str]()
    for settling in filter(None, (regime.settling for regime in parts.regimes)):
        doubts += settling.doubts if settling.settled else [UNSETTLED]
    for cell in ledger.legs.values():
        if cell.cut_off:
            tips = parts.model.problem.network._may_tip
            doubts.append(
                f"After {parts.cause(cell.band).name}, the network does not recover in the runs' "
                f"time, so {'it may stay congested, and ' * tips}the true value may be far higher. "
                "Ask for the mean time until it fills."
            )
    return list(dict.fromkeys(doubts))


def unseen_doubt(ledger: Ledger, account: Account, gradient: Reals, wanted: float) -> list[str]:
    """Names the cause of the largest bound, if the bounds outweigh both the noise and the goal."""
    variances, bounds = account.errors(gradient)
    if bounds.sum() <= max(math.sqrt(variances.sum()), wanted) / 2:
        return []
    cell = account.entries[int(bounds.argmax())].cell
    name = ledger.parts.cause(cell.band).name if cell.band >= 0 else ledger.parts.name(cell.regime)
    if cell.further:
        name = f"{name}, followed by further shocks"
    most = percent(bounds.sum()) if bounds.sum() < 1 else "more than the whole value"
    return [
        f"The runs have seen too little of {name or 'the usual times between shocks'}, which may "
        f"add {most}. Allow more time, or ask for less precision."
    ]
