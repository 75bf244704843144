"""What the commands that answer a question share."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rarequeue import _checks as checks
from rarequeue._cli import options, outputs
from rarequeue._cli.progress import is_limited, running
from rarequeue._cli.station import given_network, source
from rarequeue._inference.estimate import Estimate
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._model.document import problem_document
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

# If extras are wanted, the answer takes at most this share of a time limit. So many seconds are
# kept for drawing a plot or a report.
_ANSWER_SHARE, _DRAWING = 0.7, 1.5


def hand_answer(
    problem: Problem, given: dict[str, Any], find: Callable[[str | Method, Goal, Session], Estimate]
) -> int:
    method, goal = options.method_of(given), Goal.asked(given["rel_error"], given["runs"])
    outputs.require_writable(given)
    with running(given, partial(problem_document, problem)) as (session, workers):
        wanted, findings = outputs.extras_wanted(problem, given), None
        drawing = _DRAWING * bool(given["plot"] or given["report"])
        share = _ANSWER_SHARE * max(1 - drawing / max(session.seconds_left, 1e-3), 0.5)
        with session.share_of_time(share if wanted and is_limited() else 1.0):
            result = find(method, goal, session)
        if wanted or drawing:
            from rarequeue._api.findings import Findings
            from rarequeue._api.points import Effort

            seconds = session.max_seconds * len(wanted)
            if is_limited():
                # Setting up a question cannot be interrupted, so the time for one is kept back.
                seconds = session.seconds_left - drawing - (session.set_up or 0.0)
            rest, effort = session.branch(session.seed, seconds), Effort(method, goal, seconds)
            findings = Findings(problem, result).extended(wanted, effort, rest, workers)
    return outputs.hand_over(problem, result, findings, given)


def loaded_problem(name: str, given: dict[str, Any]) -> Problem:
    problem = Problem(network := given_network(given), options.question_of(name, given, network))
    with checks.at(source(given)):
        return problem.checked()
