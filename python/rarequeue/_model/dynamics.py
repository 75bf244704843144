"""What a queue's rules add up to, for everything that needs its rates and loads."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rarequeue._model.call import Call
from rarequeue._model.distributions import Distribution
from rarequeue._model.key_checks import Laws, Routes, each_law

_OVERLOAD, _LARGEST_BURST = 30, 256


class Gate(NamedTuple):
    """Lets customers through to a queue at no more than a `rate`, and a `burst` of them at once."""

    rate: float
    burst: int

    def passing(self, offered: float) -> float:
        """The share of a Poisson flow that gets through, which is that of an M/D/1 queue with the
        capacity `burst`. A burst above a few hundred passes nearly as much as an endless one."""
        load, size = min(offered / self.rate, _OVERLOAD), min(self.burst, _LARGEST_BURST)
        counts = np.arange(1, size + _OVERLOAD * 4)
        # In proportion to the chance of more than 0, 1, 2... arrivals while one token comes back.
        more = np.cumsum(np.cumprod(load / counts)[::-1])[::-1]
        weights = np.ones(size)
        for level in range(1, size):
            rises = more[level - 1] + weights[1:level] @ more[level - 1 : 0 : -1]
            weights[level] = min(rises, 1e200)
        return float(min(1 / (1 / weights.sum() + offered / self.rate), 1))


class Staffing(NamedTuple):
    """The servers of one station in each step, from time 0 on. Then they repeat."""

    counts: Sequence[float]
    step: float

    @property
    def _period(self) -> float:
        return len(self.counts) * self.step


@dataclass(frozen=True)
class Dynamics:
    """The defaults are those of a basic queue. Each rule changes some of them."""

    # Of one station: how many servers can be busy at once, and how many customers fit in all.
    servers: float
    capacity: float
    has_arrivals: bool
    has_service: bool = True  # of some length
    waiting_room: float = -1  # unless the capacity stays as it is when the servers change
    staffing: Staffing | None = None
    # The most customers of some classes at one station.
    class_rooms: Mapping[str, int] = field(default_factory=dict)
    # The most stations, and whether there are usually fewer.
    stations: int = 1
    scales: bool = False
    # So many stations are kept so even that they act nearly as one.
    pooled: int = 1
    # Whether the stations get their customers in turn.
    in_turn: bool = False
    # The sizes in which outside customers come, each with its chance.
    batches: Sequence[tuple[int, float]] = ((1, 1.0),)
    gate: Gate | None = None
    # The time after which a customer who waits gives up, and where those who are lost go.
    deadlines: Laws | None = None
    spill: Routes = field(default_factory=dict)
    # Whether those who find it full stay at the queue that sends them.
    blocks: bool = False
    # Whether the classes are served in their order, whether one takes the server of another, and
    # whether everybody is in service at once.
    ranked: bool = False
    preempts: bool = False
    sharing: bool = False
    # The servers' speed while 1, 2, 3... are in service; the last holds for more.
    speeds: Sequence[float] = (1.0,)
    # The share of the time for which a station works, and how long it stops.
    availability: float = 1.0
    outage: Distribution | None = None
    # The calls that follow a service, by class or under None, and whether the caller keeps its
    # server meanwhile.
    calls: Mapping[str | None, Sequence[Call]] = field(default_factory=dict)
    holds: bool = True
    # Whether it keeps a count that outlasts its customers, such as spent tokens.
    has_stock: bool = False
    memory: float = 0.0  # the time for which it acts on what it has seen
    # What it gets done with a long line, over what all its servers would at one customer each.
    efficiency: float = 1.0
    # Whether that changes with time or with the line, and whether a server takes several at once.
    varies: bool = False
    grouped: bool = False
    scales_services: bool = False  # whether each has a factor, and so needs a clock of its own
    # The sizes that it gives to packets, the bytes that it sends in a unit of time, and its room.
    sizes: Laws | None = None
    bandwidth: float = 0.0
    most_bytes: float = math.inf

    def calls_of(self, kind: str) -> Sequence[Call]:
        return self.calls.get(kind, self.calls.get(None, ()))

    @property
    def every_call(self) -> list[Call]:
        return [call for calls in self.calls.values() for call in calls]

    @property
    def loses_at_once(self) -> bool:
        return self.turns_away or any(not law.mean for law in each_law(self.deadlines))

    @property
    def mean_batch(self) -> float:
        return math.fsum(map(math.prod, self.batches))

    @property
    def turns_away(self) -> bool:
        return min(self.capacity, self.most_bytes) < math.inf or bool(self.gate or self.class_rooms)

    @property
    def may_lose(self) -> bool:
        return self.turns_away or bool(self.deadlines)

    @property
    def fewest_servers(self) -> float:
        return min(self.staffing.counts) if self.staffing else self.servers

    @property
    def serves_at_once(self) -> bool:
        enough = self.waiting_room == 0 or self.fewest_servers >= self.capacity
        return (self.sharing or enough) and not self.outage

    def within(self, room: float) -> "Dynamics":
        """The same, with no more than that capacity."""
        return replace(self, servers=min(self.servers, room), capacity=min(self.capacity, room))

    def speed(self, present: float) -> float:
        """The servers' speed while they work, with so many customers at one station."""
        serving = present if self.sharing else min(present, self.servers)
        return self.speeds[int(min(max(serving, 1), len(self.speeds))) - 1]

    @property
    def usual_pace(self) -> float:
        return self.availability * self.efficiency

    @property
    def full_speed(self) -> float:
        """The servers' mean speed with a long line, outages included."""
        return self.speed(self.capacity) * self.usual_pace
