"""Which long-run problems the kernels can run in lanes, and how quickly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._model.bursty import MMPP
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay

# A tandem's step takes time in proportion to the servers, and three times as much at a station that
# hands its customers on. Beyond this many, the general simulator's calendar is quicker.
_MOST_SERVERS = 500
# Every step passes every station, even one that few customers reach.
_LEAST_REACH = 0.05
_TANDEM_SPEED = 5.0
# The time of a network's event in eight lanes or more, as a share of the general simulator's: for
# itself, for each station and each phase of a source, and for each service that can be under way,
# which costs more where stays are timed.
_EVENT, _NODE, _SERVICE, _TIMED_SERVICE = 0.35, 0.065, 0.0026, 0.0074


class Lanes(NamedTuple):
    """The function that makes plain runs in lanes, and its speed over the general simulator's."""

    run: Callable[..., _core.Tally]
    speed: float


def plain_lanes(problem: Problem, kernel: str) -> Lanes | None:
    """Returns the kernel for plain runs, or None if the general simulator is needed or is
    quicker."""
    if not not_a_tandem(problem):
        return Lanes(_core.run_tandem, _TANDEM_SPEED)
    network, question = problem.network, problem.question
    stays = isinstance(question, Delay) and not question.waiting
    if _not_in_lanes(problem) or (stays and not problem.watched.all()):
        return None
    sources = [queue._arrivals for queue in network.queues if queue._arrivals]
    phases = sum(len(law.rates) if isinstance(law, MMPP) else 1 for law in sources)
    work = network._traffic.offered / network._service_rates
    services = float(np.minimum(network._servers, work + 5 * np.sqrt(work) + 2).sum())
    time = _EVENT + _NODE * (len(network.queues) + phases)
    time += (_TIMED_SERVICE if stays else _SERVICE) * services
    time *= max(8 / _core.kernel_lanes(kernel), 1)
    return Lanes(_core.run_network, 1 / time) if time < 1 else None


def _not_in_lanes(problem: Problem) -> str | None:
    laws = problem.network._laws
    if problem.name not in ("delay", "loss", "tail") or problem.has_rules:
        return "it needs a delay, a loss or a tail, with only the basic keys"
    if any(law._bursty and not isinstance(law, MMPP) for law in laws):
        return "it needs arrivals with no long memory"
    if all(not law._bursty and law._family()[0] == "discrete" for law in laws):
        return "it needs some law with a density"
    return None


def not_a_tandem(problem: Problem, most_servers: int = _MOST_SERVERS) -> str | None:
    """Why the kernel for a tandem of first-come-first-served stations cannot run it, as a
    clause."""
    network, question = problem.network, problem.question
    if objection := _not_in_lanes(problem):
        return objection
    sources = [queue._arrivals for queue in network.queues if queue._arrivals]
    if len(sources) > 1 or sources[0]._bursty:
        return "it needs one source, with independent gaps"
    routing, rates = network._routing, network._traffic.offered
    ends = np.flatnonzero(~routing.any(axis=1))
    if (np.count_nonzero(routing, axis=1) > 1).any() or len(ends) != 1 or not rates.all():
        return "its queues are not in tandem"
    if rates.min() < _LEAST_REACH * rates.max():
        return "few customers reach its last queue"
    servers = np.minimum(network._servers, network._capacities)
    if servers.sum() + 2 * np.delete(servers, ends).sum() > most_servers:
        return f"it takes at most {most_servers:,} servers"
    if isinstance(question, Delay):
        if np.isfinite(network._capacities).any():
            return "for a delay, no queue may have a capacity"
        timed = np.arange(len(rates)) == ends[0] if question.waiting else True
        return None if (problem.watched == timed).all() else "it times the wait at the last queue"
    if len(network.queues) > 1:
        return "for a loss or a tail, it needs a queue on its own"
    if problem.name == "tail" and not sources[0]._memoryless:
        return "for a tail, it needs Poisson arrivals"
    return None
