"""Reading files as people save them."""

import codecs
import csv
import io
import json
import tomllib
from pathlib import Path
from typing import Any

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown

MOST_BYTES = 256 * 2**20
_SUMMARIES = frozenset({"total", "totals", "subtotal", "grand total", "sum", "average", "mean"})
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, and failing those the Western Windows code page."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {cause}. Check the path.") from None
    if len(data) > MOST_BYTES:
        raise InputError(
            f"is larger than {MOST_BYTES // 2**20} MiB. Check that it is the right file."
        )
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise InputError("is not text in a known encoding. Save it as UTF-8.")


def read_document(path: Path) -> dict[str, Any]:
    """A TOML or JSON file. They are told apart by content: only JSON starts with a brace."""
    text = read_text(path)
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        document = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            f"is not valid {'JSON' if is_json else 'TOML'}: {cause}. Correct it there; numbers "
            "take a decimal point, and text takes straight double quotes."
        ) from None
    return check.by_name("the file's content", document)


def read_column(path: Path, column: str) -> list[float]:
    """One column of numbers from a table whose first row names the columns."""
    text = read_text(path)
    header = next((line for line in text.splitlines() if line.strip()), "")
    delimiter = next((mark for mark in "\t;," if mark in header), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    values = []
    try:
        rows = (row for row in reader if any(cell.strip() for cell in row))
        names = [name.strip().lower() for name in next(rows, [])]
        wanted = check.one_of("column", column.strip().lower(), names)
        if names.count(wanted) > 1:
            raise InputError(f"two columns are named {shown(column)}. Rename one.")
        index = names.index(wanted)
        for row in rows:
            with check.at(f"line {reader.line_num}"):
                if len(row) <= index or any(cell.strip() for cell in row[len(names) :]):
                    raise InputError(
                        f"has {len(row)} cells under a header of {len(names)}. Give every row "
                        "one cell per column, and write numbers with a decimal point."
                    )
                if any(cell.strip(" :").lower() in _SUMMARIES for cell in row):
                    raise InputError("looks like a summary of the other rows. Delete it.")
                values.append(_number(row[index]))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Save it as plain CSV.") from None
    return values


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        raise InputError(
            f"{shown(cell)} is not a number. Write it with a decimal point, and with no unit or "
            "thousands separator."
        ) from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {shown(key)} stands twice in one table. Remove one.")
        table[key] = value
    return table
