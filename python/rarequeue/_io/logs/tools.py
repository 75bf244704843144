"""What common tools mean by their columns. The table itself is tools.toml."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources

from rarequeue._checks import folded


@dataclass(frozen=True)
class Tool:
    """Its log is known by the `marks` among its columns, or by lines in its `layout`. One with no
    header is known by the pattern of its `opening`, and has those `columns`. Where a column is
    named, "a|b" is either of two."""

    name: str
    options: dict[str, str]  # of `fit`
    marks: Sequence[str] = ()
    layout: str = ""
    opening: str = ""
    columns: str = ""
    units: dict[str, list[str]] = field(default_factory=dict)
    # Each has a column, the pattern of its cell in rows that are no customers, and what those are.
    # A "!" before it negates it. If it has a group "parent", that must be another row's cell.
    others: Sequence[tuple[str, str, str]] = ()
    running_total: bool = False  # whether its counts are one

    def unit_of(self, column: str) -> str | None:
        known = (unit for unit, names in self.units.items() if folded(column) in map(folded, names))
        return next(known, None)


_TABLE = tomllib.loads(resources.files(__package__).joinpath("tools.toml").read_text())
TOOLS = {name: Tool(name, **entry) for name, entry in _TABLE.items()}


def tool_with(columns: Sequence[str]) -> Tool | None:
    names = set(map(folded, columns))
    for tool in TOOLS.values():
        if tool.marks and all(names & set(folded(mark).split("|")) for mark in tool.marks):
            return tool
    return None
