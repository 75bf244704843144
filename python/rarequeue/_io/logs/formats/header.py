"""Telling the header of a table from its titles, its comments and its data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from rarequeue._checks import folded
from rarequeue._model.units import unit_or_none

HEAD_ROWS = 300
# A number, with any marks and unit, or anything with a time or a date in it.
_VALUE = re.compile(
    r"[-+]?[\d.,](?:[\d.,']|[ \u00a0\u202f]\d{3}(?!\d))*+"
    r"(?:e[-+]?\d++)?\s*+(?:[a-zµ]{1,3}[\d.]*+)*+|PT?\d\S*"
    r"|.{0,40}(?:\d:\d\d|\d[-/.]\d\d?[-/.]\d).{0,30}",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=+:| ]*")


@dataclass(frozen=True)
class Header:
    names: list[str]  # all empty if there is no header
    units: dict[int, str]
    first_row: int  # of the data
    has_wanted: bool
    has_values: bool

    @property
    def merit(self) -> tuple[bool, ...]:
        """A key for choosing among ways to split a text into cells, or among sheets."""
        return self.has_wanted, self.has_values, any(self.names), len(self.names) > 1


def find_header(
    rows: Sequence[Sequence[str]], wanted: Sequence[str], comments: Sequence[bool] = ()
) -> Header | None:
    """Finds the header among the first rows. It is the row that holds the `wanted` names, or else
    the last row with a word above each column of values. It may be a comment. Returns None if all
    rows are blank."""
    rows = [_trimmed(row) for row in rows]
    commented = {i for i, flag in enumerate(comments) if flag}
    body = [i for i, row in enumerate(rows) if row and i not in commented]
    if not body:
        return None
    later = [rows[i] for i in body[len(body) // 2 :]]
    counts = Counter(place for row in later for place, cell in enumerate(row) if _is_value(cell))
    places = [place for place, count in counts.items() if 2 * count >= len(later)]

    def values(row: Sequence[str]) -> int:
        return sum(place < len(row) and _is_value(row[place]) for place in places)

    def heads(row: Sequence[str]) -> bool:
        words = sum(place < len(row) and bool(row[place]) for place in places) - values(row)
        # One column may lack its name, as an index does.
        return words >= max(len(places) - 1, 1) and 2 * values(row) < words

    keys = {folded(name) for name in wanted if not name.strip().isdigit()}
    naming = [i for i, row in enumerate(rows) if keys and keys <= set(map(folded, row))]
    naming = [i for i in naming if i not in commented] or naming
    width = Counter(map(len, later)).most_common(1)[0][0]
    if naming:
        top: int | None = max(naming, key=lambda i: len(rows[i]))
    else:
        # A title may hold a date, but data go on.
        full = [i for i in body if 2 * values(rows[i]) > len(places)]
        runs = set(pairwise(body)) & set(pairwise(full))
        first = min(runs)[0] if runs else full[0] if full else body[0] + 1
        above = [i for i in range(first) if heads(rows[i]) or (not places and rows[i])]
        above = [i for i in above if not _is_rule(rows[i]) and not _units(rows[i], places)] or [
            i for i in above if not _is_rule(rows[i])
        ]
        plain = [i for i in above if i not in commented]
        above = plain or [i for i in above if len(rows[i]) == width]
        top = max(reversed(above), key=lambda i: len(rows[i]), default=None)
        if top is None:
            unnamed = [""] * max(map(len, later))
            return Header(unnamed, {}, full[0] if full else body[0], False, bool(places))
    assert top is not None
    units: dict[int, str] = {}
    first = top + 1
    for i in (i for i in body if i > top):
        if not _is_rule(rows[i]) and (units or not (units := _units(rows[i], places))):
            break
        first = i + 1
    return Header(list(rows[top]), units, first, bool(naming), bool(places))


def _trimmed(row: Sequence[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    return len(cell) < 100 and bool(_VALUE.fullmatch(cell))


def _is_rule(row: Sequence[str]) -> bool:
    return bool(_RULE.fullmatch("".join(row))) and any(len(cell) > 1 for cell in row)


def _units(row: Sequence[str], places: Sequence[int]) -> dict[int, str]:
    """Returns each column's unit if this is a row of units, and otherwise nothing."""
    if any(place < len(row) and _is_value(row[place]) for place in places):
        return {}
    named = {place: unit_or_none(cell.strip("[]() ")) for place, cell in enumerate(row)}
    return {place: unit for place, unit in named.items() if unit}
