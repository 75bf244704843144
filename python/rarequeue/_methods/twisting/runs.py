"""The pilots and the final runs of `twisting`.

The core's `twisted_runs.cpp` gives the estimator. Pilots learn the importance of the booked work.
"""

import math
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals, log_tails
from rarequeue._inference.ceiling import Ceiling
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.ratio import as_probability, read_probability
from rarequeue._inference.reading import Reading, mean_weight
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding
from rarequeue._methods.long_run.replications import (
    FIRST_REPLICATIONS,
    concluded,
    or_from_pilots,
    replication_work,
)
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT, WarmUp, start_up_doubts
from rarequeue._methods.twisting.stations import Station, stations_of
from rarequeue._methods.twisting.stays import POINT_SHARE, Stays, asks_whole_stay
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Twist, TwistMode
from rarequeue._simulation.session import Session

# The warm-up is longer by this many times the strides in which a term of the mixture falls by e.
# That bounds the bias from the terms that it lacks.
_FADINGS = 40

# None of the following can change the mean.
_STRIDE_VARIANCE = 0.7  # of its log likelihood ratio
_LONGEST_STRIDE, _SHORTEST_TAGGED_STRIDE = 128, 8
_RESIDUALS = 1.5  # mean residual services, by which the statistic's horizon exceeds the backlog
_BIN_WIDTH, _MOST_BINS = 0.25, 2048
_MARGIN = 3.0  # of depth, beyond the event's
# This share of the particles goes on to states as rare as the event, even if they score little.
_FLOOR = 0.15
# The log of the weight times the importance of a usual start, and how far that may stray before it
# is corrected. A tilt that fits is better left alone, since the importance is rough too.
_LOG_START, _LEEWAY = 0.7, 2.5
_UNTILTED = 0.25  # the tilt is off this near to the highest log importance
# The steps of the main run and of the tagged customers, for each step of the particles.
_MAIN_RUN_SHARE, _TAGGED_SHARE = 0.15, 0.5
_LONGEST_BLOCK = 2e7  # in events, since a block that time cuts short is lost
_PILOT_RUNS, _PILOT_STARTS, _MOST_PILOTS, _PILOT_ERROR = 16, 8, 10, 0.15
# With no tilt, the waits come from the main runs alone. Short ones are too skewed for an error bar.
_LEAST_WARM_UPS = 8
_OVERRUN = 10  # times the expected events of a replication, beyond which it is thinned

_NO_TAGS = "Time ran out during the tuning, so there is no estimate. Allow more time."


class Plan:
    """What the model alone says of the tilt. The `tilted` stations each have a mode of it, and the
    `leader` sets its strength. `depth` guesses minus the log chance of the event's backlog."""

    def __init__(self, model: Compiled) -> None:
        self.model, self.stations = model, stations_of(model)
        self.stays = Stays(self.stations) if asks_whole_stay(model.problem) else None
        # A station on its own that is tilted scores its customers without tagging them.
        if self.stays and len(self.stations) == 1 and (self.stays.tilted or self.stays.too_rare):
            self.stays = None
        self.tilted = self.stays.tilted if self.stays else self.stations
        self.leader = min(self.tilted or self.stations, key=lambda own: own.wait_decay)
        self.depth = min(self.leader.depth, -self.stays.log_chance if self.stays else math.inf)

    def lag(self, station: Station) -> float:
        """The steps for which a customer stays among the rows of the earlier stations."""
        return sum(own.servers / own.reach for own in self.stations[: station.place])

    def modes(self) -> list[TwistMode]:
        """All the modes share the leader's gaps, and each balances them by its own services."""
        theta, found = -self.leader.gaps().slope, []
        tables = self.stays.by_mode() if self.stays else [np.empty(0)]
        for own, table in zip(self.tilted, tables, strict=True):
            balanced = self.model.laws[own.queue].cumulant(theta / own.servers)
            services = own.services(own.gradient if own is self.leader else balanced)
            found.append(TwistMode(own.place, services, table))
        return found


