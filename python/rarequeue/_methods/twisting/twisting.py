"""The method `twisting`: which problems it takes, and which it suits."""

import functools
import math
from dataclasses import dataclass

from rarequeue import _core
from rarequeue._inference.ceiling import Ceiling
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.long_run.replications import TUNING_SHARE, WARM_UP_SHARE
from rarequeue._methods.long_run.warm_up import UNSETTLED, find_warm_up
from rarequeue._methods.twisting.runs import Plan, Runs
from rarequeue._methods.twisting.stays import asks_whole_stay
from rarequeue._model.equivalents import with_enough_servers
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Loss, Tail
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.lanes import not_a_tandem
from rarequeue._simulation.session import Session

_MOST_SERVERS, _MOST_STATIONS = 4000, 16
# An event that is less rare than this, in logs, has too weak a tilt to be of use.
_LEAST_DEPTH = 2.0
# In logs: the rarest event that a double holds, and how much rarer a wait for a server is made
# where there are really infinitely many.
_DEEPEST, _MARGIN = 700.0, 30.0
# These only decide whether `auto` picks the method; see `suits_twisting`.
_MOST_FILLING, _MOST_LAG = 4.5, 1.5


@dataclass(frozen=True)
class Twisting(Method):
    """For a delay, a loss or a tail at one station, and for the stay in a tandem of stations."""

    name = "twisting"
    _splits = _learns_from_runs = True
    _questions = (Delay, Loss, Tail)

    def _objection(self, problem: Problem) -> str | None:
        found = planned(problem)
        return found if isinstance(found, str) else None

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        plan, ceiling = planned(problem), Ceiling(goal.log_ceiling)
        assert isinstance(plan, Plan)
        with session.share_of_time(WARM_UP_SHARE):
            seen = find_warm_up(plan.model, [], session)
        if seen is None:
            return Finding(Reading(-math.inf, math.inf, (UNSETTLED,)))
        runs = Runs(plan, seen, _core.kernel_lanes(session.kernel))
        with session.share_of_time(TUNING_SHARE):
            runs.tune(session, ceiling)
        if ceiling.exceeded:
            return Finding(ceiling.reading, above_ceiling=True)
        return runs.answer(goal, session)


@functools.lru_cache(maxsize=1)
def planned(problem: Problem) -> Plan | str:
    """Returns the plan for twisting a problem, or why there is none, as a clause."""
    count = len(problem.network.queues)
    if count > 1 and not asks_whole_stay(problem):
        return "in a tandem of queues it answers only the whole stay"
    if count > _MOST_STATIONS:
        return f"it takes at most {_MOST_STATIONS} queues"
    bounded = with_enough_servers(problem, _DEEPEST)
    if objection := not_a_tandem(bounded, _MOST_SERVERS):
        return objection
    plan = Plan(Compiled(bounded))
    if bounded is not problem:
        # The depth is only a guess, and a stay depends on the many who arrived before it.
        plan = Plan(Compiled(with_enough_servers(problem, 1.5 * plan.depth + _MARGIN)))
    if plan.stays and plan.stays.too_rare:
        return "such a stay is too rare for its tables"
    return "such a backlog is not rare" if plan.depth < _LEAST_DEPTH else plan


def suits_twisting(plan: Plan) -> bool:
    """Whether it is likely to be quicker than `guided`. Two parts of its tilt are in vain.

    Only the services that are still under way at the event help to fill the servers. The tilt
    lengthens them all, which adds variance in proportion to minus the log chance of filling them.
    And the customers who are still at an earlier station add nothing to a later one's backlog.
    """
    if not plan.tilted:
        return True
    laws, last = plan.model.laws, plan.tilted[-1]
    filling = max(own.filling * min(laws[own.queue].variability, 1) for own in plan.tilted)
    return filling <= _MOST_FILLING and plan.lag(last) * plan.leader.fading() <= _MOST_LAG
