"""Whether a network empties often enough for a busy cycle to mean something."""

import math

from rarequeue._arrays import Reals
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem

# Below this share of time spent empty, a cycle takes millions of events.
_SELDOM = 1e-6


def seldom_empty(problem: Problem) -> str | None:
    """Returns a warning if the queues whose emptying ends a cycle are hardly ever empty."""
    if not problem.per_cycle:
        return None
    ending = problem.watched | (not problem.until_watched_empty)
    log_empty = float(problem.network._traffic.log_empty @ ending)
    if log_empty >= math.log(_SELDOM):
        return None
    subject = "The watched queues are" if problem.until_watched_empty else "The network is"
    return (
        f"{subject} empty only about 1e{log_empty / math.log(10):.0f} of the time, so a busy cycle "
        "hardly ever ends, and a probability per cycle means little."
    )


def usual_content(problem: Problem) -> float:
    """The mean content of the watched queues. Up to that level, runs soon end by overflowing."""
    return float(usual_contents(problem.network) @ problem.watched)


def usual_contents(network: Network) -> Reals:
    return network._traffic.contents
