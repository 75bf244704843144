"""A network of queues."""

import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, reduce
from itertools import compress
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Flags, Reals, closure
from rarequeue._checks import InputError, shown
from rarequeue._model import structure, units
from rarequeue._model.buffers import Buffers, exits
from rarequeue._model.call import Call
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._model.evidence import Evidence, checked_evidence
from rarequeue._model.features import BASIC, BURSTY, features_of
from rarequeue._model.flows import flows
from rarequeue._model.key_checks import Routes, require_mean
from rarequeue._model.objectives import checked_costs, checked_objectives
from rarequeue._model.queue import Queue
from rarequeue._model.rules.calls import with_every_table
from rarequeue._model.rules.rule import Shortcut
from rarequeue._model.traffic import Traffic
from rarequeue._model.uncached import Uncached

MOST_QUEUES = 2_000
_TRY_COST = 2  # the events that take as long to simulate as sending a try and taking its reply


@dataclass(frozen=True, repr=False)
class Network(Uncached):
    """A network of queues. `classes` names the kinds of customer, the most urgent first.

    Plain numbers, in its laws and in questions and results, are in `time_unit`. `caveats` are
    sentences on how far the model itself can be trusted, which every answer repeats. `evidence` is
    what `fit` saw in its log; an answer that it contradicts is not reliable. `plan` reads the
    `objectives`, such as {"measure": "loss", "target": 1e-6}, and the parameters' `costs`.

    Its private arrays are by queue, over all the classes and stations.
    """

    queues: Sequence[Queue]
    _: KW_ONLY
    classes: Sequence[str] = ()
    time_unit: str = "s"
    caveats: Sequence[str] = ()
    evidence: Evidence | None = None
    objectives: Sequence[Mapping[str, Any]] = field(default=(), hash=False)
    costs: Mapping[str, float] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        queues = check.listed("queues", self.queues, 1, MOST_QUEUES)
        classes, names = structure.checked_classes(self.classes), set()
        for i, queue in enumerate(queues):
            check.instance(f"queues[{i}]", queue, Queue, "a Queue")
            if queue.name in names:
                raise InputError(f"two queues are named {shown(queue.name)}. Rename one.")
            names.add(queue.name)
            with check.at(f"queue {shown(queue.name)}"):
                structure.require_known_classes(queue, classes)
        with check.at("time_unit"):
            unit = units.unit_named(self.time_unit)
        caveats = check.listed("caveats", self.caveats, 0, 1000)
        for caveat in caveats:
            check.instance("a caveat", caveat, str, "a sentence")
        queues = tuple(queue._in_unit(unit) for queue in queues)
        check.settle(self, queues=queues, classes=classes, time_unit=unit, caveats=caveats)
        check.settle(self, queues=tuple(map(self._with_known_routes, queues)))
        check.settle(self, evidence=checked_evidence(self.evidence))
        check.settle(self, objectives=checked_objectives(self.objectives))
        check.settle(self, costs=checked_costs(self.costs))
        structure.require_sound(self._buffers)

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

    @property
    def _standing_caveats(self) -> list[str]:
        """One that opens as "With 24 servers," holds only while some queue has so many."""
        counts = {str(queue.servers) for queue in self.queues}
        openings = ((each, re.match(r"With (\d+) servers?, ", each)) for each in self.caveats)
        return [caveat for caveat, opening in openings if not opening or opening[1] in counts]

    def _time(self, value: float) -> str:
        """Writes a time with a fitting unit, for a message."""
        return units.written(value, units.TIME, self.time_unit)

    def _rate(self, value: float) -> str:
        return units.written(value, units.RATE, self.time_unit)

    def _find(self, name: object) -> int:
        return self._index[check.one_of("queue", name, self._index)]

    def _with_known_routes(self, queue: Queue) -> Queue:
        def known(key: str, table: Routes) -> Routes:
            with check.at(f"queue {shown(queue.name)}: {key}"):
                routes = {check.one_of("queue", to, self._index): p for to, p in table.items()}
                if len(routes) < len(table):
                    raise InputError("two of them name the same queue. Keep one.")
            return routes

        def called(call: Mapping[str, Any]) -> Mapping[str, Any]:
            with check.at(f"queue {shown(queue.name)}: calls"):
                return {**call, "to": check.one_of("queue", call["to"], self._index)}

        calls = with_every_table(queue.calls, called)
        return (queue if calls == queue.calls else replace(queue, calls=calls))._with_targets(known)

    def _with(self, queues: Iterable[Queue]) -> "Network":
        return replace(self, queues=list(queues))

    def _reached_from(self, queues: Iterable[int]) -> Flags:
        return closure(self._buffers.between_queues(self._buffers.links), queues)

    def _leading_to(self, queues: Iterable[int]) -> Flags:
        """Flags the queues that can affect these queues, by sending customers to them or by
        blocking."""
        if not self._allows(Shortcut.LOCAL):
            return np.ones(len(self.queues), dtype=bool)
        buffers = self._buffers
        links = buffers.links.T | buffers.blocked_by if self._has_rules else buffers.links.T
        return closure(buffers.between_queues(links), queues)

    def _only(self, kept: Flags) -> "Network":
        """Returns the network of the `kept` queues. A customer who would go to another one
        leaves."""
        if kept.all():
            return self
        names = {self.queues[q].name for q in np.flatnonzero(kept).tolist()}
        return self._with(
            queue._with_targets(lambda _, table: {to: p for to, p in table.items() if to in names})
            for queue in self.queues
            if queue.name in names
        )

    def _require_stable(self, among: Flags | bool = True) -> None:
        among = np.ones(len(self.queues), dtype=bool) & among
        full = among & self._waitless & np.isclose(self._traffic.loads, 1, rtol=1e-12)
        for queue in compress(self.queues, full):
            if not queue._dynamics.serves_at_once and not queue._dynamics.turns_away:
                raise InputError(
                    f"queue {shown(queue.name)}: load is 1 and no time varies, so each customer "
                    "comes just as a server is free, and nobody waits. With any spread there would "
                    "be no steady state. Give the true laws, and a load below 1."
                )
        self._traffic.require_stable(among)

    def _allows(self, shortcut: Shortcut) -> bool:
        """Whether every rule of every queue allows it, for every class."""
        return shortcut in self._allowed

    @cached_property
    def _waitless(self) -> Flags:
        """The queues where nobody ever waits: each has a server for everybody, or it is a basic one
        whose only customers come from outside, too far apart to meet."""
        found = np.array([queue._dynamics.serves_at_once for queue in self.queues])
        for place, queue in enumerate(() if self._has_rules else self.queues):
            if (
                queue._arrivals
                and not queue._arrivals._bursty
                and not self._routing[:, place].any()
            ):
                found[place] |= (
                    queue._service._longest <= queue._servers * queue._arrivals._shortest < math.inf
                )
        return found

    @cached_property
    def _may_tip(self) -> bool:
        """Whether a backlog may keep itself up, so that there is a second, congested regime."""
        spills = self._buffers.between_queues(self._buffers.spilling > 0)
        return not self._allows(Shortcut.ONE_REGIME) or any(
            (spills[queue] & self._leading_to([queue])).any()
            for queue in np.flatnonzero(spills.any(axis=1)).tolist()
        )

    @cached_property
    def _allowed(self) -> Shortcut:
        last = len(self._buffers.classes) - 1
        return reduce(operator.and_, (queue._allowed(last) for queue in self.queues))

    @cached_property
    def _index(self) -> dict[str, int]:
        return {queue.name: i for i, queue in enumerate(self.queues)}

    @cached_property
    def _buffers(self) -> Buffers:
        return Buffers(self.queues, self.classes or ("",))

    @cached_property
    def _calls(self) -> list[tuple[int, str | None, Call]]:
        """In the core's order: the caller's place, the class if that has calls of its own, and the
        call."""
        return [
            (place, kind, call)
            for place, queue in enumerate(self.queues)
            for kind in (None, *self.classes)
            for call in queue._dynamics.calls.get(kind, ())
        ]

    @cached_property
    def _features(self) -> list[str]:
        return features_of(self._buffers)

    @cached_property
    def _has_rules(self) -> bool:
        """Whether it uses any key beyond those of basic first-come-first-served queues."""
        return not (BASIC | BURSTY).issuperset(self._features)

    @cached_property
    def _period(self) -> float:
        """The common period of its schedules, or 0 if it has none."""
        return structure.common_period(self._buffers)

    @cached_property
    def _exits(self) -> Reals:
        return exits(self._routing)

    @cached_property
    def _routing(self) -> Reals:
        """The routing matrix between queues. With classes it is the mean of their matrices."""
        buffers, shape = self._buffers, (len(self.queues), len(self.classes))
        if shape[1] <= 1:
            return buffers.routing
        weights = (buffers.fed + 1e-30).reshape(shape)
        routing = buffers.routing.reshape(*shape, *shape).sum(axis=3)
        mean: Reals = np.einsum("qc,qcr->qr", weights / weights.sum(axis=1)[:, None], routing)
        return np.where(mean > 1e-25, mean, 0.0)

    @cached_property
    def _outside_rates(self) -> Reals:
        return self._buffers.by_queue(self._buffers.outside_rates)

    @cached_property
    def _service_rates(self) -> Reals:
        # With one class they need no traffic equations, which an infinite mean would forbid.
        return (
            self._traffic.service_rates
            if len(self.classes) > 1 or self._buffers.has_calls
            else 1 / self._buffers.means
        )

    @cached_property
    def _capacities(self) -> Reals:
        return np.array(
            [queue._capacity * queue._dynamics.stations for queue in self.queues], dtype=float
        )

    @cached_property
    def _servers(self) -> Reals:
        """The number of servers that can be busy at once at each queue, over all its stations."""
        return np.array(
            [queue._servers * queue._dynamics.stations for queue in self.queues], dtype=float
        )

    @cached_property
    def _laws(self) -> list[Distribution]:
        return [law for queue in self.queues for law in queue._laws]

    @cached_property
    def _markov(self) -> bool:
        """Whether its queues are basic ones, with exponential times."""
        return not self._has_rules and all(law._memoryless for law in self._laws)

    @property
    def _bursty(self) -> bool:
        return any(law._bursty for law in self._laws)

    @property
    def _visits(self) -> float:
        """The mean number of visits that a customer makes to queues."""
        return float(self._traffic.offered.sum() / self._outside_rates.sum())

    @cached_property
    def _event_cost(self) -> float:
        """How many times as long as usual an event takes to simulate, for the calls in it."""
        if not self._calls:
            return 1.0
        flows = self._traffic.flows
        tries = flows @ self._buffers.calling.sum(axis=1)
        return 1 + _TRY_COST * min(float(tries / (flows.sum() + self._outside_rates.sum())), 1)

    @cached_property
    def _lossless_flows(self) -> Reals:
        """The flow through each queue, if no queue were ever full."""
        fed = self._reached_from(np.flatnonzero(self._outside_rates))
        return flows(self._outside_rates, self._routing) * fed

    @cached_property
    def _traffic(self) -> Traffic:
        allowed = "" if self._has_rules else ", and only crossing can be asked"
        for buffer, law in enumerate(self._buffers.services):
            if math.isinf(law.mean):
                with check.at(self._buffers.name(buffer)):
                    require_mean("service", law, f"it has no load{allowed}")
        return Traffic(self._buffers)
