"""Dates with times of day, and any offset from UTC."""

import contextlib
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._checks import InputError
from rarequeue._io.logs.cells.dates import AmbiguousDateError, days_of
from rarequeue._io.logs.cells.text import Cells, Column, blank, figures, groups, matches, reals

DAY = 86400.0
_MOMENT = (
    r"\[?(?P<date>|.*?[\sT:,_])(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?[\s\x{202f}\x{a0}]*(?P<half>[ap]\.?m\.?)?\s*"
    r"(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[a-z]{1,4})?(?: [a-z]{3,4}| \(.*\)|\[.*\])?"
    r"(?: (?P<year>\d{4}))?\]?"
)
# Other spellings, and how each becomes one that the pattern above takes.
_RESPELLINGS = (
    (r"^(\d{4}-?\d\d-?\d\d)[T _-]?(\d\d)(\d\d)(\d\d)($|\D)", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[T _-]?(\d\d)(\d\d)$", r"\1 \2:\3"),
    (r"^(\d{4}-\d\d-\d\d)-(\d\d[.:])", r"\1 \2"),
    (r"([ T]\d\d?)\.(\d\d)\.(\d\d)($|[.,]\d|[-+\sZ])", r"\1:\2:\3\4"),
    (r"(\s\d\d?:\d\d:\d\d):(\d{3})", r"\1.\2"),
    (r"(?i)(\s\d\d?)(\s?[ap]m)$", r"\1:00\2"),
    (r"^([^:]+)$", r"\1 00:00"),
)
# By their hours east of UTC. Names that several zones share, such as IST, are left out.
_NAMES = {0: "z utc gmt ut wet", 1: "west bst cet", 2: "cest eet", 3: "eest msk", 9: "jst kst"}
_NAMES |= {-4: "edt", -5: "est cdt", -6: "cst mdt", -7: "mst pdt", -8: "pst"}
_NAMES |= {10: "aest", 11: "aedt", 12: "nzst", 13: "nzdt"}
_ZONES = {name: hours for hours, names in _NAMES.items() for name in names.split()}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class ClockReader:
    """Reads one column. Its dates are added once all of it is seen."""

    complaint = "is not a date and time like the others."

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._origin: int | None = None
        self._offset: float | None = None
        self._dates: dict[str, int] = {}
        self._places: list[str] = []  # where each date first stands
        # Of each part: its seconds, which of them have an offset, and the numbers of their dates,
        # unless the seconds hold those.
        self._parts: list[tuple[Reals, Flags, Integers | None]] = []

    def read(self, cells: Cells) -> Reals:
        """Returns the cells' seconds, with NaN for any that is already known to be unreadable."""
        stamps = cells.values if pa.types.is_timestamp(cells.values.type) else _iso(cells.values)
        self._parts.append(self._of_text(cells) if stamps is None else self._of(stamps, cells))
        return self._parts[-1][0]

    def finish(self) -> Column:
        dates, parts, self._parts = list(self._dates), self._parts, []
        dated = self._origin is not None or any(dates)
        try:
            days, order = days_of(dates, self._order) if dated and dates else (np.zeros(1), None)
        except AmbiguousDateError as error:
            raise InputError(
                f"{self._places[self._dates[error.args[1]]]}: {error.args[0]}"
            ) from None
        origin = int(np.nanmin(days, initial=1e9) * DAY) if self._origin is None else self._origin
        for own, _, numbers in parts if dated else ():
            own[:] += 0 if numbers is None else (days * DAY - origin)[numbers]
        seconds, zoned = (np.concatenate([part[i] for part in parts]) for i in (0, 1))
        if not dated:
            return Column("duration", seconds, of_day=True)
        return Column("moment", seconds, origin, self._offset or 0.0, zoned=zoned, order=order)

    def unread_date(self) -> str | None:
        """Returns the error message for the first date that is not valid, if there is one."""
        dates = list(self._dates)
        if not dates or not (self._origin is not None or any(dates)):
            return None
        if not (bad := np.flatnonzero(np.isnan(days_of(dates, self._order)[0]))).size:
            return None
        order = f", {self._order}" if self._order else ""
        return (
            f'{self._places[bad[0]]}: "{dates[bad[0]]}" is not a date with a year{order}, like '
            "2024-01-31."
        )

    def _of(self, stamps: pa.Array, cells: Cells) -> tuple[Reals, Flags, None]:
        per_second, zoned = _PER_SECOND[stamps.type.unit], stamps.type.tz is not None
        ticks = stamps.cast(pa.int64())
        if len(first := ticks.drop_null()[:1]):
            if self._origin is None:
                self._origin = first[0].as_py() // per_second // int(DAY) * int(DAY)
            if zoned and self._offset is None:
                self._offset = _offset_of(cells.values.drop_null()[:1])
        origin = np.int64(((self._origin or 0) * per_second + 2**63) % 2**64 - 2**63)  # as it wraps
        return reals(pc.subtract(ticks, origin)) / per_second, np.full(len(ticks), zoned), None

    def _of_text(self, cells: Cells) -> tuple[Reals, Flags, Integers]:
        matched, parts = groups(_respelt(cells.values), _MOMENT)
        hours, twelve = figures(parts["hour"]), ~blank(parts["half"])
        minutes = figures(parts["minute"]) + figures(parts["second"]) / 60
        matched &= np.where(twelve, hours <= 12, hours + minutes / 60 <= 24)
        hours = np.where(twelve, hours % 12 + 12 * matches(parts["half"], "p.*"), hours)
        zones = parts["zone"].dictionary_encode()
        offsets = np.array(list(map(_offset, zones.dictionary.to_pylist())))[zones.indices]
        zoned = ~blank(parts["zone"])
        if self._offset is None and (zoned & np.isfinite(offsets)).any():
            self._offset = float(offsets[zoned & np.isfinite(offsets)][0])
        seconds = 3600 * hours + 60 * figures(parts["minute"]) + figures(parts["second"]) - offsets
        dates = pc.utf8_trim(pc.binary_join_element_wise(parts["date"], parts["year"], " "), " :,_")
        return np.where(matched, seconds, np.nan), zoned, self._numbered(dates, cells)

    def _numbered(self, dates: pa.Array, cells: Cells) -> Integers:
        encoded = dates.dictionary_encode()
        codes = encoded.indices.to_numpy()
        firsts = np.unique(codes, return_index=True)[1].tolist()
        numbers = []
        for date, row in zip(encoded.dictionary.to_pylist(), firsts, strict=True):
            if date not in self._dates:
                self._dates[date] = len(self._dates)
                self._places.append(cells.place.replace("{}", str(cells.lines[row]), 1))
            numbers.append(self._dates[date])
        return np.array(numbers, np.int32)[codes]


def _respelt(text: pa.Array) -> pa.Array:
    usual = r".*\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?:[^:\d].*)?"
    if matches(text, usual).all() and not matches(text, r".*\d-\d\d:.*|.*:\d{3}").any():
        return text
    for pattern, replacement in _RESPELLINGS:
        text = pc.replace_substring_regex(text, pattern, replacement, max_replacements=1)
    return text


def _iso(text: pa.Array) -> pa.Array | None:
    """Parses the cells quickly if all are ISO 8601, and either all or none have an offset."""
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            text[:1].cast(pa.timestamp("ns", zone))
            return text.cast(pa.timestamp("ns", zone))
    return None


def _offset_of(cell: pa.Array) -> float:
    if pa.types.is_string(cell.type):
        return float(np.nan_to_num(_offset(groups(cell, _MOMENT)[1]["zone"][0].as_py())))
    with contextlib.suppress(pa.ArrowException):
        return _offset(pc.strftime(cell, "%z")[0].as_py())
    return 0.0


def _offset(zone: str) -> float:
    """Returns a zone's seconds east of UTC: 0 for no zone, and NaN for an unknown one."""
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        hours = int(found[2]) + int(found[3] or 0) / 60
        return 3600 * hours * (1 if found[1] == "+" else -1) if hours <= 14 else np.nan
    return 3600.0 * _ZONES.get(zone.lower(), np.nan) if zone else 0.0
