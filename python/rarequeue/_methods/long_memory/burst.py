"""Self-similar traffic, with the Gaussian path itself tilted toward a burst.

A run is an independent path of traffic, and the queue's state at its end. The path is shifted by
the noise's mean given a burst over its last stretch, in which the arrivals and services are tilted
too. Bursts of many lengths matter, so each run is weighed against a mixture of them all.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._inference.estimate import stage_of
from rarequeue._inference.ratio import as_probability, read_ratio
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.long_memory.self_similar import (
    MOST_SLOTS,
    STALE,
    Bursts,
    path_drawer,
    rates_of,
    stale_doubts,
)
from rarequeue._model.bursty import FGN
from rarequeue._model.features import BASIC
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Loss, Tail
from rarequeue._model.shapes import noisy_source, not_one_path
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.noise import Noise, autocovariance
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import BurstRuns
from rarequeue._simulation.session import Session
from rarequeue._simulation.statistic import statistic_of

_MOST_BURSTS = 47
_PLAIN_SHARE = 0.1
_TRIAL_RUNS = 1024


@dataclass(frozen=True)
class Burst(Method):
    """For the tail and the loss under `fgn` arrivals."""

    name = "burst"
    _questions = (Tail, Loss)
    _features = BASIC | {"mmpp arrivals", "fgn arrivals"}

    def _objection(self, problem: Problem) -> str | None:
        return not_one_path(problem) if noisy_source(problem) else "it needs fgn arrivals"

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        return _through_bursts(problem, goal, session)


def _through_bursts(problem: Problem, goal: Goal, session: Session) -> Finding:
    model, law = Compiled(problem), noisy_source(problem)
    assert law is not None
    bursts = Bursts.of(model, law)
    longest, stages = law.slot * (MOST_SLOTS - 2) / 2, []
    paths = _Paths(model, law, bursts, min(bursts.span(model), longest), session)
    with session.share_of_time(0.4):
        while (trial := paths.draw(_TRIAL_RUNS, 0, _TRIAL_RUNS)).runs == _TRIAL_RUNS:
            hits = trial.overflowed.count
            stages.append(stage_of(paths.read(trial), "trial", problem.level, trial.runs, hits))
            if paths.stale_share(trial) <= STALE / 2 or 2 * paths.span > longest:
                break
            paths = _Paths(model, law, bursts, 2 * paths.span, session)
    tally, reading = sample(paths.draw, paths.read, goal, first_batch=_TRIAL_RUNS)
    reading = reading.doubted(*stale_doubts(paths.stale_share(tally), reading))
    if hidden := _hidden_way(problem, bursts):
        reading = reading.doubted(
            f"The tilt follows bursts into one queue, but {hidden}, so the true value may lie "
            "above the interval. Compare with method crude at a lower level."
        )
    final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
    shown = {
        "burst_duration": float(bursts.durations[bursts.likeliest]),
        "path_duration": float(paths.span),
    }
    return Finding(reading, (*stages, final), shown)


def _hidden_way(problem: Problem, bursts: Bursts) -> str | None:
    loads = problem.network._traffic.loads
    if bursts.costs.min() < 7:
        return None
    if bursts.rivals:
        return "another is about as likely to fill"
    if loads[~problem.watched].max(initial=0) > 0.5 * loads[problem.watched].max():
        return "a busy queue upstream changes those bursts"
    return None


class _Paths:
    def __init__(
        self,
        model: Compiled,
        law: FGN,
        bursts: Bursts,
        span: float,
        session: Session,
    ) -> None:
        self.model, self.law, self.span, self.session = model, law, span, session
        usual = float(bursts.durations[bursts.likeliest])
        # The tilt stays on while a run scores. That window is the time in which a burst becomes
        # about e times less likely.
        self.window = min(usual, span) / max(1.3 * bursts.costs.min(), 8)
        self.end = span + self.window
        self.slots = math.ceil(self.end / law.slot) + 1
        self.noise = Noise(law.hurst, self.slots)
        chosen = np.flatnonzero((bursts.costs < bursts.costs.min() + 8) & (bursts.durations < span))
        chosen = chosen[bursts.costs[chosen] > 0]
        chosen = chosen[:: math.ceil(max(len(chosen), 1) / _MOST_BURSTS)]
        mixture_weights = np.exp((bursts.costs.min() - bursts.costs[chosen]) / 2)
        mixture_weights = np.append(mixture_weights.sum() * _PLAIN_SHARE or 1, mixture_weights)
        self.mixture_weights = mixture_weights / mixture_weights.sum()
        self.leads = np.append(0, bursts.durations[chosen])
        # A time that has no exponential family keeps its law.
        laws = [law if law.exponential else None for law in model.laws]
        self.effects = [
            [],
            *(
                statistic_of(model, gradients, laws).effects
                for gradients in bursts.gradients[chosen]
            ),
        ]

        # Burst j weighs a path by exp(pull_j × the sum of its last counts_j values).
        self.counts = np.maximum(np.round(self.leads / law.slot), 1).astype(int)
        self.pulls = np.append(0, bursts.gains[chosen]) * law.sd * self.leads / self.counts
        sums = np.append(0, np.cumsum(autocovariance(law.hurst, self.slots)))
        back = np.arange(self.slots)[::-1]
        covariances = [
            np.where(
                back < n,
                sums[back + 1] + sums[np.maximum(n - back, 0)] - 1,
                sums[back + 1] - sums[np.maximum(back + 1 - n, 0)],
            )
            for n in self.counts
        ]
        self.shifts = self.pulls[:, None] * covariances
        self.log_norms = self.pulls**2 * self.counts ** (2 * law.hurst) / 2
        self.draw = path_drawer(session, self.noise.length, self._prepared, event_limit=2**40)

    def _prepared(self, count: int) -> Simulate:
        generator, law = self.session.generator(), self.law
        pieces = generator.choice(len(self.mixture_weights), count, p=self.mixture_weights)
        noise = self.noise.draw(count, generator)[:, : self.slots] + self.shifts[pieces]
        sums = np.cumsum(noise[:, : -self.counts.max() - 1 : -1], axis=1)[:, self.counts - 1]
        log_mixture_weights = np.log(self.mixture_weights) + self.pulls * sums - self.log_norms
        # The run ends anywhere within the last slot.
        origins = np.maximum((self.slots - generator.random(count)) * law.slot - self.end, 0)
        network = self.model.network
        calm = (
            np.floor(network._traffic.offered / network._service_rates) * self.model.problem.watched
        )
        level = float(np.minimum(calm, network._servers - 1).sum())
        runs = BurstRuns(
            self.span,
            self.window,
            level,
            self.leads,
            self.effects,
            origins,
            pieces,
            log_mixture_weights,
        )
        fixed = self.model.core, self.model.measure
        return partial(_core.run_bursts, *fixed, runs, rates_of(law, noise), law.slot)

    def read(self, tally: _core.Tally) -> Reading:
        problem, network = self.model.problem, self.model.network
        base: float | None = self.window
        if problem.name == "loss":
            thinned = (np.isfinite(network._capacities) & network._routing.any(axis=1)).any()
            base = (
                None if thinned else self.window * float(network._traffic.offered @ problem.watched)
            )
        return as_probability(read_ratio(tally, base))

    def stale_share(self, tally: _core.Tally) -> float:
        if not tally.overflowed.count:
            return 0.0
        weights = np.exp(tally.log_scores - tally.overflowed.log_largest)
        return float(weights @ (tally.backlog_ages > self.span / 2) / weights.sum())
