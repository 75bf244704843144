"""The three stages of de Boer, Kroese and Rubinstein, "Estimating buffer overflows in three stages
using cross-entropy": a pilot at a low level, iterations at the real level, and the final run."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._arrays import Integers
from rarequeue._inference.reading import effective_runs
from rarequeue._methods.base import Runner
from rarequeue._methods.bottleneck import large_deviations_tilt, tilted_loads
from rarequeue._methods.static_tilts.fitting import (
    Fit,
    free_parameters,
    log_likelihood_gain,
    matching_tilt,
)
from rarequeue._methods.static_tilts.static import StaticTiltMethod
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.problem import Problem
from rarequeue._simulation.batch import mean_statistics
from rarequeue._simulation.graph import Graph

_PROBE_RUNS = 512
_PILOT_EVENTS = 200_000
_FEWEST_PILOT_OVERFLOWS = 100
_FIRST_RUNS = 2048
_MOST_RUNS = 2**18
_MOST_ITERATIONS = 30
# The weights degenerate when a tilt is used far above the level that it was fitted at.
_LONGEST_LEAP = 16
# A gain in log likelihood below this would lower the variance by a few percent at most.
_SETTLED_GAIN = 0.1


@dataclass(frozen=True, kw_only=True)
class AdaptiveMethod(StaticTiltMethod):
    """Stage two, which fits a tilt at the real level again and again until it settles."""

    _wanted: ClassVar[tuple[str, ...]] = ("statistics",)

    stage_runs: int | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        self._settle_counts(stage_runs=(10, 10**8), iterations=(0, 1000))

    def _settle_counts(self, **ranges: tuple[int, int]) -> None:
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None:
                check.settle(self, **{name: check.whole(name, value, low, high)})

    def _fit(self, graph: Graph, tilt: _core.Tilt, tally: _core.Tally, level: int) -> Fit:
        statistics, effective = mean_statistics(graph, tally), effective_runs(tally.overflowed)
        new = matching_tilt(graph, tilt, statistics, effective)
        return Fit(new, float(log_likelihood_gain(graph, tilt, new, statistics)), effective)

    def _most_runs(self, graph: Graph) -> int:
        return _MOST_RUNS

    def _step(self, runner: Runner, name: str, tilt: _core.Tilt, level: int, runs: int) -> Fit:
        """One batch and one fit. With no overflow to learn from, the tilt stays."""
        tally = runner.stage(
            name, tilt, level, min(runs, self._most_runs(runner.graph)), *self._wanted
        )
        return (
            self._fit(runner.graph, tilt, tally, level)
            if tally.overflowed.count
            else Fit(tilt, 0, 0)
        )

    def _iterate(self, runner: Runner, tilt: _core.Tilt, fitted_at: int) -> _core.Tilt:
        level, floor = runner.problem.level, runner.problem.start_content
        if self.iterations is not None:
            for _ in range(self.iterations):
                tilt = self._step(runner, "tune", tilt, level, self.stage_runs or _FIRST_RUNS).tilt
            return tilt
        while level - floor > _LONGEST_LEAP * (fitted_at - floor):
            fitted_at = floor + 4 * (fitted_at - floor)
            tilt = self._settle(runner, "bridge", tilt, fitted_at)
        return self._settle(runner, "tune", tilt, level)

    def _settle(self, runner: Runner, name: str, tilt: _core.Tilt, level: int) -> _core.Tilt:
        # A fit to n effective runs gains parameters / 2n by chance, and costs about twice that.
        parameters = max(free_parameters(runner.graph), 1)
        enough = max(100, 10 * parameters)
        runs = self.stage_runs or _FIRST_RUNS
        most = self.stage_runs or self._most_runs(runner.graph)
        for _ in range(_MOST_ITERATIONS):
            if runner.session.expired:
                break
            fit = self._step(runner, name, tilt, level, runs)
            tilt = fit.tilt
            if fit.gain < _SETTLED_GAIN + parameters / max(fit.effective_runs, 1):
                if fit.effective_runs >= enough or runs >= most:
                    break
                runs = min(most, runs * (2 if 2 * fit.effective_runs > enough else 4))
        return tilt


@dataclass(frozen=True, kw_only=True)
class CrossEntropy(AdaptiveMethod):
    """One static tilt, found in three stages by cross-entropy.

    `pilot_level` and `pilot_runs` fix the first stage. `stage_runs` and `iterations` fix the size
    and the number of the rounds of the second. Each is chosen automatically when left out.
    """

    name = "ce"
    _learns_from_runs = True
    pilot_level: int | None = None
    pilot_runs: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle_counts(pilot_level=(1, MOST_CUSTOMERS), pilot_runs=(10, 10**8))

    def _objection(self, problem: Problem) -> str | None:
        if self.pilot_level is not None and self.pilot_level <= problem.start_content:
            return (
                f"pilot_level is {self.pilot_level}, and must lie above the starting content "
                f"of {problem.start_content}"
            )
        return super()._objection(problem)

    def _most_runs(self, graph: Graph) -> int:
        return max(_MOST_RUNS, self.stage_runs or 0, self.pilot_runs or 0)

    def _find_tilt(self, runner: Runner) -> _core.Tilt:
        graph, problem = runner.graph, runner.problem
        tilt, level, runs = self._plan_pilot(runner)
        while True:
            tilt = self._step(runner, "pilot", tilt, level, runs).tilt
            unstable = (tilted_loads(graph, tilt, level)[problem.watched] > 1).any()
            if unstable or level == problem.level or runner.session.expired:
                return self._iterate(runner, tilt, level)
            level = min(problem.level, level + max(1, (level - problem.start_content) // 2))

    def _plan_pilot(self, runner: Runner) -> tuple[_core.Tilt, int, int]:
        """The highest level that plain simulation reaches often enough to learn from."""
        graph, problem = runner.graph, runner.problem
        runs = self.pilot_runs or pilot_size(runner)
        if self.pilot_level is not None:
            return graph.no_tilt, min(self.pilot_level, problem.level), runs
        reached = runs_reaching(runner.run(graph.no_tilt, problem.level, runs))
        often = min(max(_FEWEST_PILOT_OVERFLOWS, 5 * free_parameters(graph)), runs // 10)
        level = int(np.count_nonzero(reached >= often)) - 1
        # One level above the start, nobody can leave on the way to an overflow.
        lowest = min(problem.start_content + 2, problem.level)
        if level >= lowest:
            return graph.no_tilt, level, runs
        return large_deviations_tilt(graph, problem) or graph.no_tilt, lowest, runs


def pilot_size(runner: Runner) -> int:
    """As many plain runs as make a modest number of events."""
    probe = runner.run(runner.graph.no_tilt, runner.problem.level, _PROBE_RUNS)
    runs = _PILOT_EVENTS * probe.runs // max(probe.events, 1)
    return min(max(runs, _FIRST_RUNS, 50 * free_parameters(runner.graph)), 2**15)


def runs_reaching(tally: _core.Tally) -> Integers:
    """Entry n is the number of runs whose content reached n."""
    return np.cumsum(tally.peaks[::-1], dtype=np.int64)[::-1]
