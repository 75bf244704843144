"""A log of customers: when each came, and how long it was served."""

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._data.log import Log
from rarequeue._io.logs.clock import DATE_ORDERS, ClockReader
from rarequeue._io.logs.numbers import MARKS, NumberReader
from rarequeue._io.logs.table import Cells, Layout, read_table

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
# Seconds since 1970, from 2001 to 2096.
_EPOCH = 1e9, 4e9
# A spreadsheet's days since 1900, from 2001 to 2050.
_SERIAL_DAYS = 36892, 54789


@dataclass(frozen=True)
class LogFormat:
    arrivals: str
    service: str | None
    gaps: bool
    arrival_unit: str | None
    service_unit: str | None
    decimal: str | None
    dates: str | None

    def __post_init__(self) -> None:
        check.instance("arrivals", self.arrivals, str, "the name of a column")
        check.instance("service", self.service or "", str, "the name of a column")
        choices: dict[str, Collection[str]] = {
            "arrival_unit": UNITS,
            "service_unit": UNITS,
            "decimal": MARKS,
            "dates": DATE_ORDERS,
        }
        for name, valid in choices.items():
            if (value := getattr(self, name)) is not None:
                check.settle(self, **{name: check.one_of(name, value, valid)})


def read_log(path: str | os.PathLike[str], form: LogFormat) -> Log:
    def gather(layout: Layout, parts: Iterator[list[Cells]]) -> Log:
        first = _Column(form, layout, form.arrival_unit, durations=form.gaps)
        columns = [first, _Column(form, layout, form.service_unit, durations=True)][
            : len(layout.names)
        ]
        for part in parts:
            for column, cells in zip(columns, part, strict=True):
                column.add(cells)
        notes: list[str] = []
        found = [
            column.finish(name, notes) for column, name in zip(columns, layout.names, strict=True)
        ]
        # A column whose unit is not known is taken to have the other's, unless that is a clock's.
        known = [unit for _, unit in found if unit]
        shared = known[0] if known and not any(column.on_a_clock for column in columns) else "s"
        for (values, unit), name in zip(found, layout.names, strict=True):
            values *= UNITS[unit or shared]
            if known and not unit:
                notes.append(
                    f"Column {shown(name)} is taken to be in {shared}. If it is not, give its unit."
                )
        times = np.cumsum(found[0][0]) if form.gaps else found[0][0]
        return Log.of(times, found[1][0] if form.service else None, notes, in_seconds=bool(known))

    return read_table(Path(path), [form.arrivals, *filter(None, [form.service])], gather)


def read_column(path: Path, name: str, decimal: str | None) -> Reals:
    """Durations, as they stand."""
    form = LogFormat(name, None, True, None, None, decimal, None)

    def gather(layout: Layout, parts: Iterator[list[Cells]]) -> Reals:
        column = _Column(form, layout, "s", durations=True)
        for (cells,) in parts:
            column.add(cells)
        return column.finish(name, [])[0]

    return read_table(path, [name], gather)


class _Column:
    def __init__(self, form: LogFormat, layout: Layout, unit: str | None, durations: bool) -> None:
        self.unit, self.durations, self.on_a_clock = unit, durations, False
        self.numbers, self.clock = (
            NumberReader(form.decimal, layout.delimiter),
            ClockReader(form.dates),
        )
        self.parts: list[Reals] = []

    def add(self, cells: Cells) -> None:
        if not len(cells.text):
            return
        if not self.parts:
            self.on_a_clock = not self.durations and ":" in cells.text[0]
        values = (self.clock if self.on_a_clock else self.numbers).read(cells)
        if self.durations and values.min() < 0:
            raise cells.refuse(
                int(values.argmin()), "is a negative duration. Correct it, or delete the row."
            )
        self.parts.append(values)

    def finish(self, name: str, notes: list[str]) -> tuple[Reals, str | None]:
        """The values, and their unit if it is known."""
        values, self.parts = np.concatenate([np.zeros(0), *self.parts]), []
        if not len(values):
            raise InputError("has no rows below its header. Give a row for each customer.")
        if self.on_a_clock:
            return self.clock.finish(values), "s"
        self.numbers.finish()
        if self.numbers.is_clock:
            return values, "s"
        named = re.search(r"[\s_(\[-](ns|us|ms|s|min|h)[)\]]?$", name.lower().replace("µ", "u"))
        unit = self.unit or (named[1] if named else None)
        if not self.durations:
            least = float(values.min())
            epochs = [u for u in list(UNITS)[:4] if _EPOCH[0] < least * UNITS[u] < _EPOCH[1]]
            self.on_a_clock, unit = bool(epochs), unit or next(iter(epochs), None)
            if unit is None and _SERIAL_DAYS[0] < least and values.max() < _SERIAL_DAYS[1]:
                raise InputError(
                    f"column {shown(name)} starts at {least:g}, which may be a spreadsheet's count "
                    "of days. Give --arrival-unit d if it is, and otherwise such as "
                    "--arrival-unit s."
                )
            self.on_a_clock |= unit == "d"
            values -= least
        if unit not in (None, "s", self.unit):
            notes.append(
                f"Column {shown(name)} is taken to be in {unit}. If it is not, give its unit."
            )
        return values, unit
