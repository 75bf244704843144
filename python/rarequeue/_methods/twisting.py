"""Exponential twisting of a first-come-first-served station, in its steady state.

The tilt is that of Sadowsky, "Large deviations theory and efficient simulation of excessive
backlogs in a GI/GI/m queue": a service has the cumulant y, a gap has -y, and their thetas balance.
The core's `twisted_runs.cpp` gives the estimator. Pilots learn the importance of the booked work.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals, log_tails
from rarequeue._inference.ceiling import Ceiling
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.ratio import as_probability, read_probability
from rarequeue._inference.reading import Reading, mean_weight
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.splitting.backlogs import backlogs
from rarequeue._methods.splitting.estimator import (
    FIRST_REPLICATIONS,
    TUNING_SHARE,
    WARM_UP_SHARE,
    concluded,
    or_from_pilots,
    replication_work,
)
from rarequeue._methods.splitting.warm_up import (
    EVENT_LIMIT,
    UNSETTLED,
    WarmUp,
    find_warm_up,
    start_up_doubts,
)
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Loss, Tail
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.lanes import not_a_line
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Twist
from rarequeue._simulation.session import Session
from rarequeue._simulation.statistic import time_effect

_MOST_SERVERS = 4000
# A backlog that is less rare than this, in logs, has too weak a tilt to be of use.
_LEAST_DEPTH = 2.0
# The warm-up is longer by this many times the strides in which a term of the mixture falls by e.
# That bounds the bias from the terms that it lacks.
_FADINGS = 40

# None of the following can change the mean.
_MOST_FILLING = 4.5  # see `suits_twisting`
# Idle servers are best filled by this share of the tilt that lengthens a line.
_FILLING_SHARE = 0.55
# The services under way at the end are tilted in vain, and so a shallow event wants a gentler tilt.
_EASING = 1.5
_STRIDE_VARIANCE = 0.7  # of its log likelihood ratio
_LONGEST_STRIDE = 128
_RESIDUALS = 1.5  # mean residual services, by which the statistic's horizon exceeds the backlog
_BIN_WIDTH, _MOST_BINS = 0.25, 2048
_MARGIN = 3.0  # of depth, beyond the event's
_FLOOR = 0.15  # of the particles go as deep as the event is rare, though they score little there
# In logs: the weight times the importance of a usual start, and how far that may stray uncorrected.
# A tilt that fits is better left alone, since the importance is rough too.
_LOG_START, _LEEWAY = 0.7, 2.5
_UNTILTED = 0.25  # the tilt is off this near to the highest log importance
_MAIN_RUN_SHARE = 0.15
_LONGEST_BLOCK = 2e7  # in events, since a block that time cuts short is lost
_PILOT_RUNS, _PILOT_STARTS, _MOST_PILOTS, _PILOT_ERROR = 16, 8, 10, 0.15
_OVERRUN = 10  # times the expected events of a replication, beyond which it is thinned


@dataclass(frozen=True)
class Twisting(Method):
    """For a delay, a loss or a tail at one station with independent gaps and services."""

    name = "twisting"
    _splits = True
    _questions = (Delay, Loss, Tail)

    def _objection(self, problem: Problem) -> str | None:
        return _not_one_station(problem) or _not_rare(Compiled(problem))

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        model, ceiling = Compiled(problem), Ceiling(goal.log_ceiling)
        with session.share_of_time(WARM_UP_SHARE):
            seen = find_warm_up(model, [], session)
        if seen is None:
            return Finding(Reading(-math.inf, math.inf, (UNSETTLED,)))
        runs = _Runs(model, seen, _core.kernel_lanes(session.kernel))
        with session.share_of_time(TUNING_SHARE):
            runs.tune(session, ceiling)
        if ceiling.exceeded:
            return Finding(ceiling.reading, above_ceiling=True)
        return runs.answer(goal, session)


def suits_twisting(problem: Problem) -> bool:
    """Whether it applies, and is likely to be quicker than `guided`.

    Only the services that are still under way at the event help to fill the servers. The tilt
    lengthens them all, which adds variance in proportion to the rarity of filling.
    """
    if _not_one_station(problem) or _not_rare(model := Compiled(problem)):
        return False
    return _filling(model) * min(model.laws[0].variability, 1) <= _MOST_FILLING


def _not_one_station(problem: Problem) -> str | None:
    if len(problem.network.queues) > 1:
        return "it needs a queue on its own"
    return not_a_line(problem, _MOST_SERVERS)


def _not_rare(model: Compiled) -> str | None:
    return "such a backlog is not rare" if _strength(model)[1] < _LEAST_DEPTH else None


def _servers(model: Compiled) -> float:
    """Those that are busy in the event."""
    return float(min(model.network._servers[0], model.rooms[0]))


def _filling(model: Compiled) -> float:
    """About minus the log chance that they are, were the content Poisson; 0 if that is usual."""
    network, servers = model.network, _servers(model)
    work = min(float(network._traffic.offered[0] / network._service_rates[0]), servers)
    return servers * math.log(servers / max(work, 1e-300)) - servers + work


def _strength(model: Compiled) -> tuple[float, float]:
    """The tilt's y, and a guess of minus the log chance of the backlog."""
    question, servers, filling = model.problem.question, _servers(model), _filling(model)
    if filling <= 0 or not (found := backlogs(model)):
        return 0.0, 0.0
    decay = found[0].decay
    if isinstance(question, Delay):
        lengthening = found[0].bottleneck.refill(decay) * question.over
    else:
        lengthening = decay * (float(model.rooms[0]) - servers)
    depth = filling + lengthening
    return decay * (_FILLING_SHARE * filling + lengthening) / (depth + _EASING), depth


