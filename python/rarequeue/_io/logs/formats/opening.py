"""Telling a log's format from its content."""

import re
from collections.abc import Sequence
from typing import Any

from rarequeue._checks import InputError
from rarequeue._io.files import Saved
from rarequeue._io.logs.formats.access_log import access_table
from rarequeue._io.logs.formats.blocks import blocks, lines_of
from rarequeue._io.logs.formats.delimited import delimited_table
from rarequeue._io.logs.formats.frames import frame_table, parquet_table
from rarequeue._io.logs.formats.json_log import is_json, json_table
from rarequeue._io.logs.formats.table import Table

_TSHARK = "Export its times with: tshark -r FILE -T fields -e frame.time_epoch -e frame.len"
# Formats that cannot be read, by a pattern for their first bytes, each with its remedy.
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", "Save it as .xlsx or CSV."),
    rb"SQLite format|\x89HDF|Obj\x01|RD[XA]\d|%PDF": ("a database or a document", "Export a CSV."),
    rb"ARROW1|FEA1|\x93NUMPY|\x80[\x02-\x05]": ("Python's own data", "Load it, and call rq.fit."),
    rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2[\xc3\x3c]|\n\r\r\n": ("a packet capture", _TSHARK),
    rb"7z\xbc\xaf|Rar!|(?s:.{257})ustar|\x1f\x8b|BZh\d|\xfd7zXZ": ("an archive", "Unpack it."),
    rb"(?:\xef\xbb\xbf)?\s*<[?!a-zA-Z]": ("XML or HTML", "Save it as CSV; JMeter can write that."),
}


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
