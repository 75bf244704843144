"""Schedules of rates from a log: its own rates step by step, or its daily or weekly shape."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarequeue._arrays import Integers, Reals
from rarequeue._data.log import Log
from rarequeue._data.memory import SIGNIFICANT
from rarequeue._model.bursty import MOST_STEPS, Schedule

DAY, _HOUR = 86400.0, 3600.0
_ROUND_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, _HOUR, 2 * _HOUR, 4 * _HOUR, 12 * _HOUR)
_FEWEST_STEPS, _MOST_OWN_STEPS, _FEWEST_IN_A_STEP = 6, 2000, 10
# A daily shape uses the shortest of these steps whose peak pools at least so many arrivals.
_SHAPE_STEPS, _POOLED = (900.0, 1800.0, _HOUR, 2 * _HOUR), 300
# A shape must explain this many times as much variance as is left to chance, for each parameter.
_CLEAR = 4.0
_RESAMPLED_BLOCKS = 8


@dataclass(frozen=True)
class Shape:
    """The rate repeats each `period`, which is "day" or "week".

    It is highest `peak_at` seconds after midnight, or after Monday's, at `peak_ratio` times the
    mean. From day to day its level varies with the coefficient of variation `day_to_day`, beyond
    the weekday's and beyond chance.
    """

    period: str
    peak_at: float
    peak_ratio: float
    day_to_day: float


@dataclass(frozen=True)
class Steps:
    """Equal steps from `start` before the log's first arrival. Those that are a multiple of `cycle`
    apart are pooled; `days` says how many of them make a day, if each day has its own level."""

    step: float
    start: float
    span: float
    count: int
    cycle: int
    days: int = 0

    def places(self, times: Reals) -> Integers:
        return np.minimum(((times + self.start) / self.step).astype(np.int64), self.count - 1)

    def exposures(self) -> Reals:
        """The time for which the log saw each step."""
        edges = np.append(np.arange(self.count) * self.step - self.start, math.inf)
        return np.diff(np.clip(edges, 0, self.span))

    def pooled(self, values: Reals) -> Reals:
        return np.bincount(np.arange(self.count) % self.cycle, values, self.cycle).astype(float)


@dataclass(frozen=True)
class FittedSchedule:
    steps: Steps
    law: Schedule
    # The number of arrivals from which each rate was estimated.
    counts: Reals

    @classmethod
    def of(cls, log: Log, steps: Steps, batch: float, with_factors: bool) -> "FittedSchedule":
        """`batch` is the mean number of customers in an arrival."""
        places, seen = steps.places(log.times), steps.exposures()
        counts = np.bincount(places, minlength=steps.count).astype(float)
        pooled, exposed = steps.pooled(counts), steps.pooled(seen)
        rates = np.divide(pooled, exposed, np.zeros(steps.cycle), where=exposed > 0)
        factors = None
        if with_factors and log.services is not None:
            work = (
                steps.pooled(np.bincount(places, log.services, steps.count).astype(float))
                / log.services.mean()
            )
            factors = np.clip(
                np.divide(work, pooled, np.ones(steps.cycle), where=pooled > 0), 1e-6, 1e6
            )
        if steps.days:
            repeats = steps.count // steps.cycle
            levels = _levels(counts, np.tile(rates, repeats) * seen, steps.days)[0]
            rates = np.tile(rates, repeats) * np.repeat(levels, steps.days)
            pooled = np.tile(pooled, repeats)
            factors = None if factors is None else np.tile(factors, repeats)
        law = Schedule(
            _short(rates / batch), steps.step, None if factors is None else _short(factors)
        )
        return cls(steps, law, pooled / batch)

    def net_services(self, times: Reals, services: Reals) -> Reals:
        """Returns the services divided by the service factors of their steps."""
        if not self.law.service_factors:
            return services
        return services / self.law._factors[self.steps.places(times) % len(self.law.rates)]

    def redrawn(self, generator: np.random.Generator) -> Schedule:
        """Resamples the schedule. Each rate gets the Poisson noise of its count. The days are drawn
        with replacement from the log's days, or blocks of steps if there is no daily shape."""
        law, size, steps = self.law, len(self.counts), self.steps
        counts = np.maximum(self.counts, 1e-3)
        rates, places = np.array(law.rates) * generator.gamma(counts) / counts, np.arange(size)
        if steps.days:
            cycles = generator.integers(size // steps.cycle, size=size // steps.days)
            places = places % steps.cycle + steps.cycle * np.repeat(cycles, steps.days)
        elif steps.cycle == steps.count:
            length = math.ceil(size / _RESAMPLED_BLOCKS)
            starts = generator.integers(size, size=_RESAMPLED_BLOCKS)
            places = (np.repeat(starts, length)[:size] + places % length) % size
        if not rates[places].any():
            return law
        factors = law._factors[places].tolist() if law.service_factors else None
        return Schedule(np.where(rates > 1e-20, rates, 0)[places].tolist(), law.step, factors)


def own_steps(log: Log) -> list[Steps]:
    """Returns ways to cut the whole log into equal steps, with the longest steps first."""
    most = min(max(len(log.times) / _FEWEST_IN_A_STEP, _FEWEST_STEPS), _MOST_OWN_STEPS)
    low, high = log.span / most / 1.6, log.span / _FEWEST_STEPS * 1.6
    decades = itertools.product((1, 2, 5), range(-31, 31))
    lengths = {float(f"{digit}e{power}") for digit, power in decades}
    if log.in_seconds:
        lengths = (
            {n * DAY for n in lengths if n >= 1} | {n for n in lengths if n < 1} | {*_ROUND_STEPS}
        )
    if log.interval:
        multiples = (n for n in lengths if abs(n / log.interval - round(n / log.interval)) < 1e-6)
        lengths = {log.interval, *multiples}
    shortest = max(log.interval, log.tick) * (1 - 1e-6)
    fitting = [n for n in lengths if max(low, shortest) <= n <= high]
    found = []
    for step in sorted(fitting or [max(log.span / _FEWEST_STEPS, shortest)], reverse=True):
        count = max(round(log.span / step), 1)
        found.append(Steps(float(step), 0.0, log.span, count, count))
    return found


def services_drift(log: Log, steps: Steps) -> bool:
    """Whether the mean service differs between the steps, by an analysis of variance of logs."""
    if log.services is None:
        return False
    stride = max(len(log.times) // 2**20, 1)
    values = np.log(log.services[::stride])
    places = steps.places(log.times[::stride]) % steps.cycle
    values -= values.mean()
    counts = np.bincount(places)
    between = float((np.bincount(places, values)[counts > 0] ** 2 / counts[counts > 0]).sum())
    groups, within = int(np.count_nonzero(counts)), float(values @ values) - between
    varied = np.ptp(values) > 1e-6
    return varied and _is_clear(between, groups - 1, within, len(values) - groups, 1.5)


def find_shape(log: Log, batch: float) -> tuple[Steps, Shape] | None:
    """Returns the daily or weekly shape of the rate, or None if the rate does not repeat."""
    if not log.calendar or not 1.9 * DAY < log.span < MOST_STEPS * _SHAPE_STEPS[-1] - 14 * DAY:
        return None
    daily = _repeats_daily(log)
    by_day = _cycle_steps(log, 1, _SHAPE_STEPS[-1])
    weekly = log.span > 11 * DAY and _repeats_weekly(log, by_day)
    if not daily and not weekly:
        return None
    days = 7 if weekly else 1
    coarse = _cycle_steps(log, days, _SHAPE_STEPS[-1])
    busiest = coarse.pooled(_expected(log, coarse)[0]).max() / batch / coarse.step
    enough = [n for n in _SHAPE_STEPS if busiest * n >= _POOLED]
    fits = [n for n in enough if n >= log.interval and (log.span + 14 * DAY) / n <= MOST_STEPS]
    step = fits[0] if fits else _SHAPE_STEPS[-1]
    steps = _cycle_steps(log, days, step if daily and step >= log.interval else DAY)
    counts, expected, rates = _expected(log, steps)
    per_day = round(DAY / steps.step)
    levels, weights = _levels(counts / batch, expected / batch, per_day)
    open_days = int(np.count_nonzero(rates.reshape(days, -1).any(axis=1)))
    free = int(np.count_nonzero(weights)) - open_days
    spread, variation = float(weights @ (levels - 1) ** 2), 0.0
    if free > 0 and special.chdtrc(free, spread) < SIGNIFICANT:
        variation = math.sqrt((spread - free) / free / weights[weights > 0].mean())
        steps = Steps(steps.step, steps.start, steps.span, steps.count, steps.cycle, per_day)
    peak = float(rates.argmax() * steps.step), float(rates.max() / rates.mean())
    return steps, Shape("week" if weekly else "day", *peak, variation)


def _cycle_steps(log: Log, days: int, step: float) -> Steps:
    assert log.calendar
    period = days * DAY
    start, cycle = log.calendar.since_monday % period, round(period / step)
    return Steps(step, start, log.span, cycle * math.ceil((start + log.span) / period), cycle)


def _counts(log: Log, edges: Reals) -> Reals:
    return np.diff(log.times.searchsorted(edges)).astype(float)


def _expected(log: Log, steps: Steps) -> tuple[Reals, Reals, Reals]:
    """The counts in each step, what the pooled rates would make them, and those rates."""
    counts = _counts(log, np.arange(steps.count + 1) * steps.step - steps.start)
    seen = steps.exposures()
    rates = steps.pooled(counts) / np.maximum(steps.pooled(seen), 1e-9)
    return counts, np.tile(rates, steps.count // steps.cycle) * seen, rates


def _levels(counts: Reals, expected: Reals, per_day: int) -> tuple[Reals, Reals]:
    """Returns each day's count over its expected count, and that expected count. They are 1 and 0
    for a day that the log hardly covers."""
    own, usual = (values.reshape(-1, per_day).sum(axis=1) for values in (counts, expected))
    usual = np.where(usual >= max(0.05 * usual.max(), 1), usual, 0)
    return np.divide(own, usual, np.ones(len(own)), where=usual > 0), usual


def _repeats_daily(log: Log) -> bool:
    """Tests for a daily shape, by an analysis of variance of the counts' square roots."""
    days, length = max(int(log.span / DAY), 2), max(2 * _HOUR, log.interval)
    if (hours := int(DAY / length)) < 2:
        return False
    roots = np.sqrt(_counts(log, np.arange(days * hours + 1) * DAY / hours)).reshape(days, hours)
    roots -= roots.mean(axis=1, keepdims=True)
    between = days * float((roots.mean(axis=0) ** 2).sum())
    within = float((roots**2).sum()) - between
    return _is_clear(between, hours - 1, within, (days - 1) * (hours - 1), _CLEAR)


def _repeats_weekly(log: Log, by_day: Steps) -> bool:
    """Tests for a weekly shape, by an analysis of variance of the days' levels. Two weeks are
    little data, and a false weekly shape does little harm, so the test is less strict."""
    counts, expected, _ = _expected(log, by_day)
    levels, weights = _levels(counts, expected, by_day.cycle)
    whole = np.flatnonzero(weights > weights.max() / 2)
    if len(whole) <= 7:
        return False
    own, weekdays = levels[whole] - levels[whole].mean(), whole % 7
    sizes = np.bincount(weekdays, minlength=7)
    between = float((np.bincount(weekdays, own, 7) ** 2 / np.maximum(sizes, 1)).sum())
    return _is_clear(between, 6, float(own @ own) - between, len(own) - 7, _CLEAR, 0.01)


def _is_clear(
    between: float, groups: int, within: float, free: int, least: float, level: float = SIGNIFICANT
) -> bool:
    """Whether the F statistic of these sums of squares and degrees of freedom is significant, and
    is at least `least`."""
    if groups < 1 or free < 1:
        return False
    ratio = between / groups / max(within / free, 1e-12)
    return bool(ratio > least and special.fdtrc(groups, free, ratio) < level)


def _short(values: Reals) -> list[float]:
    return [float(f"{value:.5g}") for value in values.tolist()]
