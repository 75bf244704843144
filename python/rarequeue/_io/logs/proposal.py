"""What a table holds, and the command that would fit it."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._io.logs.cells.clock import DAY
from rarequeue._io.logs.cells.text import Cells, as_text, blank, trimmed
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.formulas import parsed
from rarequeue._io.logs.options import LogFormat
from rarequeue._io.logs.quantities import value_of

RESPONSE_WORDS = re.compile(r"response|sojourn|turnaround|latency|time.?in.?system", re.IGNORECASE)
_ARRIVAL_WORDS = re.compile(r"(?i)arriv|submit|creat|queued|entry|stamp|^(ts?|at|when|time)(\b|_)")
_SERVICE_WORDS = re.compile(r"service|talk|handl|aht|run.?time", re.IGNORECASE)
_TIME_WORDS = re.compile(r"duration|took|elapsed|secs", re.IGNORECASE)  # with the wait or without
_COUNT_WORDS = re.compile(r"count|calls|requests|arrivals|volume|offered|hits|^n$", re.IGNORECASE)
_START_WORDS, _END_WORDS = re.compile("(?i)start|beg[ia]n"), re.compile("(?i)end|finish|stop|exit")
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
    example = as_text(cells[:1])[0].as_py() if len(cells) else ""
    for dates in (None, "day-first"):
        form = LogFormat(None, decimal="comma" if table.points_may_group else "point", dates=dates)
        with suppress(InputError):
            found = value_of(place, {place: Cells(cells)}, table, form)
            if 2 * len(values := found.values[np.isfinite(found.values)]) <= len(cells):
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


def listing(table: Table) -> list[str]:
    found = glances(table)[:_MOST_LISTED]
    width, by = min(max(len(own.name) for own in found), 40), table.tool and table.tool.name
    lines = [f"has {len(table.names):,} columns{f', those of {by}' if by else ''}:"]
    for own in found:
        unit = table.unit(own.place)[0] if own.kind == "durations" else None
        kind, name = own.kind + (f" in {unit}" if unit else ""), shown(table.names[own.place])[1:-1]
        lines.append(f"  {own.place + 1:>2}  {name:{width}}  {kind}, such as {shown(own.example)}")
    return lines


def proposed(table: Table, form: LogFormat, servers: int | None) -> dict[str, str]:
    """The options that the table suggests, beside those of `form`. An InputError asks what only
    the user can know."""
    if table.question and not (form.durations and form.arrivals):
        raise InputError(table.question)
    options: dict[str, str] = {}
    for option, formulas in table.tool.options.items() if table.tool else ():
        for formula in formulas.split("|"):
            with suppress(InputError):
                parsed(formula, table)
                options.setdefault(option, formula)
    if "arrivals" not in options:
        options = _guessed(glances(table), form, servers)
    given = ["service", "response"] * bool(form.durations)
    given += ["abandoned", "waited"] * bool(form.response)
    return {o: own for o, own in options.items() if o not in given and not getattr(form, o)}


def _named(found: list[Glance], words: re.Pattern[str]) -> Glance | None:
    return next((own for own in found if words.search(own.name)), None)


def _formula(left: Glance, sign: str, right: Glance) -> str:
    def term(own: Glance) -> str:
        return f"${own.name}" if own.name.isdigit() else own.name

    return f"{term(left)} {sign} {term(right)}"


def _guessed(found: list[Glance], form: LogFormat, servers: int | None) -> dict[str, str]:
    def of(*kinds: str) -> list[Glance]:
        return [own for own in found if own.kind in kinds]

    clocks, amounts = of(TIMES_OF_DAY), of("durations", "numbers", "whole numbers")
    rising = [own for own in amounts if np.mean(np.diff(own.values, append=np.inf) >= 0) > 0.9]
    named = [own for own in rising if _ARRIVAL_WORDS.search(own.name) or own.kind == "numbers"]
    times = of("times") or clocks or of("dates") or named
    start, end = _named(times, _START_WORDS), _named(times, _END_WORDS)
    alone = times[0] if len(times) == 1 and not end else start
    if not (arrivals := _named(times, _ARRIVAL_WORDS) or alone or (form.arrivals and found[0])):
        raise InputError("Which column has the times of arrival? Name it with --arrivals.")
    dated = arrivals in clocks and of("dates")
    options = {"arrivals": _formula(dated[0], "+", arrivals) if dated else arrivals.name}
    rest = [own for own in amounts + clocks if own is not arrivals and own not in rising]
    if is_regular(arrivals.values) and (counts := count_column(rest)):
        options["counts"], rest = counts.name, [own for own in rest if own is not counts]
    if service := _named(rest, _SERVICE_WORDS):
        return options | {"service": service.name}
    if start and end and start not in (end, arrivals):
        return options | {"service": _formula(end, "-", start)}
    if "counts" in options or form.durations:
        return options
    if response := _named(rest, RESPONSE_WORDS):
        return options | {"response": response.name}
    stays = [_formula(end, "-", arrivals)] if end and end is not arrivals else []
    if not (stay := next(iter(stays + [o.name for o in rest if _TIME_WORDS.search(o.name)]), "")):
        if any(own.kind != "whole numbers" for own in rest):
            raise InputError("Which column has the service times? Name it with --service.")
        return options
    if servers:
        raise InputError(
            f"Does {shown(stay)} include the wait for a server? If it does, give it as --response, "
            "and otherwise as --service."
        )
    return options | {"service": stay}
