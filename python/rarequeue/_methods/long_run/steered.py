"""Answering a question by particles: a warm-up, pilots, and the runs that count.

`guided` and `splitting` differ in their pilots. Both make plain runs where those are cheaper.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from rarequeue import _core
from rarequeue._inference.ceiling import Ceiling
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.plain_check import plain_reading
from rarequeue._inference.ratio import as_first_in_window, read_ratio
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import DEFAULT_REL_ERROR, Goal
from rarequeue._methods.base import Finding
from rarequeue._methods.long_run.plain import PlainRuns, finish_of, unsettled
from rarequeue._methods.long_run.replications import (
    FIRST_REPLICATIONS,
    TUNING_SHARE,
    WARM_UP_SHARE,
    concluded,
    or_from_pilots,
)
from rarequeue._methods.long_run.warm_up import WarmUp, find_warm_up
from rarequeue._model.problem import Problem
from rarequeue._model.questions import MeanTime
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Design, Feature
from rarequeue._simulation.session import Draw, Session

# If plain runs need no more than so many events, nothing is tuned.
_CHEAP = 4e6
_ROUGH_ERROR = 0.05
# In a window this many times as long as a build-up, the crossings are taken for a Poisson process.
_LONG_WINDOW = 500


@dataclass(frozen=True)
class Brief:
    """What the pilots are to tune for. They give up after `most_events`."""

    rel_error: float = DEFAULT_REL_ERROR
    thorough: bool = True  # whether for more than a rough answer
    most_events: float = math.inf
    ceiling: Ceiling = field(default_factory=Ceiling)
    plain_will_do: bool = True


class Pilots(ABC):
    """Short runs that learn how to steer. A cost is a relative variance times the events."""

    def __init__(
        self, model: Compiled, learning: bool = True, population: int | None = None
    ) -> None:
        self.model, self.learning, self.population = model, learning, population
        self.stages: list[Stage] = []
        self.latest = Reading(-math.inf, math.inf)
        # The cost of the particles, of their scores with no control variate, and of plain runs.
        self.cost = self.raw_cost = self.plain_cost = math.inf

    def features(self, session: Session) -> list[Feature]:
        """What the warm-up is to sample."""
        return []

    @abstractmethod
    def run(self, settling: WarmUp, brief: Brief, session: Session) -> None: ...

    @abstractmethod
    def sized(self, work: float) -> Design:
        """Returns the design for replications of about `work` events, warm-ups aside."""

    @abstractmethod
    def simulate(self, design: Design) -> Simulate: ...

    @property
    @abstractmethod
    def rise(self) -> float:
        """By how much ln h rises, from the usual states to the event."""

    def improve(self, events: float, session: Session) -> None:  # noqa: B027
        """May learn more, where the final runs have shown that they need so many more events."""

    def read(self, tally: _core.Tally) -> Reading:
        return read_ratio(tally)

    @property
    def can_steer(self) -> bool:
        return True

    @property
    def curve_share(self) -> float:
        """The share of the particles' effort that goes to each shorter delay."""
        return 0.0

    def note(self, tally: _core.Tally, reading: Reading, plain_events: float) -> None:
        """Records a pilot. Its main runs tell the cost of plain runs, if most of them scored."""
        self.latest, level = Reading(reading.log_value, reading.rel_error), self.model.problem.level
        self.stages.append(stage_of(reading, "trial", level, tally.runs, tally.overflowed.count))
        if np.count_nonzero(tally.plain_scores) >= 0.75 * tally.runs:
            self.plain_cost = plain_reading(tally).rel_error ** 2 * max(plain_events, 1)

    def has_spent(self, events: float, settling: WarmUp, brief: Brief) -> bool:
        """No more is spent on tuning than plain runs would need for a third of the answer."""
        plain = settling.plain_cost if settling.plain_cost < math.inf else self.plain_cost
        needed = plain / brief.rel_error**2 if brief.plain_will_do else math.inf
        return events > min(needed / 3, brief.most_events)


MakePilots = Callable[[Compiled], Pilots]


def prepared(
    problem: Problem, session: Session, make: MakePilots, brief: Brief
) -> PlainRuns | None:
    """Finds the warm-up and runs the pilots. Returns None if time runs out during the warm-up."""
    model = Compiled(problem)
    if session.expired:
        return None
    pilots = make(model)
    features = pilots.features(session)
    with session.share_of_time(WARM_UP_SHARE):
        seen = find_warm_up(model, features, session)
    if seen is None:
        return None
    runs = PlainRuns(model, seen, finish_of(problem))
    # What follows compares a plain run's events with those of particles.
    speed = runs.speed(session.kernel)
    cheap = _CHEAP * speed * brief.rel_error**2
    if seen.doubts or (brief.plain_will_do and seen.plain_cost <= cheap):
        return runs
    if by_rate := _by_rate(runs, session, make, replace(brief, ceiling=Ceiling())):
        return by_rate
    with session.share_of_time(TUNING_SHARE):
        pilots.run(seen, replace(brief, rel_error=brief.rel_error * math.sqrt(speed)), session)
    plain = seen
    if math.isinf(seen.plain_cost) and pilots.plain_cost < math.inf:
        # A plain run sees no long delay until it is that old itself.
        events = seen.events + model.measure.over * model.event_rate
        plain = replace(seen, plain_cost=pilots.plain_cost, events=events)
    # Particles leave open where in a schedule's period the first passage falls.
    periodic = problem.name == "mean-time" and problem.network._period
    cheaper = plain.plain_cost < (math.inf if periodic else speed * pilots.cost)
    if (brief.plain_will_do and cheaper) or not pilots.can_steer:
        return replace(runs, settling=plain)
    return SteeredRuns(model, seen, runs.finish, pilots)


