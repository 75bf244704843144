"""Access logs. Their lines follow a layout, which is written as nginx's log_format is."""

import re
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rarequeue._checks import InputError, shown
from rarequeue._io.logs.cells.text import blank, groups, matches
from rarequeue._io.logs.formats.blocks import blocks, lines_of
from rarequeue._io.logs.formats.table import Part, Table
from rarequeue._io.logs.tools import TOOLS
from rarequeue._model.units import unit_named

_COMMON = '$remote_addr $_ident $remote_user [$time] "$request" $status $body_bytes_sent'
_USUAL = ['$_$common "$http_referer" "$http_user_agent"$rest', "$_$common$rest"]
_QUOTED = r'(?:[^"\\]|\\.)*'
# What a variable may hold, where the character after it does not say. `$_` is a prefix, as syslog
# writes one. The variables of an upstream list each server that was tried.
_SHAPES = {
    "_": r"(?:\S* )*?",
    "rest": ".*",
    "status": r"\d{3}|-1?",
    "time_local": r"\S+ \S+",
    "T[a-z]": r"[-+]?\d+",
    "upstream_.*": r'[^\s"]*(?:(?:,| :) \S+)*',
}
_TIMES = ("msec", "time_iso8601", "time_local")  # the first that is there is named "time"
_SHORT_KEYS = {"rt": "request", "urt": "upstream_response", "uct": "upstream_connect"}
_SHORT_KEYS["uht"] = "upstream_header"
_DIRECTIVES = {"h": "remote_addr", "u": "remote_user", "r": "request", "s": "status"}
_DIRECTIVES |= {"b": "body_bytes_sent", "m": "request_method", "U": "uri", "v": "host"}
_DIRECTIVES |= {"t": "time", "D": "request_time", "T": "request_time"}
_UNLIKE = "is not like the other lines of this access log. Correct it."
_WHOLE = (
    'The column "request_time" is only the first whole number after the usual fields, which may be '
    "a length, or a time in any unit. Say what it is with --log-format."
)


def access_table(file: IO[bytes], head: list[str], given: str | None) -> Table | None:
    """Reads it by the `given` layout, or else by a known one. It is None if it has none."""
    lines = pa.array(filter(None, head), pa.string())
    layouts = [(tool.layout, tool) for tool in TOOLS.values() if tool.layout]
    layouts += [(layout, TOOLS["nginx"]) for layout in _USUAL]
    unit = "s"
    if given and re.search(r"\$[{a-z]", given):
        layouts = [(given, TOOLS["nginx"])]
    elif given:
        layout, unit = _from_apache(given)
        layouts = [(layout, TOOLS["Apache"])]
    fitting = (own for own in layouts if 2 * matches(lines, _pattern(own[0])).sum() > len(lines))
    if not (found := next(fitting, None)):
        if given:
            raise InputError(
                f"its lines, such as {shown(''.join(head[:1]))}, do not follow --log-format. Copy "
                "that from the server's configuration, between single quotes."
            )
        return None
    pattern, tool = _pattern(found[0]), found[1]
    fields = groups(lines, pattern)[1]
    # Each column is a field, or the part of one that a further pattern picks out.
    columns = {name: (name, "") for name in fields if name != "rest"}
    if "request" in fields:
        columns.setdefault("request_method", ("request", r"(?P<v>\S*).*"))
        columns.setdefault("uri", ("request", r"\S* (?P<v>[^\s?]*).*"))
    if clock := next((name for name in _TIMES if name in columns and "time" not in columns), None):
        columns["time"] = columns[clock]
    if found[0] in _USUAL:
        further, timed = _further(fields["rest"])
        columns, unit = columns | further | columns, "s" * timed
        tool = tool if timed else TOOLS["a web server"]
    question = _WHOLE * ("request_time" in columns and not unit)

    def parts(places: Sequence[int]) -> Iterator[Part]:
        wanted = [list(columns.values())[place] for place in places]
        for block, first in blocks(file):
            text = pc.utf8_rtrim_whitespace(pa.array(lines_of(block)))
            read, own = groups(text, pattern)
            cells = [groups(own[f], part)[1]["v"] if part else own[f] for f, part in wanted]
            faults = [(first + int(row), _UNLIKE) for row in np.flatnonzero(~read & ~blank(text))]
            yield Part([c.filter(read) for c in cells], first + np.flatnonzero(read), faults)

    timers = (place for place, name in enumerate(columns) if name.endswith("_time"))
    units = dict.fromkeys(timers, unit) if unit and not tool.units else {}
    return Table(list(columns), parts, units, tool=tool, question=question)


def _pattern(layout: str) -> str:
    pieces = re.split(r"\$\{?(\w+)\}?", layout.strip().replace("$common", _COMMON))
    pieces[::2] = [re.sub(r"([!-/:-@[-^`{-~])", r"\\\1", text) for text in pieces[::2]]
    pattern, named = pieces[0], set()
    for name, after in zip(pieces[1::2], pieces[2::2], strict=True):
        usual = {'"': _QUOTED, "]": r"[^\]]*"}.get(after[1:2], ".*?" if name == "time" else r"\S*")
        shape = next((own for key, own in _SHAPES.items() if re.fullmatch(key, name)), usual)
        group = ":" if name in named or name[0] == "_" else f"P<{name}>"
        pattern += f"(?{group}{shape}){after}"
        named.add(name)
    return pattern


def _from_apache(layout: str) -> tuple[str, str]:
    """The same layout in nginx's names, and the unit of its request's time."""
    units = []

    def variable(found: re.Match[str]) -> str:
        detail, letter = (found[1] or "").lower(), found[2]
        name = _DIRECTIVES.get(letter, "_other")
        if letter in "DT":
            units.append("us" if letter == "D" else detail or "s")
        elif letter == "i":
            name = "http_" + re.sub(r"\W", "_", detail, flags=re.ASCII)
        elif letter == "t" and ("end:" in detail or "frac" in detail):
            name = "ended" if "end:" in detail else "_fraction"
        return "[$time]" if found[0] == "%t" else f"${{{name}}}"

    bare = layout.replace('\\"', '"').replace("\\t", "\t")
    layout = re.sub(r"%[!\d,<>]*(?:\{([^}]*)\})?([a-zA-Z])", variable, bare)
    return layout, unit_named(units[0]) if units else ""


def _further(rest: pa.Array) -> tuple[dict[str, tuple[str, str]], bool]:
    """The columns after the usual fields: each key=value, and the first two numbers. nginx writes
    its times with decimals, so it returns whether there are any, and then those come first."""
    text, columns = " ".join(rest.to_pylist()), {}
    for key in re.findall(r"(?<!\S)([\w.-]+)=", re.sub(f'"{_QUOTED}"', '""', text), re.ASCII):
        name = f"{_SHORT_KEYS[key]}_time" if key in _SHORT_KEYS else key
        columns[name] = "rest", rf'.*?\s{re.escape(key)}=(?P<v>"{_QUOTED}"|\S*).*'
    if "request_time" in columns:
        return columns, "." in "".join(groups(rest, columns["request_time"][1])[1]["v"].to_pylist())
    for number in (r"\d+\.\d+", r"\d+"):
        before, after = r'(?:[^"]|"[^"]*")*?\s', r"(?:\s.*)?"
        if matches(rest, first := f"{before}(?P<v>{number}){after}").any():
            columns["request_time"] = "rest", first
            if matches(rest, second := rf"{before}{number}\s+(?P<v>[\d.]+|-){after}").any():
                columns.setdefault("upstream_response_time", ("rest", second))
            return columns, "." in number
    return columns, False
