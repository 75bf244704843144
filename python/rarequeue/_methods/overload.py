"""The large-deviations picture of `bottleneck`, for a queue with classes, several stations or
outages.

One theta holds for all the work at the overloaded queue, so a customer's gradient is the cumulant
of its own service at that theta. The decay is the gradient of the class with the longest service.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._methods.bottleneck import Bottleneck, reaches
from rarequeue._simulation.compiled import Compiled, Focus
from rarequeue._simulation.surrogate import overtakers, rivals

_MOST_SWEEPS = 200
_LARGEST_LOG = 100.0


@dataclass(frozen=True)
class Overload(Bottleneck):
    """`servers` are those of one station. `arriving` is the chance that a customer in each buffer
    comes to this queue, by its routes or else by spilling, whichever is the greater."""

    graph: Compiled
    arriving: Reals
    ranks: int

    @property
    def focus(self) -> Focus:
        return Focus(self.queue, self.ranks)

    @cached_property
    def reference(self) -> int:
        return reference(self.graph, self.queue)

    def gradients(self, decay: float, among: Sequence[int] | None = None) -> Reals:
        """Returns ln z for each buffer. `among` lists the buffers of this queue that count. By
        default they are all those whose customers can delay this buffer's."""
        model, own = self.graph, self.graph.buffers.beside(self.queue)
        gradients = np.zeros(model.queue_count)
        for buffer in rivals(model.buffers, self.queue) if among is None else among:
            gradients[buffer] = self._gradient(buffer, decay)
        gains = np.expm1(model.entering(gradients, self.focus)[own])
        found: Reals = np.log1p(self.arriving * np.tile(gains, model.queue_count // len(own)))
        found[own] = gradients[own]
        return found

    def _returning(self, buffer: int) -> float:
        share = self.ranks / self.graph.buffers.dynamics(buffer).stations
        # By spilling, a customer may be sure to come back.
        return min(share * float(self.graph.network._routing[buffer] @ self.arriving), 1 - 1e-9)

    def theta(self, decay: float) -> float:
        served = decay - math.log1p(self._returning(self.reference) * math.expm1(decay))
        return self.graph.laws[self.reference].theta_for_cumulant(served)

    def _gradient(self, buffer: int, decay: float) -> float:
        if buffer == self.reference or not self.graph.buffers.fed[buffer]:
            return decay * (buffer == self.reference)
        served = min(self.graph.laws[buffer].cumulant(self.theta(decay)), _LARGEST_LOG)
        back = self._returning(buffer)
        return served + math.log((1 - back) / max(1 - back * math.exp(served), 0.05 * (1 - back)))

    def source_rates(self, decay: float, among: Sequence[int] | None = None) -> Reals:
        """The part of `refill` that each source brings."""
        model = self.graph
        given_up = model.given_up(self.gradients(decay, among), self.focus).tolist()
        nodes = range(model.queue_count, len(given_up))
        return -np.array([model.laws[node].theta_for_cumulant(given_up[node]) for node in nodes])

    def refill(self, decay: float) -> float:
        return float(self.source_rates(decay).sum())

    def overtaking(self, decay: float) -> float:
        """The part of `refill` from the arrivals that overtake a customer who is already there."""
        among = overtakers(self.graph.buffers, self.queue)
        return float(self.source_rates(decay, among).sum()) if among else 0.0

    def drain(self, decay: float) -> float:
        """The rate at which ln E h falls through services, through customers who give up, and
        through the full queues that spill into this one."""
        model, buffers, gradients = self.graph, self.graph.buffers, self.gradients(decay)
        own, given_up = buffers.beside(self.queue), model.given_up(gradients, self.focus)
        total = self.ranks * model.drain(self.queue, self.servers, self.theta(decay))
        waiting = max(float(model.high_contents[self.queue]) - self.servers, 0.0)
        if waiting and (hazard := float(buffers.abandonment[self.queue])):
            kept = 1 + float(buffers.spilling[self.queue] @ np.expm1(gradients))
            total += self.ranks * waiting * hazard * (1 - kept / math.exp(gradients[self.queue]))
        spilling: dict[str, float] = {}
        for buffer in np.flatnonzero(given_up[: model.queue_count] > 1e-9).tolist():
            if buffer not in own and (queue := buffers.queue(buffer)).spill:
                theta = model.laws[buffer].theta_for_cumulant(float(given_up[buffer]))
                drain = queue._dynamics.stations * model.drain(
                    buffer, min(queue._servers, 1e6), theta
                )
                spilling[queue.name] = max(spilling.get(queue.name, 0.0), drain)
        return total + sum(spilling.values())

    def slack(self, decay: float) -> float:
        return self.drain(decay) - self.refill(decay)

    def with_other_ranks(self) -> list["Overload"]:
        """Returns the same backlog at other numbers of stations: at one, at a few, or at all."""
        own = self.graph.buffers.dynamics(self.queue)
        counts = {1, own.stations} | ({own.pooled, 2 * own.pooled} if own.pooled > 1 else set())
        return [replace(self, ranks=n) for n in sorted(counts - {self.ranks}) if n <= own.stations]


def reference(model: Compiled, buffer: int) -> int:
    """Returns the buffer with the longest service, among those that can delay this one."""
    buffers = model.buffers
    return max(
        rivals(buffers, buffer), key=lambda b: (buffers.fed[b], buffers.means[b], b == buffer)
    )


def overloads(model: Compiled, among: list[int]) -> list[Overload]:
    buffers, found = model.buffers, []
    reach = reaches(model.network, range(model.queue_count)) if among else np.zeros(0)
    for buffer in among:
        ranks, own = buffers.dynamics(buffer).pooled, buffers.beside(buffer)
        arriving = reach[:-1, own].sum(axis=1)
        for _ in range(_MOST_SWEEPS if buffers.has_spills else 0):
            before = arriving
            arriving = np.maximum(buffers.routing @ before, buffers.spilling @ before)
            arriving[own] = 1
            if np.allclose(arriving, before, rtol=1e-6, atol=0):
                break
        servers = float(min(model.network._servers[buffer], model.rooms[buffer]))
        found.append(Overload(model, buffer, reach[:, buffer], servers, arriving, ranks))
    return found
