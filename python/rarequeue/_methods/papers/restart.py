"""RESTART with limited relative error.

Thresholds stand wherever the content's tail has fallen by half or more, and each splitting factor
makes up for that fall. Trials find the tail from the bottom up. It stops when the limited relative
error is met at every level. That formula assumes short memory, so the spread of independent
replications must meet it too, and the larger of the two is reported.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import shown
from rarequeue._inference.estimate import Stage, TailPoint, figure_fields, stage_of
from rarequeue._inference.limited_error import LocalErrors, local_errors
from rarequeue._inference.ratio import as_probability, read_ratio
from rarequeue._inference.reading import Reading, mean_weight
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.bottleneck import queue_decays
from rarequeue._methods.long_memory.self_similar import MOST_SLOTS, Bursts, path_drawer, rates_of
from rarequeue._methods.long_run.replications import FIRST_REPLICATIONS, variance_wanted
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT, UNSETTLED, find_warm_up
from rarequeue._model.features import BASIC
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Loss, Tail
from rarequeue._model.shapes import noisy_source, not_one_path, not_tiltable
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.noise import Noise
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Thresholds
from rarequeue._simulation.session import Session

_HIGHEST_LEVEL = 20_000
_TRIAL_REPLICATIONS = 8
_FIRST_TAIL = 0.3  # the first threshold stands where the tail is half of this
_SEEN = 40  # descents from a level, for its tail to count as known
_REACH = 5.0  # e-folds by which a trial's thresholds go beyond the known tail


@dataclass(frozen=True)
class Restart(Method):
    """Its result also holds the whole `distribution` of the watched content."""

    name = "restart"
    _learns_from_runs = True
    _questions = (Tail, Loss)
    _features = BASIC | {"mmpp arrivals", "fgn arrivals"}

    def _objection(self, problem: Problem) -> str | None:
        if problem.name == "loss" and problem.watched.sum() > 1:
            return "for a loss it watches one queue"
        if problem.level > _HIGHEST_LEVEL:
            return f"it keeps counts for every level, up to {_HIGHEST_LEVEL:,}"
        if not_tiltable(problem):
            return "its retrials share their clocks, so it cannot follow a heavy tail"
        return not_one_path(problem)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        model, law = Compiled(problem), noisy_source(problem)
        if law:
            warm_up = min(Bursts.of(model, law).span(model), law.slot * MOST_SLOTS / 8)
            trials = _Trials(model, session, warm_up, 2 * warm_up)
        elif (seen := find_warm_up(model, (), session)) and seen.settled:
            lengths = np.array([seen.events, max(seen.events, 2000)]) * seen.event_time
            trials = _Trials(model, session, *lengths.tolist())
        else:
            return Finding(Reading(-math.inf, math.inf, (UNSETTLED,)))
        with session.share_of_time(0.5):
            stages = trials.tune(goal)
        tally, reading = sample(trials.draw, trials.read, goal, first_batch=FIRST_REPLICATIONS)
        reading = reading.doubted(*_hidden_ways(model, tally.runs * trials.window))
        stages.append(stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count))
        levels = np.flatnonzero(trials.factors > 1)
        splits = {"thresholds": levels.tolist(), "factors": trials.factors[levels].tolist()}
        return Finding(reading, tuple(stages), splits, distribution=trials.distribution(tally))


def _hidden_ways(model: Compiled, time: float) -> list[str]:
    """Doubts an answer whose event has causes that RESTART cannot see. It splits by the watched
    content alone, and its copies share one path of traffic."""
    problem, network = model.problem, model.network
    if law := noisy_source(problem):
        bursts = Bursts.of(model, law)
        chances = time / bursts.durations[bursts.likeliest]
        if bursts.noise_costs[bursts.likeliest] > math.log1p(chances) - 6:
            return [
                "The bursts behind this event are too rare to turn up in these paths, and "
                "splitting cannot make one, so the value may be far too small. Use method burst."
            ]
    decays = np.array(queue_decays(model, list(range(len(network.queues))), problem.level))
    slow = ~problem.watched & (decays < decays[problem.watched].min())
    if slow.any():
        name = shown(network.queues[int(slow.argmax())].name)
        return [
            f"A backlog at queue {name}, which is not watched, may lead to the event, and the "
            "thresholds do not see it, so the value may be too small. Use method guided."
        ]
    return []


class _Trials:
    def __init__(self, model: Compiled, session: Session, warm_up: float, window: float) -> None:
        self.model, self.session, self.warm_up, self.window = model, session, warm_up, window
        self.law = noisy_source(model.problem)
        self.factors = np.ones(model.problem.level + 1, dtype=np.int64)

    def draw(self, runs: int, made: int, expected: int) -> _core.Tally:
        law, levels = self.law, np.flatnonzero(self.factors > 1)
        splits = Thresholds(
            levels.tolist(), self.factors[levels].tolist(), self.warm_up, self.window
        )
        simulate = partial(_core.run_restart, self.model.core, self.model.measure, splits)
        if law is None:
            draw = self.session.drawer(
                partial(simulate, np.zeros(0), 1.0), block_runs=1, event_limit=EVENT_LIMIT
            )
            return draw(runs, made, expected)
        noise = Noise(law.hurst, math.ceil((2 * self.warm_up + self.window) / law.slot))

        def prepare(count: int) -> Simulate:
            rates = rates_of(law, noise.draw(count, self.session.generator()))
            return partial(simulate, rates, law.slot)

        return path_drawer(self.session, noise.length, prepare, event_limit=EVENT_LIMIT)(
            runs, made, expected
        )

    def tune(self, goal: Goal) -> list[Stage]:
        stages, top, known = [], len(self.factors) - 1, 0
        while (tally := self.draw(_TRIAL_REPLICATIONS, 0, 0)).runs == _TRIAL_REPLICATIONS:
            before = known
            known = int(np.flatnonzero(tally.level_descents >= _SEEN).max(initial=0))
            log_tails = np.array(
                [mean_weight(sums, 1).log_value for sums in tally.curve[: known + 1]]
            )
            reading = replace(
                mean_weight(tally.curve[known], tally.runs), log_value=log_tails[-1] - log_tails[0]
            )
            stages.append(stage_of(reading, "trial", known, tally.runs, tally.curve[known].count))
            self._place(log_tails - log_tails[0])
            if known == top:
                variance = read_ratio(tally).rel_error ** 2 * tally.runs
                growth = min(variance / variance_wanted(goal), 8)
                if growth < 2 or tally.events > 4e7 or not self._lengthen(growth):
                    break
            elif known <= before and not self._lengthen(2):
                break
        return stages

    def _lengthen(self, growth: float) -> bool:
        if self.law and self.window * growth > self.law.slot * MOST_SLOTS / 2:
            return False
        self.window *= growth
        return True

    def _place(self, log_tails: Reals) -> None:
        """Places the thresholds. Beyond the known tail, its last slope is extrapolated a short
        way."""
        known = len(log_tails) - 1
        anchor = min(int(np.searchsorted(-log_tails, -log_tails[-1] - _REACH)), max(known - 1, 0))
        slope = (log_tails[anchor] - log_tails[-1]) / (known - anchor) if known else 2.0
        beyond = np.minimum(slope * np.arange(1, len(self.factors) - known), max(_REACH, slope))
        log_trials = 0.0
        for level, log_tail in enumerate(np.append(log_tails, log_tails[-1] - beyond).tolist()):
            owed = math.exp(min(math.log(_FIRST_TAIL) - log_tail - log_trials, 14))
            self.factors[level] = round(owed) if owed >= 1.9 else 1
            log_trials += math.log(self.factors[level])

    def _errors(self, tally: _core.Tally) -> LocalErrors:
        return local_errors(
            tally.level_events, tally.level_descents, np.cumsum(np.log(self.factors))
        )

    def read(self, tally: _core.Tally) -> Reading:
        reading = as_probability(read_ratio(tally))
        if not tally.runs:
            return reading
        limited = float(self._errors(tally).rel_errors.max())
        return replace(reading, rel_error=max(reading.rel_error, limited))

    def distribution(self, tally: _core.Tally) -> tuple[TailPoint, ...]:
        if not tally.runs:
            return ()
        errors, points = self._errors(tally), []
        whole, *tails = (mean_weight(sums, tally.runs) for sums in tally.curve)
        for level, tail in enumerate(tails, 1):
            rel_error = max(tail.rel_error, float(errors.rel_errors[level]))
            fields = figure_fields(Reading(tail.log_value - whole.log_value, rel_error))
            points.append(
                TailPoint(**fields, level=level, correlation=float(errors.correlations[level]))
            )
        return tuple(points)
