"""Ridder's cross-entropy method for the M/G/infinity queue.

The time up to the window's end is cut into equal intervals. Each has its own arrival rate, and its
own law for the service of those who arrive in it: see `service_changes`.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.guard import read_weights
from rarequeue._inference.reading import effective_runs, mean_weight
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.infinite_server.queue import InfiniteServerQueue, not_infinite_server
from rarequeue._methods.papers.service_changes import ServiceChange, first_change
from rarequeue._methods.static_tilts.cross_entropy import runs_reaching
from rarequeue._model.distributions import Lomax
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Crossing
from rarequeue._simulation.session import Session

_ELITE = 0.05
_MOST_CLIMBS = 200


@dataclass(frozen=True, kw_only=True)
class PiecewiseCrossEntropy(Method):
    """`start` is "large-deviations", or "none" to climb from no tilt through rising levels.

    Each of the `iterations` makes `stage_runs` runs, and moves at most the share `smoothing` of the
    way to their fit.
    """

    name = "piecewise-ce"
    _questions = (Crossing,)
    intervals: int = 20
    start: Literal["large-deviations", "none"] = "large-deviations"
    smoothing: float = 0.8
    stage_runs: int = 5000
    iterations: int = 12

    def __post_init__(self) -> None:
        check.one_of("start", self.start, ("large-deviations", "none"))
        check.settle(
            self,
            intervals=check.whole("intervals", self.intervals, 1, 1000),
            smoothing=check.number("smoothing", self.smoothing, 0.01, 1),
            stage_runs=check.whole("stage_runs", self.stage_runs, 100, 10**8),
            iterations=check.whole("iterations", self.iterations, 0, 1000),
        )

    def _objection(self, problem: Problem) -> str | None:
        service = problem.network.queues[0]._service
        if service._untilted and not isinstance(service, Lomax):
            return f"it cannot tilt a {type(service).__name__.lower()} law"
        return not_infinite_server(problem)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        queue = InfiniteServerQueue.of(problem)
        stages: list[Stage] = []
        with session.share_of_time(0.5):
            tilt = self._tune(queue, session, stages)

        def draw(runs: int, made: int, expected: int) -> _core.Tally:
            return tilt.run(queue, session, runs, report=("final", made, expected))

        tally, reading = sample(draw, read_weights, goal)
        stages.append(tilt.stage("final", queue.level, tally))
        return Finding(reading, tuple(stages), stages[-1].tilt)

    def _tune(self, queue: InfiniteServerQueue, session: Session, stages: list[Stage]) -> "_Tilt":
        def step(name: str, tilt: _Tilt, target: InfiniteServerQueue) -> _Tilt:
            tally = tilt.run(target, session, self.stage_runs)
            if tally.runs:
                stages.append(tilt.stage(name, target.level, tally))
            return tilt.fitted(tally, self.smoothing) if tally.overflowed.count else tilt

        tilt = _Tilt.toward(queue, self.intervals, queue.excess if self.start != "none" else 1.0)
        for _ in range(_MOST_CLIMBS if self.start == "none" else 0):
            reached = runs_reaching(tilt.run(queue, session, self.stage_runs))
            level = int(np.count_nonzero(reached >= _ELITE * self.stage_runs))
            if level >= queue.level or session.expired:
                break
            # A lower level is mostly reached before the window opens, so it counts from time 0.
            tilt = step("climb", tilt, replace(queue, level=level, after=0.0))
        for _ in range(self.iterations):
            tilt = step("tune", tilt, queue)
        return tilt


@dataclass(frozen=True)
class _Tilt:
    rates: Reals
    changes: list[ServiceChange]
    means: Reals

    @classmethod
    def toward(cls, queue: InfiniteServerQueue, intervals: int, excess: float) -> "_Tilt":
        """Returns the tilt of the most likely path, on which `excess` times as many customers as
        usual stay until the end."""
        times_left = (queue.by * (np.arange(intervals)[::-1] + 0.5) / intervals).tolist()
        factors = 1 + (excess - 1) * np.array([queue.law.survival(left) for left in times_left])
        starts = [first_change(queue, left, excess) for left in times_left]
        means = np.array([mean for _, mean in starts])
        return cls(queue.arrival_rate * factors, [change for change, _ in starts], means)

    def run(
        self, queue: InfiniteServerQueue, session: Session, runs: int, **options: Any
    ) -> _core.Tally:
        rows = zip(self.rates.tolist(), self.changes, self.means.tolist(), strict=True)
        intervals = [(rate, *change.lowered(mean)) for rate, change, mean in rows]
        memoryless = isinstance(queue.service, Lomax) or queue.service._memoryless
        simulate = partial(queue.core.piecewise, intervals, memoryless)
        return session.run_with(simulate, runs, **options)

    def fitted(self, tally: _core.Tally, smoothing: float) -> "_Tilt":
        """Returns the next tilt. A fit to few effective runs is mostly noise, so it gets less
        weight."""
        effective = effective_runs(tally.overflowed)
        weighted = tally.statistics.reshape(-1, 4).T * effective / tally.overflowed.sum
        arrivals, open_time, services, total = weighted
        share = smoothing * effective / (effective + len(self.rates) / 4)
        now = np.array([self.rates, self.means])
        fit = np.array(
            [(arrivals + 1) / (open_time + 1 / self.rates), (total + self.means) / (services + 1)]
        )
        # Neighbouring intervals want similar changes, and averaging them cuts the noise.
        change = np.pad(np.log(fit / now), ((0, 0), (1, 1)), mode="edge")
        change = (change[:, :-2] + 2 * change[:, 1:-1] + change[:, 2:]) / 4
        rates, means = now * np.exp(share * change)
        # A mean that lies between two feasible means is feasible too.
        possible = np.append(fit[1], now[1])
        return _Tilt(rates, self.changes, np.clip(means, possible.min(), possible.max()))

    def stage(self, name: str, level: int, tally: _core.Tally) -> Stage:
        rows = zip(self.rates.tolist(), self.changes, self.means.tolist(), strict=True)
        shown = {
            "intervals": [
                {"arrival_rate": rate, **change.shown(mean)} for rate, change, mean in rows
            ]
        }
        reading = mean_weight(tally.overflowed, tally.runs)
        return stage_of(reading, name, level, tally.runs, tally.overflowed.count, shown)
