"""A file of text in blocks of whole lines."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from rarequeue._checks import InputError
from rarequeue._io.text import utf8_chunks

_LONGEST_LINE = 2**24
# A line is taken to end within quotes only if they close within so many lines.
_MOST_QUOTED_LINES = 1000


def blocks(file: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Yields each block with the number of its first line. Every line ends in a line feed."""
    line, rest = 1, b""
    for chunk in utf8_chunks(file):
        end = _last_break(block := rest + chunk)
        block, rest = block[:end], block[end:]
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"line {line} is over 16 MiB long. Give a line for each customer.")
        if block:
            yield block, line
            line += line_count(block)
    if rest:
        yield rest.removesuffix(b"\n") + b"\n", line


def _last_break(block: bytes) -> int:
    """The end of the last whole line that is not inside quotes."""
    last = end = block.rfind(b"\n") + 1
    quotes = block.count(b'"', 0, end) if b'"' in block else 0
    for _ in range(_MOST_QUOTED_LINES):
        if quotes % 2 == 0:
            return end or last
        before = block.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - block.count(b'"', before, end), before
    return last


def line_count(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def lines_of(block: bytes) -> list[str]:
    return block.decode().split("\n")[:-1]
