"""The large-deviations picture of an overflow: one queue is overloaded, and fills at a steady rate.

The importance function is h(x) = prod_i z_i^x_i. At the bottleneck z = exp(decay), outside z = 1,
and any other queue has the mean z of where its customers go next. The *gradient* of a customer at
queue i is ln z_i. Routes are tilted in proportion to z, and each time gets the theta whose cumulant
is the fall in ln h when it ends. The decay is the one at which the thetas of the sources and of the
bottleneck's servers add up to 0. In a Jackson network that is z = 1 / load, and the tilt of Parekh
and Walrand and of Frater, Lennon and Anderson. For general laws it is the effective-bandwidth
equation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import shown
from rarequeue._model.flows import saturated_flows, summed_over_routes
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._simulation.graph import Graph

_STEEPEST_DECAY = 100.0
# A rival that holds more than about this share of the overflows matters to a 1% answer.
_RIVAL_SHARE = 0.003
# Above about this probability, enough runs stray onto a rival's paths to weigh them.
_RARE = 1e-6


class _Cumulant(Protocol):
    def theta_for_cumulant(self, cumulant: float) -> float: ...


class Timed(Protocol):
    """A network with the law of each queue's service, and then of each source."""

    network: Network
    queue_count: int
    source_queues: list[int]

    @property
    def laws(self) -> Sequence[_Cumulant]: ...


@dataclass(frozen=True)
class Bottleneck:
    graph: Timed
    queue: int
    reach: Reals  # from each queue, the chance of coming to the bottleneck; then 0 for the outside
    servers: float

    def tilt(self, graph: Graph, decay: float) -> _core.Tilt:
        thetas = np.append(np.zeros(graph.queue_count), -self.source_rates(decay))
        thetas[self.queue] = self.theta(decay)
        z_factor = 1 + self.reach * math.expm1(decay)
        routes = graph.normalised(graph.edge_probabilities * z_factor[graph.edge_targets])
        return _core.Tilt(np.where([law.tiltable for law in graph.laws], thetas, 0), routes)

    def gradients(self, decay: float) -> Reals:
        """ln z for a customer at each queue."""
        return np.log1p(self.reach[:-1] * math.expm1(decay))

    def decay(self) -> float:
        """How fast this queue's overflow gets rarer with the level; inf if it is bounded."""
        if self.graph.network._markov:
            network = self.graph.network
            served = self.servers * network._service_rates[self.queue]
            offered = max(network._traffic.offered[self.queue], 1e-100)
            return min(max(math.log(served / offered), 0.0), _STEEPEST_DECAY)
        low, high = 0.0, 1.0
        while self.slack(high) > 0:
            low, high = high, 2 * high
            if high > _STEEPEST_DECAY:
                return math.inf
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if self.slack(middle) > 0 else (low, middle)
        return low

    def theta(self, decay: float) -> float:
        """The tilt of the work at the bottleneck."""
        served = decay - math.log1p(self.returning(self.reference) * math.expm1(decay))
        return self.graph.laws[self.reference].theta_for_cumulant(served)

    def source_rates(self, decay: float) -> Reals:
        """The part of `refill` that each source brings."""
        pairs = zip(self.graph.laws[self.graph.queue_count :], self.brought(decay), strict=True)
        return -np.array([law.theta_for_cumulant(-gradient) for law, gradient in pairs])

    def refill(self, decay: float) -> float:
        """The rate at which arrivals raise ln E h."""
        return float(self.source_rates(decay).sum())

    def slack(self, decay: float) -> float:
        """The rate at which ln E h falls while the servers are busy."""
        return self.drain(decay) - self.refill(decay)

    # Classes and rules change these terms of the equation, and `gradients`.

    @property
    def reference(self) -> int:
        """Where the customers stand whose gradient is the decay."""
        return self.queue

    def returning(self, queue: int) -> float:
        """The chance that a customer who is served there comes to the bottleneck afterwards."""
        return float(self.graph.network._routing[queue] @ self.reach[:-1])

    def brought(self, decay: float) -> Reals:
        """The gradient that an arrival from each source brings."""
        return self.gradients(decay)[self.graph.source_queues]

    def drain(self, decay: float) -> float:
        """The rate at which departures lower ln E h."""
        return self.servers * self.theta(decay)


