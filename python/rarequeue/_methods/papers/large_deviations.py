"""The optimal time-dependent tilt of the M/M/infinity queue, from Ridder.

Arrivals come exp(theta(t)) times as fast, and every service ends that many times slower, with
theta as in `rarequeue.infinite.optimal_tilt`.
"""

from dataclasses import dataclass
from functools import partial

from rarequeue._inference.estimate import stage_of
from rarequeue._inference.guard import read_weights
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.infinite_server.queue import InfiniteServerQueue, not_infinite_server
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Crossing
from rarequeue._model.shapes import not_markov
from rarequeue._simulation.session import Session


@dataclass(frozen=True)
class LargeDeviations(Method):
    """For exponential service. It needs no tuning."""

    name = "large-deviations"
    _questions = (Crossing,)

    def _objection(self, problem: Problem) -> str | None:
        return not_infinite_server(problem) or not_markov(problem)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        queue = InfiniteServerQueue.of(problem)
        simulate = partial(queue.core.time_tilt, queue.excess)

        tally, reading = sample(session.drawer(simulate), read_weights, goal)
        tilt = {"final_arrival_factor": queue.excess}
        final = stage_of(reading, "final", queue.level, tally.runs, tally.overflowed.count, tilt)
        return Finding(reading, (final,), tilt)
