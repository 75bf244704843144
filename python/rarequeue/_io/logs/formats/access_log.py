"""Web servers' access logs in the common or combined format, with any times at the line's end."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO

from rarequeue._io.logs.formats.blocks import blocks, lines_of
from rarequeue._io.logs.formats.table import Table, in_parts

_QUOTED = r'(?:[^"\\]|\\.)*+'
_LINE = re.compile(
    r"(?:\S++ )??(?P<remote_addr>\S++) \S++ (?P<remote_user>\S++) \[(?P<time>[^\]]++)\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>\d{{3}}|-) (?P<body_bytes_sent>\d++|-)'
    rf'(?: "(?P<http_referer>{_QUOTED})" "(?P<http_user_agent>{_QUOTED})")?(?P<rest>.*+)'
)
_FIELD = re.compile(rf'(?:([\w.-]++)=)?(?:"({_QUOTED})"|(\S++))')
_NUMBER = re.compile(r"\d+(?:\.\d+)?|-")
# The names of numbers that stand at the end with no key, in their usual order.
_UNNAMED = ("request_time", "upstream_response_time")
_SHORT_KEYS = {
    "rt": "request_time",
    "urt": "upstream_response_time",
    "uct": "upstream_connect_time",
    "uht": "upstream_header_time",
}
_UNLIKE = "is not like the other lines of this access log. Correct it."


def is_access_log(head: list[str]) -> bool:
    return 2 * sum(bool(_LINE.fullmatch(line)) for line in head) > sum(map(bool, head))


def access_table(file: IO[bytes], head: list[str]) -> Table:
    records = list(filter(None, map(_record, head)))
    names = list(dict.fromkeys(name for record in records for name in record))
    # nginx writes seconds with three decimals. A whole number, as Apache writes, has no one unit.
    units = {
        place: "s"
        for place, name in enumerate(names)
        if name in _SHORT_KEYS.values() and any("." in record.get(name, "") for record in records)
    }
    return Table(names, lambda places: in_parts(_rows(file, names, places), len(places)), units)


def _rows(
    file: IO[bytes], names: list[str], places: Sequence[int]
) -> Iterator[tuple[int, list[str] | str]]:
    for block, first in blocks(file):
        for number, line in enumerate(lines_of(block), first):
            if line.strip():
                record = _record(line)
                yield number, [record.get(names[p], "") for p in places] if record else _UNLIKE


def _record(line: str) -> dict[str, str] | None:
    if not (found := _LINE.fullmatch(line)):
        return None
    record = found.groupdict("")
    method, _, target = record["request"].partition(" ")
    record.update(request_method=method, uri=target.partition(" ")[0].partition("?")[0])
    unnamed = partial(next, iter(_UNNAMED), None)
    for key, quoted, bare in _FIELD.findall(record.pop("rest")):
        name = _SHORT_KEYS.get(key, key) or (_NUMBER.fullmatch(bare) and unnamed())
        if name:
            record.setdefault(name, quoted or bare)
    return record
