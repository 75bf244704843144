"""What the readers of cells share: cells with their place, and Arrow's text functions."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._checks import shown

SPACES = " \t\u00a0\u202f"


@dataclass(frozen=True)
class Cells:
    """A part of a column. `place` names a cell, given its line."""

    values: pa.Array
    lines: Integers
    place: str

    def complaint(self, row: int, words: str) -> str:
        cell = self.values[row : row + 1].cast(pa.string())[0].as_py()
        return f"{self.place.replace('{}', str(self.lines[row]), 1)}: {shown(cell or '')} {words}"


def trimmed(column: pa.Array) -> pa.Array:
    """Strips the padding and the quotes from text cells, and makes nulls empty."""
    if not pa.types.is_string(column.type):
        return column
    column = column.fill_null("") if column.null_count else column
    ends = _bytes(column).take(_starts(column)[1:] - 1, mode="clip")
    bare = all(((own > ord('"')) & (own < 128)).all() for own in (first_bytes(column), ends))
    return column if bare else pc.utf8_trim(column, SPACES + '"')


def flags(mask: pa.Array) -> Flags:
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False), bool)


def matches(text: pa.Array, pattern: str) -> Flags:
    """Flags the cells that match the pattern as a whole, in any letter case."""
    return flags(pc.match_substring_regex(text, f"(?i)^(?:{pattern})$"))


def blank(column: pa.Array) -> Flags:
    if not pa.types.is_string(column.type):
        return flags(column.is_null()) if column.null_count else np.zeros(len(column), bool)
    return np.diff(_starts(column)) == 0


def first_bytes(text: pa.Array) -> Integers:
    """Returns the first byte of each cell. An empty cell gives that of the next."""
    return _bytes(text).take(_starts(text)[:-1], mode="clip")


def _starts(text: pa.Array) -> Integers:
    if not len(text):
        return np.zeros(1, np.int64)
    return np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, 4 * text.offset)


def _bytes(text: pa.Array) -> Integers:
    return np.frombuffer(text.buffers()[2] or b"0", np.uint8)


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
