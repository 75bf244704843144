"""The calendar of the schedules and the periodic clocks, and windows of time that cover it."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeGuard

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._model import bursty
from rarequeue._model.bursty import MMPP
from rarequeue._model.distributions import Distribution
from rarequeue._model.flows import flows
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.cumulants import variability_of
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.records import Design

_FEWEST_CELLS, _MOST_CELLS = 512, 8192
# A backlog is taken to last while the load has been above this, on average since it began.
_BUSY = 0.8
_RELAXATIONS = 12
# With so many windows in each replication, the runs meet every step that is not a shock.
_FEWEST_WINDOWS, _MOST_WINDOWS = 8, 64
_MOST_CYCLES = 1000
_MEMORIES = 4
_SHORTEST_WINDOW = 500  # in events
# None of these can change the mean. The last is the share of the windows that stay evenly spread.
_NEARLY_ALL, _WIDEST_FOCUS, _EVENLY = 0.95, 0.2, 0.4


@dataclass(frozen=True)
class Day:
    """The period of the schedules, or a window that is not much longer, in even cells."""

    length: float
    speeds: Reals  # by source and cell: its rate over its mean rate
    factors: Reals  # the same, of the service times
    staffing: Reals  # by queue and cell: its servers over their mean
    repeats: bool

    @classmethod
    @functools.lru_cache(maxsize=1)
    def of(cls, model: Compiled, by: float = math.inf) -> "Day":
        period = model.problem.network._period
        length = period if by > 4 * period else by * (1 + 1e-9)
        steps = [model.activity_laws[each.activity] for each in model.timetables]
        finest = round(length / min(law.mean for law in steps if law))
        count = min(max(finest, 1) * math.ceil(_FEWEST_CELLS / max(finest, 1)), _MOST_CELLS)
        edges = np.linspace(0, length, count + 1)
        speeds, factors = np.ones((2, len(model.phases), count))
        staffing = np.ones((len(model.buffers.queues), count))
        for each, law in zip(model.timetables, steps, strict=True):
            assert law
            if each.is_of_shifts:
                staffing[each.queue] = (
                    _cell_means(each.speeds, edges / law.mean) / each.speeds.mean()
                )
                continue
            speeds[each.source] = _cell_means(each.speeds, edges / law.mean)
            work = _cell_means(each.speeds * each.factors, edges / law.mean)
            factors[each.source] = (work + 1e-12) / (speeds[each.source] + 1e-12)
        return cls(length, speeds, factors, staffing, length == period)

    @property
    def cell(self) -> float:
        return self.length / self.speeds.shape[1]

    def ahead(self, growths: Reals) -> Reals:
        """Returns, for each cell's edge, the largest integral of the `growths` from there to any
        later time."""
        if self.repeats:
            growths = np.tile(growths - max(float(growths.mean()), 0), 2)
        sums = np.append(0, np.cumsum(growths)) * self.cell
        most: Reals = np.maximum.accumulate(sums[::-1])[::-1] - sums
        return most[: self.speeds.shape[1] + 1]


def _cell_means(values: Reals, edges: Reals) -> Reals:
    """Returns the mean in each cell of a periodic step function, which takes each of the `values`
    for one unit of time."""
    laps, within = np.divmod(edges, len(values))
    sums = np.append(0, np.cumsum(values))
    integrals = laps * sums[-1] + np.interp(within, np.arange(len(sums)), sums)
    means: Reals = np.maximum(np.diff(integrals) / np.diff(edges), 0)
    return means


def _flows_from(buffer: int, model: Compiled) -> Reals:
    """The flow through each buffer of those who come from outside to that one, were none lost."""
    buffers = model.buffers
    return flows(buffers.outside_rates * (np.arange(len(buffers)) == buffer), buffers.onward)


def arrivals_by_step(model: Compiled, queue: int) -> Reals:
    """The rate at which customers come to a queue in each step of its shifts, were none lost."""
    buffers, staffing = model.buffers, model.buffers.queues[queue]._dynamics.staffing
    assert staffing
    steps = round(model.problem.network._period / staffing.step)
    rates, edges = np.zeros(steps), np.arange(steps + 1) * staffing.step
    for buffer in model.source_queues:
        law = buffers.arrivals[buffer]
        rate = float(buffers.by_queue(_flows_from(buffer, model))[queue])
        rates += rate * (
            _cell_means(np.array(law.rates) * law.mean, edges / law.step)
            if isinstance(law, bursty.Schedule)
            else 1
        )
    return rates.reshape(-1, len(staffing.counts)).mean(axis=0)


def _loads(model: Compiled) -> Reals:
    """By queue and cell of the day, for the queue's mean number of servers."""
    buffers, day, traffic = model.buffers, Day.of(model), model.problem.network._traffic
    loads = np.zeros((len(buffers), day.speeds.shape[1]))
    for source, buffer in enumerate(model.source_queues):
        shares = np.outer(_flows_from(buffer, model), day.speeds[source])
        shares[buffer] *= day.factors[source] / np.average(
            day.factors[source], weights=day.speeds[source]
        )
        loads += shares * (traffic.means / traffic.buffer_work)[:, None]
    return loads.reshape(len(buffers.queues), -1, loads.shape[1]).sum(axis=1)


