"""Queues, and the open network that they form."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Flags, Reals, closure
from rarequeue._checks import InputError, shown
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._model.from_scipy import as_law
from rarequeue._model.traffic import Traffic, flows, occupancy

MOST_QUEUES = 2_000
MOST_CUSTOMERS = 1_000_000
# Routes that miss 1 by less than this miss it by rounding.
_ROUNDING = 1e-12
_A_LAW = "a distribution, such as Exponential(rate=1)"


@dataclass(frozen=True)
class Queue:
    """A first-come-first-served queue.

    `arrivals` is the law of the time between outside arrivals, if there are any. `routes` gives
    the probability of each next queue, and what is left of 1 leaves the network. `capacity` counts
    the customers in service too; one who finds the queue full is lost. A frozen SciPy distribution
    may stand for the law that it matches.
    """

    name: str
    _: KW_ONLY
    service: Distribution
    arrivals: Distribution | None = None
    servers: int | Literal["infinite"] = 1
    capacity: int | None = None
    routes: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"a queue is named {shown(self.name)}. Give it a printable name.")
        with check.at(f"queue {shown(self.name)}"):
            check.settle(self, service=as_law(self.service), arrivals=as_law(self.arrivals))
            check.instance("service", self.service, Distribution, _A_LAW)
            if self.service._bursty:
                raise InputError(
                    f"service is {type(self.service).__name__.lower()}, which describes arrivals "
                    "only. Give the law of one service time."
                )
            if self.arrivals is not None:
                check.instance("arrivals", self.arrivals, Distribution, _A_LAW)
                _require_mean("arrivals", self.arrivals, "there is no arrival rate")
            if not (isinstance(self.servers, str) and self.servers == "infinite"):
                check.settle(self, servers=check.whole("servers", self.servers, 1, MOST_CUSTOMERS))
            if self.capacity is not None:
                capacity = check.whole("capacity", self.capacity, 1, MOST_CUSTOMERS)
                check.settle(self, capacity=capacity)
            check.settle(self, routes=checked_routes(self.routes))


def _require_mean(key: str, law: Distribution, consequence: str) -> None:
    if math.isinf(law.mean):
        raise InputError(
            f"{key} is {law}, whose mean is infinite, so {consequence}. Give a shape above 1."
        )


def checked_routes(routes: object) -> dict[str, float]:
    checked = {
        to: check.probability(f"the route to {shown(to)}", chance)
        for to, chance in check.by_name("routes", routes).items()
    }
    total = math.fsum(checked.values())
    if total > 1 + 1e-9:
        raise InputError(
            f"routes add up to {total:.10g}. Make them add up to at most 1; "
            "what is left leaves the network."
        )
    return checked


@dataclass(frozen=True, repr=False)
class Network:
    """An open network of queues."""

    queues: Sequence[Queue]

    def __post_init__(self) -> None:
        queues = check.listed("queues", self.queues, 1, MOST_QUEUES)
        names: set[str] = set()
        for i, queue in enumerate(queues):
            check.instance(f"queues[{i}]", queue, Queue, "a Queue")
            if queue.name in names:
                raise InputError(f"two queues are named {shown(queue.name)}. Rename one.")
            names.add(queue.name)
        check.settle(self, queues=queues)
        check.settle(self, queues=tuple(map(self._with_known_routes, queues)))
        if all(queue.arrivals is None for queue in queues):
            raise InputError("no queue has arrivals, so nobody enters. Give one queue arrivals.")
        leads_out = self._leading_to(np.flatnonzero(self._exits))
        if not leads_out.all():
            raise InputError(
                f"queue {shown(queues[int(leads_out.argmin())].name)}: customers have no way out "
                "of the network from here. Make the routes of some queue on their way add up to "
                "less than 1."
            )

    def __repr__(self) -> str:
        names = [queue.name for queue in self.queues]
        listing = ", ".join(names if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"])
        return f"<Network of {listing}>"

    @classmethod
    def from_matrix(
        cls,
        routing: Any,
        *,
        arrival_rates: Any,
        service_rates: Any,
        servers: Any = None,
        capacities: Any = None,
        names: Sequence[str] | None = None,
    ) -> "Network":
        """A Markov network. `routing[i][j]` is the probability of going from queue i to queue j.

        The other arguments have an entry for each queue; the default names are q1, q2, ...
        """
        rows = check.listed("routing", routing, 1, MOST_QUEUES)
        size = len(rows)

        def column(name: str, given: Any, default: Any = None) -> Sequence[Any]:
            return check.listed(name, default if given is None else given, size, size)

        named = column("names", names, [f"q{i + 1}" for i in range(size)])
        arrivals, services = (
            column("arrival_rates", arrival_rates),
            column("service_rates", service_rates),
        )
        counts, rooms = (
            column("servers", servers, [1] * size),
            column("capacities", capacities, [None] * size),
        )
        queues = []
        for i, name in enumerate(named):
            chances = [
                check.probability(f"routing[{i}][{j}]", p)
                for j, p in enumerate(column(f"routing[{i}]", rows[i]))
            ]
            outside = check.number(f"arrival_rates[{i}]", arrivals[i], 0, check.LARGEST)
            queue = Queue(
                name,
                arrivals=Exponential(outside) if outside else None,
                service=Exponential(check.positive(f"service_rates[{i}]", services[i])),
                servers="infinite" if counts[i] == math.inf else counts[i],
                capacity=None if rooms[i] == math.inf else rooms[i],
                routes={str(to): p for to, p in zip(named, chances, strict=True) if p},
            )
            queues.append(queue)
        return cls(queues)

    def loads(self) -> dict[str, float]:
        """Each queue's arrival rate over the most that it can serve, by the traffic equations."""
        return dict(zip(self._index, self._traffic.loads.tolist(), strict=True))

    def _find(self, name: object) -> int:
        return self._index[check.one_of("queue", name, self._index)]

    def _with_known_routes(self, queue: Queue) -> Queue:
        with check.at(f"queue {shown(queue.name)}: routes"):
            routes = {check.one_of("queue", to, self._index): p for to, p in queue.routes.items()}
            if len(routes) < len(queue.routes):
                raise InputError("two of them name the same queue. Keep one.")
        return queue if routes == queue.routes else replace(queue, routes=routes)

    def _reached_from(self, queues: Iterable[int]) -> Flags:
        return closure(self._routing > 0, queues)

    def _leading_to(self, queues: Iterable[int]) -> Flags:
        return closure(self._routing.T > 0, queues)

    def _only(self, kept: Flags) -> "Network":
        """Without the other queues: who would go to one of them leaves."""
        if kept.all():
            return self
        names = {self.queues[q].name for q in np.flatnonzero(kept).tolist()}
        return Network(
            [
                replace(queue, routes={to: p for to, p in queue.routes.items() if to in names})
                for queue in self.queues
                if queue.name in names
            ]
        )

    def _require_stable(self, among: Flags | bool = True) -> None:
        traffic = self._traffic
        unstable = (traffic.loads >= 1 - _ROUNDING) & np.isinf(self._capacities) & among
        if unstable.any():
            q = int(unstable.argmax())
            raise InputError(
                f"queue {shown(self.queues[q].name)}: load is {traffic.loads[q]:.4g} "
                f"({traffic.offered[q]:.4g} arrivals per unit time, "
                f"{traffic.most_served[q]:.4g} served), so the queue grows without bound. "
                "Add a server, speed up service, or give it a capacity."
            )

    @cached_property
    def _index(self) -> dict[str, int]:
        return {queue.name: i for i, queue in enumerate(self.queues)}

    @cached_property
    def _exits(self) -> Reals:
        left = np.array([1 - math.fsum(queue.routes.values()) for queue in self.queues])
        return np.where(left > _ROUNDING, left, 0.0)

    @cached_property
    def _routing(self) -> Reals:
        routing = np.zeros((len(self.queues),) * 2)
        for q, queue in enumerate(self.queues):
            for to, chance in queue.routes.items():
                routing[q, self._index[to]] = chance
        routing /= (routing.sum(axis=1) + self._exits)[:, None]
        return routing

    @cached_property
    def _outside_rates(self) -> Reals:
        return np.array([1 / q.arrivals.mean if q.arrivals else 0.0 for q in self.queues])

    @cached_property
    def _service_rates(self) -> Reals:
        return np.array([1 / queue.service.mean for queue in self.queues])

    @cached_property
    def _capacities(self) -> Reals:
        return np.array([queue.capacity or math.inf for queue in self.queues], dtype=float)

    @cached_property
    def _servers(self) -> Reals:
        """Those that can be busy at once."""
        servers = [math.inf if q.servers == "infinite" else q.servers for q in self.queues]
        return np.minimum(np.array(servers, dtype=float), self._capacities)

    @cached_property
    def _laws(self) -> list[Distribution]:
        return [law for queue in self.queues for law in (queue.service, queue.arrivals) if law]

    @cached_property
    def _markov(self) -> bool:
        return all(law._memoryless for law in self._laws)

    @property
    def _bursty(self) -> bool:
        return any(law._bursty for law in self._laws)

    @property
    def _visits(self) -> float:
        """The queues that a customer comes to, on average."""
        return float(self._traffic.offered.sum() / self._outside_rates.sum())

    @cached_property
    def _occupancy(self) -> tuple[Reals, Reals]:
        """Each queue's log chance of being empty and its mean content, were it an M/M/c/K queue."""
        works = self._traffic.offered / self._service_rates
        rows = np.array(list(map(occupancy, works, self._servers, self._capacities)))
        return rows[:, 0], rows[:, 1]

    @cached_property
    def _lossless_flows(self) -> Reals:
        """Through each queue, if no capacity were ever met."""
        fed = self._reached_from(np.flatnonzero(self._outside_rates))
        return flows(self._outside_rates, self._routing) * fed

    @cached_property
    def _traffic(self) -> Traffic:
        for queue in self.queues:
            with check.at(f"queue {shown(queue.name)}"):
                _require_mean(
                    "service", queue.service, "it has no load, and only crossing can be asked"
                )
        return Traffic.solve(
            self._outside_rates, self._routing, self._service_rates, self._servers, self._capacities
        )
