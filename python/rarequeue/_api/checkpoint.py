"""A file from which a killed job resumes.

A job is its seed and its batches, so running it again with the finished batches at hand leads to
the same digits. The first line of the file is a JSON header. Each later line holds the hash of a
batch's order, the batch's tally so far as compressed doubles in base64, and a CRC-32 of both. The
last sound line of each hash counts. A hash covers the version of rarequeue, so a later release
opens the file, and makes again the batches that it cannot vouch for.
"""

import base64
import hashlib
import json
import os
import pickle
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from rarequeue import _core
from rarequeue._api.version import version
from rarequeue._checks import InputError, at, shown
from rarequeue._simulation.order import Carrier, Order, Tell
from rarequeue._simulation.session import Session

FORMAT = 1
_OPENING = b'{"rarequeue checkpoint": '
# The seconds between saves at first. Later it is a fiftieth of the time so far.
_FIRST_INTERVAL = 0.5


class Checkpoint:
    def __init__(self, path: Any, job: object, seed_given: bool, session: Session) -> None:
        """`job` is plain data that says what is asked. The session takes on the file's seed."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint is {shown(path)}. Give the path of a file.")
        self.path, self.began = Path(path), time.perf_counter()
        self.places: dict[bytes, int] = {}
        header = {
            "rarequeue checkpoint": FORMAT,
            "job": hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest(),
            "seed": session.seed,
            "kernel": session.kernel,
        }
        with at(os.fspath(path)):
            try:
                stored = self._open(header)
            except (OSError, ValueError) as error:
                if isinstance(error, InputError):
                    raise
                cause = getattr(error, "strerror", None) or "its first line is damaged"
                raise InputError(f"cannot serve as a checkpoint: {cause}. Name another.") from None
            _require_same(stored, header, seed_given, session)
        session.seed, session.kernel = stored["seed"], stored["kernel"]

    def _open(self, header: dict[str, Any]) -> Any:
        with self.path.open("a+b") as file:
            file.seek(0)
            first = file.readline(4096)
            if not first.startswith(_OPENING[: len(first)]):
                raise InputError("is not a checkpoint, and was left as it is. Name another file.")
            if not first.endswith(b"\n") and not file.read(1):
                file.truncate(0)
                file.write(json.dumps(header).encode() + b"\n")
                return header
            place = file.tell()
            for line in file:
                body, _, check = line.rstrip().rpartition(b" ")
                if check == b"%08x" % zlib.crc32(body):
                    self.places[body[:64]] = place
                place += len(line)
            return json.loads(first)

    def carrier(self, inner: Carrier) -> Carrier:
        def carry(order: Order, earlier: _core.Tally, seconds: float, tell: Tell) -> _core.Tally:
            deadline = time.perf_counter() + seconds
            key = hashlib.sha256(pickle.dumps((version(), order), 5)).hexdigest().encode()
            total = self._stored(key) if key in self.places else earlier
            interval = max(_FIRST_INTERVAL, (time.perf_counter() - self.began) / 50)
            while total.runs < order.runs and not tell(total.runs):
                if (left := deadline - time.perf_counter()) <= 0:
                    break
                before, total = total.runs, inner(order, total, min(left, interval), tell)
                if total.runs > before:
                    self._store(key, total)
                # Stopping to save discards the blocks under way, so many must finish between saves.
                if total.runs - before < 64 * order.request().runs_per_block:
                    interval *= 2
            return total

        return carry

    def _stored(self, key: bytes) -> _core.Tally:
        with self.path.open("rb") as file:
            file.seek(self.places[key])
            packed = file.readline().split()[1]
        return _core.Tally.unflatten(
            np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<f8")
        )

    def _store(self, key: bytes, tally: _core.Tally) -> None:
        row = tally.flatten().astype("<f8").tobytes()
        body = key + b" " + base64.b64encode(zlib.compress(row, 1))
        try:
            with self.path.open("ab") as file:
                # The first line end closes a line that a kill left half written.
                file.write(b"\n%s %08x\n" % (body, zlib.crc32(body)))
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written: {error.strerror}. What it holds is kept; make "
                "room, and run the same command again."
            ) from None


def _require_same(stored: Any, header: dict[str, Any], seed_given: bool, session: Session) -> None:
    if stored["rarequeue checkpoint"] != FORMAT:
        raise InputError(
            f"has format {shown(stored['rarequeue checkpoint'])}, and this release reads "
            f"{FORMAT}. Upgrade rarequeue."
        )
    if stored.get("job") != header["job"] or not isinstance(stored.get("seed"), int):
        raise InputError("is the checkpoint of another model or question. Name another file.")
    if seed_given and stored["seed"] != session.seed:
        raise InputError(f"was made with seed {stored['seed']}. Give that seed, or none.")
    if stored.get("kernel") not in _core.available_kernels():
        raise InputError(
            f"was made with kernel {shown(stored.get('kernel'))}, which this machine cannot run. "
            "Resume it on one that can, or name another file."
        )
