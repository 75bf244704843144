"""Reading text as people save it, and writing it."""

import codecs
import contextlib
import errno
import io
import json
import os
import re
import shutil
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown

MOST_BYTES = 256 * 2**20
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
FIRST_BYTES, _BYTES_AT_ONCE = 2**18, 2**22
_JSON_TEXT = r'("(?:[^"\\\n]|\\.)*+"?)'
_JSON_COMMENTS = re.compile(_JSON_TEXT + r"|(?://|#).*+|/\*(?:[^*]|\*(?!/))*+(?:\*/)?")
_TRAILING_COMMAS = re.compile(_JSON_TEXT + r"|,(?=\s*+[\]}])")


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rarequeue.cp1252", _as_windows_1252)


def utf8_chunks(file: IO[bytes]) -> Iterator[bytes]:
    """The file's text, with a line feed for each line ending. It is UTF-8, UTF-16 or UTF-32, and
    a byte that is none of those is Windows-1252, wherever in the file it stands."""
    file.seek(0)
    codec = codecs.getincrementaldecoder(json.detect_encoding(file.read(4)))
    decoder = io.IncrementalNewlineDecoder(codec("rarequeue.cp1252"), translate=True)
    # A sample may be read while a whole pass is under way, so each keeps its own place.
    place, size = 0, FIRST_BYTES
    while file.seek(place) == place and (chunk := file.read(size)):
        text = decoder.decode(chunk, final=len(chunk) < size)
        if not place and "\0" in text[:1000]:
            raise InputError("is not text, nor of a format that is known. Save it as UTF-8 text.")
        place, size = place + len(chunk), _BYTES_AT_ONCE
        yield text.encode()


def read_text(path: Path) -> str:
    with reading(), path.open("rb") as file:
        return whole_text(file)


def whole_text(file: IO[bytes]) -> str:
    if len(data := file.read(MOST_BYTES + 1)) > MOST_BYTES:
        raise InputError(
            f"is larger than {MOST_BYTES // 2**20} MiB. Check that it is the right file."
        )
    return b"".join(utf8_chunks(io.BytesIO(data))).decode()


@contextlib.contextmanager
def reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {cause}. Check the path.") from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """A file that is there is replaced only once the new one is whole, and keeps its mode and
    its links."""
    file = Path(path)
    target = Path(os.path.realpath(file))
    part = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        if file.exists() and not file.is_file():
            file.write_bytes(data)
            return
        before = target.stat() if target.exists() else None
        part.touch(0o600 if before else 0o666)
        part.write_bytes(data)
        if before and (before.st_nlink > 1 or part.stat()[4:6] != before[4:6]):
            # Only writing in place keeps its other names, and its owner and group.
            part.unlink()
            target.write_bytes(data)
            return
        if before:
            shutil.copymode(target, part)
        part.replace(target)
    except OSError as error:
        with contextlib.suppress(OSError):
            part.unlink()
        remedy = "Make room, or name" if error.errno in _NO_ROOM else "Name"
        raise InputError(
            f"{file}: cannot be written: {error.strerror}. {remedy} another file."
        ) from None


def read_document(path: Path) -> dict[str, Any]:
    """A TOML or JSON file. They are told apart by content: only JSON starts with a brace, after
    any comments."""
    text = read_text(path)
    if text.lstrip().startswith("<"):
        raise InputError(
            "is XML or HTML. Give a model in TOML or JSON, as `rarequeue example` shows."
        )
    bare = _blanked(_JSON_COMMENTS, text)
    is_json = bare.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        document = (
            json.loads(_blanked(_TRAILING_COMMAS, bare), object_pairs_hook=_unique)
            if is_json
            else tomllib.loads(text)
        )
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            f"is not valid {'JSON' if is_json else 'TOML'}: {cause}. Correct it there; numbers "
            "take a decimal point, and text takes straight double quotes."
        ) from None
    return check.by_name("the file's content", document)


def _blanked(pattern: re.Pattern[str], text: str) -> str:
    """Replaces each match outside quotes by spaces, so that an error keeps its line and column."""
    return pattern.sub(lambda found: found[1] or re.sub(r".", " ", found[0]), text)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {shown(key)} stands twice in one table. Remove one.")
        table[key] = value
    return table
