"""What a user asks of a network."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Flags, Integers
from rarequeue._checks import InputError, shown
from rarequeue._model.network import MOST_CUSTOMERS, Network

CYCLE_ENDS = ("empty", "watched-empty")


@dataclass(frozen=True)
class Overflow:
    """The probability that the content of the watched queues reaches `level` within one cycle.

    `watch` names the queues that count; the default is all. A cycle starts with one outside
    arrival to the empty network, or with the customers of `start` and fresh clocks. It ends when
    the network empties, or with `until="watched-empty"` also when the watched queues become empty.
    """

    level: int
    _: KW_ONLY
    watch: str | Sequence[str] | None = None
    start: Mapping[str, int] | None = field(default=None, hash=False)
    until: Literal["empty", "watched-empty"] = "empty"

    def __post_init__(self) -> None:
        _settle_content(self)
        check.one_of("cycle end", self.until, CYCLE_ENDS)
        if self.start is not None:
            start = {
                name: check.whole(f"the start of {shown(name)}", count, 0, MOST_CUSTOMERS)
                for name, count in check.by_name("start", self.start).items()
            }
            if not 1 <= sum(start.values()) <= MOST_CUSTOMERS:
                raise InputError(
                    f"start holds {sum(start.values()):,} customers. Give 1 to "
                    f"{MOST_CUSTOMERS:,}, or leave start out to begin with one arrival."
                )
            check.settle(self, start=start)


@dataclass(frozen=True)
class Crossing:
    """The probability that the content of the watched queues first reaches `level` at a time in
    (`after`, `by`]. The network is empty at time 0, and need not be stable."""

    level: int
    _: KW_ONLY
    by: float
    after: float = 0.0
    watch: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        _settle_content(self)
        after = check.number("after", self.after, 0, check.LARGEST, "a time of 0 or more")
        by = check.number("by", self.by, 0, check.LARGEST, "a time of 0 or more")
        if by - after <= max(1e-12 * by, check.SMALLEST):
            raise InputError(
                f"after is {after:g} and by is {by:g}, so the window is empty. "
                "Give an after that is earlier than by."
            )
        check.settle(self, after=after, by=by)


Question = Overflow | Crossing


def _settle_content(question: Question) -> None:
    check.settle(question, level=check.whole("level", question.level, 1, MOST_CUSTOMERS))
    if question.watch is not None:
        names = [question.watch] if isinstance(question.watch, str) else question.watch
        check.settle(question, watch=check.listed("watch", names, 1, MOST_CUSTOMERS))


@dataclass(frozen=True)
class Problem:
    """A question set against a network, with names turned into numbers."""

    network: Network
    question: Question

    def __post_init__(self) -> None:
        check.instance("network", self.network, Network, "a Network, built or from load()")
        if not isinstance(self.question, Crossing):
            check.instance("question", self.question, Overflow, "a question, such as Overflow(50)")

    def checked(self) -> "Problem":
        """Raises unless the question has an answer other than a plain 0 or 1."""
        if self.level <= self.start_content:
            raise InputError(
                f"level is {self.level}, but the watched queues start with {self.start_content}. "
                f"Give a level of {self.start_content + 1} or more."
            )
        if self.level > self.room:
            raise InputError(
                f"level is {self.level}, but capacities and routes let the watched queues hold at "
                f"most {self.room:.0f}, so it is never reached. Lower the level, raise a "
                "capacity, or watch other queues."
            )
        if self.per_cycle:
            self.network._require_stable()
        return self

    def reduced(self) -> "Problem":
        """The same question, without the queues that cannot affect its answer.

        When a cycle starts and ends with the watched queues, those that never send to them go.
        """
        network, question = self.network, self.question
        if not isinstance(question, Overflow):
            return self
        unwatched_start = (
            network._outside_rates[~self.watched].any()
            if self.start is None
            else not self.start_content
        )
        feeding = network._leading_to(np.flatnonzero(self.watched))
        if (
            not self.until_watched_empty
            or unwatched_start
            or not network._outside_rates[feeding].any()
        ):
            return self
        kept = {network.queues[q].name for q in np.flatnonzero(feeding).tolist()}
        queues = [
            replace(queue, routes={to: p for to, p in queue.routes.items() if to in kept})
            for queue in network.queues
            if queue.name in kept
        ]
        start = question.start and {name: n for name, n in question.start.items() if name in kept}
        return Problem(Network(queues), replace(question, start=start or None))

    def at_level(self, level: int) -> "Problem":
        return Problem(self.network, replace(self.question, level=level))

    @property
    def level(self) -> int:
        return self.question.level

    @property
    def per_cycle(self) -> bool:
        return isinstance(self.question, Overflow)

    @property
    def window(self) -> tuple[float, float]:
        """All of time, for a question about a cycle."""
        question = self.question
        return (question.after, question.by) if isinstance(question, Crossing) else (0.0, math.inf)

    @cached_property
    def watched(self) -> Flags:
        watched = np.full(len(self.network.queues), self.question.watch is None)
        with check.at("watch"):
            watched[[self.network._find(name) for name in self.question.watch or ()]] = True
        return watched

    @cached_property
    def start(self) -> Integers | None:
        if isinstance(self.question, Crossing):
            return np.zeros(len(self.network.queues), dtype=np.int64)
        if self.question.start is None:
            return None
        state = np.zeros(len(self.network.queues), dtype=np.int64)
        with check.at("start"):
            for name, count in self.question.start.items():
                queue = self.network._find(name)
                if count > self.network._capacities[queue]:
                    raise InputError(
                        f"queue {shown(name)} gets {count} customers, but its capacity is "
                        f"{self.network.queues[queue].capacity}. Start it with fewer."
                    )
                state[queue] = count
        return state

    @property
    def until_watched_empty(self) -> bool:
        """Whether a cycle can end before the network is empty."""
        asked = isinstance(self.question, Overflow) and self.question.until == "watched-empty"
        return asked and not self.watched.all()

    @cached_property
    def start_content(self) -> int:
        """The most that the watched queues can hold at the start."""
        if self.start is None:
            return int(self.network._outside_rates[self.watched].any())
        return int(self.start[self.watched].sum())

    @cached_property
    def room(self) -> float:
        """A bound on the watched content."""
        network = self.network
        fed = network._reached_from(np.flatnonzero(network._outside_rates))
        room = float(network._capacities[fed & self.watched].sum())
        if self.start is not None:
            stranded = network._reached_from(np.flatnonzero(self.start)) & ~fed & self.watched
            room += min(network._capacities[stranded].sum(), self.start[~fed].sum())
        return room
