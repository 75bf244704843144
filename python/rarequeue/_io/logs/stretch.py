"""Keeping only a stretch of a log."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from rarequeue._arrays import Flags, Reals
from rarequeue._checks import InputError, shown
from rarequeue._data.entries import Entries
from rarequeue._io.logs.cells.clock import DAY
from rarequeue._io.logs.cells.column import kind_of
from rarequeue._io.logs.cells.text import Cells, Column
from rarequeue._io.logs.cells.zones import offset_at
from rarequeue._io.logs.formats.table import Table, cell_text
from rarequeue._io.logs.options import LogFormat
from rarequeue._io.logs.quantities import value_of
from rarequeue._model import units

_QUARTER_HOUR = 900


def stretch_of(
    entries: Entries, arrivals: Column, form: LogFormat, unit: str | None, notes: list[str]
) -> Entries:
    """`arrivals` says what the entries' times are, and `unit` is that of its plain numbers."""
    if form.between:
        kept, joined = _between(replace(arrivals, values=entries.times), form, unit)
        entries, days = (
            entries.only(kept),
            " of each day, joined end to end," * (joined is not None),
        )
        if joined is not None:
            entries = replace(entries, times=joined, calendar=None)
            arrivals = Column("duration", joined)
        notes.append(f"Only the stretch from {' to '.join(map(str, form.between))}{days} was used.")
    if form.busiest:
        entries, start = entries.busiest(form.busiest)
        length = units.written(form.busiest, units.TIME * entries.in_seconds, "s")
        notes.append(f"Only the busiest {length}, from {_written(arrivals, start)}, was used.")
    return entries


def _between(times: Column, form: LogFormat, unit: str | None) -> tuple[Flags, Reals | None]:
    """The rows from the first of `form.between` to just before the second. If those are times of
    day, each day has its stretch, and the times come back with these joined end to end."""
    assert form.between
    first, last = ends = [_end(end, form, unit) for end in form.between]
    given = " and ".join(shown(str(end)) for end in form.between)
    if times.kind == "moment" and first.of_day and last.of_day:
        start, length = float(first.values[0]), float(last.values[0] - first.values[0]) % DAY or DAY
        days, within = np.divmod(_on_the_wall(times, form) - start, DAY)
        kept = within < length
        ranks = np.unique(days[kept], return_inverse=True)[1]
        joined = ranks * length + within[kept] if ranks.any() else None
    elif all((end.kind == "moment") == (times.kind == "moment") for end in ends):
        low, high = (_beside(end, times) for end in ends)
        kept, joined = (times.values >= low) & (times.values < high), None
    else:
        wanted = "dates with times, or times of day" if times.kind == "moment" else "like its own"
        raise InputError(f"--between is {given}. For this log give two {wanted}.")
    if not kept.any():
        raise InputError(
            f"has no arrival between {given}. Its own run from "
            f"{_written(times, times.values.min())} to {_written(times, times.values.max())}."
        )
    return kept, joined


def _written(times: Column, value: float) -> str:
    if times.kind != "moment":
        return units.written(value, units.TIME * (times.kind == "duration"), "s", 6)
    local = np.clip(times.origin + value + (times.offset or 0), -1e11, 1e11)
    return str(np.datetime64(int(local), "s")).replace("T", " ")


def _end(end: Any, form: LogFormat, unit: str | None) -> Column:
    cells, table = {0: Cells(pa.array([cell_text(end)]))}, Table([""], lambda _: iter(()))
    unit = unit if kind_of(cells[0].values) == "number" else None
    found = value_of(0, cells, table, replace(form, decimal="point"), text=str(end), unit=unit)
    if np.isnan(found.values[0]):
        raise InputError(
            f'--between has {shown(str(end))}. Give a time such as "2024-01-31 09:00" or 09:00.'
        )
    return found


def _beside(end: Column, times: Column) -> float:
    """Returns an end of the stretch on the scale of `times`. An end with no offset is read on the
    log's own clock."""
    if end.offset is not None and times.offset is None:
        end = replace(end, values=end.values + end.offset)
    shift = (times.offset or 0) if end.offset is None else 0
    return float(end.values[0]) + (end.origin - times.origin) - shift


def _on_the_wall(times: Column, form: LogFormat) -> Reals:
    if not (zone := form.zone):
        return times.values + (times.offset or 0)
    quarters, places = np.unique(times.values // _QUARTER_HOUR, return_inverse=True)
    offsets = [offset_at(zone, times.origin + _QUARTER_HOUR * q) for q in quarters.tolist()]
    return times.values + np.array(offsets)[places]
