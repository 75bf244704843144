"""What a user asks of a network. In each question, `customer_class` counts only that class.

Any time may be text with a unit, such as "100 ms".
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model import units
from rarequeue._model.key_checks import MOST_CUSTOMERS

_LONGEST_FORMULA = 500  # characters
_MOST_CHANGES = 100
CYCLE_ENDS = ("empty", "watched-empty")
CAUSES = ("full", "abandoned", "limited")
MEANS = ("delay", "wait", "content")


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
    customer_class: str | None = None

    def __post_init__(self) -> None:
        _settle_content(self)
        check.settle(self, until=check.one_of("cycle end", self.until, CYCLE_ENDS))
        _settle_start(self)


@dataclass(frozen=True)
class Crossing:
    """The probability that the content of the watched queues first reaches `level` at a time in
    (`after`, `by`]. At time 0 the network is empty, or holds the customers of `start`. It need not
    be stable."""

    level: int
    _: KW_ONLY
    by: float
    after: float = 0.0
    watch: str | Sequence[str] | None = None
    start: Mapping[str, int] | None = field(default=None, hash=False)
    customer_class: str | None = None

    def __post_init__(self) -> None:
        _settle_content(self)
        after, by = units.time_or_zero("after", self.after), units.time_or_zero("by", self.by)
        comparable = units.pending(after) == units.pending(by)
        if comparable and by - after <= max(1e-12 * by, check.SMALLEST):
            raise InputError(
                f"after is {after:g} and by is {by:g}, so the window is empty. "
                "Give an after that is earlier than by."
            )
        check.settle(self, after=after, by=by)
        _settle_start(self)


@dataclass(frozen=True)
class Tail:
    """The long-run share of time for which the watched queues hold `level` customers or more.

    In place of a level, `when` may give a formula over the queues' counts, such as
    "web.content >= 20 and db.waiting >= 5".
    """

    level: int = 0
    _: KW_ONLY
    watch: str | Sequence[str] | None = None
    customer_class: str | None = None
    when: str | None = None

    def __post_init__(self) -> None:
        if self.when is None:
            _settle_content(self)
            return
        check.instance("when", self.when, str, 'a formula, such as "db.waiting >= 5"')
        if len(self.when) > _LONGEST_FORMULA:
            raise InputError(
                f"when has {len(self.when):,} characters. Give at most {_LONGEST_FORMULA}."
            )
        if self.level or self.watch is not None or self.customer_class is not None:
            raise InputError(
                "when is given, and its formula says what is counted, so there is no level, watch "
                'or class. Drop them, and write such as "web.gold.content >= 20".'
            )


@dataclass(frozen=True, kw_only=True)
class Loss:
    """The long-run share of the customers offered to the watched queues who are lost there.

    They find theirs full, give up, or are turned away by its limit on their rate; `cause` picks one
    of the three.
    """

    watch: str | Sequence[str] | None = None
    cause: Literal["full", "abandoned", "limited"] | None = None
    customer_class: str | None = None

    def __post_init__(self) -> None:
        _settle_watch(self)
        if self.cause is not None:
            check.settle(self, cause=check.one_of("cause", self.cause, CAUSES))


@dataclass(frozen=True)
class Delay:
    """The long-run share of the customers let into the network who spend more than `over` in it.

    With `waiting`: of those let into the one watched queue, the share who wait more than `over`
    before their service starts. A stay or a wait also ends when the customer gives up.
    """

    over: float
    _: KW_ONLY
    waiting: bool = False
    watch: str | Sequence[str] | None = None
    customer_class: str | None = None

    def __post_init__(self) -> None:
        check.settle(self, over=units.time_or_zero("over", self.over))
        check.instance("waiting", self.waiting, bool, "True or False")
        _settle_watch(self)


@dataclass(frozen=True)
class Failure:
    """The long-run share of the outside requests that fail in the end, or take longer than `over`.

    With `waiting`: of those offered to the one watched queue, the share who are turned away, give
    up, or wait longer than `over`. That is one minus a call centre's service level.
    """

    over: float | None = None
    _: KW_ONLY
    waiting: bool = False
    watch: str | Sequence[str] | None = None
    customer_class: str | None = None

    def __post_init__(self) -> None:
        _settle_over(self)
        check.instance("waiting", self.waiting, bool, "True or False")
        _settle_watch(self)


@dataclass(frozen=True)
class Incident:
    """From the steady state of the usual regime, the `changes` hold from time 0 for `lasting`.

    They are such as {"api.speed": 0} or {"web.arrivals.rate": "900/s"}. The value is the mean
    number of the requests that have come by `until` and fail from time 0 on, or take longer than
    `over`. With a `level`, it is the chance that the watched queues hold so many at `until`.
    """

    changes: Mapping[str, Any] = field(hash=False)
    _: KW_ONLY
    lasting: float
    until: float
    over: float | None = None
    level: int | None = None
    watch: str | Sequence[str] | None = None
    customer_class: str | None = None

    def __post_init__(self) -> None:
        changes = check.by_name("changes", self.changes)
        check.listed("changes", list(changes), 1, _MOST_CHANGES)
        lasting, until = units.time("lasting", self.lasting), units.time("until", self.until)
        check.settle(self, changes=changes, lasting=lasting, until=until)
        _settle_over(self)
        _settle_watch(self)
        if self.level is not None:
            check.settle(self, level=check.whole("level", self.level, 1, MOST_CUSTOMERS))
        if self.level is not None and self.over is not None:
            raise InputError(
                "both level and over are given, but the first asks for a content and the second "
                "for late requests. Drop one."
            )
        if self.level is None and self.watch is not None:
            raise InputError(
                "watch is given, but a request fails in the whole network. Drop it, or add a level."
            )


@dataclass(frozen=True)
class Percentile:
    """The delay that `at` percent of the customers stay within, such as 99.99.

    The other arguments are those of `Delay`. The answer's value is a time.
    """

    at: float
    _: KW_ONLY
    waiting: bool = False
    watch: str | Sequence[str] | None = None
    customer_class: str | None = None

    def __post_init__(self) -> None:
        at: object = self.at
        if isinstance(at, str):
            at = units.unquoted(at.strip().lstrip("pP").rstrip("%"))
        wanted = "a percentage from 1 to below 100, such as 99.99"
        check.settle(self, at=check.number("at", at, 1, 100 - 1e-13, wanted))
        check.instance("waiting", self.waiting, bool, "True or False")
        _settle_watch(self)

    def _delay(self, over: float) -> Delay:
        return Delay(
            over, waiting=self.waiting, watch=self.watch, customer_class=self.customer_class
        )


@dataclass(frozen=True)
class MeanTime:
    """The mean time until the watched queues hold `level` customers, from the empty network or
    from the customers of `start`."""

    level: int
    _: KW_ONLY
    watch: str | Sequence[str] | None = None
    start: Mapping[str, int] | None = field(default=None, hash=False)
    customer_class: str | None = None

    def __post_init__(self) -> None:
        _settle_content(self)
        _settle_start(self)


@dataclass(frozen=True)
class Mean:
    """A long-run mean: of the "delay" in the whole network, of the "wait" at the one watched queue,
    or of the "content" of the watched queues."""

    of: Literal["delay", "wait", "content"]
    _: KW_ONLY
    watch: str | Sequence[str] | None = None
    customer_class: str | None = None

    def __post_init__(self) -> None:
        check.settle(self, of=check.one_of("mean", self.of, MEANS))
        _settle_watch(self)

    def _chance(self) -> Tail | Delay:
        """The chance that the same quantity is above 0."""
        if self.of == "content":
            return Tail(1, watch=self.watch, customer_class=self.customer_class)
        waiting = self.of == "wait"
        return Delay(0, waiting=waiting, watch=self.watch, customer_class=self.customer_class)


Question = (
    Overflow | Crossing | Tail | Loss | Delay | MeanTime | Percentile | Mean | Failure | Incident
)
# By the name of the command that asks each.
QUESTIONS: dict[str, type[Question]] = {
    "overflow": Overflow,
    "crossing": Crossing,
    "tail": Tail,
    "loss": Loss,
    "delay": Delay,
    "mean-time": MeanTime,
    "percentile": Percentile,
    "mean": Mean,
    "failure": Failure,
    "incident": Incident,
}
OF_EVENTS = (Overflow, Crossing, Tail, Loss, Delay, MeanTime, Percentile)
# Only a method that takes its score from the general simulator answers the last two.
OF_ANY_SCORE = (*OF_EVENTS, Failure, Incident)
MEASURES = ("overflow", "tail", "loss")  # the questions that a buffer can be sized for
STEADY = ("tail", "loss", "delay", "failure")  # the questions that are long-run shares
LONG_RUN = (Tail, Loss, Delay, MeanTime, Percentile, Mean, Failure)


def _settle_content(question: Overflow | Crossing | Tail | MeanTime) -> None:
    check.settle(question, level=check.whole("level", question.level, 1, MOST_CUSTOMERS))
    _settle_watch(question)


def _settle_over(question: Failure | Incident) -> None:
    if question.over is not None:
        check.settle(question, over=units.time_or_zero("over", question.over))


def _settle_start(question: Overflow | Crossing | MeanTime) -> None:
    if question.start is None:
        return
    start = {
        name: check.whole(f"the start of {shown(name)}", count, 0, MOST_CUSTOMERS)
        for name, count in check.by_name("start", question.start).items()
    }
    fewest = int(isinstance(question, Overflow))
    if not fewest <= sum(start.values()) <= MOST_CUSTOMERS:
        raise InputError(
            f"start holds {sum(start.values()):,} customers. Give {fewest} to {MOST_CUSTOMERS:,}, "
            f"or leave start out to begin {'with one arrival' if fewest else 'empty'}."
        )
    check.settle(question, start=start if any(start.values()) else None)


def _settle_watch(question: Question) -> None:
    if question.customer_class is not None:
        check.instance("customer_class", question.customer_class, str, "the name of a class")
    if question.watch is not None:
        names = [question.watch] if isinstance(question.watch, str) else question.watch
        check.settle(question, watch=check.listed("watch", names, 1, MOST_CUSTOMERS))
