from dataclasses import dataclass
from functools import partial

from rarequeue._inference.estimate import stage_of
from rarequeue._inference.guard import read_weights
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Runner, TiltMethod, Tuned
from rarequeue._methods.infinite_server.queue import InfiniteServerQueue, not_infinite_server
from rarequeue._methods.long_run.plain import plain_answer
from rarequeue._methods.plain_paths import plainly
from rarequeue._model.features import FORMULA, GENERAL
from rarequeue._model.problem import Problem
from rarequeue._model.questions import OF_ANY_SCORE
from rarequeue._model.shapes import noisy_source, not_one_path
from rarequeue._simulation.session import Session


@dataclass(frozen=True)
class Crude(TiltMethod):
    """Plain simulation. It needs about 1 / (value rel_error^2) cycles."""

    name = "crude"
    _questions = OF_ANY_SCORE
    _features = GENERAL | {FORMULA, "fgn arrivals"}

    def _needs_forcing(self, problem: Problem) -> bool:
        """An episode counts once at most, so one that is too rare to be met adds too little to
        matter, unless it counts requests."""
        return not problem.episodic or problem.counts_requests

    def _objection(self, problem: Problem) -> str | None:
        return not_one_path(problem)

    def _prepare(self, runner: Runner) -> Tuned:
        return Tuned(runner, runner.graph.no_tilt, None)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        if noisy_source(problem):
            return plainly(problem, goal, session)
        if problem.long_run or problem.network._bursty or problem.has_rules:
            return plain_answer(problem, goal, session)
        if problem.name == "crossing" and not not_infinite_server(problem):
            return _in_bulk(problem, goal, session)
        return super()._answer(problem, goal, session)


def _in_bulk(problem: Problem, goal: Goal, session: Session) -> Finding:
    """Nobody waits, so the customers are drawn all at once, with no event loop."""
    draw = session.drawer(InfiniteServerQueue.of(problem).core.plain)
    tally, reading = sample(draw, partial(read_weights, weighted=False), goal)
    final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
    return Finding(reading, (final,))
