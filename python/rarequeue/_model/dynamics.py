"""What a queue's rules add up to, for everything that needs its rates and loads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from rarequeue._model.distributions import Distribution
from rarequeue._model.key_checks import Laws, Routes


@dataclass(frozen=True)
class Dynamics:
    """The defaults are those of a basic queue. Each rule changes some of them."""

    # Of one station: how many servers can be busy at once, and how many customers fit in all.
    servers: float
    capacity: float
    has_arrivals: bool
    stations: int = 1
    # So many stations are kept so even that they act nearly as one.
    pooled: int = 1
    # Whether the stations get their customers in turn.
    in_turn: bool = False
    # The sizes in which outside customers come, each with its chance.
    batches: Sequence[tuple[int, float]] = ((1, 1.0),)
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

    @property
    def mean_batch(self) -> float:
        return math.fsum(map(math.prod, self.batches))

    @property
    def may_lose(self) -> bool:
        return self.capacity < math.inf or bool(self.deadlines)

    def speed(self, present: float) -> float:
        """The servers' speed while they work, with so many customers at one station."""
        serving = present if self.sharing else min(present, self.servers)
        return self.speeds[int(min(max(serving, 1), len(self.speeds))) - 1]

    @property
    def full_speed(self) -> float:
        """The servers' mean speed with a long line, outages included."""
        return self.speed(self.capacity) * self.availability
