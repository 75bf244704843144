"""Numbers with a decimal point or a decimal comma, and durations."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._io.logs.table import Cells

MARKS = {"point": ".", "comma": ","}
_SAMPLE = 2000
_SPACES = " \t\u00a0\u202f'"
_FILL = "Correct it, or delete the row."


class NumberReader:
    """Reads one column. Its decimal mark is settled by the first cells that show it."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        self.mark = MARKS[decimal] if decimal else None
        self.delimiter = delimiter
        self.is_clock = False  # the numbers are seconds, from cells such as 00:01:02.5
        self._doubt: InputError | None = None
        self._assumed = ""

    def read(self, cells: Cells) -> Reals:
        if not len(cells.text):
            return np.zeros(0)
        values = self._durations(cells) if ":" in cells.text[0] else self._numbers(cells)
        if not (finite := np.isfinite(values)).all():
            raise cells.refuse(int(finite.argmin()), f"is not a number with no unit. {_FILL}")
        return values

    def finish(self) -> None:
        """Raises if the column never showed what its commas or points are."""
        if self._doubt and self.mark != self._assumed:
            raise self._doubt

    def _durations(self, cells: Cells) -> Reals:
        self.is_clock = True
        text = [cell.strip().replace(",", ".") if ":" in cell else "" for cell in cells.text]
        return np.asarray(pd.to_timedelta(text, errors="coerce") / pd.Timedelta(seconds=1), float)

    def _numbers(self, cells: Cells) -> Reals:
        joined = "\0".join(cells.text)
        if self.mark is None and ("," in joined or "." in joined):
            self._settle(cells)
        mark = self.mark or self._assumed or "."
        other, spaced = ",."[mark == ","], [space for space in _SPACES if space in joined]
        if other in joined or spaced:
            grouping = f"[{re.escape(other + _SPACES)}]"
            for row, cell in enumerate(cells.text):
                whole = cell.strip().split(mark)[0]
                if re.search(grouping, cell.strip()) and not re.fullmatch(
                    rf"[-+]?[1-9]\d{{0,2}}({grouping}\d{{3}})+", whole
                ):
                    kind = "comma" if mark == "," else "point"
                    raise cells.refuse(
                        row, f"is not a number with a decimal {kind}, like the others. {_FILL}"
                    )
            joined = re.sub(grouping, "", joined)
        text: Any = np.array(joined.replace(mark, ".").replace("_", "?").split("\0"), dtype=object)
        with contextlib.suppress(ValueError):
            return np.asarray(text.astype(float))
        return np.asarray(pd.to_numeric(text, errors="coerce"), float)

    def _settle(self, cells: Cells) -> None:
        earlier = self._doubt
        marked = (row for row, cell in enumerate(cells.text) if "," in cell or "." in cell)
        for _, row in zip(range(_SAMPLE), marked, strict=False):
            cell = cells.text[row].strip()
            last = max(",.", key=cell.rfind)
            if cell.count(last) > 1:
                self.mark = ",."[last == ","]
            elif not re.fullmatch(r"[-+]?[1-9]\d{0,2}[,.]\d{3}", cell) or (
                last == "." and self.delimiter != ";"
            ):
                self.mark = last
            elif self._doubt is None:
                self._assumed = last
                self._doubt = cells.refuse(
                    row,
                    "may have a decimal mark or a thousands separator. Say which mark is the "
                    "decimal one: --decimal point or --decimal comma (in a model file, the key "
                    "decimal).",
                )
            if self.mark:
                # Nothing has been read under the assumption, if it was made in this part.
                self._doubt = earlier
                return
