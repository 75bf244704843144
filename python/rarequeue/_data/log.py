"""Customers in the order of their arrival."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._checks import InputError
from rarequeue._data.ties import are_batches, tie_order

FEWEST_ROWS = 10
MOST_COUNTED = 30_000_000
_MOST_CLASSES = 12
# Rounding can make a customer seem to leave before a server was free. This share of the customers
# may do so.
_IMPOSSIBLE_SHARE = 0.02


@dataclass(frozen=True)
class Calendar:
    since_monday: float  # of time 0, in seconds since a Monday's midnight on the local clock
    dated: bool  # if not, the days and hours count from the zero of the log's own numbers


@dataclass(frozen=True)
class Entries:
    """The rows of a log, in any order. A duration that is not known is NaN."""

    times: Reals
    durations: Reals | None = None
    in_seconds: bool = False
    counts: Reals | None = None  # where a row is an interval
    labels: Integers | None = None  # places in `names`
    names: tuple[str, ...] = ()
    gaps: bool = False  # whether the times are those between the arrivals
    calendar: Calendar | None = None

    def only(self, rows: Flags | Integers) -> "Entries":
        if rows.dtype == bool and rows.all():
            return self
        columns = {name: getattr(self, name) for name in ("times", "durations", "counts", "labels")}
        return replace(self, **{k: v[rows] for k, v in columns.items() if v is not None})


@dataclass(frozen=True)
class Log:
    times: Reals  # rising from 0
    services: Reals | None
    notes: tuple[str, ...]
    in_seconds: bool
    rows: int
    labels: Integers | None = None  # places in `classes`
    classes: tuple[str, ...] = ()
    calendar: Calendar | None = None
    interval: float = 0.0  # of the counts, if the customers were made up from those
    tick: float = 0.0  # of a coarse clock, over which they were spread

    @classmethod
    def of(cls, entries: Entries, notes: list[str], recover_with: int | None = None) -> "Log":
        """Builds a log from its rows, and leaves equal times as they are. If `recover_with` gives
        the number of servers, the durations include the wait, and the services are recovered."""
        if (rows := len(entries.times)) < FEWEST_ROWS:
            raise InputError(f"has {rows} rows. Give {FEWEST_ROWS} or more; thousands are better.")
        if entries.gaps:
            entries = replace(entries, times=np.cumsum(entries.times))
        if early := int(np.count_nonzero(entries.times[1:] < entries.times[:-1])):
            notes.append(f"{early:,} rows were earlier than the row before, so the log was sorted.")
            entries = entries.only(np.argsort(entries.times, kind="stable"))
        if not 1e-30 < (entries.times[-1] - entries.times[0]) / rows < 1e30:
            raise InputError(
                "has arrivals that span no time. If the column holds gaps, give --gaps."
            )
        generator, interval = np.random.default_rng(0), 0.0
        if recover_with:
            entries = _recovered(entries, recover_with)
        entries = _completed(entries, generator)
        if entries.counts is not None:
            entries, interval = _counted(entries, generator, notes)
        services = None if entries.durations is None else _positive(entries.durations, notes)
        labels, classes = _classes(entries, notes)
        first, calendar = float(entries.times[0]), entries.calendar
        calendar = calendar and replace(calendar, since_monday=calendar.since_monday + first)
        head = entries.times - first, services, tuple(notes), entries.in_seconds, rows
        return cls(*head, labels, classes, calendar, interval)

    @property
    def span(self) -> float:
        return float(self.times[-1])

    def untied(self, batches: bool) -> "Log":
        """Returns the log with its equal times resolved. They are kept if they are `batches`, or
        look like batches. Otherwise the clock was coarse, and every time is spread over its
        tick."""
        if not (tied := self.times[1:] == self.times[:-1]).any():
            return self
        rows, order = tie_order(tied, self.services, self.labels)

        def shuffled(values: Any) -> Any:
            if values is not None:
                (values := values.copy())[rows] = values[order]
            return values

        log = replace(self, services=shuffled(self.services), labels=shuffled(self.labels))
        ties = np.count_nonzero(tied)
        tick = float(np.diff(self.times).min(where=~tied, initial=np.inf))
        if batches or are_batches(self.times, tick):
            note = (
                f"{ties:,} timestamps tie with another, and are taken for batches of "
                f"{len(self.times) / (len(self.times) - ties):.3g} customers on average."
            )
            return replace(log, notes=(*self.notes, note))
        times = np.random.default_rng(0).random(len(self.times))
        times *= tick
        times += self.times
        times[rows] = np.sort(times[rows])
        times -= times[0]
        note = (
            f"{ties:,} timestamps tie with another, so all were spread at random over the clock's "
            f"tick of {tick:.3g}. If they are true batches, give --arrival-law batch."
        )
        return replace(log, times=times, notes=(*self.notes, note), tick=tick)

    def of_class(self, place: int) -> "Log":
        if self.labels is None:
            return self
        own = self.labels == place
        services = None if self.services is None else self.services[own]
        return replace(self, times=self.times[own], services=services, labels=None)


def _recovered(entries: Entries, servers: int) -> Entries:
    assert entries.durations is not None
    # Of those who came together, the first to leave was the first to be served.
    entries = entries.only(np.lexsort((entries.durations, entries.times)))
    assert entries.durations is not None
    known = np.isfinite(entries.durations)
    times, stays = entries.times[known], entries.durations[known]

    def impossible(count: int) -> float:
        return float(np.mean(_core.recover_services(times, stays, count) < -1e-3 * stays.mean()))

    if (share := impossible(servers)) > _IMPOSSIBLE_SHARE:
        few, enough = servers, len(times)
        while enough - few > 1:
            middle = max(round((few * enough) ** 0.5), few + 1)
            few, enough = (
                (middle, enough) if impossible(middle) > _IMPOSSIBLE_SHARE else (few, middle)
            )
        raise InputError(
            f"with --servers {servers}, {share:.0%} of its customers would have left before a "
            f"server was free for them in order of arrival. It takes {enough} servers or more to "
            "explain these response times. Give the true number; or --service, if none waited."
        )
    services = np.full(len(known), np.nan)
    services[known] = np.maximum(_core.recover_services(times, stays, servers), 0)
    return replace(entries, durations=services)


def _completed(entries: Entries, generator: np.random.Generator) -> Entries:
    """A service that is not known is drawn from those of its class that are."""
    if entries.durations is None or not (unknown := np.isnan(entries.durations)).any():
        return entries
    if unknown.all():
        raise InputError("has no readable service time in that stretch. Choose another.")
    durations = entries.durations.copy()
    labels = np.zeros(len(unknown), int) if entries.labels is None else entries.labels
    durations[unknown] = generator.choice(durations[~unknown], np.count_nonzero(unknown))
    for label in np.argsort(-np.bincount(labels))[:_MOST_CLASSES]:
        own = labels == label
        if len(known := durations[own & ~unknown]):
            durations[own & unknown] = generator.choice(known, np.count_nonzero(own & unknown))
    return replace(entries, durations=durations)


def _counted(
    entries: Entries, generator: np.random.Generator, notes: list[str]
) -> tuple[Entries, float]:
    """Expands counts by interval into single customers. It also returns an interval's length."""
    assert entries.counts is not None
    gaps = np.diff(np.unique(entries.times))
    interval = float(np.quantile(gaps, 0.25, method="lower"))
    # Rounding the running sum keeps the total of counts that are not whole, such as forecasts.
    if not FEWEST_ROWS <= (total := float(entries.counts.sum())) <= MOST_COUNTED:
        raise InputError(
            f"counts {total:,.0f} customers. Give {FEWEST_ROWS} to {MOST_COUNTED:,}; --busiest or "
            "--between takes a part of the log."
        )
    counts = np.diff(np.round(np.cumsum(entries.counts)), prepend=0).astype(np.int64)
    entries = replace(entries, counts=None).only(np.repeat(np.arange(len(counts)), counts))
    size = len(entries.times)
    durations = entries.durations
    if durations is not None:
        durations = durations * generator.exponential(size=size)
        notes.append(
            "The log gives only each interval's mean service, so service is taken to be "
            "exponential. If you know its spread, put that law in the model."
        )
    times = entries.times + interval * generator.random(size)
    notes.append(
        f"Its {size:,} customers were spread at random within their intervals, so the model has no "
        "burst that is shorter than one."
    )
    return replace(entries, times=times, durations=durations).only(np.argsort(times)), interval


