"""One queue of a network, and the checks of its keys."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model import key_checks, units
from rarequeue._model.distributions import Deterministic, Distribution
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.key_checks import MOST_CUSTOMERS, Laws, Routes, by_class, checked_routes
from rarequeue._model.laws import Closed, law_in
from rarequeue._model.rules.calls import Steps
from rarequeue._model.rules.registry import KEYS, KEYS_WITH_LAWS, RULES, keys_of
from rarequeue._model.rules.rule import Form, Rule, Shortcut
from rarequeue._model.uncached import Uncached

_LEFT_OUT: Any = None


@dataclass(frozen=True)
class Queue(Uncached):
    """Servers, and the customers who wait for them. The manual's page on models has every key.

    `arrivals` is the law of the time between outside arrivals, if there are any. `routes` gives
    the probability of each next queue, and what is left of 1 leaves the network. `capacity` counts
    the customers in service too; one who finds the queue full is lost. A frozen SciPy distribution
    may stand for the law that it matches, and "300/h" or "4 min" for an exponential one. In a
    network with classes, `arrivals`, `service`, `patience`, `routes` and `calls` may each be a
    table by class. `calls` is a list of tables such as {"to": "db", "timeout": "50 ms"}, and with
    it `service` may be left out, as it is at a link, which has a `bandwidth`.
    """

    name: str
    _: KW_ONLY
    service: Laws = field(default=_LEFT_OUT, hash=False)
    arrivals: Laws | None = field(default=None, hash=False)
    servers: int | Literal["infinite"] | Mapping[str, Any] = field(default=1, hash=False)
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
    rate_limit: Mapping[str, float | str] | None = field(default=None, hash=False)
    calls: Steps | Mapping[str, Steps] | None = field(default=None, hash=False)
    while_calling: Literal["hold", "release"] = "hold"
    autoscale: Mapping[str, Any] | None = field(default=None, hash=False)
    group_times: Sequence[float] | None = None
    size: Any = field(default=None, hash=False)
    bandwidth: float | str | None = None
    buffer: float | str | None = None
    class_limits: Mapping[str, int] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"a queue is named {shown(self.name)}. Give it a printable name.")
        with check.at(f"queue {shown(self.name)}"):
            for rule in self._given_rules():
                check.settle(self, **vars(rule))
            self._settle_size()
            if self.service is _LEFT_OUT:
                if not self._may_lack_service:
                    raise InputError('"service" is missing. Add it.')
                check.settle(self, service=Deterministic(0))
            check.settle(
                self,
                service=by_class("service", self.service, key_checks.law_of_a_time),
                routes=_routes(self.routes),
            )
            if self.arrivals is not None:
                check.settle(self, arrivals=by_class("arrivals", self.arrivals, _arrivals))
            for rule in self._rules:
                rule.require_fitting(self._dynamics)
            if self._is_closed and self._dynamics.batches[0] != (1, 1.0):
                raise InputError(
                    "batch is given, but a closed user sends one request at a time. Drop it, and "
                    "use a call with a fanout."
                )

    @property
    def _may_lack_service(self) -> bool:
        return bool(self.calls or self.bandwidth)

    @property
    def _is_closed(self) -> bool:
        return any(isinstance(law, Closed) for law in key_checks.each_law(self.arrivals))

    def _given_rules(self) -> Iterator[Rule]:
        for kind in RULES:
            if any(getattr(self, key) is not getattr(Queue, key) for key in kind.keys):
                yield kind(**{key: getattr(self, key) for key in kind.keys})

    @cached_property
    def _rules(self) -> list[Rule]:
        """The rules of which it sets some key to another value than the default."""
        return [rule for rule in self._given_rules() if rule.is_set and rule not in DEFAULT_RULES]

    @cached_property
    def _dynamics(self) -> Dynamics:
        dynamics = Dynamics(
            self._servers,
            self._capacity,
            bool(self.arrivals),
            any(law.mean for law in key_checks.each_law(self.service)),
            -1 if self.waiting_room is None else self.waiting_room,
        )
        for rule in self._rules:
            dynamics = rule.applied(dynamics)
        return dynamics

    def _allowed(self, rank: int) -> Shortcut:
        """The shortcuts that all its rules allow for the class of that rank."""
        # With closed users, every queue affects the arrivals of all the others.
        allowed = Shortcut.ONE_REGIME if self._is_closed else ~Shortcut(0)
        for rule in self._rules:
            allowed &= rule.allows(rank)
        return allowed

    def _settle_size(self) -> None:
        endless = isinstance(self.servers, str) and self.servers == "infinite"
        if not (endless or isinstance(self.servers, Mapping)):
            check.settle(self, servers=check.whole("servers", self.servers, 1, MOST_CUSTOMERS))
        if self.capacity is not None:
            check.settle(self, capacity=check.whole("capacity", self.capacity, 1, MOST_CUSTOMERS))
        if self.waiting_room is None:
            return
        if self.capacity is not None:
            raise InputError(
                "both capacity and waiting_room are given, and capacity is servers + waiting_room. "
                "Keep one."
            )
        if endless:
            raise InputError(
                "waiting_room is given, but with infinite servers nobody waits. Give a capacity, "
                "or a number of servers."
            )
        most = MOST_CUSTOMERS - int(self._servers)
        check.settle(self, waiting_room=check.whole("waiting_room", self.waiting_room, 0, most))

    @property
    def _capacity(self) -> float:
        """The capacity of one station, with those in service."""
        if self.waiting_room is not None:
            return self._servers + self.waiting_room
        return self.capacity or math.inf

    @property
    def _servers(self) -> float:
        """The servers of one station that can be busy at once."""
        own = self.servers
        most = max(own["counts"]) if isinstance(own, Mapping) else own
        return min(math.inf if most == "infinite" else most, self.capacity or math.inf)

    def _in_unit(self, unit: str) -> "Queue":
        """Returns the queue with all its times and rates converted to plain numbers of that
        unit."""

        if not (keys := [key for key in _TIMED_KEYS if _is_pending(getattr(self, key))]):
            return self
        with units.reading_in(unit):
            with check.at(f"queue {shown(self.name)}"):
                changed = {key: _converted(getattr(self, key)) for key in keys}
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
        return key_checks.of_class(getattr(self, key), kind)

    @property
    def _laws(self) -> Iterator[Distribution]:
        for key in KEYS_WITH_LAWS:
            yield from key_checks.each_law(getattr(self, key))

    @property
    def _routes_by_class(self) -> bool:
        return any(isinstance(value, Mapping) for value in self.routes.values())

    def _routes(self, kind: str = "") -> Routes:
        routes: Any = self.routes.get(kind, {}) if self._routes_by_class else self.routes
        found: Routes = routes
        return found

    def _with_targets(self, change: Callable[[str, Routes], Routes]) -> "Queue":
        """Returns the queue with `change` applied to each table of routes. It is told the key."""
        tables: dict[str, Any] = {key: getattr(self, key) for key in _ROUTE_KEYS}
        changed: dict[str, Any] = {
            key: {kind: change(key, own) for kind, own in table.items()}
            if key == "routes" and self._routes_by_class
            else table and change(key, table)
            for key, table in tables.items()
        }
        return self if changed == tables else replace(self, **changed)


DEFAULT_RULES = [kind(**{key: getattr(Queue, key) for key in kind.keys}) for kind in RULES]
_TIMED_KEYS = {*KEYS_WITH_LAWS, *keys_of(Form.CALLS), *(name for name in KEYS if KEYS[name].powers)}
_ROUTE_KEYS = keys_of(Form.ROUTES)


def _is_pending(given: Any) -> bool:
    """Whether some time or rate in it is not yet in its network's unit."""
    given = given._arguments() if isinstance(given, Distribution) else given
    if isinstance(given, Mapping):
        return any(map(_is_pending, given.values()))
    tables = (
        isinstance(given, tuple) and given and isinstance(given[0], Mapping | tuple | Distribution)
    )
    return any(map(_is_pending, given)) if tables else units.pending(given)


def _converted(given: Any) -> Any:
    if not _is_pending(given):
        return given
    if isinstance(given, Distribution):
        return given._with(**_converted(given._arguments()))
    if isinstance(given, Mapping):
        return {name: _converted(entry) for name, entry in given.items()}
    return tuple(map(_converted, given)) if isinstance(given, tuple) else given


def _routes(given: object) -> object:
    table = check.by_name("routes", given)
    if not table or not all(isinstance(value, Mapping) for value in table.values()):
        return checked_routes(table)
    return by_class("routes", table, lambda _, routes: checked_routes(routes))


def _arrivals(key: str, given: object) -> Distribution:
    law = law_in(key, given)
    return (
        law if isinstance(law, Closed) else key_checks.lasting(key, law, "there is no arrival rate")
    )
