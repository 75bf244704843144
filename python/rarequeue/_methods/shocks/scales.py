"""What a shock is, and the model's own scales by which an outcome counts as rare and as large.

A rare outcome that is small does no more than the usual fluctuations do. So runs that meet the
event thousands of times either meet that outcome too, or lose nothing by missing it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, closure
from rarequeue._methods.shocks.bands import quantile, size_of, time_bands
from rarequeue._methods.shocks.phases import slow_phases
from rarequeue._model.queue import Queue
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.records import Band, Shock

# An outcome is rare if it comes less than once in so many events. It is large if it brings or holds
# up `LARGE` times the customers of a usual arrival, or lasts for as many usual services.
RARE = 1e4
LARGE = 10


@dataclass(frozen=True)
class Size:
    """A band of a shock, with how long it lasts and how many customers it brings or holds up."""

    band: Band
    time: float
    customers: float


@dataclass(frozen=True)
class Cause:
    """A shock. `calmed` takes it out of the queue of `buffer`."""

    name: str  # as a plural noun phrase
    shock: Shock
    sizes: Sequence[Size]
    buffer: int
    calmed: Callable[[Queue], Queue] = lambda queue: queue
    least_batch: float = math.inf  # of those that it takes out


class Scales:
    """A shock comes at less than the rate `rarest`. It ends only when its source has left the
    `passing` phases, which are given as activities."""

    def __init__(self, model: Lowering, rarest: float, passing: frozenset[int]) -> None:
        self.model, self.rarest = model, min(rarest, model.event_rate / RARE)
        self.flow = float(model.buffers.outside_rates.sum())
        self.phase_sets = {
            source: sets
            for source in range(len(model.phases))
            if (sets := slow_phases(model, source, self.rarest, passing))
        }

    def timed_sizes(
        self, activity: int, band: Band, customers: Callable[[float], float], start: float = 0.0
    ) -> list[Size]:
        law, sizes = self.law(activity), []
        for low, high, chance in time_bands(law, start):
            own = band._replace(chance=band.chance * chance, sized=activity, low=low, high=high)
            time = size_of(law, low, high)
            sizes.append(Size(own, time, customers(time)))
        return sizes

    def is_large(self, sizes: Sequence[Size]) -> bool:
        chances = np.array([size.band.chance for size in sizes])
        times, customers = np.transpose([(size.time, size.customers) for size in sizes])
        # Each size is weighted by its chance times its duration.
        weights = chances * (times + 1e-300) / (chances @ (times + 1e-300))
        return bool(weights @ np.maximum(customers, times / self._usual_service) > LARGE)

    @cached_property
    def _usual_service(self) -> float:
        """A service time that is usual at the slowest of the queues that many come to."""
        flows = np.array(self.model.rates[: self.model.queue_count])
        busy = np.flatnonzero(flows >= 0.01 * flows.max()).tolist()
        means = [self.law(buffer).mean(0) for buffer in busy]
        slowest = self.law(busy[int(np.argmax(means))])
        return min(max(means), quantile(slowest, 0.3)) if max(means) else 1 / self.flow

    @cached_property
    def seldom_visited(self) -> Flags:
        return np.less(self.model.rates[: self.model.queue_count], self.rarest)

    def law(self, activity: int) -> _core.Law:
        law = self.model.activities[activity].law
        assert law is not None
        return law

    def kind(self, buffer: int) -> str:
        return self.model.buffers.classes[buffer % len(self.model.buffers.classes)]

    def place(self, buffer: int) -> str:
        return self.model.buffers.name(buffer).replace(": class ", " in class ")

    def held_up(self, buffer: int, time: float) -> float:
        """About how many come to a server of that buffer's queue in so much time."""
        queue, own = self.model.buffers.queue(buffer), self.model.buffers.beside(buffer)
        return (
            sum(self.model.rates[b] for b in own) * time / queue._dynamics.stations / queue._servers
        )

    def visits(self, buffer: int, band: Band, count: int) -> list[Size]:
        """The sizes of so many customers' visit to a buffer, by their longest service among the
        buffers that few others come to."""
        buffers, seldom = self.model.buffers, self.seldom_visited
        own = closure(buffers.links & seldom, [buffer]) & seldom
        if not own.any():
            return [Size(band, 0.0, count)]
        slowest = int(np.argmax(buffers.means * own))
        if not buffers.services[slowest].mean:
            return [Size(band, 0.0, count)]
        turns = math.ceil(count / min(buffers.queue(slowest)._servers, count))
        sizes = self.timed_sizes(slowest, band, partial(self.held_up, slowest))
        others = float(buffers.means @ own) * turns - buffers.means[slowest]
        return [Size(size.band, size.time + others, size.customers + count) for size in sizes]

    def by_count(self, phase: int, branches: Sequence[int]) -> Iterator[tuple[Band, int]]:
        """Groups a source's branches by the doublings of their customers."""
        ways = self.model.activities[phase].branches
        whole = math.fsum(ways[branch].probability for branch in branches)
        for digits in sorted({ways[branch].customers.bit_length() for branch in branches}):
            own = [branch for branch in branches if ways[branch].customers.bit_length() == digits]
            chance = math.fsum(ways[branch].probability for branch in own) / whole
            yield Band(chance, own), max(ways[branch].customers for branch in own)
