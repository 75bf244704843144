"""Plain runs of the general simulator, or of a kernel's lanes where those apply."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._inference.guard import cut_off_doubts
from rarequeue._inference.ratio import (
    FEWEST_WINDOWS,
    as_count,
    as_mean_time,
    as_probability,
    bias_of_ends,
    ratio_error,
    read_plain_windows,
)
from rarequeue._inference.reading import Reading, effective_runs
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding
from rarequeue._methods.long_run.calendar import common_period, focus_for, forgetting_time, in_time
from rarequeue._methods.long_run.flows import fixed_base, flow_doubts
from rarequeue._methods.long_run.replications import (
    FIRST_EVENTS,
    FIRST_REPLICATIONS,
    LONGEST,
    WARM_UP_SHARE,
    Finish,
    concluded,
    replication_work,
)
from rarequeue._methods.long_run.warm_up import (
    EVENT_LIMIT,
    UNSETTLED,
    WarmUp,
    find_warm_up,
    start_up_doubts,
)
from rarequeue._model.problem import Problem
from rarequeue._model.questions import STEADY
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.lanes import Lanes, plain_lanes
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Design
from rarequeue._simulation.session import Draw, Session

SHORTEST = 1e4  # the events of a replication
_UNSEEN, _ERRORS = 3, 4.5
_TELLING = 16  # effective runs
# The runs are focused only if the pilot's error is still this many times the one asked.
_WORTH_A_FOCUS = 1.5
# The error that is asked must be this many times the bias from a window's ends.
_ENDS = 4


def plain_answer(problem: Problem, goal: Goal, session: Session) -> Finding:
    runs = PlainRuns.prepared(problem, session)
    return runs.answer(goal, session) if runs else unsettled(problem)


def unsettled(problem: Problem) -> Finding:
    return Finding(finish_of(problem)(Reading(-math.inf, math.inf, (UNSETTLED,))))


def finish_of(problem: Problem) -> Finish:
    if problem.counts_requests:
        return as_count
    return as_mean_time if problem.name == "mean-time" else as_probability


@dataclass(frozen=True)
class PlainRuns:
    """Runs whose warm-up is known. `finish` turns the score per unit of time or per customer into
    the answer."""

    model: Compiled
    settling: WarmUp
    finish: Finish

    @staticmethod
    def prepared(
        problem: Problem, session: Session, longest: float = math.inf
    ) -> "PlainRuns | None":
        """Returns None if time runs out during the warm-up, whose runs take at most about `longest`
        events."""
        model = Compiled(problem)
        with session.share_of_time(WARM_UP_SHARE):
            seen = None if session.expired else find_warm_up(model, [], session, longest)
        return PlainRuns(model, seen, finish_of(problem)) if seen else None

    def answer(self, goal: Goal, session: Session) -> Finding:
        # Precision is useless if the runs are known to miss a regime, so only a few are made.
        goal = Goal(None, goal.runs or FIRST_REPLICATIONS) if self.settling.doubts else goal
        return Replications(self, goal, session).finished(goal)

    def rough(self, work: float, session: Session) -> Reading | None:
        """Returns a rough answer from about `work` events, or None if time runs out."""
        runs = int(min(max(work / (4 * self.settling.events + SHORTEST), 8), FIRST_REPLICATIONS))
        # A forecast of the work may not hold for these runs, so a quarter of them try it.
        each = work / runs
        tally = self._batch(runs // 4, each, session)
        overrun = max((tally.events / (runs // 4) - _core.MEAN_STAGGER * self._warm_up) / each, 1)
        tally.merge(self._batch(runs - runs // 4, each / overrun, session))
        return self._read(tally) if tally.runs >= 4 else None

    def doubts(self, design: Design, reading: Reading) -> list[str]:
        """Returns the doubts about what runs of that length remember of their start."""
        if design.episodes:
            return []
        age = _core.MEAN_STAGGER * design.warm_up + design.window / 3
        sensitivity = self._sensitivity(reading)
        return start_up_doubts(self.model, self.settling, age, sensitivity, reading.rel_error)

    def _flow_doubts(self, design: Design, tally: _core.Tally) -> list[str]:
        """Only the general simulator's windows, which are of time, have a rate of their own."""
        problem = self.model.problem
        if design.episodes or tally.runs < 2 or tally.cut_off.count:
            return []
        timed = self.in_time(design)
        rates = tally.bases / (timed.window * timed.windows)
        error = ratio_error(rates, np.ones(tally.runs)) if rates.any() else 0.0
        return flow_doubts(problem.network, fixed_base(problem), float(rates.mean()), error)

    def lanes(self, kernel: str) -> Lanes | None:
        """Lanes count their windows in events, and start empty with every clock fresh. So they
        serve only if the warm-up forgets the environment, and outlasts the calendar's period."""
        if any(self.model.measure.stalls) or not (lanes := plain_lanes(self.model.problem, kernel)):
            return None
        memory = max(forgetting_time(self.model), common_period(self.model))
        return lanes if memory <= self.settling.time else None

    def speed(self, kernel: str) -> float:
        """How many times as quick its events are as the usual ones of the general simulator."""
        lanes = self.lanes(kernel)
        return lanes.speed if lanes else 1 / self.model.problem.network._event_cost

    @property
    def _warm_up(self) -> float:
        return 0.0 if self.model.problem.episodic else self.settling.events

    def _sensitivity(self, reading: Reading) -> float:
        """If the event needs a long service, the bias is the chance of lacking one, over the
        event's own chance."""
        return min(math.exp(min(-reading.log_value, 50)), 1e3)

    def _concluded(self, tally: _core.Tally, reading: Reading) -> Finding:
        return concluded(self.model, tally, reading, (), None, 0)

    def _batch(self, runs: int, work: float, session: Session) -> _core.Tally:
        design = self._design(work)
        design = design._replace(soft_budget=1.5 * design.warm_up + 4 * work + 1e5)
        simulate, together = self._runs(design, session)
        return session.run_with(simulate, runs, event_limit=EVENT_LIMIT, block_runs=together)

    def _runs(self, design: Design, session: Session) -> tuple[Simulate, int]:
        """Returns the function that makes the replications, and how many it makes at once."""
        fixed = self.model.core, self.model.measure
        if lanes := self.lanes(session.kernel):
            simulate = partial(
                lanes.run, *fixed, _core.MEAN_STAGGER * design.warm_up, design.window
            )
            return simulate, _core.kernel_lanes(session.kernel)
        return partial(_core.run_plain, *fixed, self.in_time(design)), 1

    def in_time(self, design: Design) -> Design:
        return in_time(self.model, design, self.settling.event_time)

    def _drawer(self, design: Design, session: Session) -> tuple[Draw, int]:
        simulate, together = self._runs(design, session)
        return session.drawer(simulate, event_limit=EVENT_LIMIT, block_runs=together), together

    def _work(self, goal: Goal) -> float:
        seen = self.settling
        work = max(self._work_at(goal, seen.plain_cost), self._warm_up / 8)
        # On a long calendar a replication has many windows, each with its own warm-up. The windows
        # must be long enough to be worth those.
        if (lengths := self.in_time(self._design(work))).is_piecewise:
            work = max(work, lengths.windows * self._warm_up / 2)
        # Where the scores are very regular, the ends of a window bias it. So the window must be
        # long enough for that bias to be negligible.
        if rate := seen.score_per_event:
            ends = _ENDS * bias_of_ends(self._unit, seen.plain_cost * rate) / rate
            work = max(work, min(ends / (goal.rel_error or 0.01), LONGEST))
        return work

    @property
    def _unit(self) -> float:
        """What the ends of a window can add to its score: a customer, or a spell at the level."""
        problem = self.model.problem
        if problem.name != "tail":
            return float(problem.name in ("loss", "delay", "failure"))
        return min(1 / float(problem.network._traffic.most_served.sum()), self.settling.event_time)

    def _first_replications(self, design: Design) -> int:
        """Fewer will do where each is very long."""
        affordable = FIRST_EVENTS / (design.warm_up + design.window + 1)
        return round(min(max(affordable, FEWEST_WINDOWS), FIRST_REPLICATIONS))

    def _work_at(self, goal: Goal, cost: float, raw_cost: float = 0.0) -> float:
        if math.isinf(cost):
            period = common_period(self.model) / self.settling.event_time
            return max(10 * self._warm_up, 2 * SHORTEST, min(period, 20 * SHORTEST))
        return max(replication_work(goal, cost, self._warm_up, raw_cost), SHORTEST)

    def _design(self, work: float) -> Design:
        if self.model.problem.episodic or self.model.problem.name == "mean-time":
            return Design(episodes=math.ceil(work / self.settling.events_per_episode))
        return Design(warm_up=self.settling.events, window=work)

    def _read(self, tally: _core.Tally) -> Reading:
        return self.finish(read_plain_windows(tally, self._unit))


