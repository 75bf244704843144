"""From a table to its customers: when each came, how long it was served, and its class."""

import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._checks import LARGEST, InputError, shown
from rarequeue._data.counts import increases
from rarequeue._data.entries import Calendar, Entries
from rarequeue._data.log import Log
from rarequeue._io.files import opened
from rarequeue._io.logs import suspicions
from rarequeue._io.logs.cells.clock import DAY
from rarequeue._io.logs.cells.text import Column
from rarequeue._io.logs.cells.zones import require_steady_clock
from rarequeue._io.logs.columns import SKIP, Rows, read_rows
from rarequeue._io.logs.formats.opening import table_of
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.formulas import Formula, parsed, places_in, signs_in
from rarequeue._io.logs.options import COLUMN_OPTIONS, LogFormat
from rarequeue._io.logs.proposal import listing, proposed
from rarequeue._io.logs.quantities import Evaluation
from rarequeue._io.logs.stretch import stretch_of
from rarequeue._model import units


def read_log(log: Any, form: LogFormat, servers: int | None = None, title: str = "LOG") -> Log:
    """`log` is what `opened` takes. With no `servers`, the log says how many there are to be."""
    with opened(log) as source:
        named = [text for name in COLUMN_OPTIONS if (text := getattr(form, name))]
        table = table_of(source, named, form.log_format)
        if form.arrivals and not form.auto:
            return _customers(table, form, servers or 1)
        try:
            options: dict[str, Any] = proposed(table, form, servers)
            words = (chosen := replace(form, **options, auto=False)).flags()
            table.notes.insert(0, f"The log was read as by {shlex.join(words)}.")
            found = _customers(table, chosen, servers)
        except InputError as error:
            raise InputError("\n".join([*listing(table), str(error)])) from None
        if form.auto:
            return found
        words = ["rarequeue", "fit", title, *words, "--servers", str(found.servers)]
        advice = "Check these columns, put in your own number of servers, and run:"
        command = f"  {shlex.join(words)} --out model.toml"
        raise InputError("\n".join([*listing(table), advice, command]))


def _customers(table: Table, form: LogFormat, servers: int | None) -> Log:
    reading = _Reading(table, form)
    entries = [reading.entries()]
    notes = list(dict.fromkeys(reading.notes + suspicions.of_options(table, form)))
    if form.counts is None and not form.gaps:
        notes += suspicions.of_counts(entries[0].times, table, reading.places)
    # No reference to the rows is kept here, so that those of a large log are freed early.
    del reading
    found = Log.of(entries.pop(), notes, servers, include_waits=bool(form.response))
    if form.service and servers and found.services is not None and not form.counts:
        doubts = suspicions.of_responses(found.times, found.services, form.service, table.tool)
        found = replace(found, notes=(*doubts, *found.notes))
    return found


def read_column(path: Path, name: str, decimal: str | None) -> Reals:
    """Numbers as they stand, and durations in seconds."""
    form = LogFormat(name, gaps=True, arrival_unit="s", decimal=decimal)
    with opened(path) as source:
        return _Reading(table_of(source, [name]), form, remedy="delete the row").entries().times


