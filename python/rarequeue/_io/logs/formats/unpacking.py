"""Compressed files and pipes, as files that can be read more than once."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Any

import pyarrow as pa

from rarequeue._checks import InputError

# A file may unpack to this many bytes, or to this many times its own size, but never to more than
# the last. Real logs shrink some 3 to 30 times.
_ALWAYS_BYTES, _MOST_RATIO, _MOST_BYTES = 256 * 2**20, 100, 16 * 2**30
# A workbook's text is held in memory, and it is slow to parse.
_MOST_WORKBOOK_BYTES = 256 * 2**20
_BYTES_AT_ONCE = 2**20
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException),
)


def require_modest(unpacked: int, size: int) -> None:
    if unpacked > (most := min(max(_ALWAYS_BYTES, _MOST_RATIO * size), _MOST_BYTES)):
        raise InputError(
            f"unpacks to more than {most / 2**20:,.0f} MiB, which is the limit where a file "
            "shrinks that much. If it is a real log, unpack it yourself, or give a part of it."
        )


def spooled(stream: Any, stack: ExitStack, packed: IO[bytes] | None = None) -> IO[bytes]:
    """A copy on disk, which lasts as long as the `stack`. The `stream` may unpack a file."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while chunk := stream.read(_BYTES_AT_ONCE):
        copy.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        require_modest(copy.tell(), packed.tell() if packed else _MOST_BYTES)
    return copy


def unpacked(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Unpacks a compressed file. A workbook or a plain file is returned as it is."""
    file.seek(0)
    head = file.read(8)
    file.seek(0)
    try:
        if head.startswith(b"PK\x03\x04"):
            return _from_zip(file, stack)
        opener = next((_OPENERS[mark] for mark in _OPENERS if head.startswith(mark)), None)
        return spooled(opener(file), stack, file) if opener else file
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"is compressed, and cannot be unpacked ({error}). Fetch it again, or unpack it first."
        ) from None


def _from_zip(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    archive = stack.enter_context(zipfile.ZipFile(file))
    members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
    names = {member.filename for member in members}
    if "xl/workbook.xml" in names:
        # No member yields more than the size that the archive states for it.
        if sum(member.file_size for member in members) > _MOST_WORKBOOK_BYTES:
            raise InputError(
                f"is a workbook that unpacks to more than {_MOST_WORKBOOK_BYTES // 2**20} MiB, "
                "which is the limit. Save the sheet as CSV."
            )
        return file
    for mark, kind in (("content.xml", "an OpenDocument file"), ("xl/workbook.bin", "an .xlsb")):
        if mark in names:
            raise InputError(f"is {kind}, which is not read. Save it as .xlsx or CSV.")
    if len(members) != 1:
        raise InputError(f"is a zip archive of {len(members)} files. Unpack the one log from it.")
    return spooled(stack.enter_context(archive.open(members[0])), stack, file)
