"""Networks of the Ciw simulation library. Ciw itself is not imported."""

import math
from collections.abc import Callable
from typing import Any, Literal

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model import distributions as laws
from rarequeue._model.from_scipy import from_log_moments
from rarequeue._model.network import Network, Queue


def from_ciw(network: Any, *, blocking: Literal["refuse", "drop"] = "refuse") -> Network:
    """A single-class Ciw network, with the queues node1, node2, ...

    The error lists all that cannot be carried over. Ciw holds a customer back when its next queue
    is full, and rarequeue loses it. With `blocking="drop"` such a network is converted anyway.
    """
    if not hasattr(network, "service_centres"):
        raise InputError(f"network is {shown(network)}. Give the result of ciw.create_network.")
    refusing = check.one_of("blocking", blocking, ("refuse", "drop")) == "refuse"
    if len(network.customer_classes) > 1:
        raise InputError(
            f"the Ciw network has {len(network.customer_classes)} classes of customer, and "
            "rarequeue has one. Merge them."
        )
    (customers,) = network.customer_classes.values()
    lacking = []
    if getattr(network, "system_capacity", math.inf) < math.inf:
        lacking.append("a capacity for the whole system")
    routers = getattr(customers.routing, "routers", None)
    if routers is None:
        lacking.append(f"routing by {type(customers.routing).__name__}")
    fields = []
    for i, node in enumerate(network.service_centres):
        own: list[str] = []
        fields.append(_queue_fields(node, customers, i, routers and routers[i], own))
        lacking += [f"{feature} at node {i + 1}" for feature in own]
    targets = {to for queue in fields for to in queue["routes"]}
    for i, queue in enumerate(fields):
        if refusing and queue["capacity"] and f"node{i + 1}" in targets:
            lacking.append(
                f"blocking before node {i + 1} (rarequeue loses a customer who finds a queue "
                'full; give blocking="drop" to accept that)'
            )
    if lacking:
        raise InputError(
            f"rarequeue cannot carry over: {'; '.join(lacking)}. Simplify the network."
        )
    return Network([Queue(f"node{i + 1}", **queue) for i, queue in enumerate(fields)])


def _queue_fields(
    node: Any, customers: Any, i: int, router: Any, lacking: list[str]
) -> dict[str, Any]:
    batches, servers = customers.batching_distributions[i], node.number_of_servers
    scheduled = not isinstance(servers, int | float)
    features = {
        "a schedule of servers": scheduled,
        "batch arrivals": batches is not None and getattr(batches, "value", None) != 1,
        "baulking": customers.baulking_functions[i] is not None,
        "reneging": customers.reneging_time_distributions[i] is not None,
        "a priority among servers": node.server_priority_function is not None,
        "a discipline other than FIFO": getattr(node.service_discipline, "__name__", "FIFO")
        != "FIFO",
    }
    lacking += [feature for feature, present in features.items() if present]
    # Ciw's capacity counts only those who wait.
    capacity = math.inf if scheduled else servers + node.queueing_capacity
    return {
        "arrivals": _law(customers.arrival_distributions[i], lacking),
        "service": _law(customers.service_distributions[i], lacking),
        "servers": "infinite" if servers == math.inf else servers,
        "capacity": capacity if capacity < math.inf else None,
        "routes": _routes(router, lacking),
    }


def _routes(router: Any, lacking: list[str]) -> dict[str, float]:
    kind = type(router).__name__
    routes: dict[str, float] = {}
    if kind == "Probabilistic":
        ways = list(zip(router.destinations, router.probs, strict=True))
    elif kind == "Direct":
        ways = [(router.to, 1.0)]
    else:
        ways = []
        lacking += [] if router is None or kind == "Leave" else [f"routing by {kind}"]
    for to, chance in ways:
        if to > 0 and chance > 0:
            routes[f"node{to}"] = routes.get(f"node{to}", 0.0) + chance
    return routes


def _law(dist: Any, lacking: list[str]) -> laws.Distribution | None:
    makers: dict[str, Callable[[], laws.Distribution]] = {
        "Exponential": lambda: laws.Exponential(dist.rate),
        "Deterministic": lambda: laws.Deterministic(dist.value),
        "Uniform": lambda: laws.Uniform(dist.lower, dist.upper),
        "Gamma": lambda: laws.Gamma(dist.shape, dist.shape * dist.scale),
        "Erlang": lambda: laws.Erlang(dist.num_phases, dist.num_phases / dist.rate),
        "HyperExponential": lambda: laws.Hyperexponential(dist.probs, [1 / r for r in dist.rates]),
        "Coxian": lambda: _coxian(dist.absorbing_matrix),
        "Lognormal": lambda: from_log_moments(dist._mean, dist._sd),
        "Weibull": lambda: laws.Weibull(dist.shape, dist.scale),
        "Empirical": lambda: laws.Empirical(dist.observations),
    }
    kind = type(dist)
    if kind.__name__ in makers and kind.__module__.startswith("ciw."):
        return makers[kind.__name__]()
    lacking += [] if dist is None else [f"the {kind.__name__} distribution"]
    return None


def _coxian(matrix: Any) -> laws.Coxian:
    rates = [-matrix[i][i] for i in range(len(matrix) - 1)]
    return laws.Coxian(rates, [matrix[i][i + 1] / rate for i, rate in enumerate(rates[:-1])])
