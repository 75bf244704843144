"""Opening a log or an export: a path or a pipe, compressed or not, that can then be read again."""

import bz2
import gzip
import lzma
import os
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import IO, Any, NamedTuple

import pyarrow as pa

from rarequeue._checks import InputError
from rarequeue._io.text import reading, utf8_chunks

# A file may unpack to this many bytes, or to this many times its own size, but never to more than
# the last. Real logs shrink some 3 to 30 times.
_ALWAYS_BYTES, _MOST_RATIO, _MOST_BYTES = 256 * 2**20, 100, 16 * 2**30
_BYTES_AT_ONCE = 2**20
STANDARD_INPUT = "-"


@contextmanager
def damage(kind: str) -> Iterator[None]:
    """A damaged file of that kind raises whatever its parser trips over."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"is {kind} that cannot be read ({error}). Save it again.") from None


def _only_member(file: IO[bytes]) -> IO[bytes] | None:
    """The one file in a zip archive. A workbook stays as it is."""
    archive = zipfile.ZipFile(file)
    members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
    if "xl/workbook.xml" in archive.namelist():
        # It is held in memory, so only the least limit holds. No member exceeds its stated size.
        require_modest(sum(member.file_size for member in members), 0)
        return None
    if len(members) != 1:
        raise InputError(
            f"is a zip archive of {len(members)} files. Unpack it; or if it is a spreadsheet, save "
            "it as .xlsx or CSV."
        )
    return archive.open(members[0])


_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"PK\x03\x04": _only_member,
}


def require_modest(unpacked: int, size: int) -> None:
    if unpacked > (most := min(max(_ALWAYS_BYTES, _MOST_RATIO * size), _MOST_BYTES)):
        raise InputError(
            f"unpacks to more than {most / 2**20:,.0f} MiB, which is the limit where a file "
            "shrinks that much. Unpack it yourself, save it as CSV, or give a part of it."
        )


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
        if isinstance(log, str | os.PathLike):
            with reading():
                file = sys.stdin.buffer if log == STANDARD_INPUT else open(log, "rb")  # noqa: SIM115
            is_own = log != STANDARD_INPUT and stack.enter_context(file).seekable()
            log = _saved(file, stack) if is_own else file
        yield _saved(_spooled(log, stack), stack) if hasattr(log, "read") else log


def _spooled(stream: Any, stack: ExitStack, packed: IO[bytes] | None = None) -> IO[bytes]:
    """A copy on disk, which lasts as long as the `stack`. The `stream` may unpack a file."""
    with nullcontext() if packed else reading():
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while chunk := stream.read(_BYTES_AT_ONCE):
            copy.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
            require_modest(copy.tell(), packed.tell() if packed else _MOST_BYTES)
    return copy


def _saved(file: IO[bytes], stack: ExitStack) -> Saved:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(8)
    file.seek(0)
    opener = next((_OPENERS[mark] for mark in _OPENERS if head.startswith(mark)), None)
    with damage("a compressed file"):
        stream = opener and opener(file)
        return Saved(_spooled(stream, stack, file) if stream else file, size)