def _by_rate(runs: PlainRuns, session: Session, make: MakePilots, brief: Brief) -> PlainRuns | None:
    """The runs that answer a rare crossing in a long window from the rate of passages."""
    problem, seen = runs.model.problem, runs.settling
    after, by = problem.window
    build_up = seen.events / runs.model.event_rate * (1 + problem.level / 10)
    build_up = max(build_up, problem.network._period)
    long = problem.name == "crossing" and by - after > _LONG_WINDOW * build_up
    if not long or not seen.settled or problem.given_start:
        return None
    asked = problem.question
    counted: dict[str, Any] = {"watch": asked.watch, "customer_class": asked.customer_class}
    rates = Problem(problem.network, MeanTime(problem.level, **counted))
    rated = prepared(rates, session, make, replace(brief, plain_will_do=False))
    if not rated or rated.settling.plain_cost < math.inf:
        return None
    length = by - after
    first = partial(as_first_in_window, before=after, length=length, least_error=build_up / length)
    return replace(rated, finish=first)


@dataclass(frozen=True)
class SteeredRuns(PlainRuns):
    """Plain runs from which particles start."""

    pilots: Pilots

    def _sensitivity(self, reading: Reading) -> float:
        """Particles draw long services on purpose, and need not wait for one."""
        return 1.0

    def _concluded(self, tally: _core.Tally, reading: Reading) -> Finding:
        pilots = self.pilots
        reading = or_from_pilots(reading, tally.runs, pilots.latest, self.finish)
        return concluded(self.model, tally, reading, pilots.stages, self.finish, pilots.curve_share)

    def _runs(self, design: Design, session: Session) -> tuple[Simulate, int]:
        return self.pilots.simulate(design), 1

    def _drawer(self, design: Design, session: Session) -> tuple[Draw, int]:
        """Every batch counts, however well it was steered. To drop one for its large error would
        drop the rare large weights too."""
        spent = 0

        def draw(runs: int, made: int, expected: int) -> _core.Tally:
            nonlocal spent
            if made:
                self.pilots.improve((expected - made) * spent / made, session)
            tally = PlainRuns._drawer(self, design, session)[0](runs, made, expected)
            spent += tally.events
            return tally

        return draw, 1

    def _work(self, goal: Goal) -> float:
        return self._work_at(goal, self.pilots.cost, self.pilots.raw_cost)

    def _first_replications(self, design: Design) -> int:
        return FIRST_REPLICATIONS

    def _design(self, work: float) -> Design:
        return self.pilots.sized(work)

    def _read(self, tally: _core.Tally) -> Reading:
        reading, problem = self.pilots.read(tally), self.model.problem
        period = problem.network._period
        if period and problem.name == "mean-time" and reading.log_value > -math.inf:
            # The rate of passages does not tell where in its period the first one falls.
            least = math.exp(min(math.log(period / 2) + reading.log_value, 0))
            reading = replace(reading, rel_error=max(reading.rel_error, least))
        return self.finish(reading)


def simulated(problem: Problem, goal: Goal, session: Session, make: MakePilots) -> Finding:
    """Stops after the pilots if the final runs would need more than the goal's `most_events`."""
    wanted, ceiling = goal.rel_error or DEFAULT_REL_ERROR, Ceiling(goal.log_ceiling)
    runs = prepared(problem, session, make, Brief(wanted, True, goal.most_events, ceiling))
    if ceiling.exceeded:
        return Finding(ceiling.reading, above_ceiling=True)
    if not runs:
        return unsettled(problem)
    cost = runs.pilots.cost if isinstance(runs, SteeredRuns) else runs.settling.plain_cost
    needed = cost / wanted**2
    if needed > goal.final_events and not runs.settling.doubts and not session.expired:
        return Finding(Reading(-math.inf, math.inf), events_needed=needed, resume=runs.answer)
    return runs.answer(goal, session)


def rough_answer(
    problem: Problem, work: float, session: Session, make: MakePilots
) -> Reading | None:
    """Returns a rough answer from about `work` events, or None if time runs out."""
    runs = prepared(problem, session, make, Brief(_ROUGH_ERROR, thorough=False))
    return runs.rough(work, session) if runs else None
