"""One pass over a table, for the columns that a fit needs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rarequeue import _checks as check
from rarequeue._arrays import Flags, Integers
from rarequeue._checks import InputError, shown
from rarequeue._io.logs.cells.column import ColumnReader
from rarequeue._io.logs.cells.text import Cells, Column, as_text, blank, matches, trimmed
from rarequeue._io.logs.conditions import holds, is_other
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.formulas import parsed, places_in
from rarequeue._io.logs.options import LogFormat

MOST_ROWS = 200_000_000
SKIP = "give --skip-unreadable to leave such rows out"
_MOST_LABELS, _MOST_SUMS = 100_000, 10_000
_SUMMARY = r"(?:grand |sub-?)?totals?\b.*|(?:sum|average|mean):?"


@dataclass
class Rows:
    """The rows that are not blank. `columns` and `readers` are by place."""

    table: Table
    lines: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    columns: dict[int, Column] = field(default_factory=dict)
    readers: dict[int, ColumnReader] = field(default_factory=dict)
    labels: Integers | None = None  # of the column of classes, as places in `names`
    gave_up: Flags | None = None
    names: dict[str, int] = field(default_factory=dict)
    # Those whose first cell is such as "Total" or "sum", with that cell.
    summaries: dict[int, str] = field(default_factory=dict)
    broken: list[int] = field(default_factory=list)  # the lines that could not be cut into cells
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"{self.table.row_word} {self.lines[row]}"


def read_rows(table: Table, places: Sequence[int], form: LogFormat) -> Rows:
    rows, by = Rows(table), table.place(form.by) if form.by else None
    rows.readers = {
        p: ColumnReader(form.decimal, form.dates, table.points_may_group) for p in places
    }
    tests = {o: parsed(getattr(form, o), table) for o in ("where", "abandoned") if getattr(form, o)}
    others = [
        (place, pattern, what)
        for names, pattern, what in (table.tool.others if table.tool else ())
        for place in map(table.find, names.split("|"))
        if place is not None
    ]
    tested = [*(p for own in tests.values() for p in places_in(own)), *(p for p, *_ in others)]
    wanted = list(dict.fromkeys(p for p in (*places, by, *tested, 0) if p is not None))
    lines, labels, gave_up, count, left_out = [], [], [], 0, Counter[str]()

    def meeting(option: str) -> Flags:
        with check.at(f"--{option} is {shown(getattr(form, option))}"):
            return holds(tests[option], cells, table, form)

    for part in table.parts(wanted):
        for line, complaint in part.faults if not form.skip_unreadable else ():
            raise InputError(f"{table.row_word} {line}: {complaint} Or {SKIP}.")
        rows.broken += [line for line, _ in part.faults]
        cells = {
            p: Cells(trimmed(own), part.lines, f"{table.row_word} {{}}, column {table.title(p)}")
            for p, own in zip(wanted, part.columns, strict=True)
        }
        kept: Flags = ~np.all([blank(own.values) for own in cells.values()], axis=0)
        unwanted = [(what, is_other(cells[p].values, pattern)) for p, pattern, what in others]
        unwanted += [("not as --where asks", ~meeting("where"))] if form.where else []
        for what, own in unwanted:
            left_out[what] += int(np.count_nonzero(kept & own))
            kept &= ~own
        lines.append(part.lines[kept].astype(np.int32))
        if not kept.all():
            cells = {p: Cells(c.values.filter(kept), lines[-1], c.place) for p, c in cells.items()}
        for place, reader in rows.readers.items():
            reader.add(cells[place])
        labels += [] if by is None else [_labels(cells[by].values, rows)]
        gave_up += [meeting("abandoned")] if form.abandoned else []
        if 0 not in rows.readers and _has_words(first := cells[0].values):
            for row in np.flatnonzero(matches(first, _SUMMARY))[: _MOST_SUMS - len(rows.summaries)]:
                rows.summaries[count + int(row)] = first[row].as_py()
        if (count := count + len(lines[-1])) > MOST_ROWS:
            raise InputError(f"has over {MOST_ROWS:,} rows. Give a part of it.")
    rows.notes = [f"{n:,} rows are {what}, and were left out." for what, n in (+left_out).items()]
    if not count:
        raise InputError(" ".join(["has no rows of customers.", *rows.notes, "Give one for each."]))
    rows.lines = np.concatenate(lines)
    rows.labels, rows.gave_up = (np.concatenate(own) if own else None for own in (labels, gave_up))
    rows.columns = {place: reader.finish() for place, reader in rows.readers.items()}
    return rows


def _has_words(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) and (pc.max(column).as_py() or "") >= "A"


def _labels(column: pa.Array, rows: Rows) -> Integers:
    encoded = as_text(column).dictionary_encode()
    names = [rows.names.setdefault(own, len(rows.names)) for own in encoded.dictionary.to_pylist()]
    if len(rows.names) > _MOST_LABELS:
        raise InputError(f"--by has over {_MOST_LABELS:,} values. Name a column with a few.")
    return np.array(names, np.int32)[encoded.indices.to_numpy()]
