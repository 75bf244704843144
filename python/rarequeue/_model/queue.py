"""One queue of a network, and the checks of its keys."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, TypeAlias

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model import units
from rarequeue._model.distributions import Distribution, each, shares
from rarequeue._model.from_scipy import as_law
from rarequeue._model.laws import short_law

MOST_CUSTOMERS = 1_000_000
MOST_REPLICAS = 10_000
DISCIPLINES = ("fcfs", "priority", "preemptive", "sharing")
BALANCES = ("random", "round-robin", "shortest", "two-choices")
# The keys that hold a law or a table of laws by class, and all the keys that hold any laws.
LAW_KEYS = ("arrivals", "service", "patience")
KEYS_WITH_LAWS = (*LAW_KEYS, "breakdowns")
MOST_BATCH, MOST_BATCH_SIZES = 100_000, 1_000
_A_LAW = 'a distribution, such as Exponential(rate=1), or text such as "300/h" or "4 min"'

Laws: TypeAlias = Distribution | Mapping[str, Distribution]
Routes: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class Queue:
    """Servers, and the customers who wait for them. The manual's page on models has every key.

    `arrivals` is the law of the time between outside arrivals, if there are any. `routes` gives
    the probability of each next queue, and what is left of 1 leaves the network. `capacity` counts
    the customers in service too; one who finds the queue full is lost. A frozen SciPy distribution
    may stand for the law that it matches, and "300/h" or "4 min" for an exponential one. In a
    network with classes, `arrivals`, `service`, `patience` and `routes` may each be a table by
    class.
    """

    name: str
    _: KW_ONLY
    service: Laws = field(hash=False)
    arrivals: Laws | None = field(default=None, hash=False)
    servers: int | Literal["infinite"] = 1
    capacity: int | None = None
    routes: Routes | Mapping[str, Routes] = field(default_factory=dict, hash=False)
    waiting_room: int | None = None
    patience: Laws | None = field(default=None, hash=False)
    when_full: Literal["drop", "block"] = "drop"
    spill: Routes | None = field(default=None, hash=False)
    batch: int | Mapping[str, Sequence[float]] = field(default=1, hash=False)
    breakdowns: Mapping[str, Distribution] | None = field(default=None, hash=False)
    speeds: Sequence[float] | None = None
    discipline: Literal["fcfs", "priority", "preemptive", "sharing"] = "fcfs"
    replicas: int = 1
    balance: Literal["random", "round-robin", "shortest", "two-choices"] = "random"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"a queue is named {shown(self.name)}. Give it a printable name.")
        with check.at(f"queue {shown(self.name)}"):
            self._settle_size()
            check.settle(
                self,
                service=_by_class("service", self.service, _service),
                arrivals=_optional("arrivals", self.arrivals, _arrivals),
                patience=_optional("patience", self.patience, _patience),
                routes=_routes(self.routes),
                spill=None if self.spill is None else checked_routes(self.spill, "spill") or None,
                batch=_batch(self.batch),
                breakdowns=None if self.breakdowns is None else _breakdowns(self.breakdowns),
                speeds=None if self.speeds is None else _speeds(self.speeds),
                when_full=check.one_of("when_full", self.when_full, ("drop", "block")),
                discipline=check.one_of("discipline", self.discipline, DISCIPLINES),
                balance=check.one_of("balance", self.balance, BALANCES),
            )
            if self.patience and self.discipline == "sharing":
                raise InputError(
                    "patience is given, but under sharing every service begins at once, so nobody "
                    "gives up. Drop one of the two."
                )
            if self.batch != 1 and not self.arrivals:
                raise InputError(
                    "batch is given, but only outside arrivals come in batches. Give the queue "
                    "arrivals, or drop batch."
                )

    def _settle_size(self) -> None:
        if not (isinstance(self.servers, str) and self.servers == "infinite"):
            check.settle(self, servers=check.whole("servers", self.servers, 1, MOST_CUSTOMERS))
        check.settle(self, replicas=check.whole("replicas", self.replicas, 1, MOST_REPLICAS))
        if self.capacity is not None:
            check.settle(self, capacity=check.whole("capacity", self.capacity, 1, MOST_CUSTOMERS))
        if self.waiting_room is None:
            return
        if self.capacity is not None:
            raise InputError(
                "both capacity and waiting_room are given, and capacity is servers + waiting_room. "
                "Keep one."
            )
        if isinstance(self.servers, str):
            raise InputError(
                "waiting_room is given, but with infinite servers nobody waits. Give a capacity, "
                "or a number of servers."
            )
        most = MOST_CUSTOMERS - self.servers
        check.settle(self, waiting_room=check.whole("waiting_room", self.waiting_room, 0, most))

    @property
    def _capacity(self) -> float:
        """The capacity of one replica, with those in service."""
        if self.waiting_room is not None:
            return self._servers + self.waiting_room
        return self.capacity or math.inf

    @property
    def _servers(self) -> float:
        """The servers of one replica that can be busy at once."""
        return min(
            math.inf if self.servers == "infinite" else self.servers, self.capacity or math.inf
        )

    def _in_unit(self, unit: str) -> "Queue":
        """Returns the queue with all its times and rates converted to plain numbers of that
        unit."""

        def pending(given: Any) -> bool:
            if isinstance(given, Mapping):
                return any(map(pending, given.values()))
            return given is not None and any(map(units.pending, given._arguments().values()))

        def converted(given: Any) -> Any:
            if isinstance(given, Mapping):
                return {name: converted(law) for name, law in given.items()}
            return given._with() if pending(given) else given

        if not (keys := [key for key in KEYS_WITH_LAWS if pending(getattr(self, key))]):
            return self
        with units.reading_in(unit), check.at(f"queue {shown(self.name)}"):
            changed = {key: converted(getattr(self, key)) for key in keys}
        return replace(self, **changed)

    def _with_capacity(self, capacity: int) -> "Queue":
        return replace(self, capacity=capacity, waiting_room=None)

    @property
    def _service(self) -> Distribution:
        """The service law, in a network with no classes."""
        assert isinstance(self.service, Distribution)
        return self.service

    @property
    def _arrivals(self) -> Distribution | None:
        """The law of the outside arrivals, in a network with no classes."""
        assert not isinstance(self.arrivals, Mapping)
        return self.arrivals

    def _law(self, key: str, kind: str) -> Distribution | None:
        """Returns a class's law for one of the `LAW_KEYS`."""
        given: Laws | None = getattr(self, key)
        return given.get(kind) if isinstance(given, Mapping) else given

    @property
    def _routes_by_class(self) -> bool:
        return any(isinstance(value, Mapping) for value in self.routes.values())

    def _routes(self, kind: str = "") -> Routes:
        routes: Any = self.routes.get(kind, {}) if self._routes_by_class else self.routes
        found: Routes = routes
        return found

    def _with_targets(self, change: Callable[[Routes], Routes]) -> "Queue":
        """Returns the queue with `change` applied to each table of routes, and to the spill."""
        routes: Any = (
            {kind: change(self._routes(kind)) for kind in self.routes}
            if self._routes_by_class
            else change(self._routes())
        )
        spill = self.spill and change(self.spill)
        same = routes == self.routes and spill == self.spill
        return self if same else replace(self, routes=routes, spill=spill)

    @property
    def _batches(self) -> list[tuple[int, float]]:
        """Each size that can come, and its chance."""
        if not isinstance(self.batch, Mapping):
            return [(self.batch, 1.0)]
        total = math.fsum(self.batch["probs"])
        pairs = zip(self.batch["sizes"], self.batch["probs"], strict=True)
        return [(int(size), chance / total) for size, chance in pairs if chance]

    @property
    def _mean_batch(self) -> float:
        return math.fsum(map(math.prod, self._batches))

    @property
    def _availability(self) -> float:
        if not self.breakdowns:
            return 1.0
        return 1 / (1 + self.breakdowns["down"].mean / self.breakdowns["up"].mean)

    def _speed(self, present: float) -> float:
        """The factor that `speeds` gives, with so many customers at one replica."""
        if not self.speeds:
            return 1.0
        serving = present if self.discipline == "sharing" else min(present, self._servers)
        return self.speeds[int(min(max(serving, 1), len(self.speeds))) - 1]


