"""Plain runs under self-similar traffic, for any question. Each has a path of its own.

A path must reach back as far as the backlogs that matter do. That is judged by a fluid queue on
the same path, and whatever else the network remembers by its warm-up under Poisson arrivals.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, Reals
from rarequeue._inference.delay_curve import delay_curve
from rarequeue._inference.estimate import stage_of
from rarequeue._inference.ratio import as_probability, read_ratio
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding
from rarequeue._methods.long_memory.self_similar import (
    MOST_SLOTS,
    STALE,
    path_drawer,
    rates_of,
    stale_doubts,
)
from rarequeue._methods.long_run.plain import PlainRuns
from rarequeue._methods.long_run.replications import FIRST_REPLICATIONS
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT, UNSETTLED
from rarequeue._model.bursty import FGN
from rarequeue._model.distributions import Exponential
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.noise import Noise
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Design, PathRuns
from rarequeue._simulation.session import Session

# These change only the variance: the events of the shortest run, and the most episodes on a path.
_SHORTEST, _MOST_EPISODES = 4e3, 10_000
_FLUID_QUEUES = 4  # the busiest
_DEADLINES = 5  # the longest backlog among those who give up, in mean deadlines
_TRIAL_SHARE = 0.4  # of the time


def plainly(problem: Problem, goal: Goal, session: Session) -> Finding:
    if not (paths := PlainPaths.prepared(problem, session)):
        return Finding(Reading(-math.inf, math.inf, (UNSETTLED,)))
    tally, reading = sample(paths.draw, paths.read, goal, first_batch=4 * FIRST_REPLICATIONS)
    reading = reading.doubted(*paths.doubts(tally, reading))
    final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
    delays = delay_curve(tally, paths.model.measure.over, reading, 0)
    return Finding(reading, (final,), delays=delays)


class PlainPaths:
    """Plain runs on paths of traffic. `steady` holds the runs for Poisson arrivals of the same
    mean rate."""

    def __init__(
        self, problem: Problem, steady: PlainRuns, span: float, session: Session, census: bool
    ) -> None:
        law = noisy_source(problem)
        assert law is not None
        self.model, self.law, self.steady, self.session = Compiled(problem), law, steady, session
        events, episodes = span * self.model.event_rate, 0
        if problem.name in ("overflow", "crossing", "mean-time"):
            episodes = math.ceil(min(events / steady.settling.events_per_episode, _MOST_EPISODES))
        self.runs = PathRuns(span, episodes, census)
        self._noise = Noise(law.hurst, min(math.ceil(2 * span / law.slot) + 1, MOST_SLOTS))
        self._stale: list[Flags] = []
        self.draw = path_drawer(session, self._noise.length, self._batch, event_limit=EVENT_LIMIT)

    @classmethod
    def prepared(
        cls, problem: Problem, session: Session, census: bool = False
    ) -> "PlainPaths | None":
        """Lengthens the paths until they suffice or time runs out. Returns None if time runs out
        during the warm-up."""
        if not (steady := PlainRuns.prepared(_steady(problem), session)):
            return None
        law, rate = noisy_source(problem), steady.model.event_rate
        assert law is not None
        longest = law.slot * (MOST_SLOTS - 2) / 2
        span = max(steady.settling.events, _SHORTEST) / rate
        span = max(span, problem.window[1]) if problem.name == "crossing" else span
        with session.share_of_time(_TRIAL_SHARE):
            while 2 * span <= longest and problem.name != "crossing":
                paths = cls(problem, steady, span, session, False)
                trial = paths.draw(FIRST_REPLICATIONS, 0, FIRST_REPLICATIONS)
                if trial.runs < FIRST_REPLICATIONS or paths._stale_share(trial) <= STALE / 2:
                    break
                span = min(4 * span, longest)
        return cls(problem, steady, span, session, census)

    def read(self, tally: _core.Tally) -> Reading:
        reading = read_ratio(tally)
        return reading if self.model.problem.name == "mean-time" else as_probability(reading)

    def doubts(self, tally: _core.Tally, reading: Reading) -> list[str]:
        events = self.runs.span * self.model.event_rate
        like = Design(
            episodes=self.runs.episodes, warm_up=events / _core.MEAN_STAGGER, window=events
        )
        repeats = 2 * self.runs.span > self.law.slot * MOST_SLOTS
        return [
            *self.steady.settling.doubts,
            *self.steady.doubts(like, reading),
            *stale_doubts(1.0 if repeats else self._stale_share(tally), reading),
        ]

    def _batch(self, count: int) -> Simulate:
        rates = rates_of(self.law, self._noise.draw(count, self.session.generator()))
        if not self.runs.episodes:
            self._stale.append(self._reach_far_back(rates))
        fixed = self.model.core, self.model.measure
        return partial(_core.run_paths, *fixed, self.runs, rates, self.law.slot)

    def _reach_far_back(self, rates: Reals) -> Flags:
        """For each path: whether a fluid queue, as the scoring begins, has been neither empty nor
        full for half of the span."""
        network, slots = self.model.network, int(self.runs.span / self.law.slot)
        found = np.zeros(len(rates), dtype=bool)
        traffic, recent = network._traffic, rates[:, :slots][:, ::-1]
        rooms = np.minimum(
            network._capacities / np.minimum(traffic.most_served, 1e100),
            _DEADLINES / (self.model.buffers.abandonment + 1e-100),
        )
        for queue in np.argsort(-traffic.loads)[: _FLUID_QUEUES if slots > 1 else 0].tolist():
            backlogs = np.cumsum(traffic.loads[queue] * recent - 1, axis=1) * self.law.slot
            peak = backlogs.max(axis=1)
            found |= (backlogs.argmax(axis=1) >= slots / 2) & (peak > 0) & (peak < rooms[queue])
        return found

    def _stale_share(self, tally: _core.Tally) -> float:
        """Returns the share of the value that may be missing because the paths are too short."""
        if not tally.runs:
            return 0.0
        if self.runs.episodes and self.model.problem.name == "overflow":
            hits = np.exp(tally.log_scores).sum()
            cut = tally.cut_short_shares @ tally.bases
            return float(cut / (cut + hits + 1e-300))
        if self.runs.episodes:
            # An episode that its path cut short is taken to have needed twice its time.
            cut = tally.cut_short_shares.sum() * self.runs.episodes * self.runs.span
            return float(cut / (np.exp(tally.log_scores).sum() + 1e-300))
        weights = np.exp(tally.log_scores)
        return float(weights @ np.concatenate(self._stale)[: tally.runs] / (weights.sum() + 1e-300))


def _steady(problem: Problem) -> Problem:
    def poisson(law: Any) -> Any:
        if isinstance(law, Mapping):
            return {kind: poisson(own) for kind, own in law.items()}
        return Exponential(mean=law.mean) if isinstance(law, FGN) else law

    queues = (replace(queue, arrivals=poisson(queue.arrivals)) for queue in problem.network.queues)
    return Problem(problem.network._with(queues), problem.question)
