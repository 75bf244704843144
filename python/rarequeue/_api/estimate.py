"""Answering one question."""

import math
from collections.abc import Iterator
from typing import Any

from rarequeue._api.choice import Choice, choose, simplified
from rarequeue._inference.estimate import Estimate, efficiency_ratio, figure_fields
from rarequeue._inference.stopping import Goal, Shortfall
from rarequeue._methods.base import Finding, Method
from rarequeue._model.distributions import Empirical
from rarequeue._model.network import Network
from rarequeue._model.questions import Problem, Question
from rarequeue._model.regeneration import seldom_empty
from rarequeue._simulation.session import Session

MAX_SECONDS = 60.0


def estimate(
    network: Network,
    question: Question,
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
    problem = simplified(problem.checked(), method)
    choices = choose(method, problem, goal, session.max_seconds)
    finding, choice = first_reliable(choices, problem, goal, session)
    return Estimate(**estimate_fields(problem, finding, choice, session))


def first_reliable(
    choices: list[Choice], problem: Problem, goal: Goal, session: Session
) -> tuple[Finding, Choice]:
    """Each choice but the last gets a quarter of the time left, and later ones are sturdier."""
    tried: list[tuple[Finding, Choice]] = []
    for choice in choices:
        if tried:
            doubted = " and ".join(earlier.method.name for _, earlier in tried)
            choice = Choice(choice.method, f"{doubted} left doubt, and {choice.reason}")
        with session.share_of_time(1.0 if len(tried) + 1 == len(choices) else 0.25):
            finding = choice.method._answer(problem, goal, session)
        if not finding.reading.doubts:
            return finding, choice
        tried.append((finding, choice))
    sound = [
        pair for pair in tried if all(isinstance(d, Shortfall) for d in pair[0].reading.doubts)
    ]
    seen = [pair for pair in tried if pair[0].reading.log_value > -math.inf]
    return min(sound, key=lambda pair: pair[0].reading.rel_error) if sound else (seen or tried)[-1]


def estimate_fields(
    problem: Problem, finding: Finding, choice: Choice, session: Session
) -> dict[str, Any]:
    reading = finding.reading
    return {
        **figure_fields(reading),
        "reliable": not reading.doubts,
        "warnings": (*map(str, reading.doubts), *finding.notes, *_model_notes(problem)),
        "method": choice.method.name,
        "reason": choice.reason,
        "kernel": session.kernel if session.runs else None,
        "seed": session.seed,
        "runs": session.runs,
        "events": session.events,
        "seconds": session.seconds,
        "stages": finding.stages,
        "tilt": finding.tilt,
        "efficiency_ratio": efficiency_ratio(finding.stages, reading),
    }


def _model_notes(problem: Problem) -> Iterator[str]:
    if note := seldom_empty(problem):
        yield note
    laws = [law for queue in problem.network.queues for law in (queue.service, queue.arrivals)]
    if any(isinstance(law, Empirical) for law in laws):
        yield (
            "An empirical law holds nothing beyond its data, and a rare overflow depends on the "
            "extremes. Compare with a fitted law before relying on this value."
        )
