"""Finding the figures of a summary.

Those that the model fixes are exact, and one set of plain runs gives all that it can see. What they
leave of a fixed amount of work then goes to the rarest, one by one. Any that is still out of reach
keeps the bound that the plain runs gave it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rarequeue._api.attempts import first_reliable
from rarequeue._api.choice import choose, is_quickly_solved
from rarequeue._api.contradiction import contradictions
from rarequeue._api.percentile import long_delay, searched_percentile
from rarequeue._checks import ImpossibleError
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import DEFAULT_REL_ERROR, Goal, beyond_shortfalls
from rarequeue._methods.means.census import Census, Layout, Ratio, least_moment
from rarequeue._methods.means.fixed import Fixed
from rarequeue._methods.means.taking import Aims, take_census
from rarequeue._model import units
from rarequeue._model.call import Call
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Failure, Loss, Percentile
from rarequeue._simulation.session import Session

PERCENTILES = (50, 90, 99, 99.9, 99.99, 99.999)
_CENSUS_SHARE = 0.9  # of the time
# The precision is asked of the queues that hold at least this share of all customers.
_BUSY = 0.05
# A rare chance is estimated to `_RARE_ERROR`. A percentile gets no more work once its error is
# within the factor `_NEARLY` of the goal.
_RARE_ERROR, _NEARLY = 0.1, 2.0
# Plain runs for the percentiles may take `_PLAIN_SHARE` of the spare work. A search for one is
# begun only if `_LEAST_WORK` events are left.
_PLAIN_SHARE, _LEAST_WORK = 0.35, 1.2e7
_SOLVING = 8.0  # the time limit by which a solve is judged too slow


class Figures:
    """A figure is None if it has no sound error bar, or if time ran out before the first runs."""

    def __init__(self, problem: Problem, goal: Goal, session: Session) -> None:
        network = self._network = problem.network
        self._session, self._error = session, goal.rel_error or DEFAULT_REL_ERROR
        self._fixed, layout = Fixed(network), Layout(network, np.zeros(0))
        fed = network._buffers.fed.reshape(len(network.queues), -1)
        kinds = [None, *(kind for k, kind in enumerate(network.classes) if fed[:, k].any())]
        self._known = {
            (place, kind): self._fixed.of_queue(place, layout.classes(kind))
            for place in range(len(network.queues))
            for kind in kinds
            if fed[place, layout.classes(kind)].any()
        }
        self._work = goal.spare_work
        self._census: Census | None = None
        self.percentiles: dict[str | None, dict[float, Reading]] = {kind: {} for kind in kinds}
        solved = [kind for kind in kinds if self._solve_percentiles(kind)]
        wanted = [(k, units.beyond(at)) for at in PERCENTILES for k in kinds if k not in solved]
        aims = Aims(self._busy_means, wanted, _PLAIN_SHARE * self._work)
        with session.share_of_time(_CENSUS_SHARE):
            self._census, doubts = take_census(problem, aims, goal, session)
        self._work -= session.work
        self.queues = {key: self._of_queue(*key) for key in self._known}
        self.failures = {kind: self._failure(kind) for kind in kinds}
        self.calls = [
            (*call, self._of_call(n, call[2]))
            for n, call in enumerate(network._calls)
            if fed[call[0], layout.classes(call[1])].any()
        ]
        for kind in kinds if self._census else ():
            if kind not in solved and self._census:
                curve = self._census.survival(kind)
                self.percentiles[kind] = {a: curve.percentile(units.beyond(a)) for a in PERCENTILES}
        for find in self._rarest(kinds) if self._census else ():
            find()
        self.percentiles = {kind: _in_order(own) for kind, own in self.percentiles.items()}
        self.doubts = (*doubts, *self._contradictions()[:1])

    def mean_stay(self, kind: str | None) -> Reading | None:
        if (known := self._fixed.mean_stay()) is not None:
            return _exactly(known)
        census = self._census
        return census.read(ratio) if census and (ratio := census.layout.stay(kind)) else None

    @property
    def notes(self) -> list[str]:
        if (shape := least_moment(self._network)) > 4:
            return []
        return [
            f"A Lomax law has shape {shape:g}. At 4 or less a simulated mean delay or content has "
            "no sound error bar, so those are left out. Use the percentiles."
        ]

    def _busy_means(self, census: Census) -> Iterator[Ratio]:
        """The figures that must reach the goal."""
        layout, places = census.layout, [place for place, kind in self._known if not kind]
        contents = [layout.sum("content", q, slice(None)) @ census.account.totals for q in places]
        for place, content in zip(places, contents, strict=True):
            if content > _BUSY * sum(contents):
                ratios = layout.of_queue(place, None)
                name = "content" if ratios["content"] else "throughput"
                yield from filter(None, [ratios[name]] * (name not in self._known[place, None]))
        if sum(contents) and self._fixed.mean_stay() is None:
            yield from filter(None, [layout.stay(None)])

    def _of_queue(self, place: int, kind: str | None) -> dict[str, Reading | None]:
        census, known = self._census, self._known[place, kind]
        layout = census.layout if census else Layout(self._network, np.zeros(0))
        found = {
            name: census.read(ratio) if census and ratio and name not in known else None
            for name, ratio in layout.of_queue(place, kind).items()
        }
        for name in ("waiting", "loss"):
            found[name] = (own := found[name]) and _as_share(own)
        return found | {name: _exactly(value) for name, value in known.items()}

    def _failure(self, kind: str | None) -> Reading | None:
        if not Problem(self._network, Failure(customer_class=kind)).may_fail:
            return _exactly(0)
        census = self._census
        return _as_share(census.read(census.layout.failure(kind))) if census else None

    def _of_call(self, number: int, call: Call) -> dict[str, Reading | None]:
        census = self._census
        ratios = (census.layout if census else Layout(self._network, np.zeros(0))).of_call(number)
        found = {
            name: census.read(ratio) if census and ratio else None for name, ratio in ratios.items()
        }
        known = {} if call.retries else {"retries": 0}
        known |= {} if call.retries or call.hedge else {"tries": call.fanout}
        buffers = self._network._buffers
        if not call.timeout and not buffers.may_fail(
            buffers.beside(self._network._index[call.to] * len(buffers.classes))
        ):
            known |= {"failure": 0, "retries": 0} | ({} if call.hedge else {"tries": call.fanout})
        if not any(own.may_abandon for *_, own in self._network._calls) and not buffers.may_fail(
            range(len(buffers))
        ):
            known["wasted"] = 0
        for name in ("failure", "wasted"):
            found[name] = (own := found[name]) and _as_share(own)
        return found | {name: _exactly(value) for name, value in known.items()}

    def _solve_percentiles(self, kind: str | None) -> bool:
        if (stay := self._fixed.stay()) is not None:
            self.percentiles[kind] = dict.fromkeys(PERCENTILES, _exactly(stay))
            return True
        question = Percentile(PERCENTILES[-1], customer_class=kind)
        if not is_quickly_solved(long_delay(Problem(self._network, question))):
            return False
        for at in PERCENTILES:
            self._find_percentile(kind, at)
        return len(self.percentiles[kind]) == len(PERCENTILES)

    def _rarest(self, kinds: list[str | None]) -> Iterator[Callable[[], None]]:
        """What the plain runs have left open, the most wanted first."""
        for kind in kinds:
            for place in (place for place, own in self.queues if own == kind):
                yield partial(self._find_chance, place, kind, "loss")
            yield partial(self._find_failure, kind)
            yield from (partial(self._find_percentile, kind, at) for at in PERCENTILES)
            for place in (place for place, own in self.queues if own == kind):
                yield partial(self._find_chance, place, kind, "waiting")

    def _find_chance(self, place: int, kind: str | None, name: str) -> None:
        row, queue = self.queues[place, kind], self._network.queues[place].name
        if (own := row[name]) and own.rel_error < math.inf:
            return
        question = (
            Loss(watch=queue, customer_class=kind)
            if name == "loss"
            else Delay(0, waiting=True, watch=queue, customer_class=kind)
        )
        try:
            problem = Problem(self._network, question).checked().reduced()
        except ImpossibleError:
            row |= dict.fromkeys([name, "wait"] if name == "waiting" else [name], _exactly(0))
            return
        row[name] = self._rare_chance(problem) or own

    def _find_failure(self, kind: str | None) -> None:
        if not (own := self.failures[kind]) or math.isinf(own.rel_error):
            problem = Problem(self._network, Failure(customer_class=kind)).reduced()
            same = self.queues[0, kind]["loss"] if problem.name == "loss" else None
            self.failures[kind] = same or self._rare_chance(problem) or own

    def _rare_chance(self, problem: Problem) -> Reading | None:
        goal = Goal(max(self._error, _RARE_ERROR))

        def find(session: Session) -> Reading:
            choices = choose("auto", problem, goal, session.max_seconds)
            return first_reliable(choices, problem, goal, session)[0].reading

        return self._within_the_work(problem, find)

    def _find_percentile(self, kind: str | None, at: float) -> None:
        own, question = self.percentiles[kind], Percentile(at, customer_class=kind)
        if at in own and own[at].rel_error <= _NEARLY * self._error:
            return
        known = list(self._census.survival(kind).points()) if self._census else []
        problem, goal = Problem(self._network, question), Goal(self._error)

        def find(session: Session) -> Reading:
            return searched_percentile(problem, "auto", goal, session, known)[0].reading

        found = self._within_the_work(long_delay(problem), find)
        if found and (at not in own or found.rel_error < own[at].rel_error):
            own[at] = found

    def _within_the_work(
        self, problem: Problem, find: Callable[[Session], Reading]
    ) -> Reading | None:
        """Returns what `find` finds with the work that is left, if its error bar is sound."""
        session = self._session
        if session.expired or (self._work < _LEAST_WORK and not is_quickly_solved(problem)):
            return None
        own = session.branch(int(session.generator().integers(2**32)), session.seconds_left / 2)
        own.max_seconds, own.tries_plain_runs = _SOLVING, False
        with own.within_work(max(self._work, 1)):
            found = find(own)
        self._work -= own.work
        sound = found.rel_error < _NEARLY * _RARE_ERROR and not beyond_shortfalls(found)
        return replace(found, doubts=()) if sound else None

    def _contradictions(self) -> list[str]:
        return [
            doubt
            for at, reading in self.percentiles[None].items()
            for doubt in contradictions(Problem(self._network, Percentile(at)), reading)
        ]


def _as_share(own: Reading) -> Reading:
    return replace(own, bounds=(own.bounds[0], min(own.bounds[1], 0.0))) if own.bounds else own


def _exactly(value: float) -> Reading:
    log = math.log(value) if value else -math.inf
    return Reading(log, 0.0, bounds=(log, log))


def _in_order(percentiles: dict[float, Reading]) -> dict[float, Reading]:
    """Percentiles from different runs can be out of order by chance. Each is raised to at least the
    one before it."""
    found, least = {}, -math.inf
    for at, own in sorted(percentiles.items()):
        if own.log_value < least:
            own = replace(
                own, log_value=least, bounds=(own.log_interval[0], max(own.log_interval[1], least))
            )
        found[at], least = own, own.log_value
    return found
