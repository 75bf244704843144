"""Answers that need no chain. Everything is in logarithms, so that 1e-5000 is an answer too."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rarequeue._arrays import Reals, log_sum
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._model.shapes import line_order
from rarequeue._model.traffic import log_occupancy

# Terms that a formula may add up: about a second's worth.
_MOST_TERMS = 5e7
_MOST_TICKS = 2e6


def closed_form(problem: Problem) -> Callable[[], float] | None:
    """What computes the log of the answer, if a formula holds."""
    network, question = problem.network, problem.question
    single = len(network.queues) == 1
    if single and network._markov and problem.name in ("overflow", "mean-time"):
        return partial(_overflow if problem.per_cycle else _mean_time, problem)
    if not problem.long_run or problem.name == "mean-time" or not _product_form(problem):
        return None
    if isinstance(question, Delay):
        fastest = float((network._service_rates * np.minimum(network._servers, 1e6)).max())
        line = line_order(network) is not None and (single or (network._servers == 1).all())
        if network._markov and (question.waiting or line):
            ticks = fastest * question.over
            enough = ticks * (1 + 20 * (not question.waiting) * len(network.queues)) <= _MOST_TICKS
            return partial(_delay, problem, question) if enough else None
        return None
    if problem.name == "loss":
        return partial(_loss, problem)
    terms = (int(problem.watched.sum()) - 1) * problem.level**2 / 2
    return partial(_tail, problem) if terms <= _MOST_TERMS else None


def _product_form(problem: Problem) -> bool:
    """Jackson's networks, and one queue with a capacity. Where nobody waits, any service law will
    do, as in Erlang's loss formula."""
    network = problem.network
    if np.isfinite(network._capacities).any() and network._routing.any():
        return False
    return all(
        (queue.arrivals is None or queue.arrivals._memoryless)
        and (queue.service._memoryless or servers >= capacity)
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
    tails = np.logaddexp.accumulate(lumped[::-1])[::-1]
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
    """Poisson arrivals see time averages."""
    network = problem.network
    offered = network._outside_rates * problem.watched
    full = [
        math.log(offered[q]) + _marginal(problem, q, int(network._capacities[q]))[0][-1]
        for q in np.flatnonzero((offered > 0) & np.isfinite(network._capacities)).tolist()
    ]
    return log_sum(np.array(full)) - math.log(offered.sum())


def _delay(problem: Problem, question: Delay) -> float:
    """A delay is a random number of ticks of one Poisson clock, which must outnumber those by
    `over`. In a line of single servers the stays are independent and exponential."""
    network = problem.network
    rates = network._service_rates * network._servers
    if not question.waiting and len(rates) > 1:
        rates = rates - network._traffic.offered
        ticks = _poisson(rates.max() * question.over)
        lasting = np.full(len(ticks), -np.inf)
        for rate in rates:
            lasting = _after_geometric(lasting, rate / rates.max())
        return log_sum(ticks + lasting)
    queue = int(problem.watched.argmax())
    servers, capacity = network._servers[queue], network._capacities[queue]
    if servers >= capacity:
        return -float(network._service_rates[queue]) * question.over
    ticks = _poisson(rates[queue] * question.over)
    # One who finds n waits for n - servers + 1 ticks.
    found = int(capacity - 1 if capacity < math.inf else servers + len(ticks))
    chances, at_least = _marginal(problem, queue, found)
    if capacity < math.inf:
        at_least = np.logaddexp.accumulate(chances[::-1])[::-1] - log_sum(chances)
    lasting = np.append(at_least[int(servers) :], np.full(len(ticks), -np.inf))[: len(ticks)]
    return log_sum(
        ticks + (lasting if question.waiting else _after_geometric(lasting, 1 / servers))
    )


def _poisson(mean: float) -> Reals:
    """The log chances of 0, 1, ... up to far beyond the mean."""
    return log_occupancy(mean, math.inf, int(mean + 12 * math.sqrt(mean)) + 40) - mean


def _after_geometric(lasting: Reals, chance: float) -> Reals:
    """From the logs of P(N > k) to those of P(N + G > k), where G >= 1 ends with that chance."""
    shifted = np.append(0.0, lasting[:-1] + math.log(chance))
    if chance >= 1:
        return shifted
    decays = np.arange(len(lasting)) * math.log1p(-chance)
    return np.logaddexp.accumulate(shifted - decays) + decays
