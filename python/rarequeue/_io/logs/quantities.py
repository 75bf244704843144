"""The value of a formula for every row, with what it is: a number, a duration or a moment."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._io.logs.cells.clock import DAY
from rarequeue._io.logs.cells.column import ColumnReader
from rarequeue._io.logs.cells.dates import days_of
from rarequeue._io.logs.cells.text import Cells, Column
from rarequeue._io.logs.cells.zones import in_utc, offset_at
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.formulas import Constant, Formula, Operation, places_in, signs_in
from rarequeue._io.logs.options import LogFormat
from rarequeue._model.units import SECONDS

# Seconds since 1970, from 1995 to 2096.
_EPOCH = 7.9e8, 4e9
_SERIAL_1970 = 25569
_CONVERSIONS = (60, 3600, 1e3, 1e6, 1e9)


@dataclass
class Evaluation:
    """Evaluates one option's formula. If there is a `unit`, every plain number is in that unit,
    whatever its column's name says. A local time that occurred twice is the first one later than
    its row's `after`."""

    table: Table
    columns: dict[int, Column]
    zone: ZoneInfo | None
    text: str = ""
    flag: str = "--arrival-unit"  # the option that gives the unit
    unit: str | None = None
    is_time: bool = True  # whether it is to give moments, and not durations
    after: Column | None = None
    notes: list[str] = field(default_factory=list)

    def of(self, formula: Formula) -> Column:
        self._signs = signs_in(formula)
        with np.errstate(all="ignore"):
            found = self._in_utc(self._value(formula))
        if found.kind == "moment" and not self.is_time:
            raise InputError(
                f"{shown(self.text)} gives moments, and not lengths of time. Subtract the moments "
                'at which they began, as in "end - start".'
            )
        if found.kind != "number" or not self.unit:
            return found
        return self._in_utc(self._moment(found.values, self.unit) or self._duration(found))

    def _value(self, formula: Formula) -> Column:
        if isinstance(formula, Constant):
            return Column("duration" if formula.in_seconds else "number", np.array(formula.value))
        if isinstance(formula, int):
            return self._column(formula)
        if isinstance(formula, str) or formula.sign not in {*"+-*/"}:
            raise self._senseless("has text or a comparison where a number must stand")
        left, right = self._value(formula.left), self._value(formula.right)
        if formula.sign in "*/":
            self._require_no_conversion(formula)
            return self._scaled(formula.sign, left, right)
        return self._added(left, right) if formula.sign == "+" else self._subtracted(left, right)

    def _column(self, place: int) -> Column:
        column, title = self.columns[place], self.table.title(place)
        if column.kind == "moment":
            return self._of_moments(column, title)
        if column.kind == "duration":
            return Column("duration", self._clocked(column, title), of_day=column.of_day)
        named, stated = self.table.unit(place)
        if self.unit:
            return column
        # Only a moment is that large, or is subtracted to give a duration that large.
        if self.is_time or "-" in self._signs:
            for unit in [named] if named else ["s", "ms", "µs", "ns"]:
                if moment := self._moment(column.values, unit):
                    return moment
        if named not in (None, "s") and not stated:
            self.notes.append(
                f"Column {title} is taken to be in {named}. If it is not, give {self.flag}."
            )
        return Column("duration", _times(column.values, SECONDS[named])) if named else column

    def _moment(self, values: Reals, unit: str) -> Column | None:
        """Returns the values as moments if they look like counts of that unit since 1970."""
        some = values[:: max(values.size // 1000, 1)] if values.ndim else values[None]
        # Tools write 0 or -1 for a moment that never came.
        if not len(some := some[some > 0]) or (self.unit and not self.is_time):
            return None
        first, last = np.quantile(some, [0.01, 0.99], method="nearest") * SECONDS[unit]
        # A spreadsheet counts its days from 1900.
        if unit == "days" and first > _SERIAL_1970 * DAY + _EPOCH[0]:
            day = first // DAY
            return Column("moment", (values - day) * DAY, (day - _SERIAL_1970) * DAY)
        if not _EPOCH[0] < first <= last < _EPOCH[1]:
            return None
        origin = float(first // DAY * DAY)
        seconds = _times(values - round(origin / SECONDS[unit]), SECONDS[unit])
        seconds[values <= 0] = np.nan
        return Column("moment", seconds, origin, offset_at(self.zone, first) if self.zone else 0.0)

    def _clocked(self, column: Column, title: str) -> Reals:
        """A cell such as 01:30 holds hours and minutes, or minutes and seconds."""
        if column.short is None:
            return column.values
        hours = self.unit == "h" or (self.is_time and not self.unit and self._signs <= {"+"})
        if not hours and not self.unit and "-" in self._signs:
            raise InputError(
                f"column {title} has cells such as 01:30. Give {self.flag} h if they are hours and "
                f"minutes, or {self.flag} min if they are minutes and seconds."
            )
        if not hours and not self.unit and column.short[np.isfinite(column.values)].all():
            self.notes.append(
                f"Column {title} is taken for minutes and seconds. If it has hours and minutes, "
                f"give {self.flag} h."
            )
        return np.where(column.short, 60 * column.values, column.values) if hours else column.values

    def _of_moments(self, moments: Column, title: str) -> Column:
        assert moments.zoned is not None
        if moments.order == "year-first":
            self.notes.append(
                f"The dates of column {title} are taken to have the year first. If they do not, "
                "give --dates."
            )
        own = Column("moment", moments.values, moments.origin)
        zoned = moments.zoned[np.isfinite(moments.values)] if moments.zoned.any() else None
        if zoned is None or not zoned.any():
            return own
        if zoned.all():
            first = moments.origin + np.nanmin(moments.values)
            return replace(own, offset=offset_at(self.zone, first) if self.zone else moments.offset)
        if not self.zone:
            raise InputError(
                f"column {title} has times with an offset from UTC, and "
                f"{np.count_nonzero(~zoned):,} without. Give the zone of those, as in --timezone "
                "Europe/Berlin or --timezone UTC."
            )
        local = self._in_utc(replace(own, values=np.where(moments.zoned, np.nan, own.values)))
        return replace(local, values=np.where(moments.zoned, own.values, local.values))

    def _in_utc(self, own: Column) -> Column:
        """Converts local times to UTC if their zone is known, and leaves anything else."""
        if own.kind != "moment" or own.offset is not None or not self.zone:
            return own
        after = self.after.values + (self.after.origin - own.origin) if self.after else None
        values = in_utc(own.values, own.origin, self.zone, after, self.notes)
        first = own.origin + np.nanmin(values, initial=1e10)
        return replace(own, values=values, offset=offset_at(self.zone, first))

    def _duration(self, own: Column) -> Column:
        if own.kind != "number":
            return own
        if not self.unit:
            self.notes.append(
                f"The plain numbers of {shown(self.text)} are taken to be in s. If they are not, "
                f"give {self.flag}."
            )
        return Column("duration", _times(own.values, SECONDS[self.unit or "s"]))

    def _added(self, left: Column, right: Column) -> Column:
        if left.kind == right.kind == "number":
            return Column("number", left.values + right.values)
        if right.kind == "moment" or (left.of_day and right.kind == "number"):
            left, right = right, left
        if right.kind == "moment":
            raise self._senseless("adds two moments")
        if left.kind == "number" and right.of_day:
            left = _compact_dates(left.values) or left
        # A time of day is added in local time, and a duration in UTC.
        left = self._duration(left if right.of_day else self._in_utc(left))
        return replace(left, values=left.values + self._duration(right).values, of_day=False)

    def _subtracted(self, left: Column, right: Column) -> Column:
        if left.kind == right.kind == "number":
            return Column("number", left.values - right.values)
        left, right = (self._duration(self._in_utc(own)) for own in (left, right))
        values = left.values - right.values
        if right.kind != "moment":
            if left.of_day and right.of_day:
                values[values < -DAY / 2] += DAY  # it ended after midnight
            return replace(left, values=values, of_day=False)
        if left.kind != "moment":
            raise self._senseless("subtracts a moment from a duration")
        if (left.offset is None) != (right.offset is None):
            raise InputError(
                f"{shown(self.text)} has one column with offsets from UTC and one without. Give "
                "the zone of that, as in --timezone Europe/Berlin or --timezone UTC."
            )
        return Column("duration", values + (left.origin - right.origin))

    def _scaled(self, sign: str, left: Column, right: Column) -> Column:
        values = (operator.mul if sign == "*" else operator.truediv)(left.values, right.values)
        if "moment" in (left.kind, right.kind):
            raise self._senseless(f"scales a moment. If it is a plain number, give {self.flag}")
        power = (left.kind == "duration") + (right.kind == "duration") * (1 if sign == "*" else -1)
        if power not in (0, 1):
            raise self._senseless(f"gives no time. If it has plain numbers, give {self.flag}")
        return Column("duration" if power else "number", values)

    def _require_no_conversion(self, formula: Operation) -> None:
        """Refuses a formula such as took_ms / 1000, whose unit would be converted twice."""
        for own, other in ((formula.left, formula.right), (formula.right, formula.left)):
            if self.unit or not isinstance(own, int) or not isinstance(other, Constant):
                continue
            unit = self.columns[own].kind == "number" and self.table.unit(own)[0]
            ratios = (ratio**power for ratio in _CONVERSIONS for power in (1, -1))
            if unit and any(math.isclose(other.value, ratio) for ratio in ratios):
                raise InputError(
                    f"{shown(self.text)} seems to convert column {self.table.title(own)}, which is "
                    f"known to be in {unit}. Name the column alone, or give {self.flag} for the "
                    "result."
                )

    def _senseless(self, words: str) -> InputError:
        return InputError(f'{shown(self.text)} {words}. A duration is such as "end - start".')


def value_of(
    formula: Formula, cells: Mapping[int, Cells], table: Table, form: LogFormat, **how: Any
) -> Column:
    """Evaluates a formula on a few rows. `how` has the fields of `Evaluation` that are not set."""
    columns = {}
    for place in places_in(formula):
        reader = ColumnReader(form.decimal, form.dates, table.points_may_group)
        reader.add(cells[place])
        columns[place] = reader.finish()
    return Evaluation(table, columns, form.zone, **how).of(formula)


def _times(values: Reals, factor: float) -> Reals:
    return values if factor == 1 else values * factor


def _compact_dates(numbers: Reals) -> Column | None:
    """Reads numbers such as 20240131 or 990131 as dates. Returns None if they are not dates."""
    distinct, places = np.unique(numbers, return_inverse=True)
    if not numbers.ndim or len(distinct) > 40_000:
        return None
    days = days_of([f"{number:06.0f}" for number in distinct.tolist()], None)[0]
    if np.isnan(days[np.isfinite(distinct)]).any() or np.isnan(days).all():
        return None
    return Column("moment", (days - np.nanmin(days))[places] * DAY, np.nanmin(days) * DAY)
