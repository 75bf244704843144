"""Customers in the order of their arrival."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._checks import InputError
from rarequeue._data.counts import counted
from rarequeue._data.entries import FEWEST_ROWS, Calendar, Entries
from rarequeue._data.patience import Abandonment
from rarequeue._data.replay import present
from rarequeue._data.responses import with_services
from rarequeue._data.ties import are_batches, tick_of, tie_order

MOST_CLASSES = 12
# Where a service usually takes so many seconds, one of no time was never given.
_SLOW = 10.0
_MOST_PROBED = 100_000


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
    servers: int = 1
    abandonment: Abandonment | None = None

    @classmethod
    def of(
        cls, entries: Entries, notes: list[str], servers: int | None, include_waits: bool = False
    ) -> "Log":
        """Builds a log from its rows, and leaves equal times as they are. With no `servers`, it has
        so many that nobody waits. If the durations `include_waits`, those are taken out."""
        if (rows := len(entries.times)) < FEWEST_ROWS:
            raise InputError(f"has {rows} rows. Give {FEWEST_ROWS} or more; thousands are better.")
        if entries.gaps:
            entries = replace(entries, times=np.cumsum(entries.times))
        generator, interval = np.random.default_rng(0), 0.0
        entries, tick = _unrounded(entries, generator, notes)
        if early := int(np.count_nonzero(entries.times[1:] < entries.times[:-1])):
            if not include_waits:  # since tools write a request as it ends
                notes.append(f"{early:,} rows were earlier than the one before, and were sorted.")
            entries = entries.only(np.argsort(entries.times, kind="stable"))
        if not 1e-30 < (entries.times[-1] - entries.times[0]) / rows < 1e30:
            raise InputError(
                "has arrivals that span no time. If the column holds gaps, give --gaps."
            )
        if include_waits and servers:
            entries = with_services(entries, servers, tick, notes)
        abandonment = None
        if entries.waits is not None and entries.gave_up is not None:
            abandonment = Abandonment.of(entries.waits, entries.gave_up)
        entries = _completed(_without_unserved(entries, notes), generator)
        if entries.counts is not None:
            entries, interval = counted(entries, generator, notes)
        services = None if entries.durations is None else _positive(entries.durations, notes)
        labels, classes = classes_of(entries.labels, entries.names, notes)
        first, calendar = float(entries.times[0]), entries.calendar
        calendar = calendar and replace(calendar, since_monday=calendar.since_monday + first)
        if not servers and services is not None:
            servers = int(present(entries.times, services).max()) + 1
            notes.append(
                f"No --servers was given, so the model has {servers:,}, the most that were ever "
                "present. Any wait that the log's times include is part of its service."
            )
        head = entries.times - first, services, tuple(notes), entries.in_seconds, rows
        return cls(*head, labels, classes, calendar, interval, tick, servers or 1, abandonment)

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


def _unrounded(
    entries: Entries, generator: np.random.Generator, notes: list[str]
) -> tuple[Entries, float]:
    """Where the arrivals were worked out from ends that a coarse clock stamped, they are spread
    over its tick, which is returned too."""
    if entries.durations is None or entries.counts is not None:
        return entries, 0.0
    times, durations = entries.times[:_MOST_PROBED], entries.durations[:_MOST_PROBED]
    if (tick := tick_of(times + durations)) <= 2 * max(tick_of(times), tick_of(durations)):
        return entries, 0.0
    notes.append(
        f"The requests' ends tie, so they were spread over the clock's tick of {tick:.3g}."
    )
    return replace(entries, times=entries.times + tick * generator.random(len(entries.times))), tick


def _without_unserved(entries: Entries, notes: list[str]) -> Entries:
    """Those who were never served have no known service, whatever their rows say."""
    if (durations := entries.durations) is None:
        return entries
    unserved = entries.gave_up
    if unserved is not None and entries.waits is None:
        notes.append(
            f"{np.count_nonzero(unserved):,} customers gave up. In the model they wait to be "
            "served, which overstates the waits. Give --waited to fit their patience."
        )
    if unserved is None and entries.in_seconds and entries.counts is None and not durations.all():
        usual = float(np.median(durations[durations > 0])) if (durations > 0).any() else 0.0
        zeros, short = (int(np.sum(durations <= share * usual)) for share in (0, 0.05))
        if usual > _SLOW and zeros > max(short - zeros, FEWEST_ROWS):
            unserved = durations == 0
            notes.append(
                f"{zeros:,} services took no time, so those customers are taken to have left "
                "unserved, and to need the service of others. If they hung up, give --abandoned "
                "and --waited. If they are no customers, leave them out with --where."
            )
    if unserved is None:
        return entries
    return replace(entries, durations=np.where(unserved, np.nan, durations))


def _completed(entries: Entries, generator: np.random.Generator) -> Entries:
    """A service that is not known is drawn from those of its class that are."""
    if entries.durations is None or not (unknown := np.isnan(entries.durations)).any():
        return entries
    if unknown.all():
        raise InputError("has no readable service time in that stretch. Choose another.")
    durations = entries.durations.copy()
    labels = np.zeros(len(unknown), int) if entries.labels is None else entries.labels
    durations[unknown] = generator.choice(durations[~unknown], np.count_nonzero(unknown))
    for label in np.argsort(-np.bincount(labels))[:MOST_CLASSES]:
        own = labels == label
        if len(known := durations[own & ~unknown]):
            durations[own & unknown] = generator.choice(known, np.count_nonzero(own & unknown))
    return replace(entries, durations=durations)


def _positive(services: Reals, notes: list[str]) -> Reals:
    if not (zeros := len(services) - int(np.count_nonzero(services))):
        return np.ascontiguousarray(services)
    if zeros == len(services):
        raise InputError("has service times that are all 0. Name another column.")
    least = float(services.min(where=services > 0, initial=np.inf)) / 4
    notes.append(f"{zeros:,} service times of 0 were taken for {least:.3g}.")
    return np.maximum(services, least)


def classes_of(
    labels: Integers | None,
    values: Sequence[str],
    notes: list[str],
    most: int = MOST_CLASSES,
    reserved: Sequence[str] = (),
) -> tuple[Integers | None, tuple[str, ...]]:
    """Returns each row's class and the names, with the commonest class first. `labels` are places
    in `values`. Classes that are too rare to fit, or too many, are merged into one."""
    if labels is None:
        return None, ()
    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    kept = int(np.count_nonzero(sizes >= FEWEST_ROWS))
    if len(order) > 1 and (kept < len(order) or kept > most):
        kept = min(kept, most - 1)
        kept -= kept > 0 and sizes[order[kept:]].sum() < FEWEST_ROWS
        notes.append(f'The {len(order) - kept:,} rarest values were joined in the class "other".')
    # A model file would take a table with the key "dist" for a law.
    names = [*(values[i] for i in order[:kept]), "other"][: len(order)]
    names = distinct_names(names, ["dist", *reserved])
    places = np.full(len(sizes), kept)
    places[order[:kept]] = np.arange(kept)
    return places[labels], tuple(names)


def distinct_names(given: Sequence[str], reserved: Sequence[str] = ()) -> list[str]:
    """Makes names that a model can hold: short, printable, and different in any letter case."""
    names, taken = [], set(reserved)
    for name in given:
        name = "".join(filter(str.isprintable, name[:200])).strip()[:60].strip() or "none"
        while name.lower() in taken:
            name += "+"
        names.append(name)
        taken.add(name.lower())
    return names
