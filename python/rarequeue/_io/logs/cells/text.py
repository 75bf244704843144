"""What the readers of cells share: cells with their place, and Arrow's text functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rarequeue._arrays import Flags, Reals
from rarequeue._checks import shown

SPACES = " \t\u00a0\u202f"


@dataclass(frozen=True)
class Cells:
    """A part of a column. `place` names a cell, given its line."""

    values: pa.Array
    lines: Any = range(1, 2**31)
    place: str = ""

    def complaint(self, row: int, words: str) -> str:
        cell = self.values[row : row + 1].cast(pa.string())[0].as_py()
        return f"{self.place.replace('{}', str(self.lines[row]), 1)}: {shown(cell or '')} {words}"


@dataclass(frozen=True)
class Column:
    """The cells of a column, or the values of a formula; NaN where there is none. A duration or a
    moment is in seconds, and a moment counts from `origin`, a midnight in seconds since 1970."""

    kind: str  # "number", "duration" or "moment"
    values: Reals
    origin: float = 0.0
    # Of a moment's local clock, in seconds east of UTC. It is None if the values are local times.
    offset: float | None = None
    of_day: bool = False  # whether a duration is like a time of day
    # Only as the cells were read: those like 01:30; those that had an offset, and so are in UTC;
    # and the order of the dates' fields, if it had to be found.
    short: Flags | None = None
    zoned: Flags | None = None
    order: str | None = None


def trimmed(column: pa.Array) -> pa.Array:
    """Strips the padding and the quotes from text cells, and makes nulls empty."""
    if not pa.types.is_string(column.type):
        return column
    return pc.utf8_trim(column.fill_null(""), SPACES + '"')


def as_text(column: pa.Array) -> pa.Array:
    return column if pa.types.is_string(column.type) else trimmed(column.cast(pa.string()))


def flags(mask: pa.Array) -> Flags:
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False), bool)


def matches(text: pa.Array, pattern: str) -> Flags:
    """Flags the cells that match the pattern as a whole, in any letter case."""
    return flags(pc.match_substring_regex(text, f"(?i)^(?:{pattern})$"))


def blank(column: pa.Array) -> Flags:
    is_text = pa.types.is_string(column.type)
    return flags(pc.equal(pc.binary_length(column), 0) if is_text else column.is_null())


def groups(text: pa.Array, pattern: str) -> tuple[Flags, dict[str, pa.Array]]:
    """Which cells match as a whole, and the text of each named group, which may be empty."""
    found = pc.extract_regex(text, f"(?i)^(?:{pattern})$")
    named = zip(found.type, found.flatten(), strict=True)
    return flags(found.is_valid()), {field.name: own.fill_null("") for field, own in named}


def reals(column: pa.Array) -> Reals:
    """Converts a column to doubles, with NaN for a null."""
    return np.array(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def figures(digits: pa.Array) -> Reals:
    """Converts cells of digits, with an optional decimal point or comma. An empty one gives 0."""
    return reals(pc.replace_substring(pc.ascii_lpad(digits, 1, "0"), ",", "."))
