"""Answering a question by splitting: a warm-up, pilots, and the runs that count."""

import copy
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rarequeue import _core
from rarequeue._inference.ceiling import Ceiling
from rarequeue._inference.ratio import as_first_in_window, read_ratio
from rarequeue._inference.reading import Reading, mean_weight
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding
from rarequeue._methods.long_run.plain import PlainRuns, finish_of, unsettled
from rarequeue._methods.long_run.replications import (
    TUNING_SHARE,
    WARM_UP_SHARE,
    concluded,
    or_from_pilots,
)
from rarequeue._methods.long_run.warm_up import find_warm_up
from rarequeue._methods.splitting.backlogs import backlogs
from rarequeue._methods.splitting.coordinates import reaction_coordinates
from rarequeue._methods.splitting.importance import features_of
from rarequeue._methods.splitting.pilot import Pilots, Recipe
from rarequeue._model.problem import Problem
from rarequeue._model.questions import MeanTime
from rarequeue._model.units import percent
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Schedule
from rarequeue._simulation.session import Session

# If plain runs need no more than so many events, nothing is tuned.
_CHEAP = 4e6
# In a window this many times as long as a build-up, the crossings are taken for a Poisson process.
_LONG_WINDOW = 500
# A control variate removes the common noise of the scores, and leaves their rare outliers, which a
# few replications may all miss. So the error allows for one, of so many standard deviations of what
# is left, or of the scores themselves if that is less. These change only the error bar.
_OUTLIER, _RAW_OUTLIER = 12.0, 4.0


def prepared(
    problem: Problem,
    session: Session,
    recipe: Recipe,
    cheap: float = 0.0,
    ceiling: Ceiling | None = None,
) -> PlainRuns | None:
    """Finds the warm-up and runs the pilots. The runs are plain if they then cost no more than
    `cheap`. Returns None if time runs out during the warm-up."""
    model = Compiled(problem)
    if session.expired:
        return None
    statistics = reaction_coordinates(model, backlogs(model), lambda: session.expired)
    with session.share_of_time(WARM_UP_SHARE):
        seen = find_warm_up(model, features_of(statistics), session)
    if seen is None:
        return None
    runs = PlainRuns(model, seen, finish_of(problem))
    # What follows compares a plain run's events with those of particles.
    speed = lanes.speed if (lanes := runs.lanes(session.kernel)) else 1.0
    cheap *= speed
    if seen.doubts or (cheap and seen.plain_cost <= cheap):
        return runs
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
        rated = prepared(rates, session, recipe)
        if rated and math.isinf(rated.settling.plain_cost):
            length = by - after
            first = partial(
                as_first_in_window, before=after, length=length, least_error=build_up / length
            )
            return replace(rated, finish=first)
    pilots = Pilots(model, statistics, seen, recipe)
    with session.share_of_time(TUNING_SHARE):
        # No more is spent on tuning than a plain run would need for a third of the answer.
        pilots.run(session, _CHEAP / cheap / 3 if cheap else math.inf, ceiling or Ceiling())
    plain = seen
    if pilots.plain_cost < seen.plain_cost:
        # A plain run sees no long delay until it is that old itself.
        events = seen.events + model.measure.over * model.event_rate
        plain = replace(seen, plain_cost=pilots.plain_cost, events=events)
    # Particles leave open where in a schedule's period the first passage falls.
    periodic = problem.name == "mean-time" and problem.network._period
    if cheap and plain.plain_cost < (math.inf if periodic else speed * pilots.cost):
        return replace(runs, settling=plain)
    return SplitRuns(model, seen, runs.finish, pilots)


@dataclass(frozen=True)
class SplitRuns(PlainRuns):
    """Plain runs from which particles start."""

    pilots: Pilots

    def rough(self, work: float, session: Session, tilting: bool) -> Reading | None:
        other = self
        if tilting != self.pilots.recipe.tilting:
            other = replace(self, pilots=copy.copy(self.pilots))
            other.pilots.follow(Recipe(tilting))
        return PlainRuns.rough(other, work, session, tilting)

    def _sensitivity(self, reading: Reading) -> float:
        """Particles draw long services on purpose, and need not wait for one."""
        return 1.0

    def _concluded(self, tally: _core.Tally, reading: Reading) -> Finding:
        pilots = self.pilots
        reading = or_from_pilots(reading, tally.runs, pilots.latest, self.finish)
        share = pilots.lateness.curve_share if pilots.lateness else 0
        return concluded(self.model, tally, reading, pilots.stages, self.finish, share)

    def _runs(self, schedule: Schedule, session: Session) -> tuple[Simulate, int]:
        return self.pilots.simulate(schedule), 1

    def _work(self, goal: Goal) -> float:
        return self._work_at(goal, self.pilots.cost, self.pilots.raw_cost)

    def _schedule(self, work: float) -> Schedule:
        return self.pilots.sized(work)

    def _read(self, tally: _core.Tally) -> Reading:
        reading, problem = read_ratio(tally), self.model.problem
        if not self.pilots.recipe.branching:
            reading = reading.doubted(*_lone_runs(reading))
        if self.pilots.controls and tally.overflowed.count:
            raw = mean_weight(tally.overflowed, tally.runs).rel_error
            unseen = min(_RAW_OUTLIER * raw, _OUTLIER * reading.rel_error) / math.sqrt(tally.runs)
            reading = reading.widened(unseen)
        period = problem.network._period
        if period and problem.name == "mean-time" and reading.log_value > -math.inf:
            # The rate of passages does not tell where in its period the first one falls.
            least = math.exp(min(math.log(period / 2) + reading.log_value, 0))
            reading = replace(reading, rel_error=max(reading.rel_error, least))
        return self.finish(reading)


def simulated(problem: Problem, goal: Goal, session: Session, recipe: Recipe) -> Finding:
    cheap = _CHEAP * (goal.rel_error or 0.01) ** 2
    ceiling = Ceiling(goal.log_ceiling)
    runs = prepared(problem, session, recipe, cheap, ceiling)
    if ceiling.exceeded:
        return Finding(ceiling.reading, above_ceiling=True)
    return runs.answer(goal, session) if runs else unsettled(problem)


def rough_answer(problem: Problem, work: float, session: Session, tilting: bool) -> Reading | None:
    runs = prepared(problem, session, Recipe(tilting, thorough=False), work / 100)
    return runs.rough(work, session, tilting) if runs else None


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
