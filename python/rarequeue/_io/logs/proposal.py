"""What a table holds, and the command that would fit it."""

import re
import shlex
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._io.logs.cells.clock import DAY
from rarequeue._io.logs.cells.column import ColumnReader
from rarequeue._io.logs.cells.text import Cells, blank, trimmed
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.quantities import Evaluation
from rarequeue._io.logs.tools import tool_of, unit_of

RESPONSE_WORDS = re.compile(r"response|sojourn|turnaround|latency|time.?in.?system", re.IGNORECASE)
_ARRIVAL_WORDS = re.compile(
    r"arriv|submit|creat|queued|entry|stamp|^(ts?|at|when|time|date)(\b|_)", re.I
)
_SERVICE_WORDS = re.compile(r"service|duration|took|elapsed|talk|handl|aht|run.?time|secs", re.I)
_COUNT_WORDS = re.compile(r"count|calls|requests|arrivals|volume|offered|hits|^n$", re.IGNORECASE)
_START_WORDS, _END_WORDS = (
    re.compile(w, re.I) for w in (r"start|beg[ia]n", r"end|finish|stop|exit")
)
_MOST_LISTED = 40
TIMES_OF_DAY = "times of day or durations"


@dataclass(frozen=True, eq=False)
class Glance:
    """What the first cells of a column are."""

    place: int
    name: str  # as an option takes it
    kind: str
    values: Reals
    example: str


def glances(table: Table) -> list[Glance]:
    return [glance(table, place) for place in range(min(len(table.names), 10 * _MOST_LISTED))]


def glance(table: Table, place: int) -> Glance:
    cells, name = trimmed(table.sample[place]), table.names[place] or str(place + 1)
    cells = cells.filter(~blank(cells))
    example = cells[:1].cast(pa.string())[0].as_py() if len(cells) else ""
    for dates in (None, "day-first"):
        reader = ColumnReader("comma" if table.points_may_group else "point", dates, False)
        reader.add(Cells(cells, np.arange(len(cells)), ""))
        try:
            column = reader.finish()
            found = Evaluation("", "", None, True, table, {place: column}, None).of(place)
        except InputError:
            continue
        values = found.values[np.isfinite(found.values)]
        if 2 * len(values) <= len(cells):
            break
        if found.kind == "moment":
            kind = "times" if (values % DAY).any() else "dates"
        elif found.kind == "duration":
            kind = TIMES_OF_DAY if found.of_day else "durations"
        else:
            kind = "numbers" if (values % 1).any() else "whole numbers"
        return Glance(place, name, kind, values, example)
    return Glance(place, name, "text", np.zeros(0), example)


def is_regular(times: Reals) -> bool:
    """Whether they look like the starts of equal intervals."""
    gaps = np.diff(np.unique(times[:100_000]))
    return len(gaps) > 4 and bool(np.mean(np.isclose(gaps, np.median(gaps), rtol=1e-6)) > 0.8)


def count_column(found: list[Glance]) -> Glance | None:
    """Returns the column that is likeliest to hold each interval's arrivals. A column that only
    rises is taken for row numbers."""
    whole = [
        own
        for own in found
        if own.kind == "whole numbers" and own.values.min() >= 0 and np.ptp(own.values)
        if (np.diff(own.values) < 0).any() or _COUNT_WORDS.search(own.name)
    ]
    return _named(whole, _COUNT_WORDS) or next(iter(whole), None)


def proposal(table: Table, log: str) -> str:
    """Returns a listing of the columns, and a command that would fit them."""
    found, tool = glances(table), tool_of(table)
    width = min(max(len(own.name) for own in found), 40)
    lines = [
        f"no column is named. It has {len(table.names):,}"
        + (f", as {tool.name} writes them:" if tool else ":")
    ]
    for own in found[:_MOST_LISTED]:
        unit = unit_of(table, own.place)[0] if own.kind == "durations" else None
        kind = own.kind + (f" in {unit}" if unit else "")
        name = shown(table.names[own.place])[1:-1]
        lines.append(f"  {own.place + 1:>2}  {name:{width}}  {kind}, such as {shown(own.example)}")
    if tool and table.find(tool.service) is not None:
        flags = ["--arrivals", tool.arrivals, "--service", tool.service]
    elif not (flags := _flags(found)):
        return "\n".join([*lines, "None looks like times of arrival. Name it with --arrivals."])
    command = shlex.join(["rarequeue", "fit", log, *flags, "--servers", "1", "--out", "model.toml"])
    return "\n".join(
        [*lines, "Check these columns, put in your number of servers, and run:", f"  {command}"]
    )


def _named(found: list[Glance], words: re.Pattern[str]) -> Glance | None:
    return next((own for own in found if words.search(own.name)), None)


def _formula(left: Glance, sign: str, right: Glance) -> str:
    def term(own: Glance) -> str:
        return f"${own.name}" if own.name.isdigit() else own.name

    return f"{term(left)} {sign} {term(right)}"


def _flags(found: list[Glance]) -> list[str]:
    def of(*kinds: str) -> list[Glance]:
        return [own for own in found if own.kind in kinds]

    clocks, amounts = of(TIMES_OF_DAY), of("durations", "numbers", "whole numbers")
    rising = [
        own
        for own in amounts + clocks
        if np.mean((steps := np.diff(own.values, append=np.inf)) >= 0) > 0.9
        if (steps[:-1] > 1).any() or own.kind != "whole numbers"
    ]
    if not (times := of("times") or clocks or of("dates") or rising):
        return []
    arrivals = _named(times, _ARRIVAL_WORDS) or times[0]
    dated = times is clocks and of("dates")
    flags = ["--arrivals", _formula(dated[0], "+", arrivals) if dated else arrivals.name]
    rest = [own for own in amounts + clocks if own is not arrivals and own not in rising]
    if is_regular(arrivals.values) and (counts := count_column(rest)):
        flags, rest = [*flags, "--counts", counts.name], [own for own in rest if own is not counts]
    start, end = _named(times, _START_WORDS), _named(times, _END_WORDS)
    if service := _named(rest, _SERVICE_WORDS):
        return [*flags, "--service", service.name]
    if start and end and start is not end:
        return [*flags, "--service", _formula(end, "-", start)]
    if response := _named(rest, RESPONSE_WORDS):
        return [*flags, "--response", response.name]
    if end and end is not arrivals:
        return [*flags, "--response", _formula(end, "-", arrivals)]
    likely = [own for own in rest if own.kind != "whole numbers"]
    return [*flags, "--service", likely[0].name] if likely else flags
