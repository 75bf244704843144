"""Durations as a stopwatch shows them, or with their units."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rarequeue._arrays import Flags, Reals
from rarequeue._io.logs.cells.text import blank, figures, groups, matches
from rarequeue._model.units import SECONDS, spellings

_FIGURE = r"\d+(?:[.,]\d+)?"
# Days may stand before the clock, as Python, pandas, Slurm and .NET write them. With four fields
# the first is the days.
_STOPWATCH = (
    r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?\+?|[-.:]))??(?P<first>\d+):(?P<second>[0-5]?\d)"
    r"(?::(?P<third>[0-5]?\d))?(?P<fraction>[.,]\d+)?"
)
_UNITS = ("weeks", "days", "h", "min", "s", "ms", "µs", "ns")
_WORDS = {unit: spellings(unit) for unit in _UNITS} | {
    "weeks": ["w", *spellings("weeks")],
    "min": ["m", *spellings("min")],
    "µs": ["µs", *spellings("µs")],
}
# As in "12ms", "2 min 3 s" and "1h2m3.5s".
_WITH_UNITS = "".join(
    rf"(?:(?P<u{i}>{_FIGURE}(?:e[-+]?\d+)?) ?(?:{'|'.join(_WORDS[unit])})\.?,? ?)?"
    for i, unit in enumerate(_UNITS)
)
# ISO 8601, without years and months, which have no one length.
_ISO = (
    rf"P(?:(?P<u0>{_FIGURE})W)?(?:(?P<u1>{_FIGURE})D)?"
    rf"(?:T(?:(?P<u2>{_FIGURE})H)?(?:(?P<u3>{_FIGURE})M)?(?:(?P<u4>{_FIGURE})S)?)?"
)


def durations(text: pa.Array, decimal: str | None = None) -> tuple[Reals, Flags]:
    """Returns the seconds, with NaN for an unreadable cell. It also flags the cells such as 01:30,
    which were read as minutes and seconds."""
    seconds, short = _stopwatch(text)
    if len(rest := np.flatnonzero(np.isnan(seconds))):
        seconds[rest] = _with_units(text.take(rest), decimal)
    return seconds, short


def _stopwatch(text: pa.Array) -> tuple[Reals, Flags]:
    matched, parts = groups(text, _STOPWATCH)
    days, first, second, third, fraction = map(figures, parts.values())
    # A fraction belongs to seconds, and days are followed by hours.
    two_fields = blank(parts["third"]) & blank(parts["days"])
    seconds = np.where(two_fields, 60 * first + second, 3600 * first + 60 * second + third)
    seconds += SECONDS["days"] * days + fraction
    matched &= blank(parts["days"]) | (first < 24)
    return np.where(matched, seconds, np.nan), matched & two_fields & blank(parts["fraction"])


def _with_units(text: pa.Array, decimal: str | None) -> Reals:
    # "1,234 ms" has a thousands separator or a decimal comma.
    grouped = matches(text, r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)? ?[a-zµμ]+") & (decimal != "comma")
    doubted = grouped & matches(text, r"\d+,\d+[^.,]*") & (decimal is None)
    if grouped.any():
        text = pc.if_else(grouped, pc.replace_substring(text, ",", ""), text)
    seconds = np.where(matches(text, r"0+(?:[.,]0*)?"), 0.0, np.nan)
    for pattern in (_WITH_UNITS, _ISO):
        matched, parts = groups(text, pattern)
        matched &= ~np.all([blank(own) for own in parts.values()], axis=0) & ~doubted
        pairs = zip(parts.values(), _UNITS, strict=False)
        total = sum(figures(own) * SECONDS[unit] for own, unit in pairs)
        seconds = np.where(matched, total, seconds)
    return seconds
