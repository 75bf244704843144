"""Which rows meet a condition, such as "status < 500 and method == 'GET'"."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rarequeue._arrays import Flags
from rarequeue._checks import InputError
from rarequeue._io.logs.cells.text import Cells, as_text, flags, groups, matches
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.formulas import Constant, Formula, Operation, parts_of, places_in
from rarequeue._io.logs.options import LogFormat
from rarequeue._io.logs.quantities import value_of

_SIGNS_THAT_HOLD = {"<": [-1], "<=": [-1, 0], "==": [0], "!=": [-1, 1], ">=": [0, 1], ">": [1]}


def is_other(column: pa.Array, pattern: str) -> Flags:
    """Flags the rows that are no customers, by a pattern from the table of tools."""
    if "<parent>" not in pattern:
        return matches(as_text(column), pattern.removeprefix("!")) != pattern.startswith("!")
    found, parts = groups(as_text(column), pattern)
    return found & flags(pc.is_in(parts["parent"], as_text(column)))


def holds(formula: Formula, cells: Mapping[int, Cells], table: Table, form: LogFormat) -> Flags:
    """No comparison of numbers holds for a cell that is no number."""
    match formula:
        case Operation("not", _, inner):
            return ~holds(inner, cells, table, form)
        case Operation("and" | "or" as sign, left, right):
            one, other = (holds(own, cells, table, form) for own in (left, right))
            return one & other if sign == "and" else one | other
        case Operation("==" | "!=" as sign, int(place), str(text)):
            same = pc.equal(pc.utf8_lower(as_text(cells[place].values)), text.lower())
            return flags(same) == (sign == "==")
        case Operation(sign, left, right) if sign in _SIGNS_THAT_HOLD and places_in(formula):
            # A number with no unit is in that of its column.
            timed = any(isinstance(own, Constant) and own.in_seconds for own in parts_of(formula))
            how = {"text": "it", "unit": None if timed else "s", "is_time": False}
            gaps = value_of(Operation("-", left, right), cells, table, form, **how).values
            return np.isin(np.sign(gaps), _SIGNS_THAT_HOLD[sign])
    raise InputError("""it compares no column. Write as in "status < 500 and method == 'GET'".""")
