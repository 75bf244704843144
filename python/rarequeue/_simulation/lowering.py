"""A problem as the general simulator reads it: a compiled model, and a performance measure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._core import Role
from rarequeue._model.bursty import FGN, MMPP, Schedule
from rarequeue._model.call import Call
from rarequeue._model.distributions import Deterministic, Distribution, Exponential, chances_of
from rarequeue._model.incident import Change
from rarequeue._model.problem import Problem
from rarequeue._model.questions import STEADY, Failure, Incident, Loss
from rarequeue._model.queue import DEFAULT_RULES
from rarequeue._model.stretching import stretched
from rarequeue._simulation.fluid import stalls_of
from rarequeue._simulation.graph import OUTSIDE, lowered_law, routes_of, steps_upstream
from rarequeue._simulation.records import (
    NOBODY,
    Activity,
    Branch,
    Measure,
    Timetable,
)
from rarequeue._simulation.surrogate import Surrogate

_COMMON = 1e-3  # a chance
_SCORES = {
    "overflow": _core.Score.overflow,
    "crossing": _core.Score.crossing,
    "mean-time": _core.Score.passages,
    "tail": _core.Score.time,
    "loss": _core.Score.losses,
    "delay": _core.Score.sojourns,
    "failure": _core.Score.sojourns,
    "incident": _core.Score.aftermath,
}


class LoweredCall(NamedTuple):
    call: Call
    buffers: Sequence[int]  # whose customers make it
    chance: int  # the activity that decides whether it is made, or -1


class LoweredAmount(NamedTuple):
    """A draw of the law of a buffer's key, as a time that is `scale` times shorter."""

    activity: int
    buffer: int
    key: str
    scale: float


