"""Closed forms, single stations, and the solved Markov chain of a network of phase-type laws."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rarequeue import _checks as check
from rarequeue._checks import shown
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._model.equivalents import equivalent
from rarequeue._model.features import GENERAL
from rarequeue._model.phases import Phases
from rarequeue._model.problem import Problem
from rarequeue._model.questions import OF_EVENTS, Delay
from rarequeue._simulation.session import Session
from rarequeue._solvers.closed_forms import closed_form

if TYPE_CHECKING:
    from rarequeue._methods.exact.chain_plan import Plan
    from rarequeue._methods.exact.explored_plan import ExploredPlan
    from rarequeue._solvers.stations.station import Station

_QUICK = 0.5  # seconds


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """No simulation. A solve that would need more than `max_megabytes` is refused."""

    name = "exact"
    _simulates = False
    _questions = OF_EVENTS
    _features = GENERAL
    max_megabytes: int = 2000

    def __post_init__(self) -> None:
        check.settle(
            self, max_megabytes=check.whole("max_megabytes", self.max_megabytes, 1, 50_000)
        )

    def _objection(self, problem: Problem) -> str | None:
        problem = equivalent(problem)
        if closed_form(problem) or self._station(problem):
            return None
        if objection := _no_chain(problem):
            if station := _station_for(problem):
                megabytes = station.cost(problem.level).megabytes
                return self._too_large("solving it level by level", megabytes)
            return objection
        if (plan := _plan(problem)).megabytes <= self.max_megabytes:
            return None
        if math.isinf(plan.states):
            return "its chain has more than a billion states"
        return self._too_large(
            f"its chain has about {plan.states:,.0f} states, and", plan.megabytes
        )

    def _too_large(self, subject: str, megabytes: float) -> str:
        return (
            f"{subject} needs about {megabytes:,.0f} MB where max_megabytes is "
            f"{self.max_megabytes:,}"
        )

    def _station(self, problem: Problem) -> "Station | None":
        """Returns the single-station solver, if it fits in memory and the chain is no quicker."""
        station = _station_for(problem)
        if not station or (cost := station.cost(problem.level)).megabytes > self.max_megabytes:
            return None
        if cost.seconds < _QUICK or _no_chain(problem):
            return station
        plan = _plan(problem)
        quicker = plan.seconds < cost.seconds / 2 and plan.megabytes <= self.max_megabytes
        return None if quicker else station

    def _seconds(self, problem: Problem) -> float:
        """Forecasts the seconds of a solve, roughly and from the model alone."""
        problem = equivalent(problem)
        if closed_form(problem):
            return 0.0
        station = self._station(problem)
        return station.cost(problem.level).seconds if station else _plan(problem).seconds

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        problem = equivalent(problem)
        if formula := closed_form(problem):
            return Finding(Reading(formula(), 0.0))
        if station := self._station(problem):
            from rarequeue._methods.exact.station_answer import by_station

            return by_station(station, goal, session)
        from rarequeue._methods.exact.chain_answer import by_chain

        return by_chain(problem, self.max_megabytes, goal, session)


def _no_chain(problem: Problem) -> str | None:
    if problem.has_rules:
        from rarequeue._methods.exact.explored_plan import no_explored_chain

        return no_explored_chain(problem)
    question, network = problem.question, problem.network
    for queue in network.queues:
        for law in filter(None, (queue._service, queue._arrivals)):
            if Phases.of(law) is None:
                return (
                    f"queue {shown(queue.name)} has a {type(law).__name__.lower()} law that is "
                    "not made of exponential phases, and the model is not one of M/G/1, GI/M/c and "
                    "M/D/c with a question that is solved for it"
                )
    one_visit = network._servers.tolist() == [1] and not network._routing.any()
    if isinstance(question, Delay) and not question.waiting and not one_visit:
        return (
            "it finds the whole delay only for one visit to one queue, or along a line of "
            "exponential queues that have several servers only at its ends"
        )
    return None


def _station_for(problem: Problem) -> "Station | None":
    """Returns the solver of a single station. It is imported late, since a closed form does not
    need it."""
    if len(problem.reduced().network.queues) > 1:
        return None
    from rarequeue._solvers.stations.choice import station_for

    return station_for(problem)


def _plan(problem: Problem) -> "Plan | ExploredPlan":
    from rarequeue._methods.exact.chain_answer import plan_for

    return plan_for(problem)
