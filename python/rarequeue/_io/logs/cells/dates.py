"""The dates of one column. Which field is the day is settled by all of them together."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from dateutil import parser

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._model.units import WEEKDAYS

# For each order, the places of the year, the month and the day.
_PLACES = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
DATE_ORDERS = tuple(_PLACES)
_EPOCH = dt.datetime(1970, 1, 1)
_FILLERS = {"st", "nd", "rd", "th", "of", "at", "t"}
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
                f"{shown(date)} may be {chosen} or {other}, and no other date settles it. Give "
                f"--dates {chosen} or --dates {other}.",
                date,
            )
    return days, chosen if any(len(reading) > 1 for reading in readings) else None


class AmbiguousDateError(InputError):
    """Its arguments are the message and the date."""


def _day(reading: dict[str, float], order: str) -> float:
    """Returns the day in that order. A date such as 2024-01-31 allows one order only, and is read
    in that one."""
    return next(iter(reading.values())) if len(reading) == 1 else reading.get(order, np.nan)


def _readings(text: str) -> dict[str, float]:
    """The day in each order that its shape allows: NaN if there is no such day, or if it is not
    the weekday that is named."""
    words = [
        word for word in re.findall("[0-9]+|[a-z]+", text[:80].lower()) if word not in _FILLERS
    ]
    named = {w: day for w in words for day in WEEKDAYS if len(w) > 2 and day.startswith(w)}
    fields, orders = [word for word in words if word not in named], _PLACES
    if len(fields) == 1 and re.fullmatch(r"\d{6}|\d{8}", digits := fields[0]):
        fields, orders = [digits[:-4], digits[-4:-2], digits[-2:]], {"year-first": (0, 1, 2)}
    found = {}
    for order, places in orders.items() if len(fields) == 3 else ():
        year, month, day = (fields[place] for place in places)
        if re.fullmatch(r"\d\d? (\d\d?|[a-z]+) (\d\d){1,2}", spelt := f"{day} {month} {year}"):
            found[order] = np.nan
            with suppress(ValueError):
                date = parser.parse(spelt, dayfirst=True, default=dt.datetime.min)
                # The parser changes the order of the fields if it must.
                fits = (date.day, date.year % 100) == (int(day), int(year) % 100)
                if fits and {WEEKDAYS[date.weekday()]} >= set(named.values()):
                    found[order] = (date - _EPOCH).days
    return found
