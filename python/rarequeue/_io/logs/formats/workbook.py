"""Excel workbooks."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO, Any

import openpyxl

from rarequeue._checks import InputError, shown
from rarequeue._io.files import damage
from rarequeue._io.logs.formats.header import HEAD_ROWS, find_header
from rarequeue._io.logs.formats.table import Table, cell_text, in_parts

_MOST_SHEET_ROWS = 2**20  # as in Excel
_MOST_SHEETS, _MOST_SHEET_COLUMNS = 50, 500


def workbook_table(file: IO[bytes], wanted: Sequence[str]) -> Table:
    """Reads the first sheet that has the wanted columns, or else the first with a header."""
    with damage("a workbook"), warnings.catch_warnings(action="ignore"):  # of styles
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    found = []
    for sheet in sheets[:_MOST_SHEETS]:
        head = islice(_rows(sheet, _MOST_SHEET_COLUMNS), HEAD_ROWS)
        if header := find_header([list(map(_text, row)) for row in head], wanted):
            found.append((header, sheet))
    if not found:
        raise InputError("is a workbook with no cells. Give a sheet with a row for each customer.")
    header, sheet = max(found, key=lambda pair: pair[0].merit)

    def rows(places: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
        for line, row in enumerate(_rows(sheet, len(header.names)), 1):
            if line > header.first_row:
                yield line, [_text(row[place]) for place in places]

    table = Table(header.names, in_parts(rows), header.units, row_word="row")
    if len(found) > 1:
        table.notes.append(f"Of {len(found)} sheets, only {shown(sheet.title)} was read.")
    return table


def _rows(sheet: Any, width: int) -> Iterator[Sequence[Any]]:
    # Some programs write the size of a sheet wrongly, and the rows beyond it would be lost.
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(max_col=width, values_only=True), _MOST_SHEET_ROWS)
    while True:
        with damage("a workbook"), warnings.catch_warnings(action="ignore"):
            some = list(islice(rows, HEAD_ROWS))
        if not some:
            return
        yield from some


def _text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, the point cannot be taken to part thousands.
        return f"{value:.17e}" if value % 1 else f"{value:.0f}"
    return cell_text(value)
