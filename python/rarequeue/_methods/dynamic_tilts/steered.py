"""What the methods with a state-dependent tilt share."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rarequeue import _core
from rarequeue._inference.reading import effective_runs, mean_weight
from rarequeue._methods.base import Runner, TiltMethod, Tuned
from rarequeue._model.problem import Problem
from rarequeue._simulation.state_tilt import StateRates, StateTilt

_TRIAL_RUNS = 2048


@dataclass(frozen=True)
class Steering:
    rule: StateRates
    parameters: dict[str, Any]


class SteeredMethod(TiltMethod):
    @abstractmethod
    def _steer(self, runner: Runner) -> Steering: ...

    def _prepare(self, runner: Runner) -> Tuned:
        steering = self._steer(runner)
        shown = StateTilt._of(runner.graph, steering.rule, steering.parameters)
        return Tuned(runner, steering.rule.lowered(runner.graph), shown)


@dataclass(frozen=True)
class Given(TiltMethod):
    """Simulates under the tilt of an earlier result, with no tuning."""

    name = "state tilt"
    tilt: StateTilt

    def _objection(self, problem: Problem) -> str | None:
        return self.tilt._misfit(problem)

    def _prepare(self, runner: Runner) -> Tuned:
        return Tuned(runner, self.tilt._lowered(runner.graph), self.tilt)


def trial(
    runner: Runner, name: str, steering: Steering, level: int, runs: int, *wanted: str
) -> _core.Tally:
    """A tuning batch that goes into the history."""
    tally = runner.run(steering.rule.lowered(runner.graph), level, runs, *wanted, steered=True)
    if tally.runs:
        runner.record(
            name, StateTilt._of(runner.graph, steering.rule, steering.parameters), level, tally
        )
    return tally


def best_by_trial(runner: Runner, candidates: Iterable[Steering]) -> Steering:
    """The candidate with the least work per effective run, in a short trial of each.

    A tilt that misses part of the probability shows a small variance, so each is judged against
    the highest value that any trial supports.
    """
    entries = list(candidates)
    if len(entries) == 1:
        return entries[0]
    tallies = [
        trial(runner, "trial", entry, runner.problem.level, _TRIAL_RUNS) for entry in entries
    ]
    readings = [mean_weight(tally.overflowed, tally.runs) for tally in tallies]
    supported = max(reading.log_interval[0] for reading in readings)

    def log_cost(i: int) -> float:
        if not tallies[i].overflowed.count:
            return math.inf
        missed = max(supported - readings[i].log_value, 0)
        return math.log(tallies[i].events / effective_runs(tallies[i].overflowed)) + 4 * missed

    return entries[min(range(len(entries)), key=log_cost)]
