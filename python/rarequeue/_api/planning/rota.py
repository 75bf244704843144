"""The fewest servers in each step of a queue's shifts.

This is the iterative staffing of Feldman, Mandelbaum, Massey and Whitt ("Staffing of time-varying
queues to achieve time-stable performance"): simulate the whole period, mend each step by what its
own customers met, and repeat. So a step is staffed for the backlog that the last one leaves.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from rarequeue import _checks as check
from rarequeue._api.planning.judging import Aim, with_settings
from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._checks import CertainError
from rarequeue._inference.stopping import DEFAULT_REL_ERROR, Goal
from rarequeue._methods.by_steps import ByStep
from rarequeue._methods.long_run.warm_up import UNSETTLED, find_warm_up
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Mean, Tail
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session

CLEAR = 2.5  # standard errors
_LEAST_EVENTS, _SCORES_IN_A_STEP = 1e6, 200  # of the first measures
_ROUNDS, _GROWTH = 8, 3.0
_STRIDE = 1.5  # by which a measure grows, until it has decided every step
_SPARE_WORKS = 5.0  # times a goal's spare work, for the whole search
# The most that a step's count moves at once, in square roots of that count.
_MOST_MOVE = 2.0


class Measures:
    """The objectives in each step of one rota. A *gap* is a value less its target, on a scale
    where it falls by about 1 as a step gains the root of its count in servers."""

    def __init__(
        self, network: Network, queue: int, aims: Sequence[Aim], warm_up: float, session: Session
    ) -> None:
        network._require_stable()
        self._aims, self.each = aims, []
        for aim in aims:
            with check.at(aim.name):
                self.each.append(ByStep(Problem(network, aim.question), queue, warm_up, session))

    def extend_to(self, events: float) -> None:
        for own in self.each:
            own.extend_to(events / len(self.each))

    @property
    def events(self) -> float:
        return sum(own.events for own in self.each)

    @property
    def is_known(self) -> bool:
        return all(own.runs > 1 for own in self.each)

    def gaps(self, errors: float = 0.0) -> Reals:
        """By objective and step, for values that are so many errors higher."""
        return np.array(
            [
                _gap(aim, own.values + errors * own.errors)
                for aim, own in zip(self._aims, self.each, strict=True)
            ]
        )

    def worst(self, errors: float = 0.0) -> Reals:
        return self.gaps(errors).max(axis=0)

    def is_open(self, rel_error: float) -> Flags:
        """The steps for which more runs are needed to tell whether they meet the objectives."""
        rough = np.array(
            [
                own.errors > rel_error * aim.target
                for aim, own in zip(self._aims, self.each, strict=True)
            ]
        )
        return (rough & (self.gaps(CLEAR) > 0)).any(axis=0) & (self.worst(-CLEAR) <= 0)


def _gap(aim: Aim, values: Reals) -> Reals:
    if isinstance(aim.question, Mean):
        return np.log(np.maximum(values / aim.target, 1e-3)) / 2
    score = np.vectorize(NormalDist().inv_cdf)
    return score(np.clip(values, aim.target / 1000, 1 - (1 - aim.target) / 100)) - score(aim.target)


def _answered_for(tried: Flags, steps: Flags) -> Flags:
    """For each of the `steps`, the latest `tried` one at or before it, around the period."""
    places = np.flatnonzero(tried)
    latest = places[np.searchsorted(places, np.flatnonzero(steps), side="right") - 1]
    return np.isin(np.arange(len(tried)), latest)


class Rota:
    def __init__(
        self, network: Network, queue: int, aims: Sequence[Aim], goal: Goal, session: Session
    ) -> None:
        self._network, self._queue, self._aims, self._session = network, queue, aims, session
        self._rel_error = goal.rel_error or DEFAULT_REL_ERROR
        self._most_work = session.work + _SPARE_WORKS * goal.spare_work
        staffing = network.queues[queue]._dynamics.staffing
        assert staffing
        self.counts: Integers = np.array(staffing.counts, dtype=np.int64)
        self.doubts: list[str] = []
        # The steps in which one server fewer might do.
        self.maybe_fewer: Flags = np.zeros(len(self.counts), dtype=bool)
        self._rough_below = self.maybe_fewer
        self.trials, self._warm_up, self._slope = 0, 0.0, 1.0
        rarest = min(1 if isinstance(aim.question, Mean) else aim.target for aim in aims)
        first = max(_SCORES_IN_A_STEP * len(self.counts) / rarest, _LEAST_EVENTS) * len(aims)
        self._events = min(first, _SPARE_WORKS * goal.spare_work / (2 * _ROUNDS))
        self._first_events = self._events
        self._measured: dict[tuple[int, ...], Measures] = {}

    def measure(self, counts: Integers) -> Measures:
        """Goes on until each step is decided, or until it has the events that are now allowed."""
        if (key := tuple(counts.tolist())) not in self._measured:
            self._measured[key] = Measures(
                self._with(counts), self._queue, self._aims, self._warm_up, self._session
            )
            self.trials += 1
        found = self._measured[key]
        found.extend_to(events := max(found.events, self._first_events))
        while events < self._events and found.is_open(self._rel_error).any():
            found.extend_to(events := min(_STRIDE * events, self._events))
        # The fewest runs of a long period may be more than was asked for.
        self._events = max(self._events, sum(own.least_events for own in found.each))
        return found

    def check(self) -> Measures:
        """Measures the counts as they are, until each step is decided."""
        self._find_warm_up()
        while (own := self.measure(self.counts)).is_open(self._rel_error).any() and self._affords(
            _GROWTH
        ):
            self._events *= _GROWTH
        return own

    def ample(self) -> Measures:
        """Measures a rota in which hardly anybody waits, and takes a first one from its traffic."""
        traffic = self._with(np.ones_like(self.counts))._traffic
        work = float(traffic.loads[self._queue])
        self.counts = np.full_like(
            self.counts, min(math.ceil(100 * work + 50), MOST_CUSTOMERS // 2)
        )
        self._find_warm_up()
        found = self.measure(self.counts)
        if found.is_known:
            bases = sum(each.bases / (each.bases.mean() or 1) for each in found.each) / len(
                found.each
            )
            self.counts = np.ceil(work * bases + np.sqrt(work * bases)).astype(np.int64)
        return found

    def search(self) -> Measures:
        """Goes on from the `ample` rota."""
        self._approach()
        self._find_warm_up()
        return self._settled()

    def spread(self, measures: Measures) -> Reals:
        """The standard error of each step's count."""
        return (measures.worst(1) - measures.worst()) / self._slope * np.sqrt(self.counts)

    def _approach(self) -> None:
        """Moves all the steps at once by Newton's rule, with one slope that it learns."""
        self._find_warm_up()
        open_steps, before = self.counts > 0, None
        for _ in range(_ROUNDS):
            if not (own := self._stable_measure()).is_known:
                return
            gaps, roots = own.worst(), np.sqrt(np.maximum(self.counts, 1))
            if before is not None:
                moves, falls = (self.counts - before[0]) / roots, before[1] - gaps
                self._slope = float(
                    np.clip((moves @ falls + 0.3 * self._slope) / (moves @ moves + 0.3), 0.25, 4)
                )
            moves = np.clip(gaps / self._slope, -_MOST_MOVE, _MOST_MOVE) * roots * open_steps
            noise, before = CLEAR * self.spread(own), (self.counts, gaps)
            self.counts = np.maximum(np.ceil(self.counts + moves).astype(np.int64), open_steps)
            if (np.abs(moves) < np.maximum(noise, 1.5)).all():
                return

    def _settled(self) -> Measures:
        """Raises the steps that miss, and lowers those that can spare a server. A step that
        misses after it was lowered is not lowered again."""
        least, lowered = np.minimum(self.counts, 1), self.counts < 0
        while (own := self._stable_measure()).is_known and not self._session.expired:
            last = not self._affords(2 * _GROWTH)
            doubtful = own.is_open(self._rel_error)
            # A step that no further runs will decide is put on the safe side.
            gaps = np.where(doubtful, own.worst(CLEAR) if last else 0, own.worst())
            if (missing := (gaps > 0) & (self.counts > 0)).any():
                least = np.where(missing & lowered, self.counts + 1, least)
                self.counts = self.counts + missing * self._servers_for(gaps)
                if last and not self._affords(1 / _GROWTH):
                    return self._stable_measure()
                continue
            spare, self.maybe_fewer = (
                self._spare(least) if self._affords(2) else (least < 0, self.maybe_fewer)
            )
            if spare.any():
                self.counts, lowered = self.counts - spare, lowered | spare
            elif last or not (doubtful.any() or (self.maybe_fewer & self._rough_below).any()):
                break
            else:
                self._events *= _GROWTH
        return own

    def _servers_for(self, gaps: Reals) -> Integers:
        return np.maximum(np.ceil(gaps / self._slope * np.sqrt(self.counts)), 1).astype(np.int64)

    def _spare(self, least: Integers) -> tuple[Flags, Flags]:
        """Some steps that meet the objectives with one server fewer, and those that may. It raises
        the `least` counts of those that clearly do not.

        Neighbouring steps are never lowered in the same trial. A lowered step is blamed for any
        miss up to the next lowered one, since the steps between them inherit its backlog.
        """
        spare, maybe, self._rough_below = np.zeros((3, len(least)), dtype=bool)
        turns = np.arange(len(least)) % 2
        turns[-1] += 2 * (len(least) % 2)
        for turn in range(3):
            if not (tried := (self.counts > least) & (turns == turn)).any():
                continue
            try:
                own = self.measure(self.counts - tried)
            except CertainError:
                continue
            if own.is_known:
                rough = _answered_for(tried, own.is_open(self._rel_error))
                clear = _answered_for(tried, own.worst(-1.5 * CLEAR) > 0)
                least[:] = np.where(clear, self.counts, least)
                spare = tried & ~_answered_for(tried, own.worst() > 0) & ~rough
                maybe |= tried & ~_answered_for(tried, own.worst(-CLEAR) > 0)
                self._rough_below |= rough
            if spare.any():
                break
        return spare, maybe & ~spare

    def _stable_measure(self) -> Measures:
        while True:
            try:
                return self.measure(self.counts)
            except CertainError:
                if self.counts.max() > MOST_CUSTOMERS / 4:
                    raise
                self.counts = np.ceil(1.02 * self.counts).astype(np.int64)

    def _affords(self, measures: float) -> bool:
        return (
            self._session.work + measures * self._events < self._most_work
            and not self._session.expired
        )

    def _find_warm_up(self) -> None:
        model = Compiled(Problem(self._with(self.counts), Tail(1)))
        with self._session.share_of_time(0.25):
            seen = find_warm_up(model, [], self._session)
        self.doubts = [*seen.doubts] if seen and seen.settled else [UNSETTLED]
        if seen and seen.time > self._warm_up:
            self._warm_up, self._measured = seen.time, {}

    def _with(self, counts: Integers) -> Network:
        name = self._network.queues[self._queue].name
        return with_settings(self._network, {f"{name}.servers": counts.tolist()})
