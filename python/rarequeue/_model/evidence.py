"""What the replay of a log showed, which travels with the model that was fitted to it."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from rarequeue import _checks as check
from rarequeue._checks import InputError
from rarequeue._model.distributions import Distribution
from rarequeue._model.queue import Queue

MEASURES = ("wait", "stay", "content", "loss")
# The keys of a queue that may change while the evidence still holds.
_SIZES = ("name", "servers", "capacity", "waiting_room")
# A threshold, the share beyond it, and the separate occasions on which that was so.
Row = tuple[float, float, float]


@dataclass(frozen=True)
class Observed:
    """What the replay showed with so many `servers`. A loss's threshold is the waiting room."""

    servers: int
    wait: Sequence[Row] = ()
    stay: Sequence[Row] = ()
    content: Sequence[Row] = ()
    loss: Sequence[Row] = ()

    def __post_init__(self) -> None:
        check.settle(self, servers=check.whole("servers", self.servers, 1, 10**15))
        for name in MEASURES:
            rows = (
                check.listed(name, row, 3, 3)
                for row in check.listed(name, getattr(self, name), 0, 100)
            )
            check.settle(self, **{name: tuple(_row(name, *row) for row in rows)})


def _row(name: str, threshold: Any, share: Any, episodes: Any) -> Row:
    check.number(f"a threshold of {name}", threshold, 0, 1e300)
    check.number(f"the occasions of {name}", episodes, 1, 1e9)
    return threshold, check.probability(f"a share of {name}", share), episodes


@dataclass(frozen=True)
class Evidence:
    """What the replays showed of a log with so many `customers` in that `span` of time. It holds
    for queues whose `traffic_digest` is `traffic`. Of traces it has only the whole stays."""

    traffic: str
    customers: int
    span: float
    replays: Sequence[Observed]

    def __post_init__(self) -> None:
        check.instance("traffic", self.traffic, str, "text")
        replays = tuple(
            _record(Observed, own) for own in check.listed("replays", self.replays, 0, 100)
        )
        customers = check.whole("customers", self.customers, 1, 10**15)
        check.settle(
            self, customers=customers, span=check.positive("span", self.span), replays=replays
        )

    def at_least(self, measure: str, servers: float, threshold: float) -> list[tuple[int, Row]]:
        """Returns what was seen with at least that many servers, and at least that threshold. Each
        share is a lower bound on what the log would show at the given servers and threshold."""
        return [
            (own.servers, row)
            for own in self.replays
            for row in getattr(own, measure)
            if own.servers >= servers and row[0] >= threshold
        ]


def checked_evidence(given: Any) -> Evidence | None:
    if given is None:
        return None
    try:
        found: Evidence = _record(Evidence, given)
    except InputError as error:
        raise InputError(f"evidence: {error} Only `fit` writes it; you may delete it.") from None
    return found


def _record(kind: Any, given: Any) -> Any:
    if isinstance(given, kind):
        return given
    names = [field.name for field in fields(kind)]
    table = {check.one_of("key", k, names): v for k, v in check.by_name("it", given).items()}
    try:
        return kind(**table)
    except TypeError:
        raise InputError(f"a table lacks one of {', '.join(names)}.") from None


def traffic_digest(*queues: Queue) -> str:
    """It leaves out the sizes of a queue that stands alone."""

    def spelt(value: Any) -> str:
        if isinstance(value, Distribution):
            return type(value).__name__ + spelt(value._arguments())
        if isinstance(value, Mapping):
            return spelt(sorted(value.items()))
        if isinstance(value, tuple | list):
            return f"[{','.join(map(spelt, value))}]"
        return f"{value:.9g}" if isinstance(value, int | float) else str(value)

    def keys_of(queue: Queue) -> dict[str, Any]:
        blank = Queue(queue.name, service=queue.service)
        keys = [own.name for own in fields(queue) if own.name not in _SIZES or len(queues) > 1]
        # Keys at their defaults are left out, so that a later release may add some.
        changed = (k for k in keys if k == "service" or getattr(queue, k) != getattr(blank, k))
        return {key: getattr(queue, key) for key in changed}

    return hashlib.sha256("".join(spelt(keys_of(q)) for q in queues).encode()).hexdigest()[:12]
