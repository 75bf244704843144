"""One pass over a table, for the columns that a fit needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from rarequeue._arrays import Flags, Integers
from rarequeue._checks import InputError
from rarequeue._io.logs.cells.column import Column, ColumnReader
from rarequeue._io.logs.cells.text import Cells, blank, first_bytes, matches, trimmed
from rarequeue._io.logs.formats.table import Part, Table
from rarequeue._io.logs.options import LogFormat
from rarequeue._io.logs.tools import tool_of

MOST_ROWS = 200_000_000
SKIP = "give --skip-unreadable to leave such rows out"
_MOST_LABELS, _MOST_SUMMARIES = 100_000, 10_000
_SUMMARY = r"(?:grand |sub-?)?totals?\b.*|(?:sum|average|mean):?"


@dataclass
class Rows:
    """The rows that are not blank. `columns` and `readers` are by place."""

    table: Table
    lines: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    columns: dict[int, Column] = field(default_factory=dict)
    readers: dict[int, ColumnReader] = field(default_factory=dict)
    labels: Integers | None = None  # of the column of classes, as places in `names`
    names: dict[str, int] = field(default_factory=dict)
    # Those whose first cell is such as "Total" or "sum", with that cell.
    summaries: dict[int, str] = field(default_factory=dict)
    broken: list[int] = field(default_factory=list)  # the lines that could not be cut into cells
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"{self.table.row_word} {self.lines[row]}"


def read_rows(table: Table, places: Sequence[int], by: int | None, form: LogFormat) -> Rows:
    rows, tool = Rows(table), tool_of(table)
    rows.readers = {
        p: ColumnReader(form.decimal, form.dates, table.points_may_group) for p in places
    }
    customers = tool.customers if tool else None
    telling = table.place(customers[0]) if customers else None
    wanted = list(dict.fromkeys(p for p in (*places, by, telling, 0) if p is not None))
    lines, labels, count, others = [rows.lines], [], 0, 0
    for part in table.parts(wanted):
        _note_faults(part, rows, form)
        cells = dict(zip(wanted, map(trimmed, part.columns), strict=True))
        kept: Flags = ~np.all([blank(column) for column in cells.values()], axis=0)
        if customers and telling is not None:
            own = matches(_text(cells[telling]), customers[1])
            others, kept = others + int(np.count_nonzero(kept & ~own)), kept & own
        if not kept.all():
            cells = {place: column.filter(kept) for place, column in cells.items()}
        lines.append(part.lines[kept].astype(np.int32))
        for place, reader in rows.readers.items():
            where = f"{table.row_word} {{}}, column {table.title(place)}"
            reader.add(Cells(cells[place], lines[-1], where))
        if by is not None:
            labels.append(_labels(cells[by], rows))
        if 0 not in rows.readers and pa.types.is_string(cells[0].type):
            found = _summaries(cells[0])[: _MOST_SUMMARIES - len(rows.summaries)]
            rows.summaries |= zip(
                (count + found).tolist(), cells[0].take(found).to_pylist(), strict=True
            )
        if (count := count + len(lines[-1])) > MOST_ROWS:
            raise InputError(f"has over {MOST_ROWS:,} rows. Give a part of it.")
    if not count:
        raise InputError("has no rows below its header. Give a row for each customer.")
    if customers and others:
        rows.notes.append(f"{others:,} rows are {customers[2]}, and were left out.")
    rows.lines, rows.labels = np.concatenate(lines[1:]), np.concatenate(labels) if labels else None
    rows.columns = {place: reader.finish() for place, reader in rows.readers.items()}
    return rows


def _note_faults(part: Part, rows: Rows, form: LogFormat) -> None:
    if part.faults and not form.skip_unreadable:
        line, complaint = part.faults[0]
        raise InputError(f"{rows.table.row_word} {line}: {complaint} Or {SKIP}.")
    rows.broken += [line for line, _ in part.faults]


def _text(column: pa.Array) -> pa.Array:
    return trimmed(column.cast(pa.string()))


def _summaries(column: pa.Array) -> Integers:
    """Most cells are ruled out by their first letter, which is much quicker than a pattern."""
    likely = np.flatnonzero(np.isin(first_bytes(column), list(b"gstamGSTAM"), kind="table"))
    return likely[matches(column.take(likely), _SUMMARY)]


def _labels(column: pa.Array, rows: Rows) -> Integers:
    encoded = _text(column).dictionary_encode()
    names = [
        rows.names.setdefault(name, len(rows.names)) for name in encoded.dictionary.to_pylist()
    ]
    if len(rows.names) > _MOST_LABELS:
        raise InputError(
            f"the column of classes has over {_MOST_LABELS:,} values. Name one with a few."
        )
    return np.array(names, np.int32)[encoded.indices.to_numpy()]
