"""Keeping a solver to the time limit, and to Ctrl-C."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from rarequeue._simulation.session import Session

_BRIEF = 0.25  # seconds

Solved = TypeVar("Solved")


def in_time(
    solver: Callable[[Callable[[], bool]], Solved], seconds: float, session: Session
) -> Solved | None:
    """The solver is given a way to ask whether it should stop, and `seconds` is its forecast.

    One step of a large solve cannot look at the clock, so a thread does it. None if that thread has
    not ended soon after it was told to.
    """
    if seconds < _BRIEF:
        return solver(lambda: session.expired)
    stop, outcome = threading.Event(), Future[Solved]()

    def work() -> None:
        try:
            outcome.set_result(solver(stop.is_set))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        while not outcome.done() and not session.expired:
            wait([outcome], 0.05)
    finally:
        stop.set()
    wait([outcome], _BRIEF)
    return outcome.result() if outcome.done() else None
