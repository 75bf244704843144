"""Conditional sampling, for the M/G/infinity queue with any service law.

With m(t) the mean content, upcrossings of the level come at the rate
arrival_rate Poisson(level - 1; m(t)). The answer is their expected number in the window, times the
chance that one of them is the first. That chance is not rare, so a run draws an upcrossing's time
from that rate and its past from the model, and looks whether the past reached the level.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._inference.estimate import stage_of
from rarequeue._inference.guard import read_share
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.infinite_server.queue import InfiniteServerQueue, not_infinite_server
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Crossing
from rarequeue._simulation.session import Session

_GRID = 4096
# Times at which the rate is this many e-folds below its peak are left out.
_NEGLIGIBLE = 35.0


@dataclass(frozen=True)
class Conditional(Method):
    """For an infinite-server queue with any service law. It needs no tuning, and its error does not
    grow with the level."""

    name = "conditional"
    _questions = (Crossing,)

    def _objection(self, problem: Problem) -> str | None:
        return not_infinite_server(problem)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        queue = InfiniteServerQueue.of(problem)
        log_expected, quantiles = upcrossings(queue)
        simulate = partial(queue.core.conditional, quantiles)

        def read(tally: _core.Tally) -> Reading:
            return read_share(tally.overflowed.count, tally, log_expected, "first upcrossings")

        tally, reading = sample(session.drawer(simulate), read, goal)
        final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
        return Finding(reading, (final,))


def upcrossings(queue: InfiniteServerQueue) -> tuple[float, Reals]:
    """Returns the log of the expected number of upcrossings in the window, and the quantiles of
    their times."""
    low, high = max(queue.after, queue.by * 1e-15), queue.by
    # The rate has one peak. Each pass narrows the grid to where it matters.
    for points in (_GRID // 16, _GRID // 16, _GRID):
        times = np.union1d(np.linspace(low, high, points), np.geomspace(low, high, points))
        mean = np.maximum(queue.mean_content(times), 1e-300)
        logs = (queue.level - 1) * np.log(mean) - mean
        matters = np.flatnonzero(logs >= logs.max() - _NEGLIGIBLE)
        low, high = times[max(matters[0] - 1, 0)], times[min(matters[-1] + 1, len(times) - 1)]
    # Between two points the rate is taken to be exponential.
    rise = np.maximum(np.abs(np.diff(logs)), 1e-12)
    higher = np.exp(np.maximum(logs[1:], logs[:-1]) - logs.max())
    cumulative = np.append(0.0, np.cumsum(np.diff(times) * higher * -np.expm1(-rise) / rise))
    log_front = math.log(queue.arrival_rate) - math.lgamma(queue.level) + logs.max()
    shares = np.clip(np.linspace(0, 1, _GRID), 1e-6, 1 - 1e-6)
    quantiles = np.maximum.accumulate(np.interp(shares * cumulative[-1], cumulative, times))
    return float(log_front + math.log(cumulative[-1])), quantiles
