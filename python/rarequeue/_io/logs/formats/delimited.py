"""Text whose cells are parted by a delimiter, by spaces, or by their fixed widths."""

import csv
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from rarequeue._checks import InputError
from rarequeue._io.logs.formats.blocks import blocks, line_count, lines_of
from rarequeue._io.logs.formats.header import HEAD_ROWS, Header, find_header
from rarequeue._io.logs.formats.table import Part, Row, Table
from rarequeue._io.logs.tools import TOOLS

# In the order of preference, where several fit equally well.
_DELIMITERS = "\t;|, "
_COMMENT = re.compile(r"\s*(?:#+(?:fields:?)?|//|%|;(?= |$))\s*", re.IGNORECASE)
_RULER = re.compile(r" *-{2,}(?: +-{2,})+ *")
_QUOTE = "Quote each cell that holds the delimiter, or a decimal comma."


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    spans: tuple[tuple[int, int], ...]  # of each column's characters, where those are fixed
    header: Header
    comment: re.Pattern[bytes] | None  # matches the lines that are like the head's comments
    trailing: int  # the empty cells that end each row


def delimited_table(file: IO[bytes], head: list[str], wanted: Sequence[str]) -> Table:
    layout = _layout(head[:HEAD_ROWS], wanted)
    names, parts = layout.header.names, partial(_parts, file, layout)
    for tool in TOOLS.values():
        if tool.opening and re.match(tool.opening, head[0]):
            names = [*tool.columns.split(), *[""] * len(names)][: len(names)]
    return Table(names, parts, layout.header.units, points_may_group=layout.delimiter == ";")


def _layout(head: list[str], wanted: Sequence[str]) -> _Layout:
    marks = [_COMMENT.match(line) for line in head]
    if all(mark or not line.strip() for mark, line in zip(marks[1:], head[1:], strict=True)):
        marks = [None] * len(head)
    bare = [line[mark.end() :] if mark else line for mark, line in zip(marks, head, strict=True)]
    ruler = next(filter(_RULER.fullmatch, head), "")
    spans = tuple(found.span() for found in re.finditer("-+", ruler))
    # A table whose first column is named "#" has no comments.
    readings = [(bare, marks), (head, marks[:0])][: 1 + any(marks)]
    found = []
    for lines, comments in readings:
        for delimiter in _DELIMITERS:
            fixed = spans if delimiter == " " else ()
            rows = [_cut(line, delimiter, fixed) for line in lines]
            if not (header := find_header(rows, wanted, list(map(bool, comments)))):
                continue
            signs = {re.escape(mark[0].strip()[:1]) for mark in comments if mark}
            comment = re.compile(f"(?m)^ *(?:{'|'.join(signs)}).*".encode()) if signs else None
            last = next(row for row in reversed(rows) if any(row))
            trailing = max(len(last) - len(header.names), 0)
            if lines is bare or len(last) == len(header.names):
                fits = len(last) >= len(header.names) and not "".join(last[len(header.names) :])
                layout = _Layout(delimiter, fixed, header, comment, trailing)
                found.append(((*header.merit, fits), layout))
    if not found:
        raise InputError("is empty. Give a table with a row for each customer.")
    return max(found, key=lambda pair: pair[0])[1]


def _cut(line: str, delimiter: str, spans: Sequence[tuple[int, int]]) -> list[str]:
    if spans:
        return [line[start:end] for start, end in spans]
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _parts(file: IO[bytes], layout: _Layout, places: Sequence[int]) -> Iterator[Part]:
    """Yields the parts of the table. Another thread splits the next part while one is read."""
    parts = _cut_blocks(file, layout, places)
    if (part := next(parts, None)) is not None:
        yield part  # it may be wanted only as a sample
    with ThreadPoolExecutor(1) as helper:
        coming = helper.submit(next, parts, None)
        while (part := coming.result()) is not None:
            coming = helper.submit(next, parts, None)
            yield part


def _cut_blocks(file: IO[bytes], layout: _Layout, places: Sequence[int]) -> Iterator[Part]:
    for block, line in blocks(file):
        if (skipped := layout.header.first_row + 1 - line) > 0:
            block, line = b"".join(block.split(b"\n", skipped)[skipped:]), line + skipped
        if layout.comment:
            block = layout.comment.sub(b"", block)
        if layout.delimiter == " " and not layout.spans:
            block = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]{2,}|\t", b" ", block))
        if block:
            part = _regular(block, line, layout, places)
            yield part or Part.of_rows([*_rows(lines_of(block), line, layout, places)], len(places))


def _regular(block: bytes, line: int, layout: _Layout, places: Sequence[int]) -> Part | None:
    """Splits a block quickly, if each line is one row with all its cells. Otherwise it is None."""
    if layout.spans:
        return None
    width = len(layout.header.names)
    names = [str(place) for place in range(width + layout.trailing)]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            arrow_csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[*(names[place] for place in places), *names[width:]],
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    extra = any(column.unique().to_pylist() != [""] for column in columns[len(places) :])
    if extra or len(table) != line_count(block):
        return None
    return Part(columns[: len(places)], line + np.arange(len(table)))


def _rows(lines: list[str], first: int, layout: _Layout, places: Sequence[int]) -> Iterator[Row]:
    width, done = len(layout.header.names), 0
    while done < len(lines):
        start = done
        rest = (lines[i] + "\n" for i in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=layout.delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                line, done = first + done, start + reader.line_num
                if layout.spans:
                    cells = _cut(lines[done - 1], " ", layout.spans)
                elif _swallows_rows(cells, layout):
                    done = line - first
                    raise csv.Error
                if any(map(str.strip, cells[width:])):
                    yield line, f"has more cells than the table's {width} columns. {_QUOTE}"
                elif layout.delimiter == " " and 0 < len(cells) < width:
                    yield line, f"has only {len(cells)} of the table's {width} cells. Complete it."
                else:
                    yield line, [cells[place] if place < len(cells) else "" for place in places]
        except csv.Error:
            yield first + done, "opens a quotation mark that it does not close. Close it."
            done += 1


def _swallows_rows(cells: list[str], layout: _Layout) -> bool:
    """Whether a quoted cell holds what look like further rows of the table."""
    inner = (line for cell in cells if "\n" in cell for line in cell.split("\n")[1:])
    delimiters = len(layout.header.names) - 1
    return any(
        line.count(layout.delimiter) >= delimiters and re.search(r"\d", line) for line in inner
    )
