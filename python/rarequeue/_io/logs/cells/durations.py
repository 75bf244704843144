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
# ISO 8601 is the same with a P and a T. Its years and months have no one length.
_ISO = r"(?i)^P((?:[\d.,]+[WD])*)(?:T([\d.,HMS]+))?$"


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
    matched, parts = groups(pc.replace_substring_regex(text, _ISO, r"\1\2"), _WITH_UNITS)
    matched &= ~np.all([blank(own) for own in parts.values()], axis=0) & ~doubted
    total = sum(figures(own) * SECONDS[u] for own, u in zip(parts.values(), _UNITS, strict=True))
    return np.where(matched | matches(text, r"0+(?:[.,]0*)?"), total, np.nan)
