"""The spans in a file of traces, or in a folder of them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import IO

import msgspec
import numpy as np

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._data.traces.spans import ROW, Spans
from rarequeue._io.files import Saved, opened
from rarequeue._io.text import utf8_chunks
from rarequeue._io.traces.formats import Span, reader_for

MOST_SPANS, _LARGEST_DOCUMENT, _MOST_FILES = 20_000_000, 2**30, 1_000_000
_SPANS_AT_ONCE, _LONGEST_NAME = 2**12, 200
# Within one JSON document, a line opens with a bracket only after a comma, a colon or a bracket.
_NEXT_DOCUMENT = re.compile(rb"\n(?=[{\[])")


def read_spans(source: Saved | Path, skip_unreadable: bool) -> Spans:
    """`source` is a file of traces that has been opened, or a folder."""
    notes: list[str] = []
    damaged: list[str] | None = [] if skip_unreadable else None
    spans = _of_folder(source, damaged, notes) if isinstance(source, Path) else _of(source, damaged)
    # Each name gets the next number when it is first seen. That of no name is 0.
    services, names = (defaultdict(count(1).__next__, {"": 0}) for _ in range(2))
    parts, total = [np.zeros(0, ROW)], 0
    while some := list(islice(spans, _SPANS_AT_ONCE)):
        if (total := total + len(some)) > MOST_SPANS:
            raise InputError(f"has over {MOST_SPANS:,} spans. Give a part of it.")
        rows = [
            (
                hash(own.trace),
                hash((own.trace, own.identity)),
                hash((own.trace, own.parent)) if _has_parent(own) else 0,
                services[own.service[:_LONGEST_NAME]],
                names[own.name[:_LONGEST_NAME]],
                services[own.peer[:_LONGEST_NAME]],
                *(own.kind, own.failed, own.start, own.end, own.share),
            )
            for own in some
        ]
        try:
            parts.append(np.array(rows, ROW))
        except OverflowError:
            raise InputError("has a span whose time is past the year 2262. Correct it.") from None
    if damaged:
        notes.append(
            f"{len(damaged):,} documents could not be read to their end; the first is {damaged[0]}."
        )
    return Spans(np.concatenate(parts), list(services), list(names), notes)


def _has_parent(span: Span) -> bool:
    """Some tools give a root its own identity as its parent's, or one of zeros."""
    return bool(span.parent and span.parent != span.identity and span.parent.strip("0"))


def _of_folder(folder: Path, damaged: list[str] | None, notes: list[str]) -> Iterator[Span]:
    files = list(islice(folder.rglob("*"), _MOST_FILES + 1))
    if len(files) > _MOST_FILES:
        raise InputError(f"is a folder of over {_MOST_FILES:,} files. Give a part of it.")
    files = [f for f in files if f.is_file() and "/." not in f"/{f.relative_to(folder).as_posix()}"]
    others = []
    for file in sorted(files):
        with check.at(name := str(file.relative_to(folder))), opened(file) as saved:
            if reader_for(saved.head):
                yield from _of(saved, damaged, f"in {shown(name)} ")
            else:
                others.append(name)
    if len(others) == len(files):
        raise InputError("is a folder with no traces in it. Name the one log that is to be fitted.")
    if others:
        notes.append(f"{len(others):,} files hold no traces, such as {shown(others[0])}.")


def _of(saved: Saved, damaged: list[str] | None, place: str = "") -> Iterator[Span]:
    read, line = reader_for(saved.head), 1
    assert read
    for document in _documents(saved.file):
        try:
            yield from read(document)
        except (msgspec.MsgspecError, RecursionError) as error:
            cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
            if damaged is None:
                raise InputError(
                    f"line {line}: the traces from here on cannot be read ({cause}). Export them "
                    "again, or give --skip-unreadable to leave them out."
                ) from None
            damaged.append(f"{place}at line {line}")
        line += document.count(b"\n")


def _documents(file: IO[bytes]) -> Iterator[bytearray]:
    """Splits a file that holds one document on each line, or several that are each indented."""
    held, searched = bytearray(), 0
    for chunk in utf8_chunks(file):
        held += chunk
        start = 0
        for end in [found.end() for found in _NEXT_DOCUMENT.finditer(held, searched)]:
            if held[max(end - 100, start) : end].rstrip()[-1:] not in b",[:":
                yield held[start:end]
                start = end
        del held[:start]
        if (searched := max(len(held) - 1, 0)) > _LARGEST_DOCUMENT:
            raise InputError("has a JSON document of over 1 GiB. Export it in several parts.")
    if held and not held.isspace():
        yield held
