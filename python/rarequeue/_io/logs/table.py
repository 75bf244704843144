"""Finding the columns of a delimited file, and reading them a part at a time."""

import csv
import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rarequeue._arrays import Integers
from rarequeue._checks import InputError, folded, one_of, shown
from rarequeue._io.text import NOT_TEXT, encodings_of, unreadable

_T = TypeVar("_T")

MOST_ROWS = 200_000_000
_HEAD = 2**18  # characters
_HEAD_ROWS = 60
_CELLS_AT_ONCE = 2**19
_WORDS = ("total", "totals", "subtotal", "grand total", "sum", "average", "mean")
_SUMMARIES = [
    case(word + end)
    for word in _WORDS
    for case in (str.lower, str.title, str.upper)
    for end in ("", ":")
]


@dataclass(frozen=True)
class Cells:
    """Part of a column, with the line of each cell."""

    text: Any  # an array of strings
    lines: Integers
    name: str

    def refuse(self, row: int, complaint: str) -> InputError:
        return InputError(
            f"line {self.lines[row]}, column {shown(self.name)}: {shown(self.text[row])} "
            f"{complaint}"
        )


@dataclass(frozen=True)
class Layout:
    delimiter: str
    skipped: int  # rows before the data
    skipped_lines: int
    width: int
    places: list[int]
    names: list[str]


def read_table(
    path: Path, columns: Sequence[str], gather: Callable[[Layout, Iterator[list[Cells]]], _T]
) -> _T:
    """`gather` is called anew if the encoding turns out to be another."""
    try:
        with path.open("rb") as raw:
            if not raw.seekable():
                raise InputError("is a pipe. Save it as a file first.")
            encodings = encodings_of(raw.read(4))
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise unreadable(error) from None
    for encoding in encodings:
        try:
            with path.open(encoding=encoding) as file:
                layout = _layout(file.read(_HEAD), columns)
                file.seek(0)
                for _ in range(layout.skipped_lines):
                    file.readline()
                return gather(layout, _parts(file, layout))
        except UnicodeError:
            continue
    raise InputError(NOT_TEXT)


def _layout(head: str, columns: Sequence[str]) -> Layout:
    """The header is the row that names every column. Of several, the widest."""
    found: list[Layout] = []
    nearest: list[str] = []
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(row, reader.line_num) for row in itertools.islice(reader, _HEAD_ROWS)]
        except csv.Error:
            continue
        for count, (row, line) in enumerate(rows, 1):
            while row and not row[-1].strip():
                row.pop()
            nearest = max(nearest, [cell.strip() for cell in row], key=len)
            keys = [folded(cell) for cell in row]
            if all(folded(column) in keys for column in columns):
                places = [keys.index(folded(column)) for column in columns]
                if twice := [row[i] for i in places if keys.count(keys[i]) > 1]:
                    raise InputError(f"two columns are named {shown(twice[0])}. Rename one.")
                names = [row[i].strip() for i in places]
                found.append(Layout(delimiter, count, line, len(row), places, names))
    if not found:
        if not nearest:
            raise InputError("is empty. Give a table with a header, and a row for each customer.")
        for column in columns:
            one_of("column", column, nearest)
        raise InputError("no row names all of the columns. Put their names in one header row.")
    best = max(found, key=lambda layout: layout.width)
    # One column has no delimiter, so a comma in it belongs to a number.
    return best if best.width > 1 else next((x for x in found if x.delimiter == "\t"), best)


def _parts(file: io.TextIOBase, layout: Layout) -> Iterator[list[Cells]]:
    # The first letters of the other columns are read too: a row may be too long, or a total.
    kinds: Any = {i: object if i in layout.places else "S12" for i in range(layout.width + 1)}
    reader: Any = pd.read_csv
    line = layout.skipped_lines + 1
    options = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    size = max(_CELLS_AT_ONCE // layout.width, 8)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            names = {"header": None, "names": list(kinds), "index_col": False, "dtype": kinds}
            for frame in reader(file, sep=layout.delimiter, chunksize=size, **names, **options):
                yield _checked([frame[i].to_numpy() for i in kinds], line, layout)
                if (line := line + len(frame)) > MOST_ROWS:
                    raise InputError(f"has over {MOST_ROWS:,} rows. Give a part of it.")
    except pd.errors.EmptyDataError:
        return
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        cause = str(error).replace("Error tokenizing data. C error: ", "").strip()
        raise InputError(
            f"does not keep to its header of {layout.width} columns ({cause}; lines count from the "
            "header). Quote each cell that holds the delimiter, or a decimal comma."
        ) from None


def _checked(columns: list[Any], first_line: int, layout: Layout) -> list[Cells]:
    """Without the blank rows."""
    lines = first_line + np.arange(len(columns[0]))
    others = [np.asarray(c, "S12") for i, c in enumerate(columns) if i not in layout.places]
    if (extra := np.strings.strip(others[-1]) != b"").any():
        raise InputError(
            f"line {lines[extra.argmax()]}: has more cells than the header's {layout.width}. Quote "
            "each cell that holds the delimiter, or a decimal comma."
        )
    for column in others[:-1]:
        if (totals := np.isin(column, np.array(_SUMMARIES, "S12"))).any():
            raise InputError(
                f"line {lines[totals.argmax()]}: looks like a summary of the other rows. Delete it."
            )
    filled = np.any([columns[i] != "" for i in layout.places], axis=0)
    for column in others if not filled.all() else ():
        filled |= np.strings.strip(column) != b""
    pairs = zip(layout.places, layout.names, strict=True)
    return [Cells(columns[i][filled], lines[filled], name) for i, name in pairs]
