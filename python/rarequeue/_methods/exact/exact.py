"""Closed forms, and the solved Markov chain of a network of phase-type laws."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rarequeue import _checks as check
from rarequeue._checks import shown
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._model.features import BASIC
from rarequeue._model.phases import Phases
from rarequeue._model.problem import Problem
from rarequeue._model.questions import QUESTIONS, Delay
from rarequeue._simulation.session import Session
from rarequeue._solvers.closed_forms import closed_form

if TYPE_CHECKING:
    from rarequeue._methods.exact.chain_plan import Plan


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """No simulation. A chain that would need more than `max_megabytes` is refused."""

    name = "exact"
    _simulates = False
    _questions = tuple(QUESTIONS.values())
    _features = BASIC | {"mmpp arrivals"}
    max_megabytes: int = 2000

    def __post_init__(self) -> None:
        check.settle(
            self, max_megabytes=check.whole("max_megabytes", self.max_megabytes, 1, 50_000)
        )

    def _objection(self, problem: Problem) -> str | None:
        if closed_form(problem):
            return None
        question, network = problem.question, problem.network
        one_visit = network._servers.tolist() == [1] and not network._routing.any()
        if isinstance(question, Delay) and not question.waiting and not one_visit:
            return (
                "it finds the whole delay only for one visit to one server, to an M/M/c/K queue, "
                "or to each in a line of M/M/1 queues"
            )
        for queue in network.queues:
            for law in filter(None, (queue.service, queue.arrivals)):
                if Phases.of(law) is None:
                    return (
                        f"queue {shown(queue.name)} has a {type(law).__name__.lower()} law that is "
                        "not made of exponential phases"
                    )
        if (plan := _plan(problem)).megabytes <= self.max_megabytes:
            return None
        if math.isinf(plan.space.states):
            return "its chain has more than a billion states"
        return (
            f"its chain has {plan.space.states:,.0f} states, and needs about "
            f"{plan.megabytes:,.0f} MB where max_megabytes is {self.max_megabytes:,}"
        )

    def _seconds(self, problem: Problem) -> float:
        """A rough forecast from the model alone."""
        return 0.0 if closed_form(problem) else _plan(problem).seconds

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        if formula := closed_form(problem):
            return Finding(Reading(formula(), 0.0))
        from rarequeue._methods.exact.chain_answer import by_chain

        return by_chain(problem, self.max_megabytes, goal, session)


def _plan(problem: Problem) -> "Plan":
    """Imported late: a closed form needs none of it."""
    from rarequeue._methods.exact.chain_plan import plan_chain

    return plan_chain(problem)
