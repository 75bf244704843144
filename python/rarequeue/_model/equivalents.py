"""Simpler problems with exactly the same answer."""

import math
from dataclasses import replace

import numpy as np

from rarequeue import _checks as check
from rarequeue._model.distributions import Deterministic, Exponential, Gamma
from rarequeue._model.features import BASIC
from rarequeue._model.problem import Problem
from rarequeue._model.queue import Queue
from rarequeue._model.rules.rule import Shortcut
from rarequeue._model.stretching import stretched

_MOST_SHAPE = _MOST_SERVERS = 1e6


def equivalent(problem: Problem) -> Problem:
    return (
        insensitive(_one_replica(problem)) if problem.network._has_rules else insensitive(problem)
    )


def _one_replica(problem: Problem) -> Problem:
    """Reduces replicas that get their customers at random or in turn to one of them. They are
    alike, and what happens to a customer depends on its own replica alone."""
    network, queue = problem.network, problem.network.queues[0]
    alone = len(network.queues) == 1 and not (network.classes or queue.routes)
    separate = queue.replicas > 1 and network._allows(Shortcut.SEPARATE_STATIONS)
    if not (alone and separate and problem.name in ("loss", "delay")):
        return problem
    law, count = queue._arrivals, queue.replicas
    assert law
    family, parameters = law._family()
    if law.mean * count > check.LARGEST:
        return problem
    if queue.balance == "random" and law._memoryless:
        law = Exponential(mean=count * law.mean)
    elif (
        queue.balance == "round-robin"
        and family == "gamma"
        and parameters[0] * count <= _MOST_SHAPE
    ):
        law = Gamma(parameters[0] * count, count * law.mean)
    elif queue.balance == "round-robin" and isinstance(law, Deterministic) and not queue.breakdowns:
        law = stretched(law, count)
    else:
        return problem
    one = replace(queue, arrivals=law, replicas=1, balance="random")
    return Problem(network._with([one]), problem.question)


def insensitive(problem: Problem) -> Problem:
    """Under sharing, and where nobody waits, the long-run contents depend on a service's mean alone
    (Baskett, Chandy, Muntz and Palacios, "Open, closed, and mixed networks of queues with different
    classes of customers")."""
    network = problem.network
    known = (BASIC | {"discipline", "speeds"}).issuperset(problem.features)
    if network._markov or not known or problem.name not in ("tail", "loss"):
        return problem
    thinned = np.isfinite(network._capacities).any() and network._routing.any()
    if thinned or not all(
        (not queue._arrivals or queue._arrivals._memoryless)
        and (
            queue._service._memoryless
            or queue.discipline == "sharing"
            or queue._servers >= queue._capacity
        )
        for queue in network.queues
    ):
        return problem
    return Problem(network._with(map(_exponential, network.queues)), problem.question)


def with_enough_servers(problem: Problem, exponent: float) -> Problem:
    """Where a Poisson source feeds infinitely many servers, on the way to other queues, their
    content is Poisson. It gives them as many as are all busy with the chance exp(-`exponent`)."""
    network = problem.network

    def bounded(place: int, queue: Queue) -> Queue:
        law = None if network._has_rules else queue._arrivals
        alone = law and law._memoryless and not network._routing[:, place].any()
        if not (law and alone and queue.routes) or min(queue._servers, queue._capacity) < math.inf:
            return queue
        work = servers = min(queue._service.mean / law.mean, _MOST_SERVERS)
        while servers * math.log(servers / work) - servers + work < exponent:
            servers += 1 + math.sqrt(servers) / 4
        return replace(queue, servers=math.ceil(servers)) if servers < _MOST_SERVERS else queue

    queues = [bounded(*pair) for pair in enumerate(network.queues)]
    same = queues == list(network.queues)
    return problem if same else Problem(network._with(queues), problem.question)


def _exponential(queue: Queue) -> Queue:
    discipline = queue.discipline if queue.speeds else "fcfs"
    return replace(queue, service=Exponential(mean=queue._service.mean), discipline=discipline)
