"""The shocks among a compiled model's activities: outcomes that are both rare and large.

A rare outcome that is small does no more than the usual fluctuations do. So runs that meet the event
thousands of times either meet that outcome too, or lose nothing by missing it.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, closure
from rarequeue._checks import shown
from rarequeue._core import Role
from rarequeue._methods.long_run.calendar import are_constant
from rarequeue._methods.shocks import calming
from rarequeue._methods.shocks.bands import at_least, quantile, size_of, time_bands
from rarequeue._methods.shocks.phases import PhaseSets, slow_phases
from rarequeue._model.bursty import MMPP, Schedule
from rarequeue._model.queue import Queue
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.records import Band, Shock

# An outcome is rare if it comes less than once in so many events. It is large if it brings or holds
# up `_LARGE` times the customers of a usual arrival, or lasts for as many usual services.
RARE = 1e4
_LARGE = 10
# A law's far tail is a shock to the means if its times that are `_UNSEEN` times rarer still hold
# this share of its second moment.
_UNSEEN, _MOMENT_SHARE = 100, 0.005
# The steps of a schedule are shocks if they are this much busier than all but that share of them.
_SPIKE, _SPIKE_SHARE, _MOST_SPIKES = 1.25, 0.03, 32
_ONLY_AT_THE_START = 1e-200  # the rate of a shock that has none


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


class Causes:
    """The shocks that come at less than the rate `rarest`, by default once in `RARE` events.

    A shock ends only when the source has left the `passing` phases, which are given as activities.
    With `means`, the shocks are those of a summary.
    """

    def __init__(
        self,
        model: Lowering,
        means: bool = False,
        rarest: float = math.inf,
        passing: frozenset[int] = frozenset(),
    ) -> None:
        self.model, self.means = model, means
        self.rarest = min(rarest, model.event_rate / RARE)
        self._flow = float(model.buffers.outside_rates.sum())
        self.phase_sets = {
            source: sets
            for source in range(len(model.phases))
            if (sets := slow_phases(model, source, self.rarest, passing))
        }
        self.found = list(self._of_environment())
        taken = {cause.shock.activity for cause in self.found if cause.shock.timed}
        taken |= {size.band.sized for cause in self.found for size in cause.sizes}
        self.found += [*self._batches(), *self._routes(), *self._tails(taken)]
        self.found += self._starts() if model.problem.episodic else ()

    @property
    def are_forcible(self) -> bool:
        """Forcing takes a clock to be of any age, and an episode starts with fresh ones."""
        problem = self.model.problem
        aging = any(map(self.is_aging, self.found))
        return not problem.given_start and not (problem.episodic and aging)

    def is_aging(self, cause: Cause) -> bool:
        return cause.shock.timed and not self.model.activities[cause.shock.activity].memoryless

    def __bool__(self) -> bool:
        return bool(self.found)

    def length(self, size: Size) -> float:
        """About how long the network takes to get through a shock of that size and its backlog."""
        network = self.model.problem.network
        loads = network._traffic.loads
        load = min(float(loads[loads < 1].max(initial=0.5)), 0.98)
        room = float(network._capacities.sum())
        return size.time + min(size.customers, room) / self._flow * load / (1 - load)

    def long_run_rate(self, cause: Cause) -> float:
        shock, model = cause.shock, self.model
        if self.is_aging(cause):
            return shock.rate
        mean = self._law(shock.activity).mean(0) if shock.timed else 1.0
        return model.rates[shock.activity] * mean * shock.hazard

    def chance_by(self, cause: Cause, time: float) -> float:
        """About how often the shock comes by that time, in an episode."""
        shock, activity = cause.shock, self.model.activities[cause.shock.activity]
        if not activity.law:
            return shock.hazard
        if not self.is_aging(cause):
            return self.long_run_rate(cause) * time
        first = shock.first <= time if shock.period else 1 - at_least(activity.law, time)
        return first * max(shock.rate / shock.hazard, shock.rate * time)

    def _of_environment(self) -> Iterator[Cause]:
        for first, up in self.model.ups.items():
            yield from self._outages(first, up)
        for source, buffer in enumerate(self.model.source_queues):
            law = self.model.buffers.arrivals[buffer]
            if isinstance(law, Schedule):
                yield from self._spikes(source, law)
            elif source in self.phase_sets:
                yield from self._switches(source, self.phase_sets[source])
            elif not isinstance(law, MMPP):
                yield from self._slow_source(source)

    def _outages(self, first: int, up: int) -> Iterator[Cause]:
        model, queue = self.model, self.model.buffers.queue(first)
        if model.rates[up] >= self.rarest:
            return
        flow = float(sum(model.rates[b] for b in model.buffers.beside(first))) / queue.replicas
        sizes = self._timed_sizes(up + 1, Band(1.0, [0]), lambda time: flow * time)
        if self._is_large(sizes):
            shock = self._clock(up, [0], model.activity_laws[up : up + 2])
            name = f"outages of queue {shown(queue.name)}"
            yield Cause(name, shock, sizes, first, calming.without_outages)

    def _slow_source(self, source: int) -> Iterator[Cause]:
        model, buffer = self.model, self.model.source_queues[source]
        phase = model.phases[source][0]
        if model.rates[phase] < self.rarest:
            branches = range(len(model.activities[phase].branches))
            sizes = [
                size
                for band, count in self._by_count(phase, branches)
                for size in self._visits(buffer, band, count)
            ]
            if self._is_large(sizes):
                shock = self._clock(phase, branches, [model.activity_laws[phase]])
                calmed = partial(calming.with_law, "arrivals", self._kind(buffer), None)
                yield Cause(f"the arrivals at {self._place(buffer)}", shock, sizes, buffer, calmed)

    def _clock(self, activity: int, branches: Sequence[int], cycle: Sequence[object]) -> Shock:
        """The shock of an activity that rings once in each `cycle` of laws."""
        mean = self._law(activity).mean(0)
        shock = Shock(activity, 1 / mean, self.model.rates[activity], True, list(branches))
        if not are_constant(cycle):  # type: ignore[arg-type]
            return shock
        return shock._replace(period=sum(law.mean for law in cycle), first=mean)

    def _switches(self, source: int, sets: PhaseSets) -> Iterator[Cause]:
        model, buffer = self.model, self.model.source_queues[source]
        first, law = model.phases[source][0], sets.law
        for origin, target in np.argwhere(sets.slow).tolist():
            ways = model.activities[first + origin].branches
            branch = next(i for i, way in enumerate(ways) if way.next == first + target)
            rate = float(law._switches[origin, target])
            shock = Shock(first + origin, rate, rate, True, [branch])
            sizes = [Size(Band(1.0, [branch]), 0.0, 0.0)]
            if sets.numbers[target] < 0:
                sizes = self._stays(first + target, sets, target, sizes[0].band)
            unusual = origin if sets.numbers[target] == 0 else target
            yield Cause(self.phase_name(source, [unusual]), shock, sizes, buffer)

    def phase_name(self, source: int, phases: Sequence[int]) -> str:
        buffer, network = self.model.source_queues[source], self.model.problem.network
        rates = [self.phase_sets[source].law.rates[phase] for phase in phases]
        rate = (
            network._rate(max(rates)) if len(rates) == 1 else f"up to {network._rate(max(rates))}"
        )
        return f"the spells of {rate} arrivals at {self._place(buffer)}"

    def _stays(self, activity: int, sets: PhaseSets, phase: int, band: Band) -> list[Size]:
        """The sizes of a stay in a passing phase, which is counted in its arrivals if it has any."""
        rate, leaving = sets.law.rates[phase], float(sets.law._switches[phase].sum())
        rest = sets.time_to_return(phase) - 1 / leaving
        excess = max(sets.busiest_passing - 1 / sets.law.mean, 0)
        excess *= (
            self.model.buffers.queue(self.model.activities[activity].branches[0].to)._mean_batch
            if rate
            else 1
        )
        if not rate:
            sizes = self._timed_sizes(activity, band, lambda _: 0.0)
            return [replace(size, time=size.time + rest, customers=excess * rest) for size in sizes]
        decay, unit = math.log1p(leaving / rate), _core.gamma(1.0, 1.0)
        edges = sorted({math.ceil(low / decay) for low, _, _ in time_bands(unit)})
        sizes = []
        for low, high in itertools.pairwise([*edges, math.inf]):
            chance = math.exp(-decay * low) - math.exp(-decay * high)
            time = min(high, 2 * low + 1 / decay) / (rate + leaving) + rest
            own = band._replace(chance=chance, sized=activity, low=low, high=high, decay=decay)
            sizes += [Size(own, time, excess * time)] * (chance > 0)
        return sizes

    def _spikes(self, source: int, law: Schedule) -> Iterator[Cause]:
        rates, buffer = np.array(law.rates), self.model.source_queues[source]
        high = rates > _SPIKE * np.quantile(rates, 1 - _SPIKE_SHARE, method="higher")
        firsts = np.flatnonzero(high & ~np.roll(high, 1)).tolist()
        if len(firsts) > _MOST_SPIKES or len(firsts) / law._period >= self.rarest:
            return
        timetable = next(each for each in self.model.timetables if each.source == source)
        for first in firsts:
            count = int(np.roll(high, -first).argmin())
            steps, before = (first + np.arange(count)) % len(rates), (first - 1) % len(rates)
            customers = float((rates[steps] - rates[before]).sum()) * law.step
            sizes = [Size(Band(1.0), count * law.step, customers)]
            if customers > _LARGE:
                rate, time = 1 / law._period, self.model.problem.network._time(first * law.step)
                shock = Shock(timetable.activity, rate, rate, True, steps=steps.tolist())
                shock = shock._replace(stand_in=before, period=law._period, first=first * law.step)
                calmed = partial(calming.with_steps, self._kind(buffer), steps, law.rates[before])
                name = f"the peaks that begin {time} into the schedule at {self._place(buffer)}"
                yield Cause(name, shock, sizes, buffer, calmed)

    def _batches(self) -> Iterator[Cause]:
        model, slow = self.model, {c.shock.activity for c in self.found if c.shock.timed}
        slow -= {phase for source in self.phase_sets for phase in model.phases[source]}
        for place, queue in enumerate(model.buffers.queues):
            if len(queue._batches) < 2:
                continue
            own = model.buffers.beside(place * len(model.buffers.classes))
            counts, chances = np.transpose(sorted(queue._batches))
            rate = float(model.buffers.outside_rates[own].sum()) / queue._mean_batch
            larger = np.cumsum(chances[::-1])[::-1]
            usual = counts[larger >= 0.5].max()
            rare = counts[
                (larger * rate < self.rarest) & (larger < 0.5) & (counts > _LARGE * usual)
            ]
            sources = [s for s, buffer in enumerate(model.source_queues) if buffer in own]
            phases = [phase for s in sources for phase in model.phases[s] if phase not in slow]
            for phase in phases if rare.size else ():
                ways = model.activities[phase].branches
                if branches := [i for i, way in enumerate(ways) if way.customers >= rare[0]]:
                    sizes = [Size(band, 0.0, n) for band, n in self._by_count(phase, branches)]
                    name = f"batches of {rare[0]:,.0f} or more at queue {shown(queue.name)}"
                    calmed = partial(calming.with_batches_below, rare[0])
                    yield Cause(name, self._outcome(phase, branches), sizes, own.start, calmed, rare[0])

    def _starts(self) -> list[Cause]:
        """An episode may start in a passing phase, and a cycle with a rare batch."""
        model, found = self.model, []
        by_batch = {c.buffer: c for c in self.found if c.least_batch < math.inf}
        for choice in (*model.first_phases, *[model.first_arrival] * model.problem.per_cycle):
            ways = model.activities[choice].branches
            for branch, way in enumerate(ways):
                source = model.activities[way.next].source
                phase, sets = way.next - model.phases[source][0], self.phase_sets.get(source)
                batches = by_batch.get(model.buffers.beside(way.to).start) if way.to >= 0 else None
                if sets and sets.numbers[phase] < 0:
                    name = self.phase_name(source, [phase])
                    sizes = self._stays(way.next, sets, phase, Band(1.0, [branch]))
                elif batches and way.customers >= batches.least_batch:
                    name, sizes = batches.name, [Size(Band(1.0, [branch]), 0.0, way.customers)]
                else:
                    continue
                shock = Shock(choice, way.probability, _ONLY_AT_THE_START, branches=[branch])
                found.append(Cause(name, shock, sizes, model.source_queues[source]))
        return found

    def _by_count(self, phase: int, branches: Sequence[int]) -> Iterator[tuple[Band, int]]:
        """Groups a source's branches by the doublings of their customers."""
        ways = self.model.activities[phase].branches
        whole = math.fsum(ways[branch].probability for branch in branches)
        for digits in sorted({ways[branch].customers.bit_length() for branch in branches}):
            own = [branch for branch in branches if ways[branch].customers.bit_length() == digits]
            chance = math.fsum(ways[branch].probability for branch in own) / whole
            yield Band(chance, own), max(ways[branch].customers for branch in own)

    def _routes(self) -> Iterator[Cause]:
        model, seldom = self.model, self._seldom_visited
        for buffer in np.flatnonzero(~seldom).tolist() if seldom.any() else ():
            for branch, way in enumerate(model.activities[buffer].branches):
                if way.to >= 0 and seldom[way.to] and way.probability < 0.5:
                    sizes = self._visits(way.to, Band(1.0, [branch]), 1)
                    to, kind = model.buffers.queue(way.to).name, self._kind(buffer)
                    if self._is_large(sizes):
                        name = f"customers who go from {self._place(buffer)} to {shown(to)}"
                        calmed = partial(calming.without_route, kind, to)
                        yield Cause(name, self._outcome(buffer, [branch]), sizes, buffer, calmed)

    def _outcome(self, activity: int, branches: Sequence[int]) -> Shock:
        ways = self.model.activities[activity].branches
        chance = math.fsum(ways[branch].probability for branch in branches)
        # A phase ends at its own rate while the source is in it.
        own = self.model.activities[activity].role == Role.phase
        rate = 1 / self._law(activity).mean(0) if own else self.model.rates[activity]
        return Shock(activity, chance, chance * rate, branches=list(branches))

    def _visits(self, buffer: int, band: Band, count: int) -> list[Size]:
        """The sizes of so many customers' visit to a buffer, by their longest service among the
        buffers that few others come to."""
        buffers, seldom = self.model.buffers, self._seldom_visited
        own = closure(buffers.links & seldom, [buffer]) & seldom
        if not own.any():
            return [Size(band, 0.0, count)]
        slowest = int(np.argmax(buffers.means * own))
        if not buffers.services[slowest].mean:
            return [Size(band, 0.0, count)]
        turns = math.ceil(count / min(buffers.queue(slowest)._servers, count))
        sizes = self._timed_sizes(slowest, band, partial(self._held_up, slowest))
        others = float(buffers.means @ own) * turns - buffers.means[slowest]
        return [Size(size.band, size.time + others, size.customers + count) for size in sizes]

    def _held_up(self, buffer: int, time: float) -> float:
        """About how many come to a server of that buffer's queue in so much time."""
        queue, own = self.model.buffers.queue(buffer), self.model.buffers.beside(buffer)
        return sum(self.model.rates[b] for b in own) * time / queue.replicas / queue._servers

    def _tails(self, taken: set[int]) -> Iterator[Cause]:
        model, laws = self.model, []
        for buffer in np.flatnonzero(~self._seldom_visited).tolist():
            laws.append((buffer, buffer, "service", "services", self._kind(buffer)))
        for phases, buffer in zip(model.phases, model.source_queues, strict=True):
            laws.append((phases[0], buffer, "arrivals", "gaps", self._kind(buffer)))
        laws += [(up + 1, b, "breakdowns", "outages", "down") for b, up in model.ups.items()]
        for activity, buffer, key, times, entry in laws:
            law = model.activity_laws[activity]
            if activity in taken or not law or law._memoryless or not 0 < law.mean < math.inf:
                continue
            if cut := self._cut(activity):
                chance, calm = at_least(self._law(activity), cut), calming.Truncated(law, cut)
                # Without its long gaps, a source is the busier.
                rate = chance * (1 / calm.mean if key == "arrivals" else model.rates[activity])
                if rate >= self.rarest:
                    continue
                shock = Shock(activity, chance, rate, cut=cut)
                held_up = partial(self._held_up, buffer)
                sizes = self._timed_sizes(activity, Band(1.0), held_up, cut)
                calmed = partial(calming.with_law, key, entry, calm)
                time = model.problem.network._time(cut)
                name = f"{times} of over {time} at {self._place(buffer)}"
                yield Cause(name, shock, sizes, buffer, calmed)

    def _cut(self, activity: int) -> float | None:
        """The time from which a law's tail is a shock, if it is one. That is where the law's body
        has died out and a far longer mode is left. A mean also feels a tail that is merely heavy."""
        law, most = self._law(activity), min(self.rarest / self.model.rates[activity], 0.05)
        times, chances = [law.mean(0) / 4], [at_least(law, law.mean(0) / 4)]
        while chances[-1] > 1e-40 and len(times) < 100:
            times.append(2 * times[-1])
            chances.append(at_least(law, times[-1]))
        rare = [place for place, chance in enumerate(chances) if 0 < chance < most]
        for place in rare:
            if place + 2 < len(chances) and chances[place + 2] > chances[place] / math.e:
                return times[place]
        moments = np.square(times) * chances
        unseen = moments[np.less(chances, most / _UNSEEN)].sum() / moments.sum()
        return times[rare[0]] if self.means and rare and unseen > _MOMENT_SHARE else None

    def _timed_sizes(
        self, activity: int, band: Band, customers: Callable[[float], float], start: float = 0.0
    ) -> list[Size]:
        law, sizes = self._law(activity), []
        for low, high, chance in time_bands(law, start):
            own = band._replace(chance=band.chance * chance, sized=activity, low=low, high=high)
            time = size_of(law, low, high)
            sizes.append(Size(own, time, customers(time)))
        return sizes

    def _is_large(self, sizes: Sequence[Size]) -> bool:
        chances = np.array([size.band.chance for size in sizes])
        times, customers = np.transpose([(size.time, size.customers) for size in sizes])
        # Each size counts by the time that it takes up.
        weights = chances * (times + 1e-300) / (chances @ (times + 1e-300))
        return bool(weights @ np.maximum(customers, times / self._usual_service) > _LARGE)

    @cached_property
    def _usual_service(self) -> float:
        """A service time that is usual at the slowest of the queues that many come to."""
        flows = np.array(self.model.rates[: self.model.queue_count])
        busy = [b for b in np.flatnonzero(flows >= 0.01 * flows.max()).tolist()]
        means = [self._law(buffer).mean(0) for buffer in busy]
        slowest = self._law(busy[int(np.argmax(means))])
        return min(max(means), quantile(slowest, 0.3)) if max(means) else 1 / self._flow

    @cached_property
    def _seldom_visited(self) -> Flags:
        return np.less(self.model.rates[: self.model.queue_count], self.rarest)

    def _law(self, activity: int) -> _core.Law:
        law = self.model.activities[activity].law
        assert law is not None
        return law

    def _kind(self, buffer: int) -> str:
        return self.model.buffers.classes[buffer % len(self.model.buffers.classes)]

    def _place(self, buffer: int) -> str:
        return self.model.buffers.name(buffer).replace(": class ", " in class ")
