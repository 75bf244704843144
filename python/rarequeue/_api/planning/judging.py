"""Holding a network, with some of its parameters set, against its objectives."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from rarequeue import _checks as check
from rarequeue._api.search.approximation import log_approximation
from rarequeue._api.search.trials import Trial, tried
from rarequeue._api.setting import checked_target
from rarequeue._checks import InputError
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._methods.long_run.plain import PlainRuns
from rarequeue._model.network import Network
from rarequeue._model.objectives import Objective
from rarequeue._model.parameters import parameter
from rarequeue._model.problem import Problem
from rarequeue._model.questions import STEADY, Loss, Question
from rarequeue._simulation.session import Session

_ROUGH_ERROR = 0.1
# These are in logs. A gap beyond `FAR` is as good as infinite to a search, and an objective that
# lies `_BOUNDED` below its target needs only a bound.
FAR, _BOUNDED = 4.0, 1.0
# A glimpse is a short plain run. Its events are `_GLIMPSE` divided by the target, kept between the
# other two numbers.
_GLIMPSE, _LEAST_GLIMPSE, _MOST_GLIMPSE = 300, 3e5, 3e6


@dataclass(frozen=True)
class Aim:
    """An objective, with its target as a number."""

    name: str  # as a message names it
    question: Question
    target: float

    @property
    def log_target(self) -> float:
        return math.log(self.target)


def aims_of(network: Network) -> list[Aim]:
    if not network.objectives:
        raise InputError(
            "the model has no objectives. Add such as "
            'objectives = [{ measure = "delay", over = "200 ms", target = "p99.9" }] '
            "at its top, before any table."
        )
    aims = []
    for place, table in enumerate(network.objectives):
        with check.at(name := f"objectives[{place}]"):
            question, target = Objective.of(table)
            problem = Problem(network, question)
            _ = problem.watched_buffers
            aims.append(Aim(name, problem.question, checked_target(problem, target)))
    return aims


def with_settings(network: Network, settings: Mapping[str, Any]) -> Network:
    """A list is the counts of a queue's shifts."""
    for name, value in settings.items():
        own = parameter(Problem(network, Loss()), name)
        network = own.at(
            {**own.value, "counts": value} if isinstance(value, list) else value
        ).network
    return network


class Judge:
    """Makes each trial roughly, and again with the precision asked only where that decides."""

    def __init__(
        self, aims: Sequence[Aim], method: str | Method, goal: Goal, session: Session
    ) -> None:
        self.aims, self.session, self._method, self._fine = aims, session, method, goal
        self._rough = goal if goal.runs else Goal(max(goal.rel_error or 0, _ROUGH_ERROR))
        self._made: dict[tuple[int, Network], Trial] = {}
        self.count = 0
        # The objectives that are set aside. Each has one trial, which is used for every setting.
        self._idle: dict[int, Trial] = {}

    @contextmanager
    def setting_aside(self, places: Sequence[int], network: Network) -> Iterator[list[int]]:
        """Within this context those objectives keep the values that they have in that network,
        unless they are all the objectives. It gives the places of those that it sets aside."""
        if len(places) < len(self.aims):
            self._idle = {place: self._trial(place, network, self._rough) for place in places}
        try:
            yield list(self._idle)
        finally:
            self._idle = {}

    def guessed(self, network: Network) -> Iterator[float]:
        """The gaps by an approximation, or else by a glimpse with plain runs. They show only where
        to search. One is nan if neither can be had."""
        for aim in self.aims:
            value = log_approximation(problem := Problem(network, aim.question))
            events = _GLIMPSE / aim.target
            if math.isnan(value) and problem.name in STEADY and events <= _MOST_GLIMPSE:
                value = self._glimpse(problem.checked().reduced(), max(events, _LEAST_GLIMPSE))
            yield value - aim.log_target if value else math.inf

    def _glimpse(self, problem: Problem, events: float) -> float:
        """The log of the value. Runs that do not settle count as a certain miss."""
        runs = PlainRuns.prepared(problem, self.session, events)
        reading = runs and runs.settling.settled and runs.rough(events, self.session)
        return reading.log_value if reading else 0.0

    def roughly(self, network: Network) -> list[Trial]:
        return [self._trial(place, network, self._rough) for place in range(len(self.aims))]

    def precisely(self, network: Network) -> list[Trial]:
        return [self._trial(place, network, self._fine) for place in range(len(self.aims))]

    def decisively(self, network: Network) -> list[Trial]:
        found = self.roughly(network)
        for place in sorted(range(len(found)), key=lambda place: -found[place].gap):
            if not found[place].certain:
                found[place] = self._trial(place, network, self._fine)
            if found[place].gap > 0:
                break
        return found

    def _trial(self, place: int, network: Network, goal: Goal) -> Trial:
        if place in self._idle:
            return self._idle[place]
        aim, known = self.aims[place], self._made.get((place, network))
        if known and (
            (known.sound and known.error <= (goal.rel_error or 0))
            or known.goal.rel_error == goal.rel_error
        ):
            return known
        if known and (goal is self._rough or known.gap <= -FAR or self.session.expired):
            return known
        own = replace(goal, log_floor=aim.log_target - _BOUNDED)
        with check.at(aim.name):
            problem = Problem(network, aim.question)
            trial = tried(problem, 0.0, aim.log_target, self._method, own, self.session, 0.5)
        self._made[place, network] = trial
        self.count += 1
        return trial
