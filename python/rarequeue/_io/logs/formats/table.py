"""What a log of any format is read as: named columns, a part of their rows at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa

from rarequeue._arrays import Integers
from rarequeue._checks import InputError, folded, one_of, shown
from rarequeue._io.logs.tools import Tool, tool_with
from rarequeue._model.units import unit_or_none

MOST_COLUMNS, _ROWS_AT_ONCE, _SAMPLE_ROWS = 10_000, 2**16, 200
Row = tuple[int, Sequence[str] | str]  # a line's number, and its cells or what is wrong with it


@dataclass(frozen=True)
class Part:
    """Some rows of the columns that were asked for, and the line of each row."""

    columns: list[pa.Array]
    lines: Integers
    # The lines that could not be cut into cells, each with what is wrong and the remedy.
    faults: Sequence[tuple[int, str]] = ()

    @classmethod
    def of_rows(cls, rows: Sequence[Row], count: int) -> "Part":
        whole = [(line, cells) for line, cells in rows if not isinstance(cells, str)]
        columns = [pa.array([cells[i] for _, cells in whole], pa.string()) for i in range(count)]
        faults = [(line, cells) for line, cells in rows if isinstance(cells, str)]
        return cls(columns, np.array([line for line, _ in whole], np.int64), faults)


def cell_text(value: object) -> str:
    """Half of a surrogate pair, which JSON and Python can spell and UTF-8 cannot, is replaced."""
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.9f} s"
    return "" if value is None else str(value).encode(errors="replace").decode()


def in_parts(rows: Callable[[Sequence[int]], Iterator[Row]]) -> Callable[..., Iterator[Part]]:
    def parts(places: Sequence[int]) -> Iterator[Part]:
        # The first part is short, since it may be wanted only as a sample.
        rest, size = rows(places), _SAMPLE_ROWS
        while some := list(islice(rest, size)):
            yield Part.of_rows(some, len(places))
            size = _ROWS_AT_ONCE

    return parts


@dataclass
class Table:
    """A column with no name has an empty one. `parts` takes the places of columns, from 0."""

    names: list[str]
    parts: Callable[[Sequence[int]], Iterator[Part]]
    units: dict[int, str] = field(default_factory=dict)  # by place, where the log states them
    row_word: str = "line"
    # Whether a point in a number may part its thousands, as where semicolons part the cells.
    points_may_group: bool = False
    notes: list[str] = field(default_factory=list)
    tool: Tool | None = None  # that wrote it
    question: str = ""  # about a column whose meaning is open

    def __post_init__(self) -> None:
        if not 0 < len(self.names) <= MOST_COLUMNS:
            raise InputError(f"has {len(self.names):,} columns. Give 1 to {MOST_COLUMNS:,}.")
        self.tool = self.tool or tool_with(self.names)

    @cached_property
    def sample(self) -> list[pa.Array]:
        """The first cells of every column."""
        for part in self.parts(range(len(self.names))):
            if len(part.lines):
                return [column[:_SAMPLE_ROWS] for column in part.columns]
        return [pa.array([], pa.string()) for _ in self.names]

    def find(self, name: str) -> int | None:
        """The place of a column, from its name or its number."""
        exact = [i for i, own in enumerate(self.names) if own == name]
        places = exact or [i for i, own in enumerate(self.names) if folded(own) == folded(name)]
        if len(places) > 1 and name.strip():
            raise InputError(
                f"two columns are named {shown(name)}. Give the number of one: "
                f"{places[0] + 1} or {places[1] + 1}."
            )
        if places and name.strip():
            return places[0]
        number = name.strip().removeprefix("$")
        if not (number.isascii() and number.isdigit() and len(number) < 10):
            return None
        if not 1 <= int(number) <= len(self.names):
            raise InputError(f"there is no column {int(number)}. Give 1 to {len(self.names)}.")
        return int(number) - 1

    def place(self, name: str) -> int:
        if (found := self.find(name)) is not None:
            return found
        if not any(self.names):
            raise InputError(f"has no header to name {shown(name)}. Give the column's number.")
        return self.names.index(one_of("column", name, [own for own in self.names if own]))

    def title(self, place: int) -> str:
        """The column as a message names it, after the word "column"."""
        return shown(self.names[place]) if self.names[place] else str(place + 1)

    def unit(self, place: int) -> tuple[str | None, bool]:
        """Returns the unit of a column of plain numbers, and whether it is known rather than
        guessed from the name."""
        name = self.names[place]
        if unit := self.units.get(place) or (self.tool and self.tool.unit_of(name)):
            return unit, True
        # The last word, as in took_ms, "Took (ms)" and tookMillis. Alone, "s" or "min" is no unit.
        words = re.findall(r"[A-Z]?[a-zµμ]+|[A-Z]+", name)
        last = words[-1].lower() if words else ""
        last = {"millis": "ms", "micros": "us", "nanos": "ns"}.get(last, last)
        if last in ("d", "y", "day", "week", "year") or (len(words) < 2 and len(last) < 5):
            return ("ms" if last == "ms" else None), False
        return unit_or_none(last), False
