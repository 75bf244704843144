"""Answers that need no chain. Everything is in logarithms, so that 1e-5000 is an answer too."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rarequeue._arrays import Reals, log_sum, log_tails
from rarequeue._model.birth_death import log_occupancy
from rarequeue._model.distributions import chances_of
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._model.shapes import tandem_order
from rarequeue._simulation.graph import lowered_law
from rarequeue._solvers import ticks
from rarequeue._solvers.closed_users import for_users

# Terms that a formula may add up: about a second's worth.
_MOST_TERMS = 5e7
_MOST_TICKS = 2e6


def closed_form(problem: Problem) -> Callable[[], float] | None:
    """Returns a function that computes the log of the answer, or None if no formula holds."""
    network, question = problem.network, problem.question
    if problem.has_rules:
        return for_users(problem) if network._buffers.populations else None
    single = len(network.queues) == 1
    if single and network._markov and problem.name in ("overflow", "mean-time"):
        return partial(_overflow if problem.per_cycle else _mean_time, problem)
    nobody_waits = single and network._servers[0] >= network._capacities[0]
    if nobody_waits and isinstance(question, Delay) and not network._routing.any():
        return _service_alone(problem, question.over)
    if not problem.long_run or problem.name == "mean-time" or not _product_form(problem):
        return None
    if isinstance(question, Delay):
        return _for_delay(problem, question) if network._markov else None
    if problem.name == "loss":
        return partial(_loss, problem)
    terms = (int(problem.watched.sum()) - 1) * problem.level**2 / 2
    return partial(_tail, problem) if terms <= _MOST_TERMS else None


def _for_delay(problem: Problem, question: Delay) -> Callable[[], float] | None:
    network = problem.network
    if question.waiting or (len(network.queues) == 1 and not network._routing.any()):
        clock = float((network._service_rates * network._servers)[problem.watched].max())
        formula = partial(_delay, problem, question)
    elif _independent_stays(problem):
        clock, formula = _tandem_clock(network), partial(_stay_in_tandem, problem, question.over)
    else:
        return None
    passes = 1 + 20 * (not question.waiting) * len(network.queues)
    return formula if clock * question.over * passes <= _MOST_TICKS else None


def _product_form(problem: Problem) -> bool:
    """Jackson's networks, and one queue with a capacity. Where nobody waits, any service law will
    do, as in Erlang's loss formula."""
    network = problem.network
    if np.isfinite(network._capacities).any() and network._routing.any():
        return False
    return all(
        (queue._arrivals is None or queue._arrivals._memoryless)
        and (queue._service._memoryless or servers >= capacity)
        for queue, servers, capacity in zip(
            network.queues, network._servers, network._capacities, strict=True
        )
    )


def _overflow(problem: Problem) -> float:
    """With r(j) the product of down rate over up rate at 1 to j, the chance from i is
    (r(0) + ... + r(i - 1)) / (r(0) + ... + r(level - 1))."""
    terms = -_birth_death(problem)
    return log_sum(terms[: problem.start_content]) - log_sum(terms)


def _mean_time(problem: Problem) -> float:
    """The step from n to n + 1 takes P(at most n) / (P(n) arrival rate)."""
    logs = _birth_death(problem)
    steps = np.logaddexp.accumulate(logs) - logs
    return log_sum(steps) - math.log(problem.network._outside_rates[0])


def _birth_death(problem: Problem) -> Reals:
    network = problem.network
    work = network._outside_rates[0] / (network._service_rates[0] * network._exits[0])
    return log_occupancy(work, network._servers[0], problem.level - 1)


def _marginal(problem: Problem, queue: int, most: int) -> tuple[Reals, Reals]:
    """The logs of P(n) and of P(n or more) for one queue, for n up to `most`."""
    network = problem.network
    work = network._traffic.offered[queue] / network._service_rates[queue]
    servers, capacity = network._servers[queue], network._capacities[queue]
    # Beyond this, a queue with no capacity has a geometric tail, or one that is negligible.
    listed = max(most, min(servers, max(most, work) + 40 * math.sqrt(work) + 200))
    logs = log_occupancy(work, servers, int(min(listed if math.isinf(capacity) else capacity, 2e7)))
    lumped = logs.copy()
    if math.isinf(capacity):
        lumped[-1] -= math.log1p(-work / min(servers, len(logs)))
    tails = log_tails(lumped)
    padding = np.full(max(most + 1 - len(logs), 0), -np.inf)
    chances, at_least = (np.append(x - tails[0], padding)[: most + 1] for x in (logs, tails))
    return chances, at_least