class Runs:
    def __init__(self, plan: Plan, seen: WarmUp, lanes: int) -> None:
        self.plan, self.model, self.settling, self.lanes = plan, plan.model, seen, lanes
        self.stages: list[Stage] = []
        self._latest = Reading(-math.inf, math.inf)
        self._depth = plan.depth
        self._step_events = 1 + sum(own.reach for own in plan.stations)
        self._twist = self._first_twist()
        self._fading = min(plan.leader.fading() * self._twist.stride, 1.0)
        self._log_scale = _LOG_START - math.log(self._fading)
        # For each start: the particles' strides, and the tagged customers and their steps.
        self._strides = (self._depth + _MARGIN) / self._fading if plan.tilted else 1.0
        self._tags = self._tagged_steps = 0.0
        self._log_tag_mean = 0.0
        self._relative_variance = 10.0

    def _first_twist(self) -> Twist:
        plan, model, leader = self.plan, self.model, self.plan.leader
        fading, servers, gaps = leader.fading(), leader.servers, leader.gaps()
        stride = int(min(max(_STRIDE_VARIANCE / (2 * fading), 1), _LONGEST_STRIDE))
        stride = stride if plan.tilted else _SHORTEST_TAGGED_STRIDE
        # A few long services can stop a few servers, and then each counts for as long as it lasts.
        horizon = model.measure.over + _RESIDUALS * leader.mean_residual
        horizon = max(horizon, float(model.critical_times[leader.queue]) / servers)
        theta = leader.services(leader.gradient).slope * servers
        waiting = 0.0 if model.problem.name == "delay" else float(model.rooms[0]) - servers + 1
        highest = (theta * horizon + leader.gradient * waiting) * bool(plan.tilted)
        width = max(_BIN_WIDTH, highest / _MOST_BINS)
        warm_up = 1.5 * self.settling.events / self._step_events
        warm_up = (warm_up + _FADINGS / fading * bool(plan.tilted)) / stride
        tagging = None
        if plan.stays:
            drift = fading / (theta * model.law(model.queue_count).mean(0))
            half_way = max(plan.lag(plan.stations[-1]) / 2, _SHORTEST_TAGGED_STRIDE)
            longest = stride if plan.tilted else _LONGEST_STRIDE
            tagging = plan.stays.tagging(drift, int(min(half_way, longest)))
        flat = np.zeros(math.ceil(highest / width) + 1)
        # The later terms of the mixture, which a young particle still lacks, add up to about this.
        log_least = math.log(2 / min(fading * stride, 1.0))
        lengths = horizon, stride, warm_up
        return Twist(plan.modes(), gaps, tagging, theta, *lengths, flat, width, log_least, _LEEWAY)

    def answer(self, goal: Goal, session: Session) -> Finding:
        if self._scores_tables:
            return Finding(Reading(-math.inf, math.inf, (_NO_TAGS,)))
        each, warm_up = self._start_events, self._warm_up_events
        work = replication_work(goal, self._relative_variance * each, warm_up)
        work = max(work, _LEAST_WARM_UPS * warm_up * (not self.plan.tilted))
        work = min(work, _LONGEST_BLOCK / self.lanes)
        simulate = self._simulate(max(work / each, _PILOT_STARTS), histogram=False)
        draw = session.drawer(simulate, event_limit=EVENT_LIMIT, block_runs=self.lanes)
        tally, reading = sample(draw, self._read, goal, first_batch=FIRST_REPLICATIONS)
        age = warm_up + _MAIN_RUN_SHARE * work / 3
        early = start_up_doubts(self.model, self.settling, age, 1.0, reading.rel_error)
        reading = or_from_pilots(reading, tally.runs, self._latest).doubted(*early)
        curve_share = POINT_SHARE if self.plan.stays else _FLOOR
        return concluded(self.model, tally, reading, self.stages, as_probability, curve_share)

    def _read(self, tally: _core.Tally) -> Reading:
        reading = read_probability(tally)
        if not self.plan.stays:
            return reading
        return reading.widened(self.plan.stays.unseen_share(tally.events / self.settling.events))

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
            if tally.runs < _PILOT_RUNS:
                return
            if not self._scores_tables:
                if ceiling.is_exceeded_with(reading):
                    return
                self._latest, level = reading, self.model.problem.level
                self.stages.append(
                    stage_of(reading, "trial", level, tally.runs, tally.overflowed.count)
                )
            self._strides = max(tally.particle_work / starts / tally.runs, 1.0)
            if not learned and self.plan.tilted and -reading.log_value > self._depth + _MARGIN:
                self._depth = min(-reading.log_value, 1.3 * self._depth + _MARGIN)
                continue
            if not tally.overflowed.count:
                starts *= 3
                continue
            self._relative_variance = min(reading.rel_error, 1) ** 2 * starts * tally.runs
            self._learn(tally, reading.log_value)
            if self.plan.stays:
                self._share_out(reading.log_value, tally.tagged_work / starts / tally.runs)
            if learned and reading.rel_error < _PILOT_ERROR:
                return
            starts = math.ceil(starts * min(max((reading.rel_error / _PILOT_ERROR) ** 2, 1), 3))
            learned = True

    def _learn(self, tally: _core.Tally, log_value: float) -> None:
        """The importance is the share of the score that lies as high, over that of the time."""
        logs: Reals = np.array([mean_weight(sums, 1).log_value for sums in tally.curve])
        masses, scores = (log_tails(np.maximum(column, -1e6)) for column in logs.reshape(-1, 2).T)
        exponents = np.minimum(masses[0] - masses, _MARGIN - log_value)
        seen = exponents[: np.flatnonzero(masses > -1e5)[-1] + 1]
        exponents = np.minimum(exponents, seen[-1])
        shares = scores - scores[0]
        floors = np.minimum(exponents, -log_value) + math.log(_FLOOR)
        importances = np.maximum.accumulate(np.maximum(exponents + shares, floors))
        self._twist = self._twist._replace(
            log_importances=importances + self._log_scale,
            # Where the event needs no more help, a tilt could only add variance.
            tilted_bins=int(importances.searchsorted(importances[-1] - _UNTILTED)) + 1,
            branching=True,
        )

    def _share_out(self, log_value: float, tagged_steps: float) -> None:
        """Sets how many customers are tagged, so that they take their share of the steps. A start
        has one at least."""
        plan, tagging = self.plan, self._twist.tagging
        assert plan.stays
        assert tagging
        if self._scores_tables:
            self._log_tag_mean = log_value
            each = plan.lag(plan.stations[-1]) + tagging.stride
        else:
            each = max(tagged_steps / self._tags, tagging.stride)
        self._tags = max(_TAGGED_SHARE * self._strides * self._twist.stride / each, 1.0)
        self._tagged_steps = self._tags * each
        log_rate = math.log(self._tags / self._twist.stride) - self._log_tag_mean
        tagging = plan.stays.with_rate(tagging, log_rate, self._log_tag_mean)
        self._twist = self._twist._replace(tagging=tagging)

    @property
    def _scores_tables(self) -> bool:
        """Whether the runs still score a tandem's tables, in place of tagged customers."""
        return self._twist.tagging is not None and not self._twist.tagging.following

    @property
    def _spacing(self) -> int:
        return math.ceil(min(_MAIN_RUN_SHARE * self._strides, 1e9))

    @property
    def _start_events(self) -> float:
        steps = (self._strides + self._spacing) * self._twist.stride + self._tagged_steps
        return steps * self._step_events

    @property
    def _warm_up_events(self) -> float:
        return self._twist.warm_up * self._twist.stride * self._step_events

    def _simulate(self, starts: float, histogram: bool) -> Simulate:
        twist = self._twist._replace(
            spacing=self._spacing,
            starts=math.ceil(starts),
            soft_budget=self._warm_up_events + _OVERRUN * starts * self._start_events + 1e4,
            histogram=histogram,
        )
        return partial(_core.run_twisted, self.model.core, self.model.measure, twist)