class Replications:
    """The runs that count. They can be made a part at a time, and none is lost."""

    def __init__(self, runs: PlainRuns, goal: Goal, session: Session) -> None:
        self.runs, self._design = runs, runs._design(runs._work(goal))
        self._draw, self._together = runs._drawer(self._design, session)
        self.tally, self._least = _core.Tally(), runs._first_replications(self._design)
        warm_ups = 1 if self._together > 1 else runs.in_time(self._design).windows
        self._run_events = runs._work(goal) + _core.MEAN_STAGGER * runs._warm_up * warm_ups
        self.speed, self._session = runs.speed(session.kernel), session

    @property
    def work(self) -> float:
        return self.tally.events / self.speed

    @property
    def reading(self) -> Reading:
        return self.runs._read(self.tally)

    @property
    def is_telling(self) -> bool:
        """Whether enough runs have scored for a forecast."""
        return effective_runs(self.tally.overflowed) >= _TELLING

    def work_to_bound(self, log_value: float) -> float:
        """The work after which runs that have not scored show the value to lie below that."""
        if self.runs.model.problem.name not in STEADY:
            return math.inf
        scoring = _UNSEEN * math.exp(min(-log_value, 100)) * self.runs._warm_up
        return scoring * self._run_events / self._design.window / self.speed

    @property
    def bound(self) -> Reading:
        """An upper bound that holds however seldom the runs have scored. At worst the event comes
        in stretches as long as a warm-up, or to every customer of one, and a few were missed."""
        runs, tally, reading = self.runs, self.tally, self.reading
        if runs.model.problem.name not in STEADY:
            return Reading(-math.inf, math.inf)
        stretch = runs._warm_up / (tally.runs * self._design.window)
        customer = runs._unit / (float(tally.bases.sum()) or 1e-300)
        seen = math.exp(reading.log_value) * (1 + _ERRORS * min(reading.rel_error, 1))
        top = math.log(seen + _UNSEEN * max(stretch, customer))
        doubts = *cut_off_doubts(tally, reading), *runs.doubts(self._design, Reading(top, 1.0))
        return Reading(-math.inf, math.inf, doubts, (-math.inf, top))

    def add(self, work: float) -> None:
        groups = max(math.ceil(work * self.speed / self._run_events / self._together), 2)
        count = groups * self._together
        self.tally.merge(self._draw(count, self.tally.runs, self.tally.runs + count))

    def _focus(self, goal: Goal) -> None:
        """Where a long calendar scores only at its busiest times, the runs so far become a pilot,
        and later ones open most of their windows there."""
        model, session = self.runs.model, self._session
        lengths = self.runs.in_time(self._design)
        scheduled = lengths.is_piecewise and lengths.period == model.problem.network._period
        if not (goal.rel_error and scheduled) or lengths.focus:
            return
        while not (self.is_telling or session.expired or self.tally.events > goal.final_events):
            self.add(self.work / 2)
        if self.is_telling and self.reading.rel_error > _WORTH_A_FOCUS * goal.rel_error:
            focus = focus_for(model, self.tally.statistics, lengths)
            self._design = self._design._replace(focus=focus)
        if self._design.focus:
            self._draw, self.tally = self.runs._drawer(self._design, session)[0], _core.Tally()

    def finished(self, goal: Goal) -> Finding:
        """Goes on to the goal. It stops short if that would take more than the goal's events."""
        self._focus(goal)
        runs, design = self.runs, self._design
        tally, reading = sample(
            self._draw, runs._read, goal, self._least, self.tally, goal.final_events
        )
        further = runs.doubts(design, reading) + (
            [] if self._together > 1 else runs._flow_doubts(design, tally)
        )
        doubts = (*runs.settling.doubts, *reading.doubts, *further)
        finding = runs._concluded(tally, replace(reading, doubts=doubts))
        if (needed := goal.events_left(tally, reading)) <= goal.final_events:
            return finding
        return replace(finding, events_needed=needed, resume=lambda own, _: self.finished(own))