class _Runs:
    def __init__(self, model: Compiled, seen: WarmUp, lanes: int) -> None:
        self.model, self.settling, self.lanes = model, seen, lanes
        self.stages: list[Stage] = []
        self._latest = Reading(-math.inf, math.inf)
        gradient, self._depth = _strength(model)
        service, gap = model.laws
        services, gaps = (
            time_effect(0, [-gradient], gradient, service),
            time_effect(1, [gradient], -gradient, gap),
        )
        mean = float(model.law(0).limited_mean(service.horizon))
        # By how much the log likelihood ratio of a plain customer falls, in the mean.
        fading = max(-services.slope * mean - gaps.slope * model.law(1).mean(0), 1e-12)
        stride = int(min(max(_STRIDE_VARIANCE / (2 * fading), 1), _LONGEST_STRIDE))
        self._fading = min(fading * stride, 1.0)
        self._log_scale = _LOG_START - math.log(self._fading)
        self._stride_events = 2.0 * stride
        servers = _servers(model)
        # A few long services can stop a few servers, and then each counts for as long as it lasts.
        horizon = model.measure.over + _RESIDUALS * mean * (1 + service.variability) / 2
        horizon = max(horizon, float(model.critical_times[0]) / servers)
        waiting = 0.0 if model.problem.name == "delay" else float(model.rooms[0]) - servers + 1
        highest = services.slope * servers * horizon + gradient * waiting
        width = max(_BIN_WIDTH, highest / _MOST_BINS)
        warm_up = 1.5 * seen.events / self._stride_events + _FADINGS / (fading * stride)
        flat = np.zeros(math.ceil(highest / width) + 1)
        # The terms that are yet to join a mixture add up to about this.
        log_least = math.log(2 / self._fading)
        self._twist = Twist(
            services, gaps, horizon, stride, warm_up, flat, width, log_least, _LEEWAY
        )
        # Of the particles of one start.
        self._strides = (self._depth + _MARGIN) / self._fading
        self._relative_variance = 10.0

    def answer(self, goal: Goal, session: Session) -> Finding:
        each = self._start_events
        warm_up = self._twist.warm_up * self._stride_events
        work = replication_work(goal, self._relative_variance * each, warm_up)
        work = min(work, _LONGEST_BLOCK / self.lanes)
        simulate = self._simulate(max(work / each, _PILOT_STARTS), histogram=False)
        draw = session.drawer(simulate, event_limit=EVENT_LIMIT, block_runs=self.lanes)
        tally, reading = sample(draw, read_probability, goal, first_batch=FIRST_REPLICATIONS)
        age = warm_up + _MAIN_RUN_SHARE * work / 3
        early = start_up_doubts(self.model, self.settling, age, 1.0, reading.rel_error)
        reading = or_from_pilots(reading, tally.runs, self._latest).doubted(*early)
        return concluded(self.model, tally, reading, self.stages, as_probability, _FLOOR)

    def tune(self, session: Session, ceiling: Ceiling) -> None:
        """The first pilots only follow the tilt, until they have passed the event."""
        starts, learned = _PILOT_STARTS, False
        for _ in range(_MOST_PILOTS):
            if not learned:
                flat = np.full(len(self._twist.log_importances), self._depth + _MARGIN)
                self._twist = self._twist._replace(log_importances=flat + self._log_scale)
            simulate = self._simulate(starts, histogram=True)
            tally = session.run_with(
                simulate, _PILOT_RUNS, event_limit=EVENT_LIMIT, block_runs=self.lanes
            )
            reading = read_probability(tally)
            if tally.runs < _PILOT_RUNS or ceiling.is_exceeded_with(reading):
                return
            self._latest, level = reading, self.model.problem.level
            self.stages.append(
                stage_of(reading, "trial", level, tally.runs, tally.overflowed.count)
            )
            self._strides = max(float(tally.visits[0]) / starts / tally.runs, 1.0)
            if not learned and -reading.log_value > self._depth + _MARGIN:
                self._depth = min(-reading.log_value, 1.3 * self._depth + _MARGIN)
                continue
            if not tally.overflowed.count:
                starts *= 3
                continue
            self._relative_variance = min(reading.rel_error, 1) ** 2 * starts * tally.runs
            self._learn(tally, reading.log_value)
            if learned and reading.rel_error < _PILOT_ERROR:
                return
            starts = math.ceil(starts * min(max((reading.rel_error / _PILOT_ERROR) ** 2, 1), 3))
            learned = True

    def _learn(self, tally: _core.Tally, log_value: float) -> None:
        """The importance is the share of the score that lies as high, over that of the time."""
        logs: Reals = np.array([mean_weight(sums, 1).log_value for sums in tally.curve])
        masses, scores = (log_tails(np.maximum(column, -1e6)) for column in logs.reshape(-1, 2).T)
        rarities = np.minimum(masses[0] - masses, _MARGIN - log_value)
        seen = rarities[: np.flatnonzero(masses > -1e5)[-1] + 1]
        rarities = np.minimum(rarities, seen[-1])
        shares = scores - scores[0]
        floors = np.minimum(rarities, -log_value) + math.log(_FLOOR)
        importances = np.maximum.accumulate(np.maximum(rarities + shares, floors))
        self._twist = self._twist._replace(
            log_importances=importances + self._log_scale,
            # Where the event needs no more help, a tilt could only add variance.
            tilted_bins=int(importances.searchsorted(importances[-1] - _UNTILTED)) + 1,
            branching=True,
        )

    @property
    def _spacing(self) -> int:
        return math.ceil(min(_MAIN_RUN_SHARE * self._strides, 1e9))

    @property
    def _start_events(self) -> float:
        return (self._strides + self._spacing) * self._stride_events

    def _simulate(self, starts: float, histogram: bool) -> Simulate:
        warm_up = self._twist.warm_up * self._stride_events
        twist = self._twist._replace(
            spacing=self._spacing,
            starts=math.ceil(starts),
            soft_budget=warm_up + _OVERRUN * starts * self._start_events + 1e4,
            histogram=histogram,
        )
        return partial(_core.run_twisted, self.model.core, self.model.measure, twist)
