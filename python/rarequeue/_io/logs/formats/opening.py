"""Telling a log's format from its content."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, NamedTuple

import pyarrow as pa

from rarequeue._checks import InputError
from rarequeue._io.logs.formats.access_log import access_table
from rarequeue._io.logs.formats.blocks import blocks, lines_of
from rarequeue._io.logs.formats.delimited import delimited_table
from rarequeue._io.logs.formats.frames import frame_table, parquet_table
from rarequeue._io.logs.formats.json_log import is_json, json_table
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.formats.unpacking import spooled, unpacked
from rarequeue._io.text import unreadable, utf8_chunks

STANDARD_INPUT = "-"
_AS_CSV = "Export the table as CSV or Parquet."
_TSHARK = "Export its times with: tshark -r FILE -T fields -e frame.time_epoch -e frame.len"
# Formats that cannot be read, by a pattern for their first bytes, each with its remedy.
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", "Save it as .xlsx or CSV."),
    rb"SQLite format": ("an SQLite database", _AS_CSV),
    rb"\x89HDF": ("an HDF5 file", _AS_CSV),
    rb"ARROW1|FEA1": ("a Feather file", "Save it as Parquet, or pass its DataFrame to rq.fit."),
    rb"Obj\x01": ("an Avro file", _AS_CSV),
    rb"\x93NUMPY": ("a NumPy file", "Load it, and pass the arrays to rq.fit."),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Load it, and pass its DataFrame to rq.fit."),
    rb"RD[XA]\d|X\n\0": ("an R data file", _AS_CSV),
    rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2[\xc3\x3c]|\n\r\r\n": ("a packet capture", _TSHARK),
    rb"%PDF": ("a PDF document", _AS_CSV),
    rb"7z\xbc\xaf|Rar!|(?s:.{257})ustar": ("an archive", "Unpack the one log from it."),
    rb"\x1f\x8b|BZh\d|\xfd7zXZ": ("compressed twice over", "Unpack it first."),
    rb"(?:\xef\xbb\xbf)?\s*<[?!a-zA-Z]": ("XML or HTML", "Save it as CSV; JMeter can write that."),
}


class Saved(NamedTuple):
    """A seekable and unpacked file, and its size before it was unpacked."""

    file: IO[bytes]
    size: int

    @property
    def head(self) -> str:
        """Its first text, which is empty if it holds none."""
        with suppress(InputError):
            return next(utf8_chunks(self.file), b"").decode()
        return ""


@contextmanager
def opened(log: Any) -> Iterator[Any]:
    """A path or an open file becomes `Saved`. Data in memory stay as they are."""
    with ExitStack() as stack:
        # Arrow's own allocator keeps what is freed, and reserves more than a memory cap may allow.
        stack.callback(pa.set_memory_pool, pa.default_memory_pool())
        pa.set_memory_pool(pa.system_memory_pool())
        is_file = isinstance(log, str | os.PathLike) or hasattr(log, "read")
        yield _file(log, stack) if is_file else log


def _file(log: Any, stack: ExitStack) -> Saved:
    try:
        if hasattr(log, "read") or log == STANDARD_INPUT:
            file = spooled(log if hasattr(log, "read") else sys.stdin.buffer, stack)
        else:
            file = stack.enter_context(open(log, "rb"))  # noqa: SIM115
            file = file if file.seekable() else spooled(file, stack)
        size = file.seek(0, os.SEEK_END)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise unreadable(error) from None
    return Saved(unpacked(file, stack), size)


def table_of(source: Any, wanted: Sequence[str], layout: str | None = None) -> Table:
    """`source` has been opened. The `wanted` names help to find the header."""
    if not isinstance(source, Saved):
        return frame_table(source)
    (file := source.file).seek(0)
    if (start := file.read(1000)).startswith(b"PAR1"):
        return parquet_table(*source)
    if start.startswith(b"PK\x03\x04"):
        from rarequeue._io.logs.formats.workbook import workbook_table

        return workbook_table(file, wanted)
    for pattern, (kind, remedy) in _FOREIGN.items():
        if re.match(pattern, start):
            raise InputError(f"is {kind}, which is not read. {remedy}")
    if not layout and is_json(text := source.head):
        return json_table(file, text.splitlines())
    head = lines_of(next(blocks(file), (b"", 1))[0])
    return access_table(file, head[:100], layout) or delimited_table(file, head, wanted)
