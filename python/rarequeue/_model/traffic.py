"""The traffic equations: flow into a buffer = outside arrivals + what the buffers send it.

A queue is taken to lose what its birth-death process would. So the flows are exact where nobody is
lost, and otherwise approximate. They count no retry or hedge of a call.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._checks import CertainError, shown
from rarequeue._model.birth_death import BirthDeath
from rarequeue._model.buffers import ROUNDING, Buffers
from rarequeue._model.flows import flows

_MOST_SWEEPS = 100
_OVERLOAD = 1e3


class Traffic:
    """`flows` has the rate of the customers who come to each buffer, past any gate, and `lost` the
    share of them that is lost there. Arrays whose names begin with `buffer` are by buffer too, and
    the rest by queue. `coming` counts those whom a gate turns away too.

    With retries the equations may have several solutions. It takes the least one. If `congested`,
    it takes the greatest, with each queue at its last speed.
    """

    def __init__(self, buffers: Buffers, congested: bool = False) -> None:
        self._buffers, self._congested = buffers, congested
        self._dynamics = [queue._dynamics for queue in buffers.queues]
        if congested:
            self._dynamics = [replace(d, speeds=[d.speed(d.capacity)]) for d in self._dynamics]
        # What a buffer's queue can do in a unit of time, with a long line.
        works = [own.stations * own.servers * own.full_speed for own in self._dynamics]
        self.buffer_work = np.repeat(works, len(buffers.classes))
        self._gated = np.repeat([bool(own.gate) for own in self._dynamics], len(buffers.classes))
        # How long a customer keeps its server.
        self.means = buffers.means
        if buffers.has_calls:
            self.means = buffers.stays.holding_times(flows(buffers.outside_rates, buffers.onward))
        coming, through, self.lost = self._solve(np.zeros(len(buffers), dtype=bool))
        self.coming, self.flows = buffers.by_queue(coming), coming * through
        self.buffer_loads = self.flows * self.means / self.buffer_work
        self.offered = buffers.by_queue(self.flows)
        self.loads = buffers.by_queue(self.buffer_loads)
        # The classes weigh by their flows.
        weights = self.flows + 1e-100 if len(buffers.classes) > 1 else np.ones(len(buffers))
        self.service_rates = buffers.by_queue(weights) / buffers.by_queue(weights * self.means)
        self.most_served = self.service_rates * works

    @cached_property
    def _occupancies(self) -> Reals:
        laws = (self._law(queue, self.flows) for queue in range(len(self._dynamics)))
        found = np.array([(law.log_empty, law.content) for law in laws])
        found[:, 1] = np.minimum(found[:, 1], self._buffers.most_present)
        return found

    @property
    def log_empty(self) -> Reals:
        """Each queue's log chance of being empty, were its times exponential."""
        return self._occupancies[:, 0]

    @property
    def contents(self) -> Reals:
        """Each queue's mean content, were its times exponential."""
        return self._occupancies[:, 1]

    @cached_property
    def congested(self) -> "Traffic":
        return Traffic(self._buffers, congested=True)

    def _law(self, queue: int, offered: Reals, room: float | None = None) -> BirthDeath:
        buffers = self._buffers
        own = buffers.of_queue(queue)
        rates = offered[own] + 1e-200
        shares = rates / (rate := float(rates.sum()))
        mean, hazard = (float(shares @ x[own]) for x in (self.means, buffers.abandonment))
        dynamics = self._dynamics[queue].within(room or float(buffers.rooms[own].max()))
        return BirthDeath(dynamics, rate, mean, hazard)

    def _solve(self, keeping: Flags) -> tuple[Reals, Reals, Reals]:
        """Returns the flows, the share of each that gets past the gate, and the share of those that
        is lost. The buffers in `keeping` lose nobody."""
        buffers = self._buffers
        lost, passed, through = np.zeros(len(buffers)), np.ones(len(buffers)), np.ones(len(buffers))
        offered = flows(buffers.outside_rates, buffers.onward) * buffers.fed
        losing = [
            place
            for place, own in enumerate(self._dynamics)
            if own.gate or (own.may_lose and buffers.links[buffers.of_queue(place)].any())
        ]
        offered *= _OVERLOAD if self._congested and losing else 1
        for _ in range(_MOST_SWEEPS if losing else 0):
            for queue in losing:
                own = buffers.of_queue(queue)
                if gate := self._dynamics[queue].gate:
                    through[own] = np.where(keeping[own], 1, gate.passing(offered[own].sum()))
                share = self._lost_shares(queue, offered * through) * ~keeping[own]
                share = np.minimum(share, 1 - 1e-9)
                # Under feedback the plain iteration swings from side to side.
                lost[own] += (0.7 if lost[own].any() else 1) * (share - lost[own])
                passed[own] = 1 - lost[own]
                if self._dynamics[queue].blocks:
                    work = offered[own] * passed[own] @ self.means[own]
                    passed[own] /= max(work / self.buffer_work[own.start], 1)
            moves = (through * passed)[:, None] * buffers.onward
            if buffers.has_spills:
                moves += (1 - through + through * lost)[:, None] * buffers.spilling
            before, offered = offered, flows(buffers.outside_rates, moves) * buffers.fed
            if np.allclose(offered, before, rtol=1e-9, atol=1e-200):
                break
        return offered, through, lost

    def _lost_shares(self, queue: int, offered: Reals) -> Reals:
        buffers, law = self._buffers, self._law(queue, offered)
        own = buffers.of_queue(queue)
        rates = np.maximum(offered[own], 1e-200)
        rooms = buffers.rooms[own].tolist()
        shares = np.array(
            [
                (law if room == max(rooms) else self._law(queue, offered, room)).full
                for room in rooms
            ]
        )
        if buffers.blocked_by[:, own].any():
            shares *= np.minimum(buffers.outside_rates[own] / rates, 1)
        hazards = buffers.abandonment[own]
        return shares + law.waiting * hazards / rates.sum() if hazards.any() else shares

    def require_stable(self, among: Flags) -> None:
        """Raises an error if one of the queues flagged in `among` grows without bound."""
        buffers = self._buffers
        limited = np.isfinite(buffers.rooms)
        unbounded = ~limited & (buffers.abandonment == 0)
        retrying = self._always_retrying(unbounded & ~self._gated)
        offered, lost = self.flows, self.lost
        if retrying.any():
            coming, through, lost = self._solve(retrying)
            offered = coming * through
        # This flow cannot be lost: it comes to a buffer with no limit, or retries until it is let
        # in.
        demand = offered * (unbounded | retrying)
        means = buffers.means
        if buffers.has_calls or buffers.populations:
            demand = np.minimum(demand, self._insistent(unbounded))
            means = buffers.stays.least_holding_times
        if any(own.blocks for own in self._dynamics):
            pushed = np.where(buffers.blocked_by, buffers.routing, 0) * (buffers.abandonment == 0)
            for _ in buffers.queues:
                demand = np.where(unbounded | retrying, demand, demand @ pushed)
        for queue in np.flatnonzero(among).tolist():
            own, ranked, urgent = buffers.of_queue(queue), self._dynamics[queue].ranked, 0.0
            gate, insisting = self._dynamics[queue].gate, float(offered[own] @ retrying[own])
            if gate and insisting >= gate.rate * (1 - ROUNDING):
                raise CertainError(
                    f"queue {shown(buffers.queues[queue].name)}: {insisting:.4g} customers per "
                    f"unit time retry until they get in, and its limit lets in {gate.rate:.4g}, so "
                    "they grow in number without bound. Raise the limit, or let some leave."
                )
            for buffer in range(own.start, own.stop):
                carried = demand[buffer] or ranked * offered[buffer] * (1 - lost[buffer])
                urgent += float(carried * means[buffer] / self.buffer_work[buffer])
                if urgent < 1 - ROUNDING or not demand[buffer]:
                    continue
                if ranked or not demand[buffer + 1 : own.stop].any():
                    raise CertainError(self._unstable(buffer, urgent, retrying, limited))

    def _insistent(self, unbounded: Flags) -> Reals:
        """The flows that come however long the lines are. Users slow down, and so does a queue that
        sheds its load while its servers wait for their calls. A try that is cancelled leaves."""
        buffers = self._buffers
        slowed = ~unbounded & np.array([bool(calls) for calls in buffers.calls])
        staying = buffers.by_calls(
            lambda call: 0 if call.cancel and call.may_abandon else call.copies
        )
        moves = (buffers.routing + staying) * ~slowed[:, None]
        return flows(
            buffers.open_rates, moves + buffers.spilling * ~unbounded[:, None] * self.lost[:, None]
        )

    def _always_retrying(self, unbounded: Flags) -> Flags:
        """The buffers whose lost customers all come back, however many they are."""
        buffers = self._buffers
        found = np.zeros(len(buffers), dtype=bool)
        kept = buffers.spilling.sum(axis=1) > 1 - 1e-9 if buffers.has_spills else False
        for buffer in np.flatnonzero(~unbounded & kept):
            moves = buffers.routing * unbounded[:, None]
            found[buffer] = flows(buffers.spilling[buffer], moves)[buffer] > 1 - 1e-9
        return found

    def _unstable(self, buffer: int, load: float, retrying: Flags, limited: Flags) -> str:
        buffers = self._buffers
        queue, rank = divmod(buffer, len(buffers.classes))
        place, ranked = buffers.name(buffer), self._dynamics[queue].ranked
        place = place if ranked else place.partition(": class ")[0]
        counted = " with the classes before it" if ranked and rank else ""
        grows, remedy = "the queue grows", "give it a capacity"
        if retrying[buffer]:
            grows, remedy = "those who retry grow in number", "let some of them leave"
        elif limited[buffer]:
            grows, remedy = "the queues that it blocks grow", "give those a capacity"
        elif len(buffers.classes) == 1:
            served = (
                self.buffer_work[buffer] / buffers.stays.least_holding_times[buffer]
                if buffers.has_calls
                else self.most_served[queue]
            )
            counted = f" ({load * served:.4g} arrivals per unit time, {served:.4g} served)"
        return (
            f"{place}: load is {load:.4g}{counted}, so {grows} without bound. Add a server, speed "
            f"up service, or {remedy}."
        )