def require_mean(key: str, law: Distribution, consequence: str) -> None:
    if math.isinf(law.mean):
        raise InputError(
            f"{key} is {law}, whose mean is infinite, so {consequence}. Give a shape above 1."
        )


def checked_routes(routes: object, key: str = "routes") -> dict[str, float]:
    one = "route" if key == "routes" else key
    checked = {
        to: check.probability(f"the {one} to {shown(to)}", chance)
        for to, chance in check.by_name(key, routes).items()
    }
    total = math.fsum(checked.values())
    if total > 1 + 1e-9:
        raise InputError(
            f"{one}s add up to {total:.10g}. Make them add up to at most 1; "
            "what is left leaves the network."
        )
    return checked


def _routes(given: object) -> object:
    table = check.by_name("routes", given)
    if not table or not all(isinstance(value, Mapping) for value in table.values()):
        return checked_routes(table)
    return _by_class("routes", table, lambda _, routes: checked_routes(routes))


def _by_class(key: str, given: object, rule: Callable[[str, Any], object]) -> object:
    if not isinstance(given, Mapping) or not given or "dist" in given:
        return rule(key, given)
    table = {}
    for kind, value in check.by_name(key, given).items():
        with check.at(f"class {shown(kind)}"):
            table[kind] = rule(key, value)
    return table


