"""What every method is, and the last stage that the simulating ones share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._inference.estimate import Check, DelayPoint, ShockShare, Stage, TailPoint, stage_of
from rarequeue._inference.guard import read_weights
from rarequeue._inference.reading import Reading, mean_weight
from rarequeue._inference.stopping import Goal, sample
from rarequeue._model.features import BASIC
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Overflow
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.session import EVENT_LIMIT, Draw, Session
from rarequeue._simulation.state_tilt import StateTilt
from rarequeue._simulation.tilt import Tilt

# Tuning gets this share of the time limit. The rest is kept for the final runs.
_TUNING_SHARE = 0.5
# The numbers that the core keeps of one run's path.
_LONGEST_PATH = 2**21


@dataclass(frozen=True)
class Finding:
    reading: Reading
    stages: tuple[Stage, ...] = ()
    tilt: object = None
    # These are told to the user, but are no reason to distrust the value.
    notes: tuple[str, ...] = ()
    distribution: tuple[TailPoint, ...] = ()
    check: Check | None = None
    delays: tuple[DelayPoint, ...] = ()
    # By rising level, if the goal has asked for the lower ones.
    levels: Mapping[int, Reading] = field(default_factory=dict)
    # The share of the value that each shock causes, the largest first.
    shocks: tuple[ShockShare, ...] = ()
    # True if the runs show only that the value lies above the goal's ceiling.
    above_ceiling: bool = False
    # If the method stopped after its pilots: the events that its final runs would need, and the
    # function that makes them.
    events_needed: float = 0.0
    resume: "Resume | None" = None

    def doubted(self, doubt: str) -> "Finding":
        return replace(self, reading=self.reading.doubted(doubt))

    def noted(self, note: str) -> "Finding":
        return replace(self, notes=(*self.notes, note))


Resume = Callable[[Goal, Session], Finding]


class Method(ABC):
    """A way to answer a question. The classes of `rarequeue.methods` are its only subclasses."""

    name: ClassVar[str]
    _simulates: ClassVar[bool] = True
    # Whether it copies runs, which bounds their weights where its tilt is poor.
    _splits: ClassVar[bool] = False
    # Whether it learns the ways to the event from the model's own runs, which can miss a shock.
    _learns_from_runs: ClassVar[bool] = False
    _questions: ClassVar[tuple[type, ...]] = (Overflow,)
    # What a model may use; see `Problem.features`. Any other feature is refused by name.
    _features: ClassVar[frozenset[str]] = BASIC

    def _why_not(self, problem: Problem) -> str | None:
        """Why this method does not apply, as a clause; None if it does."""
        if not isinstance(problem.question, self._questions):
            return f"it does not answer the {problem.name} question"
        for feature in problem.features:
            if feature not in self._features:
                return f"it does not take {feature}"
        return self._objection(problem)

    def _needs_forcing(self, problem: Problem) -> bool:
        return self._learns_from_runs

    def _objection(self, problem: Problem) -> str | None:
        """Why this method does not apply, given that it takes the question and the features."""
        return None

    @abstractmethod
    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding: ...


class Runner:
    """Runs the batches of one problem, and keeps the history of its stages."""

    def __init__(self, problem: Problem, session: Session) -> None:
        self.problem = problem
        self.session = session
        self.graph = Graph(problem.network)
        self.stages: list[Stage] = []

    def run(
        self, tilt: _core.Tilt, level: int, runs: int, *wanted: str, steered: bool = False
    ) -> _core.Tally:
        cycle = self.graph.cycle(self.problem.at_level(level))
        # Under a tilt that depends on the state, each run's whole path is kept in memory. A very
        # long run tells the fit nothing, so it is cut off early.
        limit = _LONGEST_PATH // (len(self.graph.laws) + 2) if steered else EVENT_LIMIT
        return self.session.run(self.graph.core, tilt, cycle, runs, wanted, event_limit=limit)

    def stage(
        self, name: str, tilt: _core.Tilt, level: int, runs: int, *wanted: str
    ) -> _core.Tally:
        """A tuning batch that goes into the history."""
        tally = self.run(tilt, level, runs, *wanted)
        if tally.runs:
            self.record(name, Tilt._named(self.graph, tilt), level, tally)
        return tally

    def record(
        self, name: str, tilt: Tilt | StateTilt | None, level: int, tally: _core.Tally
    ) -> None:
        reading = mean_weight(tally.overflowed, tally.runs)
        self.stages.append(stage_of(reading, name, level, tally.runs, tally.overflowed.count, tilt))


@dataclass(frozen=True)
class Overflows:
    """A supply of weighted cycles, for a method that builds on them."""

    # Each run's log weight, -inf unless it overflowed, and its duration; None if time ran out.
    draw: Callable[[int], tuple[Reals, Reals] | None]
    stages: tuple[Stage, ...] = ()
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Tuned:
    """A tilt that is ready for the runs that count. None of its tuning runs is among them."""

    runner: Runner
    tilt: _core.Tilt
    shown: Tilt | StateTilt | None
    # Doubts that follow from the model itself, whatever the weights show.
    doubts: tuple[str, ...] = ()

    def drawer(self, *wanted: str) -> Draw:
        graph, session = self.runner.graph, self.runner.session
        cycle = graph.cycle(self.runner.problem)
        return session.drawer(partial(_core.run_batch, graph.core, self.tilt, cycle), *wanted)

    def read(self, tally: _core.Tally) -> Reading:
        return read_weights(tally, weighted=self.tilt is not self.runner.graph.no_tilt)

    def conclude(self, tally: _core.Tally, reading: Reading) -> Finding:
        self.runner.record("final", self.shown, self.runner.problem.level, tally)
        return Finding(reading.doubted(*self.doubts), tuple(self.runner.stages), self.shown)


class TiltMethod(Method):
    """A method that finds a change of measure, and then simulates under it."""

    @abstractmethod
    def _prepare(self, runner: Runner) -> Tuned: ...

    def _tune(self, problem: Problem, session: Session) -> Tuned:
        with session.share_of_time(_TUNING_SHARE):
            return self._prepare(Runner(problem, session))

    def _overflows(self, problem: Problem, session: Session) -> Overflows:
        tuned = self._tune(problem, session)
        graph, wanted = tuned.runner.graph, ("keep_runs", "timed")

        def draw(runs: int) -> tuple[Reals, Reals] | None:
            cycle = graph.cycle(problem)
            tally = session.run(graph.core, tuned.tilt, cycle, runs, wanted, silent=True)
            log_weights = np.where(tally.run_peaks >= problem.level, tally.run_log_weights, -np.inf)
            whole = tally.runs == runs and not tally.cut_off.count
            return (log_weights, tally.run_times) if whole else None

        return Overflows(draw, tuple(tuned.runner.stages), tuned.doubts)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        tuned = self._tune(problem, session)
        tally, reading = sample(tuned.drawer(*["curve"] * goal.lower_levels), tuned.read, goal)
        # A run on its way to the level passes every lower one.
        passed = list(enumerate(tally.curve))[problem.start_content + 1 :]
        levels = {level: mean_weight(sums, tally.runs) for level, sums in passed}
        return replace(tuned.conclude(tally, reading), levels=levels)