class Lowering:
    """`network` has a queue for each buffer of the problem's, and all arrays here are by those.

    Each has one activity for its service, and then each source has one for each of its `phases`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, real = problem, problem.network
        buffers = self.buffers = real._buffers
        self.network = Surrogate(real) if real._has_rules else real
        self.queue_count = len(buffers)
        self.watched = problem.watched_buffers
        self.activities: list[Activity] = []
        # Of each activity: its law, and how often it ends in the long run, were no customer lost.
        self.activity_laws: list[Distribution | None] = []
        self.rates: list[float] = []
        self._add_services()
        self.source_queues = [b for b, law in enumerate(buffers.arrivals) if law]
        self.phases: list[range] = []
        self.timetables: list[Timetable] = []
        paced = self._add_sources()
        # The activities of the rules: two kinds by buffer, and two by the first buffer of a queue.
        self.deadlines: dict[int, int] = {}
        self.spills: dict[int, int] = {}
        self.ups: dict[int, int] = {}
        self.picks: dict[int, int] = {}
        self.calls: list[LoweredCall] = []
        self.amounts: list[LoweredAmount] = []
        self.ticks: list[float] = []  # the lengths of the times that repeat along the calendar
        rules = self._lowered_queues()
        self.event_rate = math.fsum(self.rates)
        parts = (
            rules,
            len(buffers.classes),
            self.activities,
            self.timetables,
            self.first_phases,
            self.first_arrival,
        )
        self.core = _core.CompiledModel(*parts, paced, self.event_rate)

    def _add(
        self,
        role: Role,
        law: Distribution | None,
        branches: list[Branch],
        rate: float = 0.0,
        rank: int = 0,
        source: int = -1,
    ) -> int:
        lowered = lowered_law(law, rank) if law else None
        memoryless = bool(lowered and lowered.memoryless)
        self.activities.append(Activity(role, lowered, branches, source, memoryless))
        self.activity_laws.append(law)
        self.rates.append(rate)
        return len(self.activities) - 1

    def _add_services(self) -> None:
        buffers, offered = self.buffers, self.problem.network._traffic.flows
        ranks = steps_upstream(self.network)
        for buffer, law in enumerate(buffers.services):
            branches, dynamics = _branches(buffers.routing[buffer]), buffers.dynamics(buffer)
            # At a link, all that varies is the factor that a packet's size gives it.
            law = Deterministic(law.mean) if dynamics.bandwidth else law
            self._add(Role.service, law, branches, float(offered[buffer]), ranks[buffer])
            source = buffers.arrivals[buffer]
            if dynamics.scales_services or (
                isinstance(source, Schedule) and source._changes_services
            ):
                self.activities[-1] = self.activities[-1]._replace(memoryless=False)

    def _add_sources(self) -> int:
        """Returns the activity that is paced by a path of traffic, or -1."""
        at_time_zero, at_arrival, paced = [], [], -1
        total = math.fsum(1 / law.mean for law in self.buffers.arrivals if law)
        for source, buffer in enumerate(self.source_queues):
            law, first = self.buffers.arrivals[buffer], len(self.activities)
            assert law is not None
            shares, arrivals = self._add_source(law, source, buffer)
            self.phases.append(range(first, len(self.activities)))
            at_time_zero.append(_choice(shares, first))
            for phase in np.flatnonzero(arrivals).tolist():
                at_arrival += self._arrivals(float(arrivals[phase]) / total, buffer, first + phase)
            paced = first if isinstance(law, FGN) else paced
            if isinstance(law, Schedule):
                self._add_timetable(
                    source, law.step, np.multiply(law.rates, law.mean), law._factors
                )
        self.first_phases = [self._add(Role.choice, None, branches) for branches in at_time_zero]
        self.first_arrival = self._add(Role.choice, None, at_arrival)
        return paced

    def _add_timetable(
        self, source: int, step: float, speeds: Reals, factors: Reals, queue: int = -1
    ) -> int:
        activity = self._add(Role.step, Deterministic(step), [Branch(1.0, NOBODY)], 1 / step)
        self.timetables.append(Timetable(source, activity, speeds, factors, queue))
        return len(self.timetables) - 1

    def _add_source(self, law: Distribution, source: int, buffer: int) -> tuple[Reals, Reals]:
        """Returns each phase's share of the time, and its long-run rate of arrivals."""
        first = len(self.activities)
        if not isinstance(law, MMPP):
            gaps = Exponential(1 / law.mean) if law._bursty else law
            branches = self._arrivals(1.0, buffer, first)
            self._add(Role.phase, gaps, branches, 1 / law.mean, self.queue_count + 1, source)
            return np.ones(1), np.array([1 / law.mean])
        for phase, (rate, switches) in enumerate(zip(law.rates, law._switches, strict=True)):
            total = rate + float(switches.sum())
            branches = self._arrivals(rate / total, buffer, first + phase) if rate else []
            branches += _choice(switches / total, first)
            ends = total * float(law._shares[phase])
            self._add(Role.phase, Exponential(min(total, 1e30)), branches, ends, source=source)
        return law._shares, law._shares * law.rates

    def _arrivals(self, chance: float, buffer: int, phase: int) -> list[Branch]:
        batches = self.buffers.dynamics(buffer).batches
        return [
            Branch(chance * share, buffer, phase, size) for size, share in batches if chance * share
        ]

    def _lowered_queues(self) -> list[SimpleNamespace]:
        """Adds the activities of the rules. Returns the core's record of each queue."""
        buffers, found = self.buffers, []
        timetables = {self.source_queues[each.source]: i for i, each in enumerate(self.timetables)}
        for first in range(0, len(buffers), len(buffers.classes)):
            queue, change = (
                buffers.queue(first),
                self.problem.changes.get(first // len(buffers.classes)),
            )
            queue = change.with_most_stations(queue) if change else queue
            own = queue._dynamics
            record = SimpleNamespace(
                servers=own.servers,
                capacity=own.capacity,
                stations=own.stations,
                waiting_room=own.waiting_room,
                timetables=[timetables.get(buffer, -1) for buffer in buffers.beside(first)],
                populations=self._populations(first),
                **self._incident(first, change),
            )
            given = {type(rule): rule for rule in queue._rules}
            for rule in DEFAULT_RULES:
                vars(record).update(
                    given.get(type(rule), rule).lowered(_Draws(self, first, own.stations))
                )
            found.append(record)
        return found

    def _populations(self, first: int) -> list[SimpleNamespace]:
        """The closed users of a queue. Each population also has a source, which never fires and
        only gives it a nominal rate."""
        return [
            SimpleNamespace(
                source=self.source_queues.index(buffer),
                think=self._add(
                    Role.timer, law.think, [Branch(1.0, buffer)], rank=self.queue_count + 1
                ),
                users=law.users,
            )
            for buffer in self.buffers.beside(first)
            if (law := self.buffers.populations.get(buffer))
        ]

    def _incident(self, first: int, change: Change | None) -> dict[str, Any]:
        question, buffers = self.problem.question, self.buffers
        if not change or not isinstance(question, Incident):
            return {"lasting": -1, "settings": [], "surging": []}
        usual = buffers.queue(first)
        settings = [
            SimpleNamespace(
                speed=own.speed,
                servers=-1 if own.queue.servers == usual.servers else own.queue._servers,
                capacity=own.queue._capacity,
                waiting_room=own.queue._dynamics.waiting_room,
                stations=own.queue._dynamics.stations,
                surges=[own.surges.get(kind, 1.0) for kind in change.surges],
            )
            for own in (Change(usual), change)
        ]
        surging = [
            self.source_queues.index(first + buffers.classes.index(k)) for k in change.surges
        ]
        lasting = self._add(Role.timer, Deterministic(question.lasting), [Branch(1.0, NOBODY)])
        return {"lasting": lasting, "settings": settings, "surging": surging}

    @cached_property
    def measure(self) -> Measure:
        problem, question = self.problem, self.problem.question
        score = _core.Score.waits if getattr(question, "waiting", False) else _SCORES[problem.name]
        score = _core.Score.casualties if problem.counts_requests else score
        cause = question.cause if isinstance(question, Loss) else None
        watched = self.watched.astype(int).tolist()
        return Measure(
            score,
            watched + [0] * (len(self.activities) - len(watched)),
            min(max(problem.level, 1), 10**7),
            problem.over or 0.0,
            *problem.window,
            [] if problem.start is None else problem.start.tolist(),
            problem.until_watched_empty,
            cause in (None, "full"),
            cause in (None, "abandoned"),
            cause in (None, "limited"),
            problem.condition,
            stalls_of(problem.network) if problem.name in (*STEADY, "incident") else (),
            failures=isinstance(question, Failure) or problem.counts_requests,
            timed=problem.over is not None,
        )


@dataclass(frozen=True)
class _Draws:
    """The `Draws` of the queue whose buffers begin at `first`."""

    model: Lowering
    first: int
    stations: int

    @property
    def classes(self) -> Sequence[str]:
        return self.model.buffers.classes

    def departure(self, kind: str, after: Distribution | None = None) -> int:
        model, buffer = self.model, self.first + self.classes.index(kind)
        spills = model.buffers.dynamics(buffer).spill
        ways = _branches(model.buffers.spilling[buffer]) if spills else [Branch(1.0, OUTSIDE)]
        role, table = (Role.deadline, model.deadlines) if after else (Role.choice, model.spills)
        # At one instant, a service begins before its customer gives up.
        table[buffer] = model._add(role, after, ways, rank=model.queue_count)
        return table[buffer]

    def choice(self, chances: Reals) -> int:
        ranks = [Branch(chance, NOBODY) for chance in chances.tolist()]
        self.model.picks[self.first] = added = self.model._add(Role.choice, None, ranks)
        return added

    def timer(self, law: Distribution) -> int:
        model = self.model
        rate = min(
            1 / law.mean, math.fsum(model.rates[b] for b in model.buffers.beside(self.first))
        )
        return model._add(Role.timer, law, [Branch(1.0, NOBODY)], rate)

    def alarm(self, law: Distribution, place: int) -> int:
        rank = self.model.queue_count + 2 + place
        return self.model._add(Role.timer, law, [Branch(1.0, NOBODY)], rank=rank)

    def tick(self, every: float) -> int:
        self.model.ticks.append(every)
        self.model.rates[added := self.alarm(Deterministic(every), 1)] = 1 / every
        return added

    def timetable(self, counts: Sequence[int], step: float) -> int:
        queue, speeds = self.first // len(self.classes), np.array(counts, dtype=float)
        return self.model._add_timetable(-1, step, speeds, np.ones(len(speeds)), queue)

    def amount(self, key: str, kind: str, law: Distribution) -> tuple[int, Sequence[float]]:
        """A few common values are a choice, which can be tilted. Otherwise it is a time whose mean
        is the gap between two draws, which tells how many of them to expect."""
        model, buffer = self.model, self.first + self.classes.index(kind)
        family, parameters = law._family()
        if family == "discrete" and min(chances := chances_of(law)) > _COMMON:
            ways = [Branch(chance, NOBODY) for chance in chances.tolist()]
            return model._add(Role.choice, None, ways), parameters[0]
        scale = law.mean * min(max(model.rates[buffer], 1e-15), 1e15)
        added = model._add(Role.timer, stretched(law, 1 / scale), [Branch(1.0, NOBODY)])
        model.amounts.append(LoweredAmount(added, buffer, key, scale))
        return added, [scale]

    def mean_size(self, kind: str) -> float:
        law = self.model.buffers.sizes[self.first + self.classes.index(kind)]
        return law.mean if law else 1.0

    def call(self, call: Call, kinds: Sequence[str]) -> tuple[int, int, int]:
        model, chance = self.model, -1
        callers = [self.first + self.classes.index(kind) for kind in kinds]
        if call.chance < 1:
            ways = [Branch(call.chance, NOBODY), Branch(1 - call.chance, NOBODY)]
            chance = model._add(Role.choice, None, ways)
        model.calls.append(LoweredCall(call, callers, chance))
        return len(model.calls) - 1, model.problem.network._index[call.to], chance

    def cycle(self, up: Distribution, down: Distribution) -> int:
        model = self.model
        model.ups[self.first] = added = len(model.activities)
        rate = model.buffers.dynamics(self.first).stations / (up.mean + down.mean)
        model._add(Role.up, up, [Branch(1.0, NOBODY, added + 1)], rate, model.queue_count)
        model._add(Role.down, down, [Branch(1.0, NOBODY, added)], rate)
        return added


def _branches(chances: Reals) -> list[Branch]:
    return [Branch(chance, to) for to, chance in routes_of(chances)]


def _choice(chances: Reals, first_phase: int) -> list[Branch]:
    return [
        Branch(chance, NOBODY, first_phase + phase)
        for phase, chance in enumerate(chances.tolist())
        if chance > 0
    ]
