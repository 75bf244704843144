"""The dates of one column. Which field is the day is settled by all of them together."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._model.units import WEEKDAYS

# For each order, the places of the year, the month and the day.
_PLACES = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
DATE_ORDERS = tuple(_PLACES)
EPOCH = dt.date(1970, 1, 1)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_FILLERS = {"st", "nd", "rd", "th", "of", "at", "t", "年", "月", "日", "년", "월", "일"}
# A year is put first, or last, if the other order would spread the log this many times as far.
_FAR_SHORTER = 20


def days_of(dates: Sequence[str], order: str | None) -> tuple[Reals, str | None]:
    """Returns the days since 1970, with NaN for an invalid date. It also returns the order of the
    fields, if that had to be inferred."""
    readings = [_readings(date) for date in dates]
    by_order = {
        own: np.array([_day(reading, own) for reading in readings], float)
        for own in ([order] if order else DATE_ORDERS)
    }
    fewest = min(np.isnan(days).sum() for days in by_order.values())
    by_order = {own: days for own, days in by_order.items() if np.isnan(days).sum() == fewest}
    if fewest == len(dates):
        return next(iter(by_order.values())), None
    spans = {own: np.nanmax(days) - np.nanmin(days) for own, days in by_order.items()}
    last = min((spans[own] for own in spans if own != "year-first"), default=np.inf)
    first = spans.get("year-first", np.inf)
    if last > _FAR_SHORTER * first:
        return by_order["year-first"], "year-first"
    if first > _FAR_SHORTER * last:
        by_order.pop("year-first", None)
    (chosen, days), *others = by_order.items()
    for other, rival in others:
        # One date alone shifts every row alike.
        if np.nanmax(rival - days) != np.nanmin(rival - days):
            date = dates[int(np.nanargmax(np.abs(rival - days)))]
            raise AmbiguousDateError(
                date,
                f"{shown(date)} may be {chosen} or {other}, and no other date settles it. Give "
                f"--dates {chosen} or --dates {other}.",
            )
    return days, chosen if any(len(reading) > 1 for reading in readings) else None


class AmbiguousDateError(InputError):
    def __init__(self, date: str, message: str) -> None:
        super().__init__(message)
        self.date = date


def _day(reading: dict[str, float], order: str) -> float:
    """Returns the day in that order. A date such as 2024-01-31 allows one order only, and is read
    in that one."""
    return next(iter(reading.values())) if len(reading) == 1 else reading.get(order, np.nan)


def _readings(text: str) -> dict[str, float]:
    """The day in each order that its shape allows: NaN if there is no such day, or if it is not
    the weekday that is named."""
    fields: list[str] = []
    weekday = None
    for word in re.findall(r"[0-9]+|[^\W\d_]+", text[:80].lower()):
        if word.isdigit() or _named(word, _MONTHS) is not None:
            fields.append(word)
        elif (named := _named(word, WEEKDAYS)) is not None:
            weekday = named
        elif word not in _FILLERS:
            return {}
    if len(fields) == 1 and re.fullmatch(r"\d{6}|\d{8}", digits := fields[0]):
        return {"year-first": _ordinal(digits[:-4], digits[-4:-2], digits[-2:], weekday)}
    found = {}
    for order, places in _PLACES.items() if len(fields) == 3 else ():
        year, month, day = (fields[place] for place in places)
        if re.fullmatch(r"(\d\d){1,2} (\d\d?|[a-z]+) \d\d?", f"{year} {month} {day}", re.ASCII):
            found[order] = _ordinal(year, month, day, weekday)
    return found


def _named(word: str, names: Sequence[str]) -> int | None:
    return next(
        (i for i, name in enumerate(names) if len(word) > 2 and name.startswith(word)), None
    )


def _ordinal(year: str, month: str, day: str, weekday: int | None) -> float:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    number = int(month) if month.isdigit() else (_named(month, _MONTHS) or 0) + 1
    try:
        date = dt.date(century + int(year), number, int(day))
    except ValueError:
        return np.nan
    return (date - EPOCH).days if weekday in (None, date.weekday()) else np.nan
