"""A question set against a network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Flags, Integers, closure
from rarequeue._checks import CertainError, ImpossibleError, InputError, shown
from rarequeue._model import units
from rarequeue._model.condition import Condition, condition_of, require_uncertain
from rarequeue._model.features import BASIC, BURSTY, FORMULA
from rarequeue._model.incident import Change, changes_of
from rarequeue._model.network import Network
from rarequeue._model.questions import (
    LONG_RUN,
    QUESTIONS,
    Crossing,
    Delay,
    Failure,
    Incident,
    Loss,
    Mean,
    Overflow,
    Percentile,
    Question,
)

_NO_FAILURE = (
    "no queue that a request needs loses customers, and no such call has a timeout, so none can "
    "fail. Give a time that few may exceed, as in --over 100ms."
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
        if units.pending(tuple(vars(self.question).values())):
            with units.reading_in(self.network.time_unit):
                check.settle(self, question=replace(self.question))

    def checked(self) -> "Problem":
        """Raises unless the question has an answer other than a plain 0 or 1."""
        return self._checked

    @cached_property
    def _checked(self) -> "Problem":
        if isinstance(self.question, Percentile):
            Problem(self.network, self.question._delay(0)).checked()
            return self
        if isinstance(self.question, Mean):
            Problem(self.network, self.question._chance()).checked()
            return self
        self._require_class()
        if self.per_cycle and self.network._period:
            raise InputError(
                "under a schedule a busy cycle depends on when it starts, so it has no one "
                "probability. Ask for a crossing, the tail or the loss."
            )
        if self.network._buffers.populations and (self.per_cycle or self.given_start):
            raise InputError(
                "with closed users a run starts with all of them thinking, so there is no busy "
                "cycle and no other start. Ask for the tail, or for a crossing with no start."
            )
        if isinstance(self.question, Failure):
            self._require_failure(self.question)
        elif isinstance(self.question, Incident):
            self._require_incident(self.question)
        elif isinstance(self.question, Loss):
            self._require_losses(self.question)
        elif isinstance(self.question, Delay):
            self._require_delay(self.question)
        elif self.formula is not None:
            require_uncertain(self.condition, self.formula, self.network)
        else:
            self._require_level()
        if self.per_cycle or self.name == "incident":
            self.network._require_stable()
        elif self.long_run:
            smaller = self.reduced()
            # The wait for a level ends even if the watched queues grow without bound.
            smaller.network._require_stable(~smaller.watched | (self.name != "mean-time"))
        return self

    def _require_class(self) -> None:
        if not self.fed.any() and not self.given_start:
            raise InputError(
                f"class {shown(self.question.customer_class)} has no arrivals, so there is nobody "
                "to count. Give it some, or ask about another class."
            )

    def _require_failure(self, question: Failure) -> None:
        if (plainer := self._as_loss_or_delay()) is not self:
            plainer.checked()
        elif (question.waiting and self.watched.sum() > 1) or not (
            question.waiting or self.watched.all()
        ):
            self._require_delay(Delay(0, waiting=question.waiting))
        elif question.over is None and not self.may_fail:
            raise ImpossibleError(_NO_FAILURE)

    def _require_incident(self, question: Incident) -> None:
        usual = self.network.queues
        harmful = any(
            own.queue._dynamics.may_lose
            or own.queue._dynamics.stations != usual[q]._dynamics.stations
            for q, own in self.changes.items()
        )
        if question.level is None and question.over is None and not (harmful or self.may_fail):
            raise ImpossibleError(f"{_NO_FAILURE[:-1]}, or a --level.")

    @cached_property
    def changes(self) -> dict[int, Change]:
        """Those of an incident, by the place of the queue."""
        question = self.question
        return changes_of(self.network, question.changes) if isinstance(question, Incident) else {}

    @cached_property
    def may_fail(self) -> bool:
        """Whether an outside request of the counted classes can."""
        buffers = self.network._buffers
        return buffers.may_fail(np.flatnonzero((buffers.outside_rates > 0) & self._of_class))

    def _as_loss_or_delay(self) -> "Problem":
        """The same problem, as one of those questions if a failure comes to that."""
        network, question = self.network, self.question
        if not isinstance(question, Failure) or self.watched.sum() != (
            1 if question.waiting else len(self.watched)
        ):
            return self
        counted: dict[str, Any] = {
            "watch": question.watch,
            "customer_class": question.customer_class,
        }
        alone = len(network.queues) == 1 and not network._buffers.links.any()
        if question.over is None:
            return (
                Problem(network, Loss(**counted))
                if question.waiting or (alone and self.may_fail)
                else self
            )
        queue = network.queues[int(self.watched.argmax())]
        if queue._dynamics.may_lose if question.waiting else self.may_fail:
            return self
        return Problem(network, Delay(question.over, waiting=question.waiting, **counted))

    def _require_losses(self, question: Loss) -> None:
        buffers = self.network._buffers
        counted = self.watched_buffers & buffers.fed
        unblocked = (buffers.outside_rates > 0) | buffers.spilling[buffers.fed].any(axis=0)
        unblocked |= (buffers.links & ~buffers.blocked_by)[buffers.fed].any(axis=0)
        limited = counted & np.isfinite(buffers.rooms)
        causes = {
            "full": (limited & unblocked).any(),
            "abandoned": buffers.abandonment[counted].any(),
            "limited": any(buffers.dynamics(b).gate for b in np.flatnonzero(counted).tolist()),
        }
        if causes[question.cause] if question.cause else any(causes.values()):
            return
        if question.cause == "abandoned":
            raise ImpossibleError(
                "no watched queue that customers reach has a patience, so nobody gives up. Give "
                "one a patience, or ask for another cause."
            )
        if question.cause == "limited":
            raise ImpossibleError(
                "no watched queue that customers reach limits their rate, so nobody is turned away "
                "for that. Give one a limit, or ask for another cause."
            )
        if limited.any():
            raise ImpossibleError(
                "the watched queues block those who find them full, so nobody is lost there. Watch "
                "the queue that customers enter by."
            )
        raise ImpossibleError(
            "no watched queue that customers reach has a capacity, so nobody "
            f"{'finds one full' if question.cause else 'is lost'}. Give one a capacity, or ask for "
            "the tail."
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
        name, own = shown(network.queues[queue].name), network.queues[queue]._dynamics
        users = math.inf if network._buffers.has_calls else network._buffers.most_present[queue]
        if (
            network._waitless[queue]
            or not self.fed[queue]
            or (users <= own.fewest_servers < math.inf and not own.outage)
        ):
            cause = "shares its servers" if own.sharing else "has a server for each customer"
            cause = cause if self.fed[queue] else "gets no customers"
            raise ImpossibleError(
                f"queue {name} {cause}, so nobody waits there. "
                "Watch another, or ask for the whole delay."
            )
        counted = np.flatnonzero(self.watched_buffers & network._buffers.fed).tolist()
        laws = [network._buffers.deadlines[buffer] for buffer in counted]
        if (longest := max(law._longest if law else math.inf for law in laws)) <= question.over:
            raise ImpossibleError(
                f"over is {network._time(question.over)}, but everybody at queue {name} "
                f"gives up within {network._time(longest)}, so nobody waits longer. Ask for the "
                "loss, or a shorter wait."
            )

    def _require_level(self) -> None:
        if self.level <= self.start_content:
            raise CertainError(
                f"level is {self.level}, but the watched queues start with {self.start_content}. "
                f"Give a level of {self.start_content + 1} or more."
            )
        if self.level > self.room:
            raise ImpossibleError(
                f"level is {self.level}, but capacities and routes let the watched queues hold at "
                f"most {self.room:.0f}, so it is never reached. Lower the level, raise a "
                "capacity, or watch other queues."
            )

    def reduced(self) -> "Problem":
        """The same question, without the queues that cannot affect its answer.

        When a cycle starts and ends with the watched queues, those that never send to them go.
        """
        network, question = self.network, self.question
        if (plainer := self._as_loss_or_delay()) is not self:
            return plainer.reduced()
        if self.watched.all():
            return self
        feeding = network._leading_to(np.flatnonzero(self.watched))
        if not network._outside_rates[feeding].any():
            return self
        if self.long_run:
            return self._only(feeding)
        if not isinstance(question, Overflow):
            return self
        unwatched_start = (
            network._outside_rates[~self.watched].any()
            if self.start is None
            else not self.start_content
        )
        return self if unwatched_start or not self.until_watched_empty else self._only(feeding)

    def _only(self, kept: Flags) -> "Problem":
        question: Any = self.question
        if self.given_start:
            count = len(self.network._buffers.classes)
            start = {k: n for k, n in self.given_start.items() if kept[self._buffer(k) // count]}
            question = replace(question, start=start or None)
        return Problem(self.network._only(kept), question)

    def at_level(self, level: int) -> "Problem":
        """For a loss, the level is the capacity of the watched queue."""
        if isinstance(self.question, Loss | Delay | Percentile | Mean | Failure | Incident):
            pairs = zip(self.network.queues, self.watched, strict=True)
            queues = [queue._with_capacity(level) if on else queue for queue, on in pairs]
            return Problem(self.network._with(queues), self.question)
        return Problem(self.network, replace(self.question, level=level))

    @property
    def name(self) -> str:
        return next(name for name, kind in QUESTIONS.items() if isinstance(self.question, kind))

    @property
    def answer_unit(self) -> str | None:
        """The unit of the answer if it is a time, and None if it is not."""
        timed = self.name in ("percentile", "mean-time", "mean")
        counted = isinstance(self.question, Mean) and self.question.of == "content"
        return self.network.time_unit if timed and not counted else None

    @property
    def quantity(self) -> str:
        """What kind of figure the answer is, with its unit, for an axis or a column."""
        question, unit = self.question, self.answer_unit
        if isinstance(question, Mean):
            return f"mean {question.of} ({unit or 'customers'})"
        if isinstance(question, Percentile):
            return f"p{question.at:.15g} {'wait' if question.waiting else 'delay'} ({unit})"
        if self.counts_requests:
            return "failed requests"
        return f"mean time ({unit})" if unit else "probability"

    @property
    def counts_requests(self) -> bool:
        """Whether the answer is the number of requests that an incident fails."""
        return isinstance(self.question, Incident) and self.question.level is None

    @property
    def over(self) -> float | None:
        """The time after which a customer is late, if the question has one."""
        return getattr(self.question, "over", None)

    @property
    def level(self) -> int:
        """For a loss, the sum of the watched capacities. A delay has none, and gives 0. For a
        formula it is more than the usual states fall short by."""
        if self.formula is not None:
            usual = 2 * self.network._traffic.contents / len(self.network._buffers.classes) + 10
            usual = np.repeat(np.minimum(usual, 1e4), len(self.network._buffers.classes))
            return math.ceil(
                sum(
                    abs(each.least) + sum(abs(t.factor) * usual[t.service] for t in each.terms)
                    for each in self.condition.comparisons()
                )
            )
        if isinstance(self.question, Loss):
            capacities = self.network._capacities[self.watched]
            return int(capacities[np.isfinite(capacities)].sum())
        return getattr(self.question, "level", None) or 0

    @property
    def formula(self) -> str | None:
        return getattr(self.question, "when", None)

    @cached_property
    def condition(self) -> Condition:
        """That of the formula. It has no parts if there is none."""
        return Condition() if self.formula is None else condition_of(self.formula, self.network)

    @property
    def long_run(self) -> bool:
        return isinstance(self.question, LONG_RUN)

    @cached_property
    def fed(self) -> Flags:
        """The queues that outside arrivals of the counted classes can reach."""
        return self.network._buffers.by_queue(self.network._buffers.fed & self._of_class) > 0

    @cached_property
    def _of_class(self) -> Flags:
        """Flags the buffers of the class that is asked about, or all if none is."""
        network, asked = self.network, self.question.customer_class
        classes = network._buffers.classes
        if asked is not None:
            if not network.classes:
                raise InputError(
                    f"the class {shown(asked)} is asked for, but the model has no classes. List "
                    "them, or leave the class out."
                )
            asked = check.one_of("class", asked, classes)
        return np.tile([asked in (None, kind) for kind in classes], len(network.queues))

    @cached_property
    def watched_buffers(self) -> Flags:
        return np.repeat(self.watched, len(self.network._buffers.classes)) & self._of_class

    @property
    def features(self) -> list[str]:
        started = self.given_start and not self.per_cycle
        asked = {"a start for this question": started, FORMULA: self.formula is not None}
        return [*self.network._features, *(feature for feature in asked if asked[feature])]

    @property
    def has_rules(self) -> bool:
        """Whether only the general simulator, and the chain of its rules, can answer it."""
        scored = isinstance(self.question, Failure | Incident)
        return scored or not (BASIC | BURSTY).issuperset(self.features)

    @property
    def given_start(self) -> Mapping[str, int]:
        return getattr(self.question, "start", None) or {}

    @property
    def per_cycle(self) -> bool:
        return isinstance(self.question, Overflow)

    @property
    def episodic(self) -> bool:
        """Whether its answer is a probability for each run, and no figure of the long run."""
        return isinstance(self.question, Overflow | Crossing | Incident)

    @property
    def window(self) -> tuple[float, float]:
        """The window of a crossing or an incident. For any other question it is all of time."""
        question = self.question
        if isinstance(question, Incident):
            return 0.0, question.until
        return (question.after, question.by) if isinstance(question, Crossing) else (0.0, math.inf)

    @cached_property
    def watched(self) -> Flags:
        everywhere = self.question.watch is None and self.formula is None
        watched, classes = (
            np.full(len(self.network.queues), everywhere),
            self.network._buffers.classes,
        )
        for each in self.condition.comparisons():
            watched[[term.service // len(classes) for term in each.terms]] = True
        with check.at("watch"):
            watched[[self.network._find(name) for name in self.question.watch or ()]] = True
        return watched

    @cached_property
    def start(self) -> Integers | None:
        """The customers in each buffer at the start, or None for a cycle that starts with an
        arrival."""
        if self.per_cycle and not self.given_start:
            return None
        network, buffers = self.network, self.network._buffers
        state = np.zeros(len(buffers), dtype=np.int64)
        with check.at("start"):
            for name, count in self.given_start.items():
                state[self._buffer(name)] += count
            totals = buffers.by_queue(state.astype(float))
            for queue in np.flatnonzero(totals > network._capacities).tolist():
                raise InputError(
                    f"queue {shown(network.queues[queue].name)} gets {totals[queue]:.0f} "
                    f"customers, but its capacity is {network._capacities[queue]:.0f}. Start it "
                    "with fewer."
                )
        return state

    def _buffer(self, name: str) -> int:
        """Finds a buffer from QUEUE.CLASS, or from the queue's name if only one class comes
        there."""
        network, buffers = self.network, self.network._buffers
        count, kinds = (
            len(buffers.classes),
            {f".{kind}": k for k, kind in enumerate(network.classes)},
        )
        ending = next((e for e in kinds if name.endswith(e) and name not in network._index), "")
        own = np.array(buffers.beside(count * network._find(name.removesuffix(ending))))
        own = own[[kinds[ending]]] if ending else own[self._of_class[own]]
        own = own[buffers.fed[own]] if len(own) > 1 else own
        if len(own) != 1:
            raise InputError(
                f"the customers at {shown(name)} have no class. Give it, as in "
                f"{name}.{network.classes[0]}=3."
            )
        reached = closure(buffers.links, own.tolist())
        for buffer, law in enumerate(buffers.laws("service")):
            if reached[buffer] and law is None:
                raise InputError(f"{buffers.name(buffer)} has no service. Add it to the table.")
        return int(own[0])

    @property
    def until_watched_empty(self) -> bool:
        """Whether a cycle can end before the network is empty."""
        asked = isinstance(self.question, Overflow) and self.question.until == "watched-empty"
        return asked and not self.watched.all()

    @cached_property
    def start_content(self) -> int:
        """What the watched queues hold at the start, or after one customer's arrival."""
        if self.start is None:
            return int(self.network._buffers.outside_rates[self.watched_buffers].any())
        return int(self.start[self.watched_buffers].sum())

    @cached_property
    def room(self) -> float:
        """A bound on the watched content."""
        network, fed = self.network, self.fed
        limits = [
            queue._dynamics.class_rooms.get(kind, math.inf) * queue._dynamics.stations
            for queue in network.queues
            for kind in network._buffers.classes
        ]
        by_class = network._buffers.by_queue(np.where(self._of_class, limits, 0))
        room = float(np.minimum(network._capacities, by_class)[fed & self.watched].sum())
        if self.start is not None:
            start = network._buffers.by_queue(self.start * 1.0 * self._of_class)
            stranded = network._reached_from(np.flatnonzero(start)) & ~fed & self.watched
            room += min(network._capacities[stranded].sum(), start[~fed].sum())
        buffers = network._buffers
        return (
            room
            if buffers.has_calls or self.given_start
            else min(room, float(buffers.most_present[0]))
        )
