"""The shapes of network that methods assume. Each `not_...` says why a problem lacks the shape."""

import numpy as np

from rarequeue._checks import shown
from rarequeue._model.bursty import FGN
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem


def not_markov(problem: Problem) -> str | None:
    for queue in problem.network.queues:
        if not all(law._memoryless for law in (queue._service, queue._arrivals) if law):
            return f"it needs exponential times, and queue {shown(queue.name)} has another law"
    return None


def not_tiltable(problem: Problem) -> str | None:
    for queue in problem.network.queues:
        for law in filter(None, (queue._service, queue._arrivals)):
            if law._untilted:
                kind = type(law).__name__.lower()
                return f"queue {shown(queue.name)} has a {kind} law, which has no exponential tilt"
    return None


def not_jackson(problem: Problem) -> str | None:
    """Why the network is not a Jackson network. A capacity is allowed on a watched queue that
    cannot fill before the level is reached."""
    network = problem.network
    binding = network._capacities < np.where(problem.watched, problem.level, np.inf)
    if binding.any():
        return f"queue {shown(network.queues[int(binding.argmax())].name)} has a capacity"
    return not_markov(problem)


def not_single_servers(problem: Problem) -> str | None:
    several = problem.network._servers > 1
    if several.any():
        name = problem.network.queues[int(several.argmax())].name
        return f"queue {shown(name)} has several servers"
    return None


def not_tandem_pair(problem: Problem) -> str | None:
    if len(tandem_order(problem.network) or ()) != 2:
        return "it needs two queues in tandem"
    return not_markov(problem) or not_single_servers(problem)


def tandem_order(network: Network) -> list[int] | None:
    """The queues from first to last, if every customer passes through all of them once."""
    order = np.flatnonzero(network._outside_rates).tolist()
    if len(order) != 1:
        return None
    while len(order) < len(network.queues):
        onward = np.flatnonzero(network._routing[order[-1]] == 1).tolist()
        if not onward:
            return None
        order += onward
    return None if network._routing[order[-1]].any() else order


def noisy_source(problem: Problem) -> FGN | None:
    return next((law for law in problem.network._laws if isinstance(law, FGN)), None)


def not_one_path(problem: Problem) -> str | None:
    count = sum(isinstance(law, FGN) for law in problem.network._laws)
    if count > 1:
        return "one fgn source is the most"
    if count and problem.network._period:
        return "fgn arrivals are not simulated together with a schedule"
    sources = np.count_nonzero(problem.network._buffers.outside_rates)
    if count and problem.per_cycle and problem.start is None and sources > 1:
        return "beside other arrivals, a busy cycle under fgn needs a start"
    return None
