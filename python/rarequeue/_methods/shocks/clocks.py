"""The shocks of the environment: outages, slow sources, switches of phase and peaks of a
schedule."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._checks import shown
from rarequeue._methods.long_run.calendar import are_constant
from rarequeue._methods.shocks import calming
from rarequeue._methods.shocks.bands import time_bands
from rarequeue._methods.shocks.phases import PhaseSets
from rarequeue._methods.shocks.scales import LARGE, Cause, Scales, Size
from rarequeue._model.bursty import MMPP, Schedule
from rarequeue._model.distributions import Distribution
from rarequeue._simulation.records import Band, Shock, Timetable

# The steps of a schedule are shocks if they are this much busier than all but that share of them.
_SPIKE, _SPIKE_SHARE, _MOST_SPIKES = 1.25, 0.03, 32


def of_environment(scales: Scales) -> Iterator[Cause]:
    for first, up in scales.model.ups.items():
        yield from _outages(scales, first, up)
    for timetable in scales.model.timetables:
        yield from _spikes(scales, timetable)
    for source, buffer in enumerate(scales.model.source_queues):
        law = scales.model.buffers.arrivals[buffer]
        if source in scales.phase_sets:
            yield from _switches(scales, source, scales.phase_sets[source])
        elif (
            not isinstance(law, MMPP | Schedule) and buffer not in scales.model.buffers.populations
        ):
            yield from _slow_source(scales, source)


def _outages(scales: Scales, first: int, up: int) -> Iterator[Cause]:
    model, queue = scales.model, scales.model.buffers.queue(first)
    if model.rates[up] >= scales.rarest:
        return
    flow = (
        float(sum(model.rates[b] for b in model.buffers.beside(first))) / queue._dynamics.stations
    )
    sizes = scales.timed_sizes(up + 1, Band(1.0, [0]), lambda time: flow * time)
    if scales.is_large(sizes):
        shock = _clock(scales, up, [0], model.activity_laws[up : up + 2])
        name = f"outages of queue {shown(queue.name)}"
        yield Cause(name, shock, sizes, first, calming.without_outages)


def _slow_source(scales: Scales, source: int) -> Iterator[Cause]:
    model, buffer = scales.model, scales.model.source_queues[source]
    phase = model.phases[source][0]
    if model.rates[phase] < scales.rarest:
        branches = range(len(model.activities[phase].branches))
        sizes = [
            size
            for band, count in scales.by_count(phase, branches)
            for size in scales.visits(buffer, band, count)
        ]
        if scales.is_large(sizes):
            shock = _clock(scales, phase, branches, [model.activity_laws[phase]])
            calmed = partial(calming.with_law, "arrivals", scales.kind(buffer), None)
            yield Cause(f"the arrivals at {scales.place(buffer)}", shock, sizes, buffer, calmed)


def _clock(
    scales: Scales, activity: int, branches: Sequence[int], cycle: Sequence[Distribution | None]
) -> Shock:
    """The shock of an activity that rings once in each `cycle` of laws."""
    mean = scales.law(activity).mean(0)
    shock = Shock(activity, 1 / mean, scales.model.rates[activity], True, list(branches))
    if not are_constant(cycle):
        return shock
    return shock._replace(period=sum(law.mean for law in cycle), first=mean)


def _switches(scales: Scales, source: int, sets: PhaseSets) -> Iterator[Cause]:
    model, buffer = scales.model, scales.model.source_queues[source]
    first, law = model.phases[source][0], sets.law
    for origin, target in np.argwhere(sets.slow).tolist():
        ways = model.activities[first + origin].branches
        branch = next(i for i, way in enumerate(ways) if way.next == first + target)
        rate = float(law._switches[origin, target])
        shock = Shock(first + origin, rate, rate, True, [branch])
        sizes = [Size(Band(1.0, [branch]), 0.0, 0.0)]
        if sets.numbers[target] < 0:
            sizes = stays(scales, first + target, sets, target, sizes[0].band)
        unusual = origin if sets.numbers[target] == 0 else target
        yield Cause(phase_name(scales, source, [unusual]), shock, sizes, buffer)


def phase_name(scales: Scales, source: int, phases: Sequence[int]) -> str:
    buffer, network = scales.model.source_queues[source], scales.model.problem.network
    rates = [scales.phase_sets[source].law.rates[phase] for phase in phases]
    rate = network._rate(max(rates)) if len(rates) == 1 else f"up to {network._rate(max(rates))}"
    return f"the spells with an arrival rate of {rate} at {scales.place(buffer)}"


def stays(scales: Scales, activity: int, sets: PhaseSets, phase: int, band: Band) -> list[Size]:
    """The sizes of a stay in a passing phase, which is counted in its arrivals if it has any."""
    rate, leaving = sets.law.rates[phase], float(sets.law._switches[phase].sum())
    rest = sets.time_to_return(phase) - 1 / leaving
    excess = max(sets.busiest_passing - 1 / sets.law.mean, 0)
    excess *= (
        scales.model.buffers.queue(
            scales.model.activities[activity].branches[0].to
        )._dynamics.mean_batch
        if rate
        else 1
    )
    if not rate:
        sizes = scales.timed_sizes(activity, band, lambda _: 0.0)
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


def _spikes(scales: Scales, timetable: Timetable) -> Iterator[Cause]:
    """The few steps with far more arrivals than the others, or far fewer servers."""
    model, speeds, staffed = scales.model, timetable.speeds, timetable.is_of_shifts
    step = scales.law(timetable.activity).mean(0)
    period, loads = step * len(speeds), 1 / (speeds + 1e-9) if staffed else speeds
    high = loads > _SPIKE * np.quantile(loads, 1 - _SPIKE_SHARE, method="higher")
    firsts = np.flatnonzero(high & ~np.roll(high, 1)).tolist()
    if len(firsts) > _MOST_SPIKES or len(firsts) / period >= scales.rarest:
        return
    classes = len(model.buffers.classes)
    buffer = timetable.queue * classes if staffed else model.source_queues[timetable.source]
    for first in firsts:
        count = int(np.roll(high, -first).argmin())
        steps, before = (first + np.arange(count)) % len(speeds), (first - 1) % len(speeds)
        changes = float(np.abs(speeds[steps] - speeds[before]).sum()) * step
        time = model.problem.network._time(first * step)
        if staffed:
            flow = math.fsum(model.rates[own] for own in model.buffers.beside(buffer))
            customers = changes / speeds[before] * flow
            name = f"the steps with few servers at time {time} at {scales.place(buffer)}"
            calmed = partial(calming.with_servers, steps, before)
        else:
            customers = changes * model.rates[model.phases[timetable.source][0]]
            name = f"the peaks at time {time} of the schedule at {scales.place(buffer)}"
            calmed = partial(calming.with_steps, scales.kind(buffer), steps, before)
        if customers > LARGE:
            shock = Shock(timetable.activity, 1 / period, 1 / period, True, steps=steps.tolist())
            shock = shock._replace(stand_in=before, period=period, first=first * step)
            yield Cause(name, shock, [Size(Band(1.0), count * step, customers)], buffer, calmed)
