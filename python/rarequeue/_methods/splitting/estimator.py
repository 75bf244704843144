"""Answering a question on the general simulator: a warm-up, pilots, and the runs that count."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rarequeue import _core
from rarequeue._inference.ceiling import Ceiling
from rarequeue._inference.delay_curve import delay_curve
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.plain_check import held_against_plain
from rarequeue._inference.ratio import as_first_in_window, as_mean_time, as_probability, read_ratio
from rarequeue._inference.reading import Reading, mean_weight, percent
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding
from rarequeue._methods.splitting.backlogs import backlogs
from rarequeue._methods.splitting.coordinates import reaction_coordinates
from rarequeue._methods.splitting.importance import features_of
from rarequeue._methods.splitting.pilot import Pilots, Recipe, episodic
from rarequeue._methods.splitting.rush_hours import in_time
from rarequeue._methods.splitting.warm_up import (
    EVENT_LIMIT,
    UNSETTLED,
    WarmUp,
    find_warm_up,
    sees_shocks,
    start_up_doubts,
)
from rarequeue._model.problem import Problem
from rarequeue._model.questions import MeanTime
from rarequeue._model.worst_step import worst_step
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.lanes import plain_lanes
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Schedule
from rarequeue._simulation.session import Session

FIRST_REPLICATIONS = 64
WARM_UP_SHARE, TUNING_SHARE = 0.4, 0.5  # of the time that is left
# These three are in events. If plain runs need no more than `_CHEAP`, nothing is tuned. The other
# two bound the length of a replication.
_CHEAP = 4e6
_LONGEST = 2e7
_SHORTEST = 1e4
# The relative variance of a replication's score, before any control variate, that the guard accepts
# with room to spare.
_RAW_VARIANCE = 0.12
# In a window this many times as long as a build-up, the crossings are taken for a Poisson process.
_LONG_WINDOW = 500
# A control variate removes the common noise of the scores, and leaves their rare outliers, which a
# few replications may all miss. So the error allows for one, of so many standard deviations of what
# is left, or of the scores themselves if that is less. These change only the error bar.
_OUTLIER, _RAW_OUTLIER = 12.0, 4.0

_FEW_SHOCKS = (
    "These plain runs were too short to meet many breakdowns or large batches, so the value may be "
    "far too small. Use a method for rare events, or allow more time."
)

_ONLY_PILOTS = (
    "Time ran out before the final runs, so this value is from the tuning, and may be far off. "
    "Allow more time."
)

Finish = Callable[[Reading], Reading]


def variance_wanted(goal: Goal) -> float:
    """Returns the relative variance to aim at in one replication. It is so small that the mean of
    all the replications is nearly normal."""
    if goal.runs:
        return min(max(goal.runs / 2500, 0.03), 3.0)
    return min(max(500 * (goal.rel_error or 0.01) ** 2, 0.03), 0.25)


def replication_work(goal: Goal, cost: float, warm_up: float, raw_cost: float = 0.0) -> float:
    """The events of one replication. It outlasts its warm-up, if the goal needs that many.

    A cost is a relative variance times the events; the raw one is that with no control variate.
    """
    whole = cost / (goal.rel_error or 0.01) ** 2 / FIRST_REPLICATIONS
    wanted = variance_wanted(goal)
    near_normal = max(cost / wanted, raw_cost / max(wanted, _RAW_VARIANCE))
    return min(max(near_normal, min(8 * warm_up, whole / 1.5)), _LONGEST)


def or_from_pilots(
    reading: Reading, runs: int, latest: Reading, finish: Finish = as_probability
) -> Reading:
    """The latest pilot's value is better than none, where time ran out before the final runs."""
    if reading.rel_error < math.inf or runs >= FIRST_REPLICATIONS or latest.log_value == -math.inf:
        return reading
    return finish(Reading(latest.log_value, latest.rel_error)).doubted(_ONLY_PILOTS)


def concluded(
    model: Compiled,
    tally: _core.Tally,
    reading: Reading,
    pilots: Sequence[Stage],
    finish: Finish | None,
    curve_share: float,
) -> Finding:
    """The finding of the final runs. If they have particles, `finish` turns the score of the plain
    runs from which those start into an answer, to hold the reading against."""
    problem = model.problem
    final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
    timed = problem.name == "delay"
    return Finding(
        held_against_plain(reading, tally, finish) if finish else reading,
        (*pilots, final),
        notes=worst_step(problem, tally.statistics),
        delays=delay_curve(tally, model.measure.over, reading, curve_share) if timed else (),
    )


