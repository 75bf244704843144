"""Having other processes or machines do the work.

A task simulates a stretch of a batch's blocks, and hands each block's tally back. They are merged
here in order, so neither the workers nor the sizes of the tasks can change a digit.
"""

import math
import os
import pickle
import time
from collections import deque
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

from rarequeue import _core
from rarequeue._api.version import require_version, version
from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._simulation.order import Carrier, Order, Tell
from rarequeue._simulation.session import Session

_T = TypeVar("_T")

# A batch that is done here within this time is not worth sending away.
_HEAD_START = 0.02
_TASK_SECONDS = 0.5
_MOST_BLOCKS = 1024
_LOOK_EVERY, _COUNT_EVERY = 0.05, 0.5
_NO_WORKER = "The Dask scheduler had no live worker, so work was done here. The answer is the same."


class Workers:
    """A `concurrent.futures` executor, or a Dask client."""

    def __init__(self, executor: Any, session: Session) -> None:
        self.session, self._failed = session, False
        self._client: Any = None
        self._waiting: Any = None
        self._looked, self._live = -math.inf, True
        count = getattr(executor, "_max_workers", None)
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
            self._client = executor
            count, executor = sum(executor.nthreads().values()), executor.get_executor(pure=False)
        if not isinstance(executor, futures.Executor):
            raise InputError(
                f"executor is {shown(executor)}. Give a concurrent.futures executor, or a Dask "
                "client."
            )
        self.executor, self.room = executor, 2 * (count or os.cpu_count() or 1)

    def are_live(self) -> bool:
        """Whether any worker is alive. A Dask scheduler with no worker would hold tasks for ever.
        This is asked again from time to time, since a worker may join later."""
        if self._client and time.perf_counter() > self._looked + _COUNT_EVERY:
            try:
                self._live = bool(self._client.nthreads())
                # An adaptive cluster starts a worker only for a task that is waiting.
                self._waiting = (
                    None if self._live else self._waiting or self._client.submit(int, pure=False)
                )
            except Exception:  # the scheduler itself is gone
                self._live = False
            self._looked = time.perf_counter()
            if not self._live and _NO_WORKER not in self.session.notes:
                self.session.notes.append(_NO_WORKER)
        return self._live

    def submit(self, task: Callable[..., _T], *arguments: Any) -> "futures.Future[_T]":
        try:
            return self.executor.submit(task, *arguments)
        except Exception as error:
            failed: futures.Future[_T] = futures.Future()
            failed.set_exception(error)
            return failed

    def result(self, future: "futures.Future[_T]") -> _T | None:
        """Returns the result of a finished task, or None if it failed and must be done locally."""
        try:
            return future.result()
        except Exception as error:
            if not self._failed:
                self.session.notes.append(
                    f"A worker failed ({type(error).__name__}), so its share was done here. The "
                    "answer is the same. Workers need this version of rarequeue, and its kernel."
                )
            self._failed = True
            return None

    def carrier(self, local: Carrier) -> Carrier:
        def carry(order: Order, earlier: _core.Tally, seconds: float, tell: Tell) -> _core.Tally:
            deadline = time.perf_counter() + seconds
            total = local(order, earlier, min(seconds, _HEAD_START), tell)
            if total.runs < order.runs and not self._failed:
                self._share_out(order, total, deadline, tell)
            if total.runs < order.runs and not tell(total.runs):
                return local(order, total, deadline - time.perf_counter(), tell)
            return total

        return carry

    def _share_out(self, order: Order, total: _core.Tally, deadline: float, tell: Tell) -> None:
        """Merges into `total` until the batch is whole, time is up, or the workers fail."""
        parcel, block = pickle.dumps((version(), order)), order.request().runs_per_block
        pending: deque[futures.Future[tuple[list[Reals], float]]] = deque()
        sent, blocks = total.runs, 1
        try:
            while total.runs < order.runs and not tell(total.runs):
                if (left := deadline - time.perf_counter()) <= 0 or not self.are_live():
                    return
                while sent < order.runs and len(pending) < self.room:
                    share = min(blocks, -(-(order.runs - sent) // block // self.room))
                    pending.append(self.submit(_stretch, parcel, sent, max(share, 1), left))
                    sent += max(share, 1) * block
                if not futures.wait([pending[0]], _LOOK_EVERY).done:
                    continue
                if (done := self.result(pending.popleft())) is None:
                    return
                rows, seconds = done
                for row in rows:
                    total.merge(_core.Tally.unflatten(row))
                if seconds < 0:
                    return
                blocks = (
                    int(min(_TASK_SECONDS * len(rows) / seconds, 4 * blocks, _MOST_BLOCKS)) or 1
                )
        finally:
            for future in pending:
                future.cancel()


def _stretch(parcel: bytes, first: int, blocks: int, seconds: float) -> tuple[list[Reals], float]:
    """Runs on a worker. Returns each block's tally, and the time taken: -1 if it ran out."""
    began = time.perf_counter()
    rows: list[Reals] = []
    wanted, order = pickle.loads(parcel)
    require_version(wanted)
    block = order.request().runs_per_block
    for start in range(first, min(first + blocks * block, order.runs), block):
        left = seconds - (time.perf_counter() - began)
        request = order.request(first_run=start, end_run=start + block, seconds=left)
        if not (tally := order.simulate(request, None)).runs:
            return rows, -1.0
        rows.append(tally.flatten())
    return rows, time.perf_counter() - began
