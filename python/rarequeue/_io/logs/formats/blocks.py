"""A file of text as UTF-8, in blocks of whole lines."""

import codecs
from collections.abc import Iterator
from typing import IO

import numpy as np

from rarequeue._checks import InputError
from rarequeue._io.text import NOT_TEXT, encodings_of

FIRST_BYTES, _BYTES_AT_ONCE = 2**18, 2**22
_LONGEST_LINE = 2**24
# A line is taken to end within quotes only if they close within so many lines.
_MOST_QUOTED_LINES = 1000


def blocks(file: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Yields each block with the number of its first line. Every line ends in a line feed."""
    line, rest = 1, b""
    for chunk in _chunks(file):
        block = rest + chunk
        end = _last_break(block)
        block, rest = block[:end], block[end:]
        if len(rest) > _LONGEST_LINE:
            raise InputError(
                f"line {line} is longer than {_LONGEST_LINE // 2**20} MiB. Give a log with a line "
                "for each customer."
            )
        if block:
            yield (block := _tidied(block)), line
            line += line_count(block)
    if rest:
        yield _tidied(rest).removesuffix(b"\n") + b"\n", line


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    encoding = encodings_of(head := file.read(4))[0]
    decoder = None if encoding == "utf-8-sig" else codecs.getincrementaldecoder(encoding)()
    # A sample may be read while a whole pass is under way, so each keeps its own place.
    place, size = len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8), FIRST_BYTES
    while file.seek(place) == place and (chunk := file.read(size)):
        place, size = place + len(chunk), _BYTES_AT_ONCE
        try:
            yield decoder.decode(chunk).encode() if decoder else chunk
        except UnicodeError:
            raise InputError(NOT_TEXT) from None


def _last_break(block: bytes) -> int:
    """The end of the last whole line that is not inside quotes."""
    last = end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
    quotes = block.count(b'"', 0, end) if b'"' in block else 0
    for _ in range(_MOST_QUOTED_LINES):
        if quotes % 2 == 0:
            return end or last
        before = block.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - block.count(b'"', before, end), before
    return last


def _tidied(block: bytes) -> bytes:
    """Normalises line ends and encoding. Text that is not UTF-8 is read as Windows-1252."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not block.isascii():
        try:
            block.decode()
        except UnicodeDecodeError:
            return block.decode("cp1252", "replace").encode()
    return block


def line_count(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def lines_of(block: bytes) -> list[str]:
    return block.decode().split("\n")[:-1]
