"""Runs that are copied as they near the rare event, on the model's whole state.

The runs of one replication are related, so the error bar comes from independent replications.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from rarequeue import _checks as check
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.learned.learner import Learner
from rarequeue._methods.long_run.steered import Pilots, rough_answer, simulated
from rarequeue._methods.splitting.limits import FEATURES, beyond_guided, is_made_by_hand
from rarequeue._methods.splitting.pilot import GuidedPilots
from rarequeue._model.features import FORMULA, GENERAL
from rarequeue._model.problem import Problem
from rarequeue._model.questions import OF_ANY_SCORE, OF_EVENTS
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session


@dataclass(frozen=True, kw_only=True)
class _Populations(Method):
    _questions: ClassVar[tuple[type, ...]] = OF_EVENTS
    _splits = _learns_from_runs = True
    population: int | None = None
    learn: bool = True

    def __post_init__(self) -> None:
        check.instance("learn", self.learn, bool, "true or false")
        if self.population is not None:
            check.settle(self, population=check.whole("population", self.population, 2, 2**20))

    @abstractmethod
    def _pilots(self, model: Compiled) -> Pilots: ...

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        return simulated(problem, goal, session, self._pilots)

    def _rough(self, problem: Problem, work: float, session: Session) -> Reading | None:
        return rough_answer(problem, work, session, self._pilots)


@dataclass(frozen=True, kw_only=True)
class Splitting(_Populations):
    """Splitting that learns its importance function and its tilt, for any model.

    `population` is the number of runs that start in one replication; by default it is set by the
    pilots. Without `learn`, it keeps the first importance function that it finds, and tilts
    nothing. The final stage's `runs` are replications.
    """

    name = "splitting"
    _questions = OF_ANY_SCORE
    _features = GENERAL | {FORMULA}

    def _pilots(self, model: Compiled) -> Pilots:
        return Learner(model, self.learn, self.population)


@dataclass(frozen=True, kw_only=True)
class Guided(_Populations):
    """Splitting under a tilt, both of which follow from the large deviations of backlogs.

    `population` is as for `Splitting`. With `learn`, the pilots find which backlogs lead to the
    event. For a delay in a model with classes, a schedule or other rules, it is `Splitting`.
    """

    name = "guided"
    _features = FEATURES

    def _objection(self, problem: Problem) -> str | None:
        return beyond_guided(problem)

    def _pilots(self, model: Compiled) -> Pilots:
        kind = GuidedPilots if is_made_by_hand(model.problem) else Learner
        return kind(model, self.learn, self.population)
