"""What may be left out while one customer's delay is followed, if the model's rules allow it."""

import math

from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._model.rules.rule import Shortcut


def is_decided_at(problem: Problem, buffer: int) -> bool:
    """Whether the rest of a delay depends only on those who are at that buffer's station when the
    customer joins it."""
    buffers = problem.network._buffers
    if not _holds_at(problem, buffer, Shortcut.NO_OVERTAKING):
        return False
    last = not buffers.links[buffer].any() and _holds_at(problem, buffer, Shortcut.OWN_PACE)
    return last or _is_wait(problem)


def only_those_ahead(problem: Problem) -> bool:
    """Whether a customer's delay cannot depend on those who wait behind it."""
    network, buffers = problem.network, problem.network._buffers
    # What holds for the least urgent class holds for all.
    buffer = buffers.of_queue(int(problem.watched.argmax())).stop - 1
    roomy = math.isinf(buffers.dynamics(buffer).capacity)
    if problem.name != "delay" or not (
        _holds_at(problem, buffer, Shortcut.NO_OVERTAKING)
        or (roomy and _holds_at(problem, buffer, Shortcut.FIXED_OVERTAKERS))
    ):
        return False
    alone = len(network.queues) == 1 and not buffers.links.any()
    if _is_wait(problem):
        return alone or not network._period
    return alone and _holds_at(problem, buffer, Shortcut.OWN_PACE)


def _is_wait(problem: Problem) -> bool:
    return isinstance(problem.question, Delay) and problem.question.waiting


def _holds_at(problem: Problem, buffer: int, shortcut: Shortcut) -> bool:
    """Whether that buffer's queue allows the shortcut, and no other queue can hold it up."""
    network, buffers = problem.network, problem.network._buffers
    return (
        shortcut in buffers.queue(buffer)._allowed(buffer % len(buffers.classes))
        and network._allows(Shortcut.LOCAL)
        and not buffers.blocked_by[buffers.beside(buffer)].any()
    )
