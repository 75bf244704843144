"""A question set against a network."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Flags, Integers
from rarequeue._checks import InputError, shown
from rarequeue._model.network import Network
from rarequeue._model.questions import (
    LONG_RUN,
    QUESTIONS,
    Crossing,
    Delay,
    Loss,
    Overflow,
    Question,
)


@dataclass(frozen=True)
class Problem:
    """A question set against a network, with names turned into numbers."""

    network: Network
    question: Question

    def __post_init__(self) -> None:
        check.instance("network", self.network, Network, "a Network, built or from load()")
        if not isinstance(self.question, tuple(QUESTIONS.values())):
            check.instance("question", self.question, Overflow, "a question, such as Overflow(50)")

    def checked(self) -> "Problem":
        """Raises unless the question has an answer other than a plain 0 or 1."""
        if isinstance(self.question, Loss):
            self._require_capacity()
        elif isinstance(self.question, Delay):
            self._require_delay(self.question)
        else:
            self._require_level()
        if self.per_cycle:
            self.network._require_stable()
        elif self.long_run:
            smaller = self.reduced()
            # The wait for a level ends even if the watched queues grow without bound.
            smaller.network._require_stable(~smaller.watched | (self.name != "mean-time"))
        return self

    def _require_capacity(self) -> None:
        if not (self.fed & self.watched & np.isfinite(self.network._capacities)).any():
            raise InputError(
                "no watched queue that customers reach has a capacity, so nobody is lost. Give "
                "one a capacity, or ask for the tail."
            )

    def _require_delay(self, question: Delay) -> None:
        network, watched = self.network, np.flatnonzero(self.watched)
        if not question.waiting:
            if not self.watched.all():
                raise InputError(
                    "watch is given, but a delay is the time in the whole network. Leave watch "
                    "out, or ask for the waiting time at one queue."
                )
            return
        if len(watched) > 1:
            raise InputError(
                f"{len(watched)} queues are watched, but a waiting time is that at one queue. "
                "Watch one."
            )
        queue = int(watched[0])
        if network._servers[queue] >= network._capacities[queue] or not self.fed[queue]:
            cause = "has a server for each customer" if self.fed[queue] else "gets no customers"
            raise InputError(
                f"queue {shown(network.queues[queue].name)} {cause}, so nobody waits there. "
                "Watch another, or ask for the whole delay."
            )

    def _require_level(self) -> None:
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

    def reduced(self) -> "Problem":
        """The same question, without the queues that cannot affect its answer.

        When a cycle starts and ends with the watched queues, those that never send to them go.
        """
        network, question = self.network, self.question
        feeding = network._leading_to(np.flatnonzero(self.watched))
        if self.long_run:
            return Problem(network._only(feeding), question)
        if not isinstance(question, Overflow):
            return self
        unwatched_start = (
            network._outside_rates[~self.watched].any()
            if self.start is None
            else not self.start_content
        )
        if (
            not self.until_watched_empty
            or unwatched_start
            or not network._outside_rates[feeding].any()
        ):
            return self
        smaller = network._only(feeding)
        start = {k: n for k, n in (question.start or {}).items() if feeding[network._find(k)]}
        return Problem(smaller, replace(question, start=start or None))

    def at_level(self, level: int) -> "Problem":
        """For a loss, the level is the capacity of the watched queue."""
        if isinstance(self.question, Loss | Delay):
            pairs = zip(self.network.queues, self.watched, strict=True)
            queues = [replace(queue, capacity=level) if on else queue for queue, on in pairs]
            return Problem(Network(queues), self.question)
        return Problem(self.network, replace(self.question, level=level))

    @property
    def name(self) -> str:
        return next(name for name, kind in QUESTIONS.items() if isinstance(self.question, kind))

    @property
    def level(self) -> int:
        """For a loss, the sum of the watched capacities. A delay has none, and gives 0."""
        if isinstance(self.question, Loss):
            capacities = self.network._capacities[self.watched]
            return int(capacities[np.isfinite(capacities)].sum())
        return 0 if isinstance(self.question, Delay) else self.question.level

    @property
    def long_run(self) -> bool:
        return isinstance(self.question, LONG_RUN)

    @cached_property
    def fed(self) -> Flags:
        """The queues that outside arrivals can reach."""
        return self.network._reached_from(np.flatnonzero(self.network._outside_rates))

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
        if not isinstance(self.question, Overflow):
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
        network, fed = self.network, self.fed
        room = float(network._capacities[fed & self.watched].sum())
        if self.start is not None:
            stranded = network._reached_from(np.flatnonzero(self.start)) & ~fed & self.watched
            room += min(network._capacities[stranded].sum(), self.start[~fed].sum())
        return room