def _optional(key: str, given: object, rule: Callable[[str, Any], object]) -> object:
    return None if given is None else _by_class(key, given, rule)


def _law(key: str, given: object) -> Distribution:
    if isinstance(given, str):
        with check.at(key):
            return short_law(key, given)
    return check.instance(key, as_law(given), Distribution, _A_LAW)


def _service(key: str, given: object) -> Distribution:
    law = _law(key, given)
    if law._bursty:
        raise InputError(
            f"{key} is {type(law).__name__.lower()}, which describes arrivals only. Give the law "
            f"of one {'service ' * (key == 'service')}time."
        )
    return law


def _patience(key: str, given: object) -> Distribution:
    require_mean(key, law := _service(key, given), "the queue's load is unknown")
    return law


def _lasting(key: str, law: Distribution, consequence: str) -> Distribution:
    require_mean(key, law, consequence)
    if not law.mean:
        raise InputError(f"{key} is {law}, so {consequence}. Give a time above 0.")
    return law


def _arrivals(key: str, given: object) -> Distribution:
    return _lasting(key, _law(key, given), "there is no arrival rate")


def _breakdowns(given: object) -> dict[str, Distribution]:
    with check.at("breakdowns"):
        table = {
            check.one_of("key", key, ("up", "down")): law
            for key, law in check.by_name("it", given).items()
        }
        if len(table) < 2:
            raise InputError('it needs both "up" and "down". Give the law of each.')
        return {
            key: _lasting(key, _service(key, table[key]), "there is no rate of breakdowns")
            for key in ("up", "down")
        }


def _speeds(given: object) -> tuple[float, ...]:
    def speed(name: str, value: Any) -> float:
        return check.number(name, value, 1e-6, 1e6)

    return each("speeds", given, speed, 1, MOST_CUSTOMERS)


def _batch(given: object) -> object:
    def size(name: str, value: Any) -> int:
        return check.whole(name, value, 1, MOST_BATCH)

    if not isinstance(given, Mapping):
        return size("batch", given)
    with check.at("batch"):
        keys = ("sizes", "probs")
        table = {check.one_of("key", k, keys): v for k, v in check.by_name("it", given).items()}
        if len(table) < len(keys):
            raise InputError('it needs both "sizes" and "probs". Give them, or one whole number.')
        sizes = each("sizes", table["sizes"], size, 1, MOST_BATCH_SIZES)
        return {"sizes": sizes, "probs": shares(table["probs"], "size", len(sizes))}
