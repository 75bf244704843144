"""Whether a network empties often enough for a busy cycle to mean something."""

import math

import numpy as np

from rarequeue._model.questions import Problem
from rarequeue._model.traffic import log_occupancy

# Below this share of time spent empty, a cycle takes millions of events.
_SELDOM = 1e-6


def seldom_empty(problem: Problem) -> str | None:
    """A sentence that says so, if the queues whose emptying ends a cycle hardly ever are."""
    if not problem.per_cycle:
        return None
    log_empty, _ = _occupancy(problem)
    if log_empty >= math.log(_SELDOM):
        return None
    subject = "The watched queues are" if problem.until_watched_empty else "The network is"
    return (
        f"{subject} empty only about 1e{log_empty / math.log(10):.0f} of the time, so a busy cycle "
        "hardly ever ends, and a probability per cycle means little."
    )


def usual_content(problem: Problem) -> float:
    """The mean content of the watched queues. Up to that level, runs soon end by overflowing."""
    return _occupancy(problem)[1]


def _occupancy(problem: Problem) -> tuple[float, float]:
    """The log chance of the state that ends a cycle, and the mean watched content.

    Each queue is taken for an independent M/M/c/K queue, which is exact in a Jackson network.
    """
    network = problem.network
    works = network._traffic.offered / network._service_rates
    log_empty = content = 0.0
    for q, work in enumerate(works.tolist()):
        servers, capacity = network._servers[q], network._capacities[q]
        listed = capacity if capacity < math.inf else min(servers, work + 10 * math.sqrt(work) + 20)
        logs = log_occupancy(work, servers, int(min(listed, 2e6)))
        contents = np.arange(len(logs), dtype=float)
        if capacity == math.inf and 0 < (load := work / servers) < 1:
            # The last entry stands for the whole geometric tail.
            logs[-1] -= math.log1p(-load)
            contents[-1] += load / (1 - load)
        log_total = float(np.logaddexp.reduce(logs))
        if problem.watched[q]:
            content += float(contents @ np.exp(logs - log_total))
        if problem.watched[q] or not problem.until_watched_empty:
            log_empty -= log_total
    return log_empty, content
