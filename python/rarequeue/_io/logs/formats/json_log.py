"""JSON Lines, or one JSON list of records. A nested field is a column with a dotted name."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, Any

from rarequeue._checks import InputError
from rarequeue._io.logs.formats.blocks import blocks, lines_of
from rarequeue._io.logs.formats.table import Table, cell_text, in_parts
from rarequeue._io.text import utf8_chunks

# A whole document is held in memory, at about ten times its size.
_LARGEST_DOCUMENT = 64 * 2**20
_NAMING_RECORDS = 2000
_DEEPEST = 12
_COMMENT = r"(?:#|//|```).*+"
_NO_RECORD = "is not a JSON object like the other lines. Correct it."
# Numbers stay as they are written, so that no digit is lost.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)

_Path = tuple[str, ...]
_Records = Callable[[], Iterator[tuple[int, Any]]]


def is_json(start: str) -> bool:
    return bool(re.match(rf"(?:\s*+{_COMMENT})*+\s*+(\[\s*+)?\{{\s*+[\"}}]", start))


def json_table(file: IO[bytes], head: list[str]) -> Table:
    lines = [line for line in head if line.strip()][:20]
    if len(lines) > 1 and 2 * sum(isinstance(_parsed(line), dict) for line in lines) > len(lines):
        return _table(lambda: _lines(file), "line")
    records = _listed(_document(file))
    if not records:
        raise InputError("is JSON with no list of records in it. Give a record for each customer.")
    return _table(lambda: enumerate(records, 1), "record")


def _table(records: _Records, row_word: str) -> Table:
    first = (record for _, record in islice(records(), _NAMING_RECORDS))
    paths = list(dict.fromkeys(path for record in first for path in _paths(record, ()) if path))

    def rows(places: Sequence[int]) -> Iterator[tuple[int, list[str] | str]]:
        for number, record in records():
            whole = isinstance(record, dict)
            yield number, [_cell(record, paths[p]) for p in places] if whole else _NO_RECORD

    names = [cell_text(".".join(path)) for path in paths]
    return Table(names, in_parts(rows), row_word=row_word)


def _lines(file: IO[bytes]) -> Iterator[tuple[int, Any]]:
    for block, first in blocks(file):
        for number, line in enumerate(lines_of(block), first):
            if line.strip(" \t[]") and not re.match(_COMMENT, line):
                yield number, _parsed(line)


def _parsed(line: str) -> Any:
    try:
        return _DECODER.decode(line.strip().removeprefix("[").rstrip(",]"))
    except (ValueError, RecursionError):
        return None


def _document(file: IO[bytes]) -> Any:
    if file.seek(0, os.SEEK_END) > _LARGEST_DOCUMENT:
        raise InputError(
            f"is one JSON document of over {_LARGEST_DOCUMENT // 2**20} MiB. Save it as JSON "
            "Lines, with a record on each line."
        )
    try:
        return _DECODER.decode(b"".join(utf8_chunks(file)).decode())
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}. Correct it there.") from None


def _listed(value: Any, depth: int = _DEEPEST) -> list[Any]:
    """The longest list of records in a document. Lists of equal length are taken for columns."""
    if isinstance(value, list):
        return value if any(isinstance(entry, dict) for entry in value) else []
    if not isinstance(value, dict) or not depth:
        return []
    if inner := max((_listed(entry, depth - 1) for entry in value.values()), key=len, default=[]):
        return inner
    columns = {key: entry for key, entry in value.items() if isinstance(entry, list)}
    if len(set(map(len, columns.values()))) != 1:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _paths(value: Any, above: _Path) -> Iterable[_Path]:
    if not isinstance(value, dict) or len(above) == _DEEPEST:
        return [above]
    return (path for key, entry in value.items() for path in _paths(entry, (*above, key)))


def _cell(value: Any, path: _Path) -> str:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    if isinstance(value, list | dict):
        return "[...]"
    return cell_text(value)
