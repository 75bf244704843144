"""Splitting with a subsolution as the importance function, after Dean and Dupuis, "Splitting for
rare event simulation: a large deviation approach to design and analysis".

A population of runs climbs one level at a time under the model's own law. Runs are copied or
dropped in proportion to their weight times h, the subsolution's guess of their chance to overflow,
and a weight is divided by its expected copies. That keeps the estimate unbiased whatever h is.
Runs of one population are related, so the error bar comes from independent populations.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._inference.guard import read_weights
from rarequeue._inference.reading import effective_runs
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Lab, Method
from rarequeue._methods.shapes import not_markov
from rarequeue._methods.subsolution import Pieces
from rarequeue._model.questions import Problem
from rarequeue._simulation.session import Session

_MOST_PIECES = 40
_THICKNESS = 0.5
_FIRST_POPULATION = 256
_LARGEST_POPULATION = 2**16
_TRIAL_POPULATIONS = 24
_FIRST_POPULATIONS = 80
_RUNS_AT_ONCE = 2**15
# Between levels, a run is left alone while its prospect stays within this factor of the usual.
_LOG_WINDOW = math.log(4)


@dataclass(frozen=True, kw_only=True)
class Splitting(Method):
    """For any Markov network. `population` is the number of runs that climb together; by default
    it grows until populations agree. The final stage's `runs` are populations."""

    name = "splitting"
    population: int | None = None

    def __post_init__(self) -> None:
        if self.population is not None:
            check.settle(self, population=check.whole("population", self.population, 2, 2**20))

    def _objection(self, problem: Problem) -> str | None:
        return not_markov(problem)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        lab = Lab(problem, session)
        climber = _Climber(lab, self.population or _FIRST_POPULATION)
        with session.share_of_time(0.3):
            while not self.population and climber.size < _LARGEST_POPULATION:
                tally = climber.draw(_TRIAL_POPULATIONS, 0, _TRIAL_POPULATIONS, "trial")
                if tally.runs < _TRIAL_POPULATIONS:
                    break
                lab.record("trial", None, problem.level, tally)
                # A population that is too small has a skewed estimate, and wastes its work.
                if effective_runs(tally.overflowed) > 0.6 * tally.runs:
                    break
                climber.size *= 4
        tally, reading = sample(climber.draw, read_weights, goal, first_batch=_FIRST_POPULATIONS)
        lab.record("final", None, problem.level, tally)
        return Finding(reading, tuple(lab.stages))


@dataclass(frozen=True)
class _Runs:
    homes: Integers  # the population of each
    log_weights: Reals
    states: Integers

    def __getitem__(self, which: Integers) -> "_Runs":
        return _Runs(self.homes[which], self.log_weights[which], self.states[which])

    @classmethod
    def joined(cls, parts: "list[_Runs]") -> "_Runs":
        return cls(
            np.concatenate([part.homes for part in parts]),
            np.concatenate([part.log_weights for part in parts]),
            np.concatenate([part.states for part in parts]),
        )

    def copied(self, log_copies: Reals, generator: np.random.Generator) -> "_Runs":
        """Each is kept exp(log_copies) times on average, rounded up or down at random."""
        counts = (np.exp(log_copies) + generator.random(len(log_copies))).astype(np.int64)
        lighter = _Runs(self.homes, self.log_weights - log_copies, self.states)
        return lighter[np.repeat(np.arange(len(counts)), counts)]


