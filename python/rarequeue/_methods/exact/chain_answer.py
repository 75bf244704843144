"""Solving a problem's truncated chain, and enlarging it until the error bounds are close."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding
from rarequeue._methods.exact.chain_plan import Plan, plan_chain
from rarequeue._methods.exact.explored_answer import solve_explored
from rarequeue._methods.exact.explored_plan import ExploredPlan, plan_explored
from rarequeue._methods.exact.in_time import in_time
from rarequeue._model.problem import Problem
from rarequeue._model.units import percent
from rarequeue._simulation.session import Session
from rarequeue._solvers.chains.chain import build_chain
from rarequeue._solvers.chains.solve import UNKNOWN, Solution, solve
from rarequeue._solvers.chains.steady import ratio_of, solve_long_run
from rarequeue._solvers.chains.transient import solve_window

# Bounds closer than this count as exact.
_EXACT = 1e-6
# Bounds that are further apart than this factor give no relative error.
_WIDEST = 10


def plan_for(problem: Problem, stretch: float = 1.0) -> Plan | ExploredPlan:
    """Plans the chain. That of basic queues is built directly, which is far quicker than exploring
    the simulator's rules."""
    return (plan_explored if problem.has_rules else plan_chain)(problem, stretch)


def by_chain(problem: Problem, max_megabytes: int, goal: Goal, session: Session) -> Finding:
    plan, stretch, solution = plan_for(problem), 1.0, UNKNOWN
    while True:
        session.tell(f"solving about {plan.states:,.0f} states", 0, 0)
        solver = (
            partial(_solved, problem, plan)
            if isinstance(plan, Plan)
            else partial(solve_explored, plan, max_megabytes)
        )
        if (found := in_time(solver, plan.seconds, session)) is None:
            break
        solution = found
        if solution.truncation <= solution.low + math.log(_EXACT / 2) or session.expired:
            break
        stretch *= 1.6
        plan = plan_for(problem, stretch)
        if plan.megabytes > max_megabytes or plan.seconds > session.seconds_left:
            break
    reading = _reading(solution, goal, math.inf if problem.name == "mean-time" else 0.0)
    return Finding(reading, notes=solution.notes)


def _solved(problem: Problem, plan: Plan, expired: Callable[[], bool]) -> Solution:
    if problem.long_run:
        counting = problem.watched & (problem.name in ("loss", "delay"))
        chain = build_chain(plan.space, np.flatnonzero(counting).tolist())
        ends = plan.space.problem.network._capacities
        edge = (chain.contents() >= ends) @ (ends < problem.network._capacities)
        ratio = ratio_of(chain, problem, expired)
        return solve_long_run(
            chain, problem, ratio, edge * ratio.scores.max(), plan.direct, expired
        )
    chain = build_chain(plan.space)
    if problem.per_cycle:
        return solve(chain, problem.level, plan.decay, plan.direct, expired)
    return solve_window(chain, *problem.window, expired)


def _reading(solution: Solution, goal: Goal, log_most: float) -> Reading:
    low = solution.low
    high = min(float(np.logaddexp(solution.high, solution.truncation)), log_most)
    middle = float(np.logaddexp(low, solution.high)) - math.log(2)
    if high - low <= _EXACT:
        return Reading(middle, 0.0, bounds=(min(low, middle), max(high, middle)))
    gap = math.expm1(high - low) if high - low < math.log(_WIDEST) else math.inf
    reading = Reading(low, gap, bounds=(low, high))
    if gap <= (goal.rel_error or 0.01):
        return reading
    if high < math.log(1e-280) and solution.high - low > 0.01:
        return reading.doubted("The value is too small for a window's solver to hold. Simulate it.")
    if low == -math.inf and solution.truncation == -math.inf:
        return reading.doubted(
            "The solver found no value: time or memory ran out, or the event is rarer than "
            "1e-260, which it cannot hold. Allow more time, or simulate it."
        )
    cause = (
        "an unwatched queue had to be cut short. Allow more memory and time"
        if solution.truncation > solution.low and solution.high < solution.low + 0.01
        else "the solver did not converge. Allow more time"
    )
    error = f", and its error is {percent(gap)}" if gap < math.inf else ""
    return reading.doubted(f"The value is a lower bound{error}: {cause}, or simulate.")