def _positive(services: Reals, notes: list[str]) -> Reals:
    if not (zeros := len(services) - int(np.count_nonzero(services))):
        return np.ascontiguousarray(services)
    if zeros == len(services):
        raise InputError("has service times that are all 0. Name another column.")
    least = float(services.min(where=services > 0, initial=np.inf)) / 4
    notes.append(f"{zeros:,} service times of 0 were taken for {least:.3g}.")
    return np.maximum(services, least)


def _classes(entries: Entries, notes: list[str]) -> tuple[Integers | None, tuple[str, ...]]:
    """Returns each row's class and the names, with the commonest class first. Classes that are too
    rare to fit, or too many, are merged into one."""
    if entries.labels is None:
        return None, ()
    sizes = np.bincount(entries.labels)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    kept = int(np.count_nonzero(sizes >= FEWEST_ROWS))
    if kept < len(order) or kept > _MOST_CLASSES:
        kept = min(kept, _MOST_CLASSES - 1)
        kept -= sizes[order[kept:]].sum() < FEWEST_ROWS
        notes.append(f'The {len(order) - kept:,} rarest values were joined in the class "other".')
    names: list[str] = []
    for name in [*(entries.names[i] for i in order[:kept]), "other"][: len(order)]:
        name = "".join(filter(str.isprintable, name)).strip()[:60] or "none"
        # A model file would take a table with this key for a law.
        while name.lower() in ("dist", *map(str.lower, names)):
            name += "+"
        names.append(name)
    places = np.full(len(sizes), kept)
    places[order[:kept]] = np.arange(kept)
    return places[entries.labels], tuple(names)
