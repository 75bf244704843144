"""What the commands that answer a question share."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rarequeue import _checks as checks
from rarequeue._cli import options, outputs
from rarequeue._cli.progress import running
from rarequeue._cli.station import given_network, source
from rarequeue._inference.estimate import Estimate
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._model.document import problem_document
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session


def hand_answer(
    problem: Problem, given: dict[str, Any], find: Callable[[str | Method, Goal, Session], Estimate]
) -> int:
    method, goal = options.method_of(given), Goal.asked(given["rel_error"], given["runs"])
    outputs.require_writable(given)
    with running(given, partial(problem_document, problem)) as (session, workers):
        result, findings = find(method, goal, session), None
        if wanted := outputs.extras_wanted(problem, given):
            from rarequeue._api.findings import Findings
            from rarequeue._api.points import Asking

            asking = Asking(method, goal, session.max_seconds)
            findings = Findings(problem, result).extended(wanted, asking, session, workers)
    return outputs.hand_over(problem, result, findings, given)


def loaded_problem(name: str, given: dict[str, Any]) -> Problem:
    problem = Problem(given_network(given), options.question_of(name, given))
    with checks.at(source(given)):
        return problem.checked()