def bottlenecks(
    graph: Timed, problem: Problem, within: float = math.inf
) -> list[tuple[float, Bottleneck]]:
    """The watched queues that could hold the overflow, with their decays, the likeliest first.

    It leaves out those whose decay exceeds `within` times the least, which saves time in a large
    network.
    """
    network = graph.network
    fed = problem.watched & (network._traffic.offered > 0)
    roomy = fed & (network._capacities >= problem.level)
    found = candidates(graph, np.flatnonzero(roomy if roomy.any() else fed).tolist(), problem.level)
    pairs, limit = [], math.inf
    for candidate in sorted(found, key=lambda own: -network._traffic.loads[own.queue]):
        if limit > _STEEPEST_DECAY or candidate.slack(limit) <= 0:
            pairs.append((decay := candidate.decay(), candidate))
            limit = min(limit, within * max(decay, 1e-9))
    pairs.sort(key=lambda pair: (pair[0], pair[1].queue))
    return [pair for pair in pairs if pair[0] < limit]


def queue_decays(graph: Timed, queues: list[int], level: float) -> list[float]:
    """How fast the content of each of `queues` gets rarer, on the way up to about `level`."""
    return [candidate.decay() for candidate in candidates(graph, queues, level)]


def candidates(graph: Timed, queues: list[int], level: float) -> list[Bottleneck]:
    if not queues:
        return []
    pairs = zip(queues, reaches(graph.network, queues).T, strict=True)
    servers = working_servers(graph.network, level)
    return [Bottleneck(graph, queue, reach, float(servers[queue])) for queue, reach in pairs]


def reaches(network: Network, queues: Sequence[int]) -> Reals:
    """The chance of coming to each of those queues from each row's, and from the outside last."""
    own = queues, np.arange(len(queues))
    targets = np.zeros((len(network.queues), len(queues)))
    targets[own] = 1
    visits = summed_over_routes(network._routing, targets)
    return np.vstack([np.clip(visits / visits[own], 0, 1), np.zeros(len(queues))])


def working_servers(network: Network, level: float) -> Reals:
    """On the way up to a level, the geometric mean of the busy servers is about level / e."""
    return np.minimum(network._servers, max(level / math.e, 1))


def large_deviations_tilt(graph: Graph, problem: Problem) -> _core.Tilt | None:
    """Returns the tilt that overloads the likeliest bottleneck, or None if there is none."""
    found = bottlenecks(graph, problem)
    if not found:
        return None
    decay, bottleneck = found[0]
    tilt = bottleneck.tilt(graph, decay)
    try:
        tilt.check(graph.core)
    except ValueError:
        return None
    return tilt


def tilted_loads(graph: Graph, tilt: _core.Tilt, level: int) -> Reals:
    outside, routing, rates = graph.tilted_rates(tilt)
    most_served = rates * np.minimum(graph.network._servers, level)
    return saturated_flows(outside, routing, most_served) / most_served


def rival_doubts(graph: Graph, problem: Problem, tilt: _core.Tilt) -> list[str]:
    """Doubts a static tilt if another queue is about as likely to hold the overflow. The tilt
    follows one path to the overflow, and the weights cannot reveal a path that no run took."""
    found = bottlenecks(graph, problem)
    rise = problem.level - problem.start_content
    if len(found) < 2 or found[0][0] * rise < -math.log(_RARE):
        return []
    loads = tilted_loads(graph, tilt, problem.level)
    favoured = max(found, key=lambda pair: loads[pair[1].queue])
    rival = next(pair for pair in found if pair is not favoured)
    if (favoured[0] - rival[0]) * rise < math.log(_RIVAL_SHARE):
        return []
    names = [shown(graph.network.queues[pair[1].queue].name) for pair in (favoured, rival)]
    return [
        f"This tilt fills queue {names[0]}, but queue {names[1]} is about as likely to hold the "
        "overflow, or more. One static tilt cannot follow both, so the true value may lie well "
        "above the interval. Try another method, or watch one queue at a time."
    ]
