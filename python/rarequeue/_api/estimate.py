"""Answering one question."""

from typing import Any

from rarequeue._api.choice import choose
from rarequeue._inference.estimate import Estimate, figure_fields
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._model.distributions import Empirical
from rarequeue._model.network import Network
from rarequeue._model.questions import Overflow, Problem
from rarequeue._simulation.session import Session

MAX_SECONDS = 60.0


def estimate(
    network: Network,
    question: Overflow,
    *,
    method: str | Method = "auto",
    rel_error: float | None = None,
    runs: int | None = None,
    max_seconds: float = MAX_SECONDS,
    seed: int | None = None,
    threads: int | None = None,
) -> Estimate:
    """Answers `question` about `network`. Check the result's `reliable` before using its value.

    It stops at a standard error of `rel_error` times the value (1% by default), or after `runs`
    runs of the final stage, and at the latest after `max_seconds`. A `seed` gives the same digits
    on any number of `threads`; without one, a seed is drawn and reported.
    """
    session = Session(seed, threads, max_seconds)
    return answer(Problem(network, question), method, Goal.asked(rel_error, runs), session)


def answer(problem: Problem, method: str | Method, goal: Goal, session: Session) -> Estimate:
    chosen, reason = choose(method, problem.checked())
    finding = chosen._answer(problem, goal, session)
    return Estimate(**estimate_fields(problem, finding, chosen, reason, session))


def estimate_fields(
    problem: Problem, finding: Finding, method: Method, reason: str, session: Session
) -> dict[str, Any]:
    reading = finding.reading
    return {
        **figure_fields(reading),
        "reliable": not reading.doubts,
        "warnings": (*reading.doubts, *finding.notes, *_model_notes(problem.network)),
        "method": method.name,
        "reason": reason,
        "kernel": session.kernel if session.runs else None,
        "seed": session.seed,
        "runs": session.runs,
        "events": session.events,
        "seconds": session.seconds,
        "stages": finding.stages,
        "tilt": finding.tilt,
    }


def _model_notes(network: Network) -> list[str]:
    laws = [law for queue in network.queues for law in (queue.service, queue.arrivals)]
    if any(isinstance(law, Empirical) for law in laws):
        return [
            "An empirical law holds nothing beyond its data, and a rare overflow depends on the "
            "extremes. Compare with a fitted law before relying on this value."
        ]
    return []
