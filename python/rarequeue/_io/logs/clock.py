"""Dates and times of day, as seconds from the first."""

import re
from typing import Any

import numpy as np
import pandas as pd

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._io.logs.table import Cells

DATE_ORDERS = ("day-first", "month-first")
_DAY = 86400.0
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_PARTS = re.compile(
    r"\[?(.*?)[\sT:,]*((?<!\d)\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?)\s*([AaPp][Mm])?\s*(Z|UTC|GMT|[-+]\d\d:?\d\d)?\]?"
)
_NUMERIC_DATE = re.compile(r"(\d\d?)[./-](\d\d?)[./-](\d\d|\d{4})")
_NO_TIME = "is not a date and time like the others. Correct it, or delete the row."


class ClockReader:
    """Reads one column. Which of day and month comes first is settled once all of it is seen."""

    def __init__(self, order: str | None) -> None:
        self.order = order
        self.origin: Any = None
        self.dates: dict[str, tuple[int, int]] = {}  # each one's number, and its first line
        self.codes: list[Any] = []
        self.iso: bool | None = None

    def read(self, cells: Cells) -> Reals:
        if not len(cells.text):
            return np.zeros(0)
        if self.iso is None:
            self.iso = bool(_ISO.match(cells.text[0]))
        if self.iso:
            return self._seconds(cells, cells.text)
        codes, times, afternoons = (
            np.empty(len(cells.text), np.int32),
            [],
            np.zeros(len(cells.text)),
        )
        for row, cell in enumerate(cells.text):
            if not (found := _PARTS.fullmatch(cell.strip())):
                raise cells.refuse(row, _NO_TIME)
            date, time, half, zone = found.groups("")
            if date not in self.dates:
                self.dates[date] = len(self.dates), int(cells.lines[row])
            codes[row] = self.dates[date][0]
            times.append(f"2000-01-01T{'0' * (time[1] == ':')}{time}{zone}")
            if half:
                afternoons[row] = (half[0] in "Pp") - time.startswith("12")
        self.codes.append(codes)
        return self._seconds(cells, times) + afternoons * _DAY / 2

    def finish(self, seconds: Reals) -> Reals:
        """Adds the dates to all that `read` gave."""
        if self.iso or not self.dates:
            return seconds
        if list(self.dates) == [""]:
            if (np.diff(seconds) < -_DAY / 2).any() and np.mean(np.diff(seconds) < 0) < 0.01:
                raise InputError(
                    "has times of day that seem to pass midnight. Add the date to each."
                )
            return seconds
        order = self.order or self._order()
        days = np.array([_day(date, line, order) for date, (_, line) in self.dates.items()])
        return seconds + (days - days.min())[np.concatenate(self.codes)] * _DAY

    def _seconds(self, cells: Cells, text: Any) -> Reals:
        times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if times.hasnans:
            tidied = [
                re.sub(r"\s*(UTC|GMT)$", "Z", cell.strip().replace(",", ".")) for cell in text
            ]
            times = pd.to_datetime(tidied, format="ISO8601", utc=True, errors="coerce")
        if times.hasnans:
            raise cells.refuse(int(times.isna().argmax()), _NO_TIME)
        self.origin = times[0].normalize() if self.origin is None else self.origin
        return np.asarray((times - self.origin) / pd.Timedelta(seconds=1), float)

    def _order(self) -> str:
        numeric = [found for date in self.dates if (found := _NUMERIC_DATE.fullmatch(date))]
        for place, order in enumerate(DATE_ORDERS, 1):
            if any(int(found[place]) > 12 for found in numeric):
                return order
        if len(numeric) > 1:
            date = numeric[0].string
            raise InputError(
                f"line {self.dates[date][1]}: {shown(date)} may have the day or the month first, "
                "and no other date settles it. Give --dates day-first or --dates month-first."
            )
        return DATE_ORDERS[0]


def _day(date: str, line: int, order: str) -> int:
    stamp: Any = pd.NaT
    if found := _NUMERIC_DATE.fullmatch(date):
        day, month = found.group(1, 2) if order == "day-first" else found.group(2, 1)
        stamp = pd.to_datetime(
            f"{('20' + found[3])[-4:]}-{month}-{day}", format="%Y-%m-%d", errors="coerce"
        )
    elif re.search(r"\d{4}", date):
        stamp = pd.to_datetime(date, format="mixed", errors="coerce")
    if pd.isna(stamp):
        raise InputError(
            f"line {line}: {shown(date)} is not a date with a year{f', {order}' if found else ''}. "
            "Correct it, or write dates as in 2024-01-31."
        )
    return int(stamp.toordinal())
