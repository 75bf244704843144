"""A change of measure that is the same in every state, by the names of the queues."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._inference.record import REVIVERS
from rarequeue._model.key_checks import checked_routes
from rarequeue._model.network import Network
from rarequeue._simulation.graph import OUTSIDE, Graph

_TIMES = ("arrivals", "services")


@dataclass(frozen=True, kw_only=True)
class Tilt:
    """An exponential change of measure. What it does not name stays as the model has it.

    `arrivals` and `services` give a theta per queue: the density f(x) of that time becomes
    proportional to exp(theta x) f(x), so a positive theta lengthens it. `routes` gives a queue's
    new routing probabilities, in the form that the model uses.
    """

    arrivals: Mapping[str, float] = field(default_factory=dict, hash=False)
    services: Mapping[str, float] = field(default_factory=dict, hash=False)
    routes: Mapping[str, Mapping[str, float]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        with check.at("tilt"):
            for kind in _TIMES:
                thetas = {
                    name: check.number(f"{kind}.{name}", theta, -1e90, 1e90)
                    for name, theta in check.by_name(kind, getattr(self, kind)).items()
                }
                check.settle(self, **{kind: thetas})
            routes = {}
            for name, ways in check.by_name("routes", self.routes).items():
                with check.at(f"queue {shown(name)}"):
                    routes[name] = checked_routes(ways)
            check.settle(self, routes=routes)

    @classmethod
    def from_means(
        cls,
        network: Network,
        *,
        arrivals: Mapping[str, float] | None = None,
        services: Mapping[str, float] | None = None,
        routes: Mapping[str, Mapping[str, float]] | None = None,
    ) -> "Tilt":
        """The tilt under which the named interarrival and service times have these means."""
        means = cls(arrivals=arrivals or {}, services=services or {}, routes=routes or {})
        graph = Graph(check.instance("network", network, Network, "a Network"))
        thetas: dict[str, dict[str, float]] = {kind: {} for kind in _TIMES}
        for kind, name, node, mean in means._entries(graph):
            try:
                unchanged = math.isclose(mean, graph.means[node], rel_tol=1e-8)
                thetas[kind][name] = 0.0 if unchanged else graph.laws[node].theta_for_mean(mean)
            except ValueError:
                raise InputError(
                    f"tilt: {kind}.{name} asks for a mean of {mean:g}, which no tilt of that law "
                    "has. Give one strictly between its least and greatest values."
                ) from None
        return cls(arrivals=thetas["arrivals"], services=thetas["services"], routes=means.routes)

    def means(self, network: Network) -> dict[str, dict[str, float]]:
        """The mean of every time under this tilt: {"arrivals": {...}, "services": {...}}."""
        graph = Graph(check.instance("network", network, Network, "a Network"))
        return by_kind(graph, graph.tilted_means(self._lowered(graph)))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which `Tilt(**data)` takes back."""
        return asdict(self)

    @classmethod
    def _named(cls, graph: Graph, tilt: _core.Tilt) -> "Tilt":
        names = list(graph.network._index)
        choosing = np.bincount(graph.edge_nodes) > 1
        routes: dict[str, dict[str, float]] = {}
        edges = zip(graph.edge_nodes, graph.edge_targets, tilt.probabilities.tolist(), strict=True)
        for node, to, chance in edges:
            if choosing[node] and to != OUTSIDE:
                routes.setdefault(names[node], {})[names[to]] = chance
        thetas = by_kind(graph, tilt.thetas)
        return cls(arrivals=thetas["arrivals"], services=thetas["services"], routes=routes)

    def _lowered(self, graph: Graph) -> _core.Tilt:
        thetas = np.zeros(len(graph.laws))
        for kind, name, node, theta in self._entries(graph):
            law = graph.laws[node]
            if theta and not law.tiltable:
                raise InputError(
                    f"tilt: {kind}.{name} is {theta:g}, but a deterministic, Lomax, "
                    "lognormal or Weibull time has no exponential tilt. "
                    "Leave it out."
                )
            if theta >= law.theta_limit:
                raise InputError(
                    f"tilt: {kind}.{name} is {theta:g}, where that law has no finite transform. "
                    f"Give a theta below {law.theta_limit:g}."
                )
            thetas[node] = theta
        probabilities = graph.edge_probabilities.copy()
        for name, ways in self.routes.items():
            with check.at(f"tilt: routes of {shown(name)}"):
                edges = graph.edge_nodes == graph.network._find(name)
                probabilities[edges] = _chances(graph, graph.edge_targets[edges].tolist(), ways)
        lowered = _core.Tilt(thetas, graph.normalised(probabilities))
        try:
            lowered.check(graph.core)
        except ValueError as error:
            raise InputError(f"tilt: {error}. Give thetas nearer to 0.") from None
        return lowered

    def _entries(self, graph: Graph) -> Iterator[tuple[str, str, int, float]]:
        """Each named time: its kind, its queue's name, its node and its number."""
        for kind in _TIMES:
            for name, value in getattr(self, kind).items():
                with check.at(f"tilt: {kind}"):
                    node = graph.network._find(name)
                    if kind == "arrivals":
                        if node not in graph.source_queues:
                            raise InputError(f"queue {shown(name)} has none. Leave it out.")
                        node = graph.queue_count + graph.source_queues.index(node)
                yield kind, name, node, value


def by_kind(graph: Graph, per_node: Reals) -> dict[str, dict[str, float]]:
    names, values = list(graph.network._index), per_node.tolist()
    sources = [names[queue] for queue in graph.source_queues]
    return {
        "arrivals": dict(zip(sources, values[graph.queue_count :], strict=True)),
        "services": dict(zip(names, values, strict=False)),
    }


def _chances(graph: Graph, targets: list[int], ways: Mapping[str, float]) -> list[float]:
    """The tilted probability of each of a queue's edges. It must allow just what the model does."""
    chances = {graph.network._find(name): chance for name, chance in ways.items() if chance}
    leaving = 1 - math.fsum(chances.values())
    if leaving > (0 if OUTSIDE in targets else 1e-9):
        chances[OUTSIDE] = leaving
    for to in sorted(set(targets) ^ set(chances)):
        way = "leaving" if to == OUTSIDE else f"the route to {shown(graph.network.queues[to].name)}"
        if to in targets:
            raise InputError(
                f"{way} gets probability 0, so the estimate would miss every path that takes it. "
                "Give it a positive probability."
            )
        raise InputError(f"{way} gets {chances[to]:g}, but the model rules it out. Give it 0.")
    return [chances[to] for to in targets]


def _revived(data: Any) -> Any:
    """Restores a static tilt from its JSON. Any other tilt stays plain data."""
    return Tilt(**data) if isinstance(data, dict) and "services" in data else data


REVIVERS["tilt"] = _revived
