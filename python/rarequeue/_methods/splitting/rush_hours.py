"""What a schedule of arrivals adds to splitting: the time of day, and windows of time."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.overload import Overload
from rarequeue._model.traffic import flows
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import Feature, Schedule

_FEWEST_CELLS, _MOST_CELLS = 512, 8192
# A backlog is taken to last while the load has been above this, on average since it began.
_BUSY = 0.8
_RELAXATIONS = 12
_MOST_WINDOWS = 64
_SHORTEST_WINDOW = 500  # in events


@dataclass(frozen=True)
class Day:
    """The period of the schedules, or a window that is not much longer, in even cells."""

    length: float
    speeds: Reals  # by source and cell: its rate over its mean rate
    factors: Reals  # the same, of the service times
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
        for each, law in zip(model.timetables, steps, strict=True):
            assert law
            speeds[each.source] = _cell_means(each.speeds, edges / law.mean)
            work = _cell_means(each.speeds * each.factors, edges / law.mean)
            factors[each.source] = (work + 1e-12) / (speeds[each.source] + 1e-12)
        return cls(length, speeds, factors, length == period)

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


def time_of_day(overload: Overload, decay: float) -> tuple[Feature, Reals]:
    """Returns the feature for the time of day, and its values: the most by which ln E h can still
    rise from each time."""
    model = overload.graph
    day = Day.of(model, model.problem.window[1])
    growths = -overload.drain(decay)
    if np.ptp(day.factors) or day.factors[0, 0] != 1:
        # A customer whose service is so many times as long has about so many times the gradient.
        powers = np.geomspace(day.factors.min(), day.factors.max() * 1.001, 4)
        rates = np.array([overload.source_rates(min(decay * p, 30)) for p in powers.tolist()])
        brought = np.array(
            [np.interp(f, powers, r) for f, r in zip(day.factors, rates.T, strict=True)]
        )
    else:
        brought = overload.source_rates(decay)[:, None]
    values = day.ahead(growths + (day.speeds * brought).sum(axis=0))
    feature = Feature(_core.FeatureKind.time_of_day, 0, day.length, values=tuple(values.tolist()))
    return feature, values


def busiest(model: Compiled) -> tuple[float, float]:
    """When the highest load begins, and how long a backlog at the busy times is remembered."""
    buffers, day, traffic = model.buffers, Day.of(model), model.problem.network._class_traffic
    loads = np.zeros((len(buffers), day.speeds.shape[1]))
    for source, buffer in enumerate(model.source_queues):
        own = flows(buffers.outside_rates * (np.arange(len(buffers)) == buffer), buffers.routing)
        shares = np.outer(own, day.speeds[source])
        shares[buffer] *= day.factors[source] / np.average(
            day.factors[source], weights=day.speeds[source]
        )
        loads += shares * (buffers.means / traffic.most_work)[:, None]
    loads = loads.reshape(len(buffers.queues), -1, loads.shape[1]).sum(axis=1)
    memory = 0.0
    for q, load in enumerate(loads):
        own_buffers = buffers.beside(q * len(buffers.classes))
        busy = np.tile(day.ahead((load - _BUSY)[::-1])[1:] > 0, 2)
        span = np.diff(np.flatnonzero(np.concatenate([[True], ~busy, [True]]))).max() - 1
        noise = max(
            buffers.means[b] * (1 + min(model.laws[b].variability, 100)) for b in own_buffers
        )
        relaxation = (
            noise / traffic.most_work[own_buffers[0]] / max(1 - math.sqrt(load.max()), 1e-9) ** 2
        )
        memory = max(memory, min(1.5 * span * day.cell, _RELAXATIONS * relaxation))
    totals = loads.max(axis=0) + 1e-6 * day.speeds.sum(axis=0)
    return day.cell * int((totals >= totals.max() * (1 - 1e-9)).argmax()), memory


def in_time(model: Compiled, schedule: Schedule) -> Schedule:
    """Converts a schedule's lengths from events to time. A window is either a whole number of
    periods, or is split into pieces that cover one period evenly."""
    period = model.problem.network._period
    if not period or schedule.episodes:
        return schedule
    warm_up, window = schedule.warm_up / model.event_rate, schedule.window / model.event_rate
    shortest = max(warm_up, _SHORTEST_WINDOW / model.event_rate)
    if math.isfinite(schedule.pilot_budget):
        whole = period < schedule.pilot_budget / model.event_rate / 8
        window, windows = (window, 1.0) if whole else (shortest, 1e18)
    elif period <= 4 * window:
        window, windows = period * max(round(window / period), 1), 1.0
    else:
        windows = min(math.ceil(window / shortest), _MOST_WINDOWS)
        window /= windows
    return schedule._replace(warm_up=warm_up, window=window, period=period, windows=windows)
