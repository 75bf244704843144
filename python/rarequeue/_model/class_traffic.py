"""The traffic equations by class, for a network whose customers may give up, spill or be blocked.

Each station is taken for a birth-death process with exponential times. So the flows are exact
where nobody is lost, and otherwise approximate.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarequeue._arrays import Flags, Reals, log_sum
from rarequeue._checks import CertainError
from rarequeue._model.buffers import ROUNDING, Buffers
from rarequeue._model.traffic import flows

# A station's law is listed for so many waiting customers, at most.
_MOST_WAITING = 2000
_MOST_SWEEPS = 100
_OVERLOAD = 1e3


@dataclass(frozen=True)
class Occupancy:
    """The approximate long-run state of a whole queue, with all its replicas."""

    log_empty: float
    content: float
    # The share of the offered customers who find it full.
    full: float
    # The mean number of customers who wait.
    waiting: float


class ClassTraffic:
    """The flows through each buffer. With retries the equations may have several solutions. It
    takes the least one, or the greatest if it iterates `from_above`."""

    def __init__(self, buffers: Buffers, from_above: bool = False) -> None:
        self.buffers, self._from_above = buffers, from_above
        self.offered, self.lost = self._solve(np.zeros(len(buffers), dtype=bool))

    @cached_property
    def most_work(self) -> Reals:
        """What a buffer's queue can do in a unit of time, with a long line."""
        works = [
            q.replicas * q._servers * q._speed(q._capacity) * q._availability
            for q in self.buffers.queues
        ]
        return np.repeat(works, len(self.buffers.classes))

    @cached_property
    def loads(self) -> Reals:
        """The load that each buffer puts on its queue. A queue's load is the sum over its
        classes."""
        loads: Reals = self.offered * self.buffers.means / self.most_work
        return loads

    @cached_property
    def occupancies(self) -> list[Occupancy]:
        step = len(self.buffers.classes)
        return [self._occupancy(b, self.offered) for b in range(0, len(self.buffers), step)]

    @cached_property
    def congested(self) -> list[Occupancy]:
        """Each queue's occupancy in the busiest regime: at its last speed, and with the most
        retries."""
        queues = [
            replace(q, speeds=q.speeds and [q._speed(q._capacity)]) for q in self.buffers.queues
        ]
        return ClassTraffic(Buffers(queues, self.buffers.classes), from_above=True).occupancies

    def _occupancy(self, buffer: int, offered: Reals) -> Occupancy:
        buffers, queue = self.buffers, self.buffers.queue(buffer)
        own = buffers.beside(buffer)
        rate = float(offered[own].sum())
        if rate < 1e-200:
            return Occupancy(0.0, 0.0, 0.0, 0.0)
        mean, hazard = (
            float(offered[own] @ x[own]) / rate for x in (buffers.means, buffers.impatience)
        )
        # Replicas that take the shortest line work nearly as one pool.
        joined = queue.replicas if queue.balance == "shortest" else 1
        copies, servers = queue.replicas / joined, queue._servers * joined
        rate, speeds = rate / copies, np.array(queue.speeds or [1.0]) * queue._availability
        work = rate * mean / speeds.min()
        most = min(servers, work + 10 * math.sqrt(work) + 20) + _MOST_WAITING
        # A large pool is listed in strides.
        stride = math.ceil(
            (most := min(queue._capacity * joined, most, 1e15)) / (2 * _MOST_WAITING)
        )
        present = np.arange(stride, most + 1, stride)
        serving = present if queue.discipline == "sharing" else np.minimum(present, servers)
        places = np.minimum(np.ceil(serving / joined), len(speeds)).astype(int) - 1
        waiting = present - serving
        deaths = np.minimum(present, servers) * speeds[places] / mean + waiting * hazard
        logs = np.append(0, stride * np.cumsum(np.log(rate / deaths)))
        log_total = log_sum(logs)
        chances = np.exp(np.maximum(logs[1:] - log_total, -700))
        full = float(chances[-1]) if queue._capacity < math.inf or hazard else 0.0
        content, queued = (copies * float(chances @ counts) for counts in (present, waiting))
        return Occupancy(-copies * log_total, content, full, queued)

    def _solve(self, keeping: Flags) -> tuple[Reals, Reals]:
        """Returns the flows, and the share of each that is lost. The buffers in `keeping` lose
        nobody."""
        buffers, step = self.buffers, len(self.buffers.classes)
        lost, passed = np.zeros(len(buffers)), np.ones(len(buffers))
        offered = flows(buffers.outside_rates, buffers.routing) * buffers.fed
        onward = buffers.by_queue(buffers.links.sum(axis=1) > 0)
        losing = [
            q * step
            for q, queue in enumerate(buffers.queues)
            if (queue._capacity < math.inf or queue.patience) and onward[q]
        ]
        offered *= _OVERLOAD if self._from_above and losing else 1
        for _ in range(_MOST_SWEEPS if losing else 0):
            for first in losing:
                own = buffers.beside(first)
                share = self._lost_shares(first, offered) * ~keeping[own]
                # Under feedback the plain iteration swings from side to side.
                lost[own] += (0.7 if lost[own].any() else 1) * (
                    np.minimum(share, 1 - 1e-6) - lost[own]
                )
                load = (
                    float((offered * (1 - lost) * buffers.means)[own].sum()) / self.most_work[first]
                )
                passed[own] = (1 - lost[own]) / (max(load, 1) if self._blocks(first) else 1)
            moves = passed[:, None] * buffers.routing + lost[:, None] * buffers.spilling
            before, offered = offered, flows(buffers.outside_rates, moves) * buffers.fed
            if np.allclose(offered, before, rtol=1e-7, atol=1e-200):
                break
        return offered, lost

    def _blocks(self, buffer: int) -> bool:
        return bool(self.buffers.blocked_by[:, self.buffers.beside(buffer)].any())

    def _lost_shares(self, first: int, offered: Reals) -> Reals:
        buffers, found = self.buffers, self._occupancy(first, offered)
        own = buffers.beside(first)
        rates = np.maximum(offered[own], 1e-200)
        outside = np.minimum(buffers.outside_rates[own] / rates, 1) if self._blocks(first) else 1
        shares: Reals = found.full * outside + found.waiting * buffers.impatience[own] / rates.sum()
        return shares

    def require_stable(self, among: Flags) -> None:
        """Raises an error if one of the queues flagged in `among` grows without bound."""
        buffers, step = self.buffers, len(self.buffers.classes)
        limited = np.repeat([queue._capacity < math.inf for queue in buffers.queues], step)
        unbounded = ~limited & (buffers.impatience == 0)
        retrying = self._always_retrying(unbounded)
        offered, lost = self._solve(retrying) if retrying.any() else (self.offered, self.lost)
        # The flow that cannot be shed: that of the unbounded buffers, and what they push on.
        demand = offered * (unbounded | retrying)
        pushed = np.where(buffers.blocked_by, buffers.routing, 0) * (buffers.impatience == 0)
        for _ in range(len(buffers.queues) if pushed.any() else 0):
            demand = np.where(unbounded | retrying, demand, demand @ pushed)
        for q in np.flatnonzero(among).tolist():
            own, urgent = buffers.beside(q * step), 0.0
            ranked = buffers.queues[q].discipline in ("priority", "preemptive")
            for buffer in own:
                carried = demand[buffer] or ranked * offered[buffer] * (1 - lost[buffer])
                urgent += float(carried * buffers.means[buffer] / self.most_work[buffer])
                last = not demand[buffer + 1 : own.stop].any()
                if demand[buffer] and (ranked or last) and urgent >= 1 - ROUNDING:
                    raise CertainError(self._unstable(buffer, urgent, ranked, retrying, limited))

    def _always_retrying(self, unbounded: Flags) -> Flags:
        """The buffers whose lost customers all come back, however many they are."""
        buffers = self.buffers
        found = np.zeros(len(buffers), dtype=bool)
        for buffer in np.flatnonzero(~unbounded & (buffers.spilling.sum(axis=1) > 1 - 1e-9)):
            moves = buffers.routing * unbounded[:, None]
            found[buffer] = flows(buffers.spilling[buffer], moves)[buffer] > 1 - 1e-9
        return found

    def _unstable(
        self, buffer: int, load: float, ranked: bool, retrying: Flags, limited: Flags
    ) -> str:
        place = self.buffers.name(buffer)
        place = place if ranked else place.partition(": class ")[0]
        counted = (
            " with the classes before it" if ranked and buffer % len(self.buffers.classes) else ""
        )
        grows, remedy = "the queue grows", "give it a capacity"
        if retrying[buffer]:
            grows, remedy = "those who retry grow in number", "let some of them leave"
        elif limited[buffer]:
            grows, remedy = "the queues that it blocks grow", "give those a capacity"
        return (
            f"{place}: load is {load:.4g}{counted}, so {grows} without bound. Add a server, speed "
            f"up service, or {remedy}."
        )
