"""Many related questions, answered here or by workers, with the same digits either way."""

from collections.abc import Sequence
from concurrent import futures
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rarequeue._api.estimate import answer
from rarequeue._api.version import require_version, version
from rarequeue._checks import InputError
from rarequeue._inference.estimate import Estimate
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

if TYPE_CHECKING:
    from rarequeue._api.executors import Workers


@dataclass(frozen=True)
class Asking:
    method: str | Method
    goal: Goal
    seconds: float  # for each question


def answers(
    problems: Sequence[Problem], asking: Asking, session: Session, workers: "Workers | None" = None
) -> list[Estimate | str]:
    """For a question that is refused, the reason. Each gets a seed of its own."""
    seeds = np.random.SeedSequence(session.seed).generate_state(len(problems)).tolist()
    sent = []
    if workers and len(problems) >= workers.room / 2:
        sent = [
            workers.submit(_on_worker, version(), problem, asking, seed, session.kernel)
            for problem, seed in zip(problems, seeds, strict=True)
        ]
    results = []
    try:
        for i, (problem, seed) in enumerate(zip(problems, seeds, strict=True)):
            result = None
            while workers and sent and not session.interrupted:
                session.tell("questions", i, len(problems))
                if futures.wait([sent[i]], 0.05).done:
                    result = workers.result(sent[i])
                    break
            if result is None and session.interrupted:
                result = "it was interrupted before this point"
            results.append(result or _one(problem, asking, session.branch(seed, asking.seconds)))
    finally:
        for future in sent:
            future.cancel()
    return results


def _one(problem: Problem, asking: Asking, session: Session) -> Estimate | str:
    try:
        return answer(problem, asking.method, asking.goal, session)
    except InputError as error:
        return str(error)


def _on_worker(
    wanted: str, problem: Problem, asking: Asking, seed: int, kernel: str
) -> Estimate | str:
    require_version(wanted)
    session = Session(seed, 1, asking.seconds)
    session.kernel = kernel
    return _one(problem, asking, session)
