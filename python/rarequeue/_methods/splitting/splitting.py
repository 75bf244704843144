"""Runs that are copied as they near the rare event, on the model's whole state.

The runs of one replication are related, so the error bar comes from independent replications.
"""

from dataclasses import dataclass
from typing import ClassVar

from rarequeue import _checks as check
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.splitting.estimator import simulated
from rarequeue._methods.splitting.limits import FEATURES, beyond_splitting
from rarequeue._methods.splitting.pilot import Recipe
from rarequeue._model.problem import Problem
from rarequeue._model.questions import QUESTIONS
from rarequeue._simulation.session import Session


@dataclass(frozen=True, kw_only=True)
class _Populations(Method):
    _questions = tuple(QUESTIONS.values())
    _features = FEATURES
    _splits = _learns_from_runs = True
    _tilting: ClassVar[bool]
    population: int | None = None
    learn: bool = True

    def __post_init__(self) -> None:
        check.instance("learn", self.learn, bool, "true or false")
        if self.population is not None:
            check.settle(self, population=check.whole("population", self.population, 2, 2**20))

    def _objection(self, problem: Problem) -> str | None:
        return beyond_splitting(problem)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        recipe = Recipe(self._tilting, learning=self.learn, population=self.population)
        return simulated(problem, goal, session, recipe)


@dataclass(frozen=True, kw_only=True)
class Splitting(_Populations):
    """Runs follow the model's own laws, except that services drawn whole are stretched.

    `population` is the number of runs that start in one replication; by default it is set by the
    pilots. With `learn`, they also find which ways to the event are taken. The final stage's `runs`
    are replications.
    """

    name = "splitting"
    _tilting = False


@dataclass(frozen=True, kw_only=True)
class Guided(_Populations):
    """Splitting under a tilt that depends on the state. Its options are those of `Splitting`."""

    name = "guided"
    _tilting = True