@dataclass(frozen=True)
class Estimator:
    """A prepared estimator. `finish` turns the score per unit of time or per customer into the
    answer. With no `pilots` the runs are plain."""

    model: Compiled
    settling: WarmUp
    finish: Finish
    pilots: Pilots | None = None

    @classmethod
    def prepared(
        cls,
        problem: Problem,
        session: Session,
        recipe: Recipe | None,
        cheap: float = 0.0,
        ceiling: Ceiling | None = None,
    ) -> "Estimator | None":
        """Finds the warm-up and runs the pilots. The estimator is plain if there is no `recipe`, or
        if a plain run costs no more than `cheap`. Returns None if time runs out during the
        warm-up."""
        model = Compiled(problem)
        if session.expired:
            return None
        statistics = (
            reaction_coordinates(model, backlogs(model), lambda: session.expired) if recipe else []
        )
        with session.share_of_time(WARM_UP_SHARE):
            seen = find_warm_up(model, features_of(statistics), session)
        if seen is None:
            return None
        finish = as_mean_time if problem.name == "mean-time" else as_probability
        # What follows compares a plain run's events with those of particles.
        speed = lanes.speed if (lanes := plain_lanes(problem, session.kernel)) else 1.0
        cheap *= speed
        if recipe is None or seen.doubts or (cheap and seen.plain_cost <= cheap):
            return cls(model, seen, finish)
        after, by = problem.window
        build_up = max(
            seen.events / model.event_rate * (1 + problem.level / 10), problem.network._period
        )
        long = problem.name == "crossing" and by - after > _LONG_WINDOW * build_up
        if long and seen.settled and not problem.given_start:
            counted: dict[str, Any] = {
                "watch": problem.question.watch,
                "customer_class": problem.question.customer_class,
            }
            rates = Problem(problem.network, MeanTime(problem.level, **counted))
            rated = cls.prepared(rates, session, recipe)
            if rated and math.isinf(rated.settling.plain_cost):
                length = by - after
                first = partial(
                    as_first_in_window, before=after, length=length, least_error=build_up / length
                )
                return replace(rated, finish=first)
        pilots = Pilots(model, statistics, seen, recipe)
        with session.share_of_time(TUNING_SHARE):
            # No more is spent on tuning than a plain run would need for a third of the answer.
            most_events = _CHEAP * seen.plain_cost / cheap / 3 if cheap else math.inf
            pilots.run(session, most_events, ceiling or Ceiling())
        plain = seen
        if pilots.plain_cost < seen.plain_cost == math.inf:
            # A plain run sees no long delay until it is that old itself.
            events = seen.events + model.measure.over * model.event_rate
            plain = replace(seen, plain_cost=pilots.plain_cost, events=events)
        # Particles leave open where in a schedule's period the first passage falls.
        periodic = problem.name == "mean-time" and problem.network._period
        if cheap and plain.plain_cost < (math.inf if periodic else speed * pilots.cost):
            return cls(model, plain, finish)
        return cls(model, seen, finish, pilots)

    def answer(self, goal: Goal, session: Session) -> Finding:
        # Precision is useless if the runs are known to miss a regime, so only a few are made.
        goal = Goal(None, goal.runs or FIRST_REPLICATIONS) if self.settling.doubts else goal
        schedule = self._schedule(self._work(goal))
        if self.model.timetables:
            schedule = schedule._replace(genealogy=_core.Genealogy.steps)
        simulate, together = self._runs(schedule, session)
        draw = session.drawer(simulate, event_limit=EVENT_LIMIT, block_runs=together)
        tally, reading = sample(draw, self._read, goal, first_batch=FIRST_REPLICATIONS)
        if self.pilots:
            reading = or_from_pilots(reading, tally.runs, self.pilots.latest, self.finish)
        further = self.doubts(schedule, reading, tally.events)
        reading = replace(reading, doubts=(*self.settling.doubts, *reading.doubts, *further))
        pilots = self.pilots
        stages, finish = (pilots.stages, self.finish) if pilots else ((), None)
        share = pilots.lateness.curve_share if pilots and pilots.lateness else 0
        finding = concluded(self.model, tally, reading, stages, finish, share)
        return replace(finding, second_opinion=self.rough)

    def rough(self, work: float, session: Session, tilting: bool) -> Reading | None:
        """Returns a rough answer from about `work` events, or None if time runs out."""
        other = self
        if self.pilots and tilting != self.pilots.recipe.tilting:
            other = replace(self, pilots=copy.copy(self.pilots))
            assert other.pilots
            other.pilots.follow(Recipe(tilting))
        runs = int(min(max(work / (4 * self.settling.events + _SHORTEST), 8), FIRST_REPLICATIONS))
        # The pilots' forecast of the work does not hold for another recipe, so a quarter tries it.
        each = work / runs
        tally = other._batch(runs // 4, each, session)
        warm_up = 0.0 if episodic(self.model) else 1.25 * self.settling.events
        overrun = max((tally.events / (runs // 4) - warm_up) / each, 1)
        tally.merge(other._batch(runs - runs // 4, each / overrun, session))
        return other._read(tally) if tally.runs >= 4 else None

    def _batch(self, runs: int, work: float, session: Session) -> _core.Tally:
        schedule = self._schedule(work)
        schedule = schedule._replace(soft_budget=1.5 * schedule.warm_up + 4 * work + 1e5)
        simulate, together = self._runs(schedule, session)
        return session.run_with(simulate, runs, event_limit=EVENT_LIMIT, block_runs=together)

    def _runs(self, schedule: Schedule, session: Session) -> tuple[Simulate, int]:
        """Returns the function that makes the replications, and how many it makes at once."""
        model = self.model
        if self.pilots or not (lanes := plain_lanes(model.problem, session.kernel)):
            return self.simulate(schedule), 1
        lengths = 1.25 * schedule.warm_up, schedule.window
        simulate = partial(lanes.run, model.core, model.measure, *lengths)
        return simulate, _core.kernel_lanes(session.kernel)

    def simulate(self, schedule: Schedule) -> Simulate:
        if self.pilots:
            return self.pilots.simulate(schedule)
        return partial(
            _core.run_splitting,
            self.model.core,
            self.model.measure,
            None,
            None,
            in_time(self.model, schedule),
        )

    def _work(self, goal: Goal) -> float:
        cost = self.pilots.cost if self.pilots else self.settling.plain_cost
        warm_up = 0.0 if episodic(self.model) else self.settling.events
        if math.isinf(cost):
            return max(10 * warm_up, 20 * _SHORTEST)
        work = replication_work(goal, cost, warm_up, self.pilots.raw_cost if self.pilots else 0.0)
        return max(work, _SHORTEST, 0.0 if self.pilots else warm_up)

    def _schedule(self, work: float) -> Schedule:
        if self.pilots:
            return self.pilots.sized(work)
        if episodic(self.model) or self.model.problem.name == "mean-time":
            return Schedule(episodes=math.ceil(work / self.settling.events_per_episode))
        return Schedule(warm_up=self.settling.events, window=work)

    def _read(self, tally: _core.Tally) -> Reading:
        reading = read_ratio(tally)
        if self.pilots and not self.pilots.recipe.branching:
            reading = reading.doubted(*_lone_runs(reading))
        if self.pilots and self.pilots.controls and tally.overflowed.count:
            raw = mean_weight(tally.overflowed, tally.runs).rel_error
            unseen = min(_RAW_OUTLIER * raw, _OUTLIER * reading.rel_error) / math.sqrt(tally.runs)
            reading = replace(reading, rel_error=math.hypot(reading.rel_error, unseen))
        period = self.model.problem.network._period
        if (
            self.pilots
            and period
            and self.model.problem.name == "mean-time"
            and reading.log_value > -math.inf
        ):
            # The rate of passages does not tell where in its period the first one falls.
            least = math.exp(min(math.log(period / 2) + reading.log_value, 0))
            reading = replace(reading, rel_error=max(reading.rel_error, least))
        return self.finish(reading)

    def doubts(self, schedule: Schedule, reading: Reading, events: int) -> list[str]:
        """Returns the doubts about what runs of that length cannot have seen."""
        shocks = [] if self.pilots or sees_shocks(self.model, events) else [_FEW_SHOCKS]
        if schedule.episodes:
            return shocks
        # Particles draw long services on purpose, and a plain run must wait for one. If the event
        # needs one, a plain run's bias is the chance of lacking it, over the event's own chance.
        sensitivity = 1.0 if self.pilots else min(math.exp(min(-reading.log_value, 50)), 1e3)
        age = 1.25 * schedule.warm_up + schedule.window / 3
        early = start_up_doubts(self.model, self.settling, age, sensitivity, reading.rel_error)
        return early + shocks


def simulated(problem: Problem, goal: Goal, session: Session, recipe: Recipe | None) -> Finding:
    """With no `recipe` it is plain simulation."""
    cheap = _CHEAP * (goal.rel_error or 0.01) ** 2
    ceiling = Ceiling(goal.log_ceiling)
    estimator = Estimator.prepared(problem, session, recipe, cheap, ceiling)
    if ceiling.exceeded:
        return Finding(ceiling.reading, above_ceiling=True)
    if estimator is None:
        unknown = Reading(-math.inf, math.inf, (UNSETTLED,))
        return Finding(as_mean_time(unknown) if problem.name == "mean-time" else unknown)
    return estimator.answer(goal, session)


def rough_answer(problem: Problem, work: float, session: Session, tilting: bool) -> Reading | None:
    estimator = Estimator.prepared(problem, session, Recipe(tilting, thorough=False), work / 100)
    return estimator.rough(work, session, tilting) if estimator else None


def _lone_runs(reading: Reading) -> list[str]:
    """Doubts an estimate that one replication dominates. Without splitting, nothing corrects a poor
    tilt."""
    share = (reading.diagnostics and reading.diagnostics.largest_share) or 0
    if share < reading.rel_error / 2 or share < 0.02:
        return []
    return [
        f"One replication holds {percent(share)} of the weight, so the tilt fits this network "
        "poorly and the true value may lie well above the interval. Use method guided."
    ]
