"""Many related questions, answered here or by workers, with the same digits either way."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from concurrent import futures
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rarequeue._api.estimate import answer
from rarequeue._api.version import require_version, version
from rarequeue._checks import InputError
from rarequeue._inference.estimate import Estimate
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Lessons, Session

if TYPE_CHECKING:
    from rarequeue._api.executors import Workers


@dataclass(frozen=True)
class Effort:
    """How each of several questions is to be answered."""

    method: str | Method
    goal: Goal
    seconds: float  # for each question
    shared: bool = False  # whether all must also be done within the session's time

    def among(self, count: int, session: Session) -> "Effort":
        """Returns the effort for the next of `count` questions. Some questions take longer than
        others, so it may get more than an equal share of the time."""
        left = session.seconds_left * min(3 / (count + 2), 1) if self.shared else self.seconds
        return replace(self, seconds=max(min(self.seconds, left), 1e-3))


# A large network takes much memory, so each of many problems may be built only when it is needed.
LazyProblem = Problem | Callable[[], Problem]
# A result or the reason for a refusal, and what was newly learned on the way.
_Answer = tuple[Estimate | str, Lessons]


def answers(
    problems: Sequence[LazyProblem],
    effort: Effort,
    session: Session,
    workers: "Workers | None" = None,
) -> list[Estimate | str]:
    """Answers each problem with a seed of its own. A refused problem gives the reason as text.

    The others start from what the first has learned, so they do not depend on each other.
    """
    seeds = np.random.SeedSequence(session.seed).generate_state(len(problems)).tolist()
    sent: dict[int, futures.Future[_Answer]] = {}
    lessons = session.lessons

    def send_from(first: int) -> None:
        if workers and len(problems) >= workers.room / 2 and workers.are_live():
            each = effort.among(math.ceil(2 * len(problems) / workers.room), session)
            for place in range(first, len(problems)):
                task = problems[place], each, seeds[place], session.kernel, lessons
                sent[place] = workers.submit(_on_worker, version(), *task)

    def recall() -> None:
        while sent:
            sent.popitem()[1].cancel()

    results: list[Estimate | str] = []
    quickest = math.inf  # no question is begun with less time left than any has taken
    try:
        # Most methods learn nothing that others can use, so no worker waits for the first problem.
        send_from(0)
        for i, (problem, seed) in enumerate(zip(problems, seeds, strict=True)):
            found: _Answer | None = None
            while workers and sent and not session.interrupted:
                session.tell("questions", i, len(problems))
                if futures.wait([sent[i]], 0.05).done:
                    found = workers.result(sent[i])
                    break
                if not workers.are_live() or (effort.shared and session.expired):
                    break
            if found is None and session.interrupted:
                found = "it was interrupted before this point", {}
            elif found is None and effort.shared and session.seconds_left < quickest < math.inf:
                found = "time ran out before this point. Allow more time.", {}
            elif found is None:
                each = effort.among(len(problems) - i, session)
                found = _one(problem, each, own := session.branch(seed, each.seconds), lessons)
                quickest = min(quickest, own.seconds)
            results.append(found[0])
            if i == 0 and found[1]:
                lessons = lessons | found[1]
                recall()
                send_from(1)
    finally:
        recall()
    return results


def _one(problem: LazyProblem, effort: Effort, session: Session, lessons: Lessons) -> _Answer:
    session.tells_more, session.lessons = False, dict(lessons)
    try:
        built = problem() if callable(problem) else problem
        result = answer(built, effort.method, effort.goal, session)
    except InputError as error:
        return str(error), {}
    return result, {key: own for key, own in session.lessons.items() if own is not lessons.get(key)}


def _on_worker(
    wanted: str, problem: LazyProblem, effort: Effort, seed: int, kernel: str, lessons: Lessons
) -> _Answer:
    require_version(wanted)
    session = Session(seed, 1, effort.seconds)
    session.kernel = kernel
    return _one(problem, effort, session, lessons)


def said_once(doubts: Iterable[tuple[str, str]]) -> list[str]:
    """Takes pairs of a point and a doubt. Doubts that differ only in their figures are told at the
    first point that has them."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for point, doubt in doubts:
        alike.setdefault(re.sub(r"\d[\d.,e+-]*", "", doubt), []).append((point, doubt))
    return [
        f"{point}{f', and likewise at {len(more):,} more' if more else ''}: {doubt}"
        for (point, doubt), *more in alike.values()
    ]