class _Climber:
    def __init__(self, lab: Lab, size: int) -> None:
        self.size = size
        self.problem, self.graph, self.session = lab.problem, lab.graph, lab.session
        pieces = Pieces.of(self.problem, _MOST_PIECES)
        self.blend = pieces.blend(
            self.graph, _THICKNESS * pieces.unit_thickness(self.problem.level)
        )
        self.log_h_top = pieces.decay * self.problem.level
        network = self.problem.network
        self.stride = max(1, round(0.7 / max(pieces.decay, 0.07)))
        visits = network._traffic.offered.sum() / network._outside_rates.sum()
        self.steps = math.ceil(6 * (1 + min(visits, 1e6)) * self.stride**2)

    def draw(self, count: int, made: int, expected: int, stage: str = "final") -> _core.Tally:
        """A tally in which each population is one run. It holds fewer if time ran out."""
        total, session = _core.Tally(), self.session
        while total.runs < count:
            together = min(max(_RUNS_AT_ONCE // self.size, 1), count - total.runs)
            if session.progress:
                session.progress(stage, made + total.runs, expected)
            billed = session.runs + together * self.size
            log_values = self._climb(together)
            session.runs = billed
            if log_values is None:
                break
            total.merge(_core.Tally.of(log_values))
        return total

    def _climb(self, count: int) -> Reals | None:
        """The log of each population's estimate; None if time ran out."""
        problem, generator = self.problem, self.session.generator()
        outside = problem.network._outside_rates
        homes = np.repeat(np.arange(count), self.size)
        states = generator.multinomial(1, outside / outside.sum(), len(homes))
        if problem.start is not None:
            states[:] = problem.start
        runs: _Runs | None = _Runs(homes, np.full(len(homes), -math.log(self.size)), states)
        for level in range(problem.level, problem.start_content, -self.stride)[::-1]:
            if runs is None or not len(runs.homes):
                break
            prospects = self._log_prospects(runs, level)
            usual = _log_sums(runs.homes, prospects, count) - math.log(self.size)
            runs = runs.copied(prospects - usual[runs.homes], generator)
            runs = self._reach(level, runs, usual, generator)
        return None if runs is None else _log_sums(runs.homes, runs.log_weights, count)

    def _reach(
        self, level: int, runs: _Runs, usual: Reals, generator: np.random.Generator
    ) -> _Runs | None:
        """Those that get to `level`. The others are thinned as they sink, and not followed down."""
        graph, problem = self.graph, self.problem.at_level(level)
        arrived = [runs[np.zeros(0, dtype=np.int64)]]
        while size := len(runs.homes):
            cycle = graph.cycle(problem, _core.Start.at_states(runs.states))
            wanted = ("keep_runs", "keep_states")
            tally = self.session.run(
                graph.core, graph.no_tilt, cycle, size, wanted, event_limit=self.steps, silent=True
            )
            if tally.runs < size:
                return None
            states = tally.run_states.reshape(size, -1).astype(np.int64)
            runs = _Runs(runs.homes, runs.log_weights, states)
            there = tally.run_peaks >= level
            arrived.append(runs[np.flatnonzero(there)])
            runs = runs[np.flatnonzero(~there & runs.states.any(axis=1))]
            prospects = self._log_prospects(runs, level)
            # Where h proves too hopeful, the population must not explode.
            crowding = _log_sums(runs.homes, prospects, len(usual)) - math.log(4 * self.size)
            excess = prospects - np.maximum(usual, crowding)[runs.homes]
            runs = runs.copied(excess - np.clip(excess, -_LOG_WINDOW, _LOG_WINDOW), generator)
        return _Runs.joined(arrived)

    def _log_prospects(self, runs: _Runs, level: int) -> Reals:
        """Near the top all ways to fill are equally good, so the boundary layer thins out."""
        top = self.problem.level
        log_h = self.blend.log_h(runs.states, math.log(top - level + 1) / math.log(top + 1))
        return runs.log_weights + np.minimum(log_h, self.log_h_top)


def _log_sums(homes: Integers, logs: Reals, count: int) -> Reals:
    """The log of the sum of exp(logs) in each population."""
    highest = np.full(count, -np.inf)
    np.maximum.at(highest, homes, logs)
    sums = np.bincount(homes, np.exp(logs - highest[homes]), count)
    return highest + np.log(np.maximum(sums, 1))