def _tail(problem: Problem) -> float:
    """The queues are independent: P(X + Y >= n) = P(X >= n) + the sum of P(X = k) P(Y >= n - k)."""
    level = problem.level
    first, *others = np.flatnonzero(problem.watched).tolist()
    tails = _marginal(problem, first, level)[1]
    for queue in others:
        chances, summed = _marginal(problem, queue, level)
        for k in range(level):
            summed[k + 1 :] = np.logaddexp(summed[k + 1 :], chances[k] + tails[1 : level + 1 - k])
        tails = summed
    return min(float(tails[level]), 0.0)


def _loss(problem: Problem) -> float:
    """Returns the log of the loss. Poisson arrivals find a queue full for the share of the time
    that it is."""
    network = problem.network
    offered = network._outside_rates * problem.watched
    full = [
        math.log(offered[q]) + _marginal(problem, q, int(network._capacities[q]))[0][-1]
        for q in np.flatnonzero((offered > 0) & np.isfinite(network._capacities)).tolist()
    ]
    return log_sum(np.array(full)) - math.log(offered.sum())


def _service_alone(problem: Problem, over: float) -> Callable[[], float] | None:
    """The closed form of a delay where nobody waits. It is the tail of the service, since admission
    does not depend on a customer's own service."""
    service = problem.network.queues[0]._service
    family, parameters = service._family()
    if family == "discrete":
        share = float(chances_of(service) @ (np.array(parameters[0]) > over))
        return lambda: math.log(share) if share else -math.inf
    law = lowered_law(service)
    # A part of a mixture may be a fixed time, which is not late if it is just that long.
    log_chance = law.log_survival(over * (1 + 1e-14)) if over < law.longest else -math.inf
    # The core holds a lognormal tail no further than this.
    return (
        None
        if family in ("lognormal", "mixture", "probit_curve") and -math.inf < log_chance < -690
        else lambda: log_chance
    )


def _independent_stays(problem: Problem) -> bool:
    """Whether a customer's stays are independent. They are in a tandem where only the first and the
    last queue have several servers (Reich; Burke)."""
    order = tandem_order(problem.network)
    return order is not None and bool((problem.network._servers[order[1:-1]] == 1).all())


def _tandem_clock(network: Network) -> float:
    spare = network._service_rates * network._servers - network._traffic.offered
    rates = np.where(network._servers > 1, network._service_rates, spare)
    return float(max(rates.max(), spare[np.isfinite(spare)].max(initial=0)))


def _stay_in_tandem(problem: Problem, over: float) -> float:
    """A stay at one server is exponential. At several it is a service, and with Erlang's chance an
    exponential wait before it."""
    network, clock = problem.network, _tandem_clock(problem.network)
    lasting = np.full(ticks.count_bound(clock * over), -np.inf)
    for queue, servers in enumerate(network._servers.tolist()):
        rate = float(network._service_rates[queue])
        spare = (servers * rate - float(network._traffic.offered[queue])) / clock
        if servers == 1:
            lasting = ticks.after_geometric(lasting, spare)
            continue
        if math.isfinite(servers):
            log_waits = float(_marginal(problem, queue, int(servers))[1][-1])
            waited = log_waits + ticks.after_geometric(lasting, spare)
            lasting = np.logaddexp(waited, lasting + math.log(-math.expm1(log_waits)))
        lasting = ticks.after_geometric(lasting, rate / clock)
    return float(ticks.outlasting(lasting, np.array([clock * over]))[0])


def _delay(problem: Problem, question: Delay) -> float:
    """Returns the log chance of a delay at one queue. A customer who finds n there waits for n -
    servers + 1 departures."""
    network, queue = problem.network, int(problem.watched.argmax())
    servers, capacity = network._servers[queue], network._capacities[queue]
    mean = float(network._service_rates[queue] * servers * question.over)
    count = ticks.count_bound(mean)
    found = int(capacity - 1 if capacity < math.inf else servers + count)
    chances, at_least = _marginal(problem, queue, found)
    if capacity < math.inf:
        at_least = log_tails(chances) - log_sum(chances)
    lasting = ticks.padded(at_least[int(servers) :], count)
    if not question.waiting:
        lasting = ticks.after_geometric(lasting, 1 / servers)
    return float(ticks.outlasting(lasting, np.array([mean]))[0])
