"""Reading one column, whatever its cells turn out to be."""

import numpy as np
import pyarrow as pa

from rarequeue._arrays import Flags, Reals
from rarequeue._io.logs.cells.clock import ClockReader
from rarequeue._io.logs.cells.durations import durations
from rarequeue._io.logs.cells.numbers import NUMBER, NumberReader
from rarequeue._io.logs.cells.text import Cells, Column, as_text, blank, matches, reals
from rarequeue._model.units import SECONDS, unit_named

_SAMPLE = 200
_MONTH_AND_DAY = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_COMPACT = rf"(?:19|20)\d\d{_MONTH_AND_DAY}(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d(?:\.\d+)?)?"


def kind_of(values: pa.Array) -> str:
    """Returns the kind of most of the first cells, which must have been trimmed."""
    if pa.types.is_timestamp(values.type):
        return "moment"
    if pa.types.is_duration(values.type):
        return "duration"
    text = values.filter(~blank(values))[:_SAMPLE].cast(pa.string())
    if not len(text):
        return "text"
    if matches(text, _COMPACT).all():
        return "moment"
    if not pa.types.is_string(values.type):
        return "number"
    clock = ClockReader(None)
    timed = np.isfinite(clock.read(Cells(text)))
    dated = matches(
        text, r".*\d:\d\d.*|(?:\D*\d+\D+){2}\d{2,4}.*|.*[a-z]{3}.*\d\D.*\d\d.*|\d{8}T.*"
    )
    dates = matches(text, r"\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}\.?") & ~matches(text, r".*\.\d{3}")
    numbers = matches(text, NUMBER) & ~dates
    lasting = np.isfinite(durations(text, "point")[0])
    moments = timed & dated & ~numbers
    # "0" is a duration too, and "09:30" a time of day, so the wider kind has to read more cells.
    counts = {"number": numbers.sum(), "duration": lasting.sum(), "moment": moments.sum()}
    return max(counts, key=lambda kind: int(counts[kind])) if any(counts.values()) else "text"


class ColumnReader:
    def __init__(self, decimal: str | None, dates: str | None, points_may_group: bool) -> None:
        self._decimal = decimal
        self._numbers, self._clock = NumberReader(decimal, points_may_group), ClockReader(dates)
        self._kind = "text"
        self._waiting: list[Cells] = []  # until a cell shows the kind
        self._parts: list[Reals] = []
        self._short: list[Flags] = []
        self._on_a_clock = False
        # By the number of its row: what is wrong with the first unreadable cell of each part.
        self.complaints: dict[int, str] = {}
        self._rows = 0

    def add(self, cells: Cells) -> None:
        if self._kind == "text":
            self._kind = kind_of(cells.values)
            self._on_a_clock = self._kind == "duration" and _is_clock(cells.values[:_SAMPLE])
        self._waiting.append(cells)
        if self._kind != "text" or not blank(cells.values).all():
            self._read_waiting()

    def finish(self) -> Column:
        self._read_waiting()
        if self._kind == "moment":
            self._parts = []
            return self._clock.finish()
        self._numbers.finish()
        values, self._parts = np.concatenate([np.zeros(0), *self._parts]), []
        short = np.concatenate(self._short) if any(map(np.any, self._short)) else None
        return Column(self._kind, values, of_day=self._on_a_clock, short=short)

    def complaint(self, row: int) -> str | None:
        """Returns the error message for an unreadable cell, if its text was kept."""
        return self.complaints.get(row) or self._clock.unread_date()

    def _read_waiting(self) -> None:
        self._kind = "number" if self._kind == "text" else self._kind
        for cells in self._waiting:
            values, words = self._read(cells)
            if not (readable := np.isfinite(values)).all():
                values[~readable], row = np.nan, int(readable.argmin())
                self.complaints[self._rows + row] = cells.complaint(row, words)
            self._parts.append(values)
            self._rows += len(values)
        self._waiting = []

    def _read(self, cells: Cells) -> tuple[Reals, str]:
        """Returns the values, and the words of the error for any value that is not finite."""
        values, typed = cells.values, not pa.types.is_string(cells.values.type)
        if self._kind == "moment":
            if not pa.types.is_timestamp(values.type):
                cells = Cells(as_text(values), cells.lines, cells.place)
            return self._clock.read(cells), self._clock.complaint
        if self._kind == "number":
            return reals(values) if typed else self._numbers.read(cells), self._numbers.complaint
        if typed:
            unit = SECONDS[unit_named(values.type.unit)]
            return reals(values.cast(pa.int64())) * unit, "is not a duration."
        seconds, short = durations(values, self._decimal)
        self._short.append(short)
        return seconds, "is not a duration like the others; one such as 1,234 ms needs --decimal."


def _is_clock(values: pa.Array) -> bool:
    return pa.types.is_string(values.type) and bool(matches(values, r"\d\d?:.*").any())