@dataclass
class _Reading:
    table: Table
    form: LogFormat
    remedy: str = SKIP  # for an unreadable row, other than to correct it
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        table, form = self.table, self.form
        self.texts = {"arrivals": form.arrivals, "service": form.durations, "counts": form.counts}
        self.texts["waited"] = form.waited
        self.formulas = {role: parsed(text, table) for role, text in self.texts.items() if text}
        self.places = [place for own in self.formulas.values() for place in places_in(own)]
        if not places_in(arrivals := self.formulas["arrivals"]):
            raise InputError(f"--arrivals is {shown(form.arrivals)}, with no column. Name one.")
        self.dates = [] if form.gaps else suspicions.dates_beside(table, arrivals)
        self.rows: Rows = read_rows(table, [*self.places, *self.dates], form)
        self.notes += [*table.notes, *self.rows.notes]

    def entries(self) -> Entries:
        """With the option `gaps`, their times are still the gaps between arrivals."""
        form, rows = self.form, self.rows
        arrivals = self._quantity("arrivals", form.arrival_unit)
        after = arrivals if arrivals.kind == "moment" else None
        service = self._quantity("service", form.service_unit, after) if form.durations else None
        counts = self._quantity("counts", "s").values if form.counts else None
        if arrivals.kind == "number" and not form.gaps:
            suspicions.require_plain_numbers(arrivals.values, form.arrivals or "")
        waited = self._quantity("waited", form.service_unit, after) if form.waited else None
        waits = waited and self._in_one_unit(arrivals, waited, "waited")[1]
        arrivals, service = self._in_one_unit(arrivals, service, "service")
        durations, waited_for = (own.values if own else None for own in (service, waits))
        entries = Entries(
            arrivals.values, durations, arrivals.kind != "number", counts, rows.labels
        )
        entries = replace(entries, names=tuple(rows.names), gaps=form.gaps)
        entries = self._readable(replace(entries, waits=waited_for, gave_up=rows.gave_up))
        if isinstance(self.formulas.get("counts"), int):
            total = bool(self.table.tool and self.table.tool.running_total)
            entries = increases(entries, form.counts or "", total, self.notes)
        if form.gaps and (form.between or form.busiest):
            entries = replace(entries, times=np.cumsum(entries.times), gaps=False)
        entries = self._on_the_calendar(entries, arrivals)
        return stretch_of(entries, arrivals, form, self._unit("arrivals"), self.notes)

    def _quantity(self, role: str, unit: str | None, after: Column | None = None) -> Column:
        flag = "--arrival-unit" if role == "arrivals" else "--service-unit"
        is_time = role == "arrivals" and not self.form.gaps
        how = self.texts[role] or "", flag, unit, is_time, after, self.notes
        evaluation = Evaluation(self.table, self.rows.columns, self.form.zone, *how)
        found = evaluation.of(self.formulas[role])
        return replace(found, values=np.broadcast_to(found.values, len(self.rows.lines)))

    def _unit(self, role: str) -> str | None:
        """Returns the unit that was given for an option, or else the unit of its only column."""
        given = self.form.arrival_unit if role == "arrivals" else self.form.service_unit
        formula: Formula = self.formulas[role]
        plain = isinstance(formula, int) and self.rows.columns[formula].kind == "number"
        return given or (self.table.unit(places_in(formula)[0])[0] if plain else None)

    def _in_one_unit(
        self, arrivals: Column, service: Column | None, option: str
    ) -> tuple[Column, Column | None]:
        """Plain numbers take the unit of the other option, unless that is a clock's."""
        if not service or (arrivals.kind == "number") == (service.kind == "number"):
            return arrivals, service
        role, other = ("arrivals", option)[:: 1 if arrivals.kind == "number" else -1]
        own = arrivals if role == "arrivals" else service
        alike = arrivals.kind != "moment" or "-" in signs_in(self.formulas[option])
        unit = (alike and self._unit(other)) or "s"
        self.notes.append(
            f"{shown(self.texts[role])} is taken to be in {unit}. If it is not, give "
            f"--{'arrival' if role == 'arrivals' else 'service'}-unit."
        )
        own = Column("duration", own.values * units.SECONDS[unit])
        return (own, service) if role == "arrivals" else (arrivals, own)

    def _readable(self, entries: Entries) -> Entries:
        """A row that lacks only its service stays, and its service is NaN."""
        rows, counts, durations = self.rows, entries.counts, entries.durations
        amounts = {"counts": counts, "waited": entries.waits}
        unsound = {role: _is_unsound(own) for role, own in amounts.items() if own is not None}
        unsound["arrivals"] = _is_unsound(entries.times, 0 if entries.gaps else -LARGEST)
        lost: Flags = np.any(list(unsound.values()), axis=0)
        if durations is not None:
            lacking = _is_unsound(durations)
            unsound["service"] = lacking & ~lost & (True if counts is None else counts > 0)
            unsound["service"] &= True if rows.gave_up is None else ~rows.gave_up
            durations = np.where(lacking, np.nan, durations) if lacking.any() else durations
        summaries = suspicions.summary_rows(rows, durations)
        if summaries and not self.form.skip_unreadable:
            raise InputError(
                f"{rows.place(summaries[0])}: looks like a summary of other rows. Delete it, or "
                f"{SKIP}."
            )
        firsts = [(int(flags.argmax()), role) for role, flags in unsound.items() if flags.any()]
        hopeless = lost.all() or (durations is not None and np.isnan(durations[~lost]).all())
        if firsts and (hopeless or not self.form.skip_unreadable):
            remedy = "name another column" if hopeless else self.remedy
            raise InputError(f"{self._complaint(*min(firsts))} Correct it, or {remedy}.")
        lost[summaries] = True
        if lines := [*rows.broken, *rows.lines[lost].tolist()]:
            self.notes.append(
                f"{len(lines):,} rows could not be read, and were left out; the first is "
                f"{self.table.row_word} {min(lines)}. If they were customers, the load is too low."
            )
        if count := int(np.count_nonzero(unsound.get("service", 0) & ~lost)):
            self.notes.append(
                f"{count:,} rows have no readable service time. They count as arrivals, with the "
                "service of other rows drawn at random."
            )
        return replace(entries, durations=durations).only(~lost)

    def _complaint(self, row: int, role: str) -> str:
        rows = self.rows
        for place in places_in(self.formulas[role]):
            if np.isnan(rows.columns[place].values[row]):
                cell = f"{rows.place(row)}, column {self.table.title(place)}"
                return rows.readers[place].complaint(row) or f"{cell}: cannot be read."
        if role == "arrivals" and not self.form.gaps:
            skipped = f", or one that the clocks of {self.form.zone} skipped" * bool(self.form.zone)
            what = f"no possible time{skipped}"
        else:
            what = f"a negative {'count' if role == 'counts' else 'duration'}, or an impossible one"
        return f"{rows.place(row)}: {shown(self.texts[role])} gives {what}."

    def _on_the_calendar(self, entries: Entries, arrivals: Column) -> Entries:
        if entries.gaps or not entries.in_seconds:
            return entries
        if arrivals.kind != "moment":
            if arrivals.of_day and entries.times.max() <= DAY:
                text = self.form.arrivals or ""
                self.notes += suspicions.require_one_day(entries.times, text, self.rows, self.dates)
            return replace(entries, calendar=Calendar(0.0, dated=False))
        if arrivals.offset is None:
            require_steady_clock(entries.times, arrivals.origin, self.notes)
        return replace(entries, calendar=Calendar.at(arrivals.origin + (arrivals.offset or 0)))


def _is_unsound(amounts: Reals, least: float = 0) -> Flags:
    return ~((amounts >= least) & (amounts < LARGEST))
