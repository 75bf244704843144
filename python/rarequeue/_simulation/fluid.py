"""The fluid equilibrium of an overloaded queue, near which a long run starts.

Its line holds those who came within the last w units of time and have not given up. The wait w is
that at which the customers who outlast it bring just the work that the servers can do, or at which
the line fills its room. From empty a run would take about w / (load - 1) to get there. With the
servers standing still it takes w.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rarequeue._arrays import Reals, closure
from rarequeue._model.network import Network
from rarequeue._simulation.graph import lowered_law

# A line that fills from empty within so many arrivals is left to do so.
_QUICKLY_FILLED = 2000
_MOST_SERVERS = 1e7
_DOUBLINGS, _HALVINGS = 60, 40


class Fluid:
    """One queue. Under priorities only the first class that is not all served can wait long."""

    def __init__(self, network: Network, queue: int) -> None:
        buffers, traffic = network._buffers, network._traffic
        own, self._dynamics = buffers.of_queue(queue), network.queues[queue]._dynamics
        self.rate, self.load = float(traffic.offered[queue]), float(traffic.loads[queue])
        self._loads, laws = traffic.buffer_loads[own], buffers.deadlines[own]
        self._urgent = 0.0  # the load of the classes that are served before those who wait long
        if self._dynamics.ranked and self.load > 1:
            rank = int((np.cumsum(self._loads) > 1).argmax())
            self._urgent = float(self._loads[:rank].sum())
            self._loads, laws = self._loads[rank : rank + 1], laws[rank : rank + 1]
        self._deadlines = [law and lowered_law(law) for law in laws]
        places = max(float(buffers.rooms[own].max()) - self._dynamics.servers, 0)
        self.room = places * self._dynamics.stations if self.load else 0.0
        self.room = min(self.room, float(buffers.most_present[queue]))

    def _carried(self, wait: float) -> float:
        """The load of the customers who would outlast that wait."""
        staying = [law.survival(wait) if law else 1.0 for law in self._deadlines]
        return self._urgent + float(self._loads @ staying)

    def _least_wait(self, suffices: Callable[[float], bool]) -> float:
        """The least wait that `suffices`, or else that in which the arrivals fill the room."""
        filling = self.room / self.rate
        if not any(self._deadlines):
            return filling
        low, high = 0.0, 1 / self.rate
        for _ in range(_DOUBLINGS):
            if suffices(high):
                break
            low, high = high, 2 * high
        else:
            return filling
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if suffices(middle) else (middle, high)
        return min(high, filling)

    def longest_line(self, noise: float) -> float:
        """The line at which those who give up outweigh both the overload and the `noise`, which is
        the variance that its length gains in a unit of time."""
        margin = 4 * noise / self.rate**2
        return self.rate * self._least_wait(
            lambda wait: self._carried(wait) <= min(self.load, 1) - min(margin / wait, 0.25)
        )

    @cached_property
    def wait(self) -> float:
        """It is 0 unless the queue is overloaded at every speed, and slow to fill."""
        own = self._dynamics
        least_load = self.load * own.speed(own.capacity) / max(own.speeds)
        if (
            least_load <= 1
            or own.sharing
            or own.varies
            or own.servers * own.stations > _MOST_SERVERS
        ):
            return 0.0
        wait = self._least_wait(lambda wait: self._carried(wait) <= 1)
        return wait if _QUICKLY_FILLED < self.rate * wait / (1 - 1 / self.load) < math.inf else 0.0

    @property
    def relaxation(self) -> float:
        """The time in which a difference from the equilibrium fades, after the stall. Those who
        have filled a room are too young, and the more urgent classes have a line to work off."""
        wait = self.wait
        if wait >= self.room / self.rate:
            return wait * self.load / (1 - self._urgent)
        restoring = (self._carried(0.9 * wait) - self._carried(1.1 * wait)) / (0.2 * wait)
        return wait * self._urgent / (1 - self._urgent) + 1 / restoring


def stalls_of(network: Network) -> Reals:
    """By buffer, how long its queue's servers stand still as a long run opens. Only a queue's first
    class has one. A line does not gather until the stalls upstream are over."""
    buffers = network._buffers
    stalls = np.zeros((len(network.queues), len(buffers.classes)))
    # With calls or closed users a backlog slows its own senders, so there is no such equilibrium.
    free = not (buffers.has_calls or buffers.populations)
    overloaded = np.flatnonzero((network._traffic.loads > 1) & free).tolist()
    waits = {queue: wait for queue in overloaded if (wait := Fluid(network, queue).wait)}
    for queue in waits:
        upstream = closure(buffers.between_queues(buffers.links.T), [queue])
        first = buffers.fed[buffers.of_queue(queue)].argmax()
        stalls[queue, first] = sum(wait for other, wait in waits.items() if upstream[other])
    return stalls.ravel()
