"""The columns and units of common tools' output."""

import re
from dataclasses import dataclass, field

from rarequeue._checks import folded
from rarequeue._io.logs.formats.table import Table
from rarequeue._model.units import unit_or_none


@dataclass(frozen=True)
class Tool:
    """Its output is known by the `marks` among its columns."""

    name: str
    marks: tuple[str, ...]
    arrivals: str
    service: str
    units: dict[str, str] = field(default_factory=dict)
    # Where not every row is a customer: a column, the pattern of its cell in those that are, and
    # what the other rows are.
    customers: tuple[str, str, str] | None = None


def _in(unit: str, *columns: str) -> dict[str, str]:
    return dict.fromkeys(columns, unit)


_SLURM_UNITS = _in("s", "ElapsedRaw", "CPUTimeRAW") | _in("min", "TimelimitRaw")
_TOOLS = (
    Tool(
        "JMeter",
        ("timeStamp", "elapsed", "label"),
        "timeStamp",
        "elapsed",
        _in("ms", "elapsed", "Latency", "Connect", "IdleTime"),
    ),
    Tool(
        "Slurm",
        ("JobID", "Submit"),
        "Submit",
        "Elapsed",
        _SLURM_UNITS,
        ("JobID", r"[^.]*", "steps of jobs"),
    ),
    Tool("Slurm", ("Submit", "ElapsedRaw"), "Submit", "ElapsedRaw", _SLURM_UNITS),
    Tool(
        "k6",
        ("metric_name", "timestamp", "metric_value"),
        "timestamp",
        "metric_value",
        _in("ms", "metric_value"),
        ("metric_name", "http_req_duration", "other metrics than http_req_duration"),
    ),
    Tool(
        "k6",
        ("metric", "data.time", "data.value"),
        "data.time",
        "data.value",
        _in("ms", "data.value"),
        ("metric", "http_req_duration", "other metrics than http_req_duration"),
    ),
    Tool(
        "hey",
        ("response-time", "status-code", "offset"),
        "offset",
        "response-time",
        _in("s", "offset", "response-time", "Response-delay"),
    ),
    Tool(
        "ApacheBench",
        ("seconds", "ctime", "dtime", "ttime"),
        "seconds",
        "ttime",
        _in("ms", "ctime", "dtime", "ttime", "wait"),
    ),
    Tool("Vegeta", ("attack", "seq", "latency"), "timestamp", "latency", _in("ns", "latency")),
    Tool(
        "IIS",
        ("date", "time", "time-taken", "sc-substatus"),
        "date + time",
        "time-taken",
        _in("ms", "time-taken"),
    ),
    Tool("Caddy", ("ts", "duration", "request.method"), "ts", "duration", _in("s", "duration")),
    Tool(
        "Traefik",
        ("StartUTC", "Duration"),
        "StartUTC",
        "Duration",
        _in("ns", "Duration", "OriginDuration"),
    ),
    Tool(
        "Asterisk", ("calldate", "billsec"), "calldate", "billsec", _in("s", "billsec", "duration")
    ),
    Tool("a web server", ("remote_addr", "time", "request_time"), "time", "request_time"),
)


def tool_of(table: Table) -> Tool | None:
    names = set(map(folded, table.names))
    return next((tool for tool in _TOOLS if names.issuperset(map(folded, tool.marks))), None)


def unit_of(table: Table, place: int) -> tuple[str | None, bool]:
    """Returns the unit of a column of plain numbers, and whether it is known rather than guessed
    from the name."""
    name, tool = table.names[place], tool_of(table)
    known = {folded(column): unit for column, unit in tool.units.items()} if tool else {}
    if unit := table.units.get(place) or known.get(folded(name)):
        return unit, True
    # The last word, as in took_ms, "Took (ms)" and tookMillis. Alone, "s" or "min" is no unit.
    words = re.findall(r"[A-Z]?[a-zµμ]+|[A-Z]+", name)
    last = words[-1].lower() if words else ""
    last = {"millis": "ms", "micros": "us", "nanos": "ns"}.get(last, last)
    if last in ("d", "y", "day", "week", "year") or (len(words) < 2 and len(last) < 5):
        return ("ms" if last == "ms" else None), False
    return unit_or_none(last), False