def focus_for(model: Compiled, scores: Reals, lengths: Design) -> list[float]:
    """The focus of windows of those `lengths`, if the first timetable's steps had such `scores`.

    Most windows go to the times of the highest loads, down to that at which nearly all was scored.
    A few chance scores cannot mislead it, since they only choose that one load. It is empty if
    those times are too much of the period to gain by.
    """
    day, first = Day.of(model), model.activity_laws[model.timetables[0].activity]
    assert first
    loads = (_loads(model) / np.maximum(day.staffing, 1e-9)).max(axis=0)
    cells, warm_up = len(loads), math.ceil(lengths.warm_up / day.cell)

    def highest(values: Reals, offsets: range) -> Reals:
        return functools.reduce(np.maximum, (np.roll(values, -n) for n in offsets[:cells]))

    # A backlog outlasts the load that built it.
    ranks = highest(loads, range(-warm_up, 1))
    steps = ((np.arange(cells) + 0.5) * day.cell // first.mean).astype(np.int64) % len(scores)
    order = np.argsort(-ranks, kind="stable")
    scored = np.cumsum(scores[steps][order])
    hot = ranks >= ranks[order[scored.searchsorted(_NEARLY_ALL * scored[-1])]]
    reach = math.ceil((2 * _core.MEAN_STAGGER - 1) * warm_up + lengths.window / day.cell)
    opening = highest(hot.astype(float), range(max(warm_up - 1, 0), reach + 1))
    if not scored[-1] or opening.mean() > _WIDEST_FOCUS:
        return []
    shares = np.cumsum(_EVENLY / cells + (1 - _EVENLY) * opening / opening.sum())
    return (shares / shares[-1]).tolist()


def busiest(model: Compiled) -> tuple[float, float]:
    """When the highest load begins, and how long a backlog at the busy times is remembered."""
    buffers, day, traffic = model.buffers, Day.of(model), model.problem.network._traffic
    loads, memory = _loads(model), 0.0
    excesses, loads = loads - _BUSY * day.staffing, loads / np.maximum(day.staffing, 1e-9)
    for q, (excess, load) in enumerate(zip(excesses, loads, strict=True)):
        own_buffers = buffers.beside(q * len(buffers.classes))
        busy = np.tile(day.ahead(excess[::-1])[1:] > 0, 2)
        span = np.diff(np.flatnonzero(np.concatenate([[True], ~busy, [True]]))).max() - 1
        noise = max(
            buffers.means[b] * (1 + min(model.laws[b].variability, 100)) for b in own_buffers
        )
        relaxation = (
            noise / traffic.buffer_work[own_buffers[0]] / max(1 - math.sqrt(load.max()), 1e-9) ** 2
        )
        # Where customers give up, a backlog is gone after about their mean patience.
        if giving_up := float(buffers.abandonment[own_buffers].min()):
            relaxation = min(relaxation, max(noise, 1 / giving_up))
        memory = max(memory, min(1.5 * span * day.cell, _RELAXATIONS * relaxation))
    totals = loads.max(axis=0) + 1e-6 * day.speeds.sum(axis=0)
    return day.cell * int((totals >= totals.max() * (1 - 1e-9)).argmax()), memory


def common_period(model: Lowering) -> float:
    """The time after which the schedules and the strictly periodic clocks all repeat, or 0 if there
    are none. Where they never do, it is long enough for them to drift through each other."""
    period = model.problem.network._period
    cycles = [[model.activity_laws[activity] for activity in cycle] for cycle in _cycles(model)]
    lengths = {sum(law.mean for law in own) for own in cycles if are_constant(own)}
    period, *others = sorted({period, *lengths, *model.ticks} - {0.0}, reverse=True) or [0.0]
    longest = _MOST_CYCLES * period
    for length in others:
        ratio = Fraction(period / length).limit_denominator(_MOST_CYCLES)
        exact = abs(ratio - period / length) < 1e-9 * period / length
        period *= ratio.denominator if exact else _MOST_CYCLES
        if period >= longest:
            return longest
    return period


def _cycles(model: Lowering) -> list[list[int]]:
    """The activities through which each source's clock, and each queue's outages, go round."""
    return [[phases[0]] for phases in model.phases] + [[up, up + 1] for up in model.ups.values()]


def are_constant(laws: Sequence[Distribution | None]) -> TypeGuard[Sequence[Distribution]]:
    return all(law and law._longest <= law.mean * (1 + 1e-12) for law in laws)


@functools.lru_cache(maxsize=1)
def forgetting_time(model: Compiled) -> float:
    """The time after which the sources' phases and the clocks' ages are forgotten. Those that
    are strictly periodic never are, and the calendar covers them instead."""
    clocks, memory = _cycles(model), 0.0
    for law in model.distributions[model.queue_count :]:
        if isinstance(law, MMPP) and len(law.rates) > 1:
            memory = max(
                memory, 1 / max(np.sort(-np.linalg.eigvals(law.generator).real)[1], 1e-300)
            )
    # If there is only one such clock, it starts afresh with each customer, and has no phase to
    # forget.
    for cycle in clocks if len(clocks) > 1 else ():
        laws = [own for activity in cycle if (own := model.activities[activity].law)]
        mean = sum(law.mean(0) for law in laws)
        spread = max(sum(variability_of(law) * (law.mean(0) / mean) ** 2 for law in laws), 1e-300)
        if not laws[0].memoryless and not are_constant([model.activity_laws[a] for a in cycle]):
            # Cycles that vary little take long to drift through each other.
            memory = max(memory, mean * max(spread, 1 / (2 * math.pi**2 * spread)))
    return _MEMORIES * memory


def in_time(model: Compiled, design: Design, event_time: float) -> Design:
    """Converts a design's lengths from events to time. A window is either a whole number of the
    calendar's periods, or is split into pieces that cover one period evenly. It is also split where
    the environment changes so slowly that a fresh start tells more than a longer run."""
    if design.episodes:
        return design
    period = common_period(model)
    warm_up, window = design.warm_up * event_time, design.window * event_time
    shortest, windows = max(warm_up, _SHORTEST_WINDOW * event_time), 1.0
    slow = forgetting_time(model) > 4 * shortest
    if math.isfinite(design.pilot_budget):
        if slow or period >= design.pilot_budget * event_time / 8:
            window, windows = shortest, 1e18
    elif period > 4 * window:
        windows = min(max(math.ceil(window / shortest), _FEWEST_WINDOWS), _MOST_WINDOWS)
        window /= windows
    else:
        windows = math.ceil(window / max(shortest, period)) if slow else 1
        window = period * max(round(window / windows / period), 1) if period else window / windows
    return design._replace(warm_up=warm_up, window=window, period=period, windows=windows)
