"""Numbers with a decimal point or a decimal comma."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._io.logs.cells.text import SPACES, Cells, flags, matches, reals

MARKS = {"point": ".", "comma": ","}
NUMBER = rf"[-+]?[.,]?\d[\d.,'’{SPACES}]*(?:e[-+]?\d+)?"  # noqa: RUF001
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SAMPLE = 2000


class NumberReader:
    """Reads one column. Its decimal mark is settled by the first cells that show it."""

    def __init__(self, decimal: str | None, points_may_group: bool) -> None:
        self._mark = MARKS[decimal] if decimal else None
        self._points_may_group = points_may_group
        self._doubt: str | None = None
        self._assumed = ""

    @property
    def complaint(self) -> str:
        kind = next((name for name, mark in MARKS.items() if mark == self._mark), None)
        return f"is not a number{f' with a decimal {kind},' if kind else ''} like the others."

    def read(self, cells: Cells) -> Reals:
        """Returns the numbers, with NaN for a cell that is not one."""
        text = cells.values
        if self._mark is None:
            self._settle(cells)
        if (self._mark or self._assumed) == ",":  # Arrow's own replacing is far slower
            *layout, data = text.buffers()
            swapped = pa.py_buffer(bytes(data or b"").translate(bytes.maketrans(b".,", b",.")))
            text = pa.Array.from_buffers(
                text.type, len(text), [*layout, swapped], offset=text.offset
            )
        try:
            return reals(text)
        except pa.ArrowInvalid:
            grouping = f"[,'’{SPACES}]"  # noqa: RUF001
            grouped = rf"[-+]?[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+(?:\.\d*)?"
            bare = pc.replace_substring_regex(text, grouping, "")
            return reals(pc.if_else(matches(text, f"{_PLAIN}|{grouped}"), bare, None))

    def finish(self) -> None:
        """Raises if the column never showed what its commas or points are."""
        if self._doubt and self._mark != self._assumed:
            raise InputError(self._doubt)

    def _settle(self, cells: Cells) -> None:
        earlier, text = self._doubt, cells.values
        marked = flags(pc.match_substring(text, ".")) | flags(pc.match_substring(text, ","))
        for row in np.flatnonzero(marked)[:_SAMPLE].tolist():
            cell = text[row].as_py()
            last = max(",.", key=cell.rfind)
            if not re.fullmatch(NUMBER, cell, re.IGNORECASE):
                continue
            if cell.count(last) > 1:
                self._mark = ",."[last == ","]
            elif not re.fullmatch(r"[-+]?[1-9]\d{0,2}[,.]\d{3}", cell) or (
                last == "." and not self._points_may_group
            ):
                self._mark = last
            elif self._doubt is None:
                self._assumed = last
                self._doubt = cells.complaint(
                    row,
                    "may have a decimal mark or a thousands separator. Say which mark is the "
                    "decimal one: --decimal point or --decimal comma (in a model file, the key "
                    "decimal).",
                )
            if self._mark:
                # Nothing has been read under the assumption, if it was made in this part.
                self._doubt = earlier
                return
