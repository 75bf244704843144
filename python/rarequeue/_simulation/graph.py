"""A network as the core sees it.

A *node* times events: first the queues' servers, then the outside sources. An *edge* is a way
that a customer can take when a node fires; a source has one, into its queue.
"""

from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._checks import InputError
from rarequeue._model.buffers import exits
from rarequeue._model.distributions import Distribution, chances_of
from rarequeue._model.features import BASIC
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem

OUTSIDE = -1
# Times that can tie are stretched by this much for each step upstream, far less than any error
# bar and far more than rounding. So of two events at one instant, the one nearer the exit is first.
_TIE_BREAK = 2.0**-40
# A question lowers its laws many times, and one of a million values takes a tenth of a second.
_discrete_laws: WeakKeyDictionary[Distribution, dict[int, _core.Law]] = WeakKeyDictionary()


class Graph:
    def __init__(self, network: Network) -> None:
        require_tiltable(network._features)
        self.network = network
        queues = network.queues
        self.queue_count = len(queues)
        self.source_queues = [q for q, queue in enumerate(queues) if queue._arrivals]
        ranks = steps_upstream(network)
        self.laws = [lowered_law(queue._service, ranks[q]) for q, queue in enumerate(queues)]
        self.laws += [lowered_law(q._arrivals, len(queues)) for q in queues if q._arrivals]
        self.means = np.array([law.mean(0) for law in self.laws])

        routes = [routes_of(chances) for chances in network._routing]
        edges = [(q, to, chance) for q, ways in enumerate(routes) for to, chance in ways]
        edges += [(len(queues) + s, q, 1.0) for s, q in enumerate(self.source_queues)]
        self.edge_nodes: Integers = np.array([edge[0] for edge in edges])
        self.edge_targets: Integers = np.array([edge[1] for edge in edges])
        self.edge_probabilities: Reals = np.array([edge[2] for edge in edges])

        servers, capacities = network._servers.tolist(), network._capacities.tolist()
        self.core = _core.Network(
            list(zip(self.laws, servers, capacities, routes, strict=False)),
            list(zip(self.laws[len(queues) :], self.source_queues, strict=True)),
        )
        self.no_tilt = _core.Tilt(np.zeros(len(self.laws)), self.edge_probabilities)

    def cycle(self, problem: Problem, start: _core.Start | None = None) -> _core.Cycle:
        """Lowers the question to the core's cycle. A `start` replaces the problem's own."""
        if not problem.per_cycle:
            start = _core.Start.empty()
        elif start is None and problem.start is not None:
            start = _core.Start.at_states(problem.start[None])
        start = start or _core.Start.at_arrival(self.core)
        return _core.Cycle(
            start,
            problem.watched.tolist(),
            problem.level,
            problem.until_watched_empty,
            *problem.window,
        )

    def tilted_means(self, tilt: _core.Tilt) -> Reals:
        return np.array([law.mean(t) for law, t in zip(self.laws, tilt.thetas, strict=True)])

    def cumulants(self, tilt: _core.Tilt) -> Reals:
        return np.array([law.cumulant(t) for law, t in zip(self.laws, tilt.thetas, strict=True)])

    def normalised(self, edge_weights: Reals) -> Reals:
        """Weights of edges as probabilities, node by node."""
        return edge_weights / np.bincount(self.edge_nodes, edge_weights)[self.edge_nodes]

    def tilted_rates(self, tilt: _core.Tilt) -> tuple[Reals, Reals, Reals]:
        """The outside rates, routing matrix and service rates under `tilt`."""
        rates = 1 / self.tilted_means(tilt)
        outside = np.zeros(self.queue_count)
        outside[self.source_queues] = rates[self.queue_count :]
        routing = np.zeros((self.queue_count,) * 2)
        inner = (self.edge_nodes < self.queue_count) & (self.edge_targets != OUTSIDE)
        routing[self.edge_nodes[inner], self.edge_targets[inner]] = tilt.probabilities[inner]
        return outside, routing, rates[: self.queue_count]


def require_tiltable(features: Iterable[str]) -> None:
    """Raises an error for any feature that the kernels lack, since they would ignore it."""
    for feature in features:
        if feature not in BASIC:
            raise InputError(
                f"a tilt does not take {feature}. Leave the tilt out, or use estimate()."
            )


def routes_of(chances: Reals) -> list[tuple[int, float]]:
    """Lists each destination of a row of a routing matrix with its chance, the outside included."""
    routes = [(int(to), float(chances[to])) for to in np.flatnonzero(chances)]
    leaving = float(exits(chances[None])[0])
    return [*routes, (OUTSIDE, leaving)] if leaving else routes


def lowered_law(distribution: Distribution, rank: int = 0) -> _core.Law:
    family, parameters = distribution._family()
    if family != "discrete":
        law: _core.Law = getattr(_core, family)(*map(_lowered, parameters))
        return law
    by_rank = _discrete_laws.setdefault(distribution, {})
    if rank not in by_rank:
        values, *weights = parameters
        if weights:
            values, places = np.unique(values, return_inverse=True)
            weights = [np.maximum(np.bincount(places, chances_of(distribution)), 1e-300).tolist()]
        stretched: Any = np.sort(values) * (1 + rank * _TIE_BREAK)
        by_rank[rank] = _core.discrete(stretched.tolist(), *weights)
    return by_rank[rank]


def _lowered(parameter: Any) -> Any:
    """A parameter may be a law, or several."""
    if isinstance(parameter, tuple) and parameter and isinstance(parameter[0], Distribution):
        return [lowered_law(law) for law in parameter]
    return lowered_law(parameter) if isinstance(parameter, Distribution) else parameter


def steps_upstream(network: Network) -> list[int]:
    """Ranks the queues so that each lies above those it sends to, but for routes that feed back."""
    ranks = [-1] * len(network.queues)
    seen: set[int] = set()
    finished = 0
    roots = np.argsort(network._outside_rates == 0, kind="stable").tolist()
    stack = [(queue, False) for queue in reversed(roots)]
    while stack:
        queue, leaving = stack.pop()
        if leaving:
            ranks[queue] = finished
            finished += 1
        elif queue not in seen:
            seen.add(queue)
            stack.append((queue, True))
            stack += [(int(to), False) for to in np.flatnonzero(network._routing[queue])]
    return ranks
