"""Populations of runs that are copied as they near the rare event, on the model's whole state.

Runs of one population are related, so the error bar comes from independent populations.
"""

from dataclasses import dataclass
from typing import ClassVar

from rarequeue import _checks as check
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.particles.climb import climb
from rarequeue._methods.particles.climber import Recipe
from rarequeue._methods.particles.limits import beyond_particles
from rarequeue._model.features import BASIC
from rarequeue._model.problem import Problem
from rarequeue._model.questions import QUESTIONS
from rarequeue._simulation.session import Session


@dataclass(frozen=True, kw_only=True)
class _Populations(Method):
    _questions = tuple(QUESTIONS.values())
    _features = BASIC | {"mmpp arrivals"}
    _tilting: ClassVar[bool]
    population: int | None = None
    learn: bool = True

    def __post_init__(self) -> None:
        check.instance("learn", self.learn, bool, "true or false")
        if self.population is not None:
            check.settle(self, population=check.whole("population", self.population, 2, 2**20))

    def _objection(self, problem: Problem) -> str | None:
        return beyond_particles(problem)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        recipe = Recipe(True, self._tilting, True, self.learn, self.population)
        return climb(problem, goal, session, recipe)


@dataclass(frozen=True, kw_only=True)
class Splitting(_Populations):
    """Runs follow the model's own laws, except that a heavy tail is stretched.

    `population` is the number of runs that climb together; by default it is set by trial. With
    `learn`, trials also improve the importance function. The final stage's `runs` are populations.
    """

    name = "splitting"
    _tilting = False


@dataclass(frozen=True, kw_only=True)
class Guided(_Populations):
    """Splitting under a tilt that depends on the state. Its options are those of `Splitting`."""

    name = "guided"
    _tilting = True
