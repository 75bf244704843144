"""Local times across a change of the clocks."""

import datetime as dt
import zoneinfo
from typing import Any

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._io.logs.cells.clock import DAY

_HOUR = 3600.0
# Nearly all zones change their clocks on a Sunday of these months, within these first hours.
_MONTHS, _LAST_HOUR = (3, 4, 9, 10, 11), 3
_FEWEST_IN_AN_HOUR = 10
# In seconds since 1970: the years 1900 to 2200.
_KNOWN = -2.2e9, 7.2e9


def zone_named(name: Any) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        names = {own.lower(): own for own in zoneinfo.available_timezones()}
        if isinstance(name, str) and name.lower() in names:
            return zoneinfo.ZoneInfo(names[name.lower()])
        raise InputError(
            f"timezone is {shown(name)}. Give a name such as Europe/Berlin, Asia/Tokyo or UTC."
        ) from None


def offset_at(zone: zoneinfo.ZoneInfo, moment: float) -> float:
    """Returns the zone's seconds east of UTC, at a moment given in seconds since 1970."""
    offset = dt.datetime.fromtimestamp(float(np.clip(moment, *_KNOWN)), zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def in_utc(
    seconds: Reals, origin: float, zone: zoneinfo.ZoneInfo, after: Reals | None, notes: list[str]
) -> Reals:
    """Converts local times to UTC, with NaN for a time that the clocks skipped. A time that
    occurred twice is the first one later than its row's `after`, or else follows the order of the
    rows."""
    import pandas as pd

    wall = np.floor(np.clip(np.nan_to_num(seconds) + origin, *_KNOWN))
    stamps = pd.DatetimeIndex(wall.astype("datetime64[s]"))

    def shifted(summer: bool) -> Reals:
        own = stamps.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        return seconds + ((own.tz_convert(None) - stamps) / pd.Timedelta(seconds=1)).to_numpy()

    one, other = shifted(True), shifted(False)
    early, late = np.minimum(one, other), np.maximum(one, other)
    twice = np.flatnonzero(late > early)
    if after is not None:
        return np.where(early < after - 1, late, early)
    forward = np.mean(np.diff(seconds) >= 0) >= np.mean(np.diff(seconds) <= 0)
    for day in np.unique(wall[twice] // DAY):
        rows = twice[wall[twice] // DAY == day][:: 1 if forward else -1]
        steps = np.diff(seconds[rows])
        far = steps < min(steps.min(initial=0) / 2, 0)
        if far.sum() == 1:
            second = rows[int(far.argmax()) + 1 :]
        else:
            second = rows[1::2]
            notes.append(
                f"The order of {len(rows):,} rows in the hour that came twice does not show in "
                "which they were, so they were shared between the two."
            )
        early[second] = late[second]
    return early


def require_steady_clock(seconds: Reals, origin: float, notes: list[str]) -> None:
    """Checks local times of an unknown zone for a change of the clocks. It refuses times that go
    back by an hour, and warns of a night that lacks an hour or repeats one."""
    steps = np.diff(seconds)
    if np.count_nonzero(steps < 0) > len(steps) / 2:
        steps, seconds = -steps[::-1], seconds[::-1]
    back = np.flatnonzero((steps < -_HOUR / 2) & (steps > -1.02 * _HOUR))
    days = np.arange(np.nanmin(seconds) // DAY, np.nanmax(seconds) // DAY + 1)[:40_000]
    for day in days[(days + origin // DAY) % 7 == 3].tolist():
        if not _KNOWN[0] < origin + day * DAY < _KNOWN[1]:
            continue
        date = dt.datetime.fromtimestamp(origin + day * DAY, dt.UTC).date()
        if date.month not in _MONTHS:
            continue
        hours = (seconds[back + 1] - day * DAY) // _HOUR
        if len(back) < 5 and ((hours >= -1) & (hours <= _LAST_HOUR)).any():
            raise InputError(
                f"its times go back by an hour in the night of {date}, as local clocks do. Give "
                "their zone, as in --timezone Europe/Berlin; or --timezone UTC if there was none."
            )
        edges = day * DAY + _HOUR * np.arange(-1, _LAST_HOUR + 3)
        night = seconds[(seconds >= edges[0]) & (seconds < edges[-1])]
        counts = np.histogram(night, edges)[0]
        own, beside = counts[1:-1], np.sort([counts[:-2], counts[2:]], axis=0)
        twice = own > 1.5 * beside[1] + 2 * np.sqrt(beside[1])
        if ((beside[0] >= _FEWEST_IN_AN_HOUR) & ((own == 0) | twice)).any():
            notes.append(
                f"An hour in the night of {date} is empty, or twice as busy as those beside it, as "
                "when local clocks change. If the times are local, give --timezone."
            )
