"""What all the batches of one call share: the seed, the threads, the time limit and the totals."""

import math
import os
import threading
import time
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._checks import CertainError, InputError
from rarequeue._simulation.order import Order, Simulate, on_threads

# Takes the name of the stage, its runs so far, and the runs that it expects to need.
Progress = Callable[[str, int, int], None]
# Takes the runs to make, the runs made so far, and the runs expected in all.
Draw = Callable[[int, int, int], _core.Tally]
# What methods have learned of one problem, and may start from in a similar one.
Lessons = dict[Hashable, Any]

EVENT_LIMIT = 100_000_000
_FEW_RUNS = 8


class Session:
    def __init__(
        self,
        seed: int | None = None,
        threads: int | None = None,
        max_seconds: float = math.inf,
        progress: Progress | None = None,
    ) -> None:
        self._began = time.perf_counter()
        self.max_seconds = check.number(
            "max_seconds", max_seconds, 1e-3, math.inf, "a time of 0.001 seconds or more"
        )
        self._deadline = self._began + self.max_seconds
        self.seed = (
            int.from_bytes(os.urandom(4))
            if seed is None
            else check.whole("seed", seed, 0, 2**64 - 1)
        )
        self.threads = _cores() if threads is None else check.whole("threads", threads, 1, 1024)
        try:
            self.kernel = _core.chosen_kernel()
        except ValueError as error:
            raise InputError(str(error)) from None
        self.carrier = on_threads(self.threads)
        self.notes: list[str] = []  # on how the work was done
        # The seconds before the first batch, which nothing can cut short. None until there is one.
        self.set_up: float | None = None
        self.runs = 0
        self.events = 0
        # The events, and what else has been charged in the same unit.
        self.work, self._most_work = 0.0, math.inf
        # What one method has found out, and another may take over.
        self.shared: dict[Hashable, Any] = {}
        self.lessons: Lessons = {}
        self.progress = progress
        self.tries_plain_runs = True  # beside the methods that `auto` picks
        # Whether an answer comes with what explains it, which one point among many does not.
        self.tells_more = True
        self._stop = threading.Event()
        self._batches = 0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        spent = self.interrupted or self.work_left <= 0
        return 0.0 if spent else self._deadline - time.perf_counter()

    @property
    def work_left(self) -> float:
        return self._most_work - self.work

    @property
    def expired(self) -> bool:
        return self.seconds_left <= 0

    def count_from(self, began: float) -> None:
        """Counts the time since `began` against the limit, but never more than half of the
        limit."""
        self._deadline -= min(self._began - began, self.max_seconds / 2)

    @contextmanager
    def share_of_time(self, share: float) -> Iterator[None]:
        """Within this context, the time limit falls after this share of the time left."""
        deadline = self._deadline
        self._deadline = time.perf_counter() + share * max(self.seconds_left, 0)
        try:
            yield
        finally:
            self._deadline = deadline

    @contextmanager
    def within_work(self, work: float) -> Iterator[None]:
        """Within this context, time is up after the batch that completes so much work. Unlike the
        clock, that falls alike on any machine."""
        most = self._most_work
        self._most_work = min(most, self.work + work)
        try:
            yield
        finally:
            self._most_work = most

    @contextmanager
    def without_lessons(self) -> Iterator[None]:
        """Within this context, methods learn anew. What they learn is then dropped."""
        lessons, self.lessons = self.lessons, {}
        try:
            yield
        finally:
            self.lessons = lessons

    def branch(self, seed: int, seconds: float) -> "Session":
        """Returns a session for another question of the same call, with its own runs and events."""
        other = Session(seed, self.threads, max(seconds, 1e-3), self.progress)
        other._deadline = other._began + seconds
        other.kernel, other.carrier, other._stop = self.kernel, self.carrier, self._stop
        return other

    def interrupt(self) -> None:
        """Ends the time, here and in every branch."""
        self._stop.set()

    @property
    def interrupted(self) -> bool:
        return self._stop.is_set()

    def tell(self, stage: str, done: int, expected: int) -> None:
        if self.progress:
            self.progress(stage, done, expected)

    def generator(self) -> np.random.Generator:
        """Returns a generator for draws in Python. It is independent of the others, and of every
        batch."""
        self._batches += 1
        return np.random.default_rng([self.seed, self._batches])

    def run(
        self,
        network: _core.Network,
        tilt: _core.Tilt,
        cycle: _core.Cycle,
        runs: int,
        wanted: Collection[str] = (),
        **options: Any,
    ) -> _core.Tally:
        return self.run_with(
            partial(_core.run_batch, network, tilt, cycle), runs, wanted, **options
        )

    def drawer(self, simulate: Simulate, *wanted: str, **options: Any) -> Draw:
        """Makes the batches of a final stage."""
        return lambda runs, made, expected: self.run_with(
            simulate, runs, wanted, report=("final", made, expected), **options
        )

    def run_with(
        self,
        simulate: Simulate,
        runs: int,
        wanted: Collection[str] = (),
        *,
        report: tuple[str, int, int] | None = None,
        event_limit: int = EVENT_LIMIT,
        silent: bool = False,
        block_runs: int = 0,
    ) -> _core.Tally:
        """One batch, independent of all earlier ones. It holds fewer runs if time ran out.

        `wanted` names the flags to set in the request. `report` is the progress at its start.
        """
        # One run may take only a share of the work that is left. If it is cut off there, all of
        # that work counts as spent.
        most = max(self.work_left / min(max(runs, 1), _FEW_RUNS), 1)
        settings = {
            "runs": runs,
            "seed": self.seed,
            "batch": self._batches,
            "kernel": self.kernel,
            "event_limit": int(min(event_limit, most)),
            "block_runs": block_runs,
            **dict.fromkeys(wanted, True),
        }
        self._batches += 1
        self.set_up = self.set_up or self.seconds
        stage, before, expected = report or ("tuning", 0, runs)

        def tell(done: int) -> bool:
            if not silent:
                self.tell(stage, before + done, expected)
            return self.interrupted

        tell(0)
        try:
            tally = self.carrier(Order(simulate, settings), _core.Tally(), self.seconds_left, tell)
        except OverflowError as error:
            raise CertainError(
                f"in a run, {error}, which is the limit. Give the queues that are called a "
                "capacity, cancel the tries that time out, or follow an incident for less time."
            ) from None
        self.runs += tally.runs
        self.events += tally.events
        self.work += tally.events
        if tally.cut_off.count and most < event_limit:
            self.work = max(self.work, self._most_work)
        return tally


def in_parts(draw: Draw, most: int) -> Draw:
    """Splits each batch into parts of at most `most` runs, to bound their memory."""

    def whole(runs: int, made: int, expected: int) -> _core.Tally:
        total = _core.Tally()
        while total.runs < runs:
            count = min(runs - total.runs, most)
            part = draw(count, made + total.runs, expected)
            total.merge(part)
            if part.runs < count:
                break
        return total

    return whole


def _cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 1024)
