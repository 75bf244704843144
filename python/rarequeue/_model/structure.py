"""What a network's queues must satisfy together."""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Flags, closure
from rarequeue._checks import InputError, shown
from rarequeue._model.buffers import Buffers, exits
from rarequeue._model.bursty import Schedule
from rarequeue._model.queue import LAW_KEYS, Queue

MOST_BUFFERS = 2_000
_MOST_PLACES = 20_000  # replicas of all queues, times the classes
_MOST_STEPS = 100_000  # in the common period


def require_known_classes(queue: Queue, classes: tuple[str, ...]) -> None:
    tables = {key: getattr(queue, key) for key in LAW_KEYS}
    tables["routes"] = queue.routes if queue._routes_by_class else None
    for key, table in tables.items():
        for kind in table if isinstance(table, Mapping) else ():
            if kind not in classes:
                known = f"Valid: {', '.join(classes)}." if classes else "List the classes first."
                raise InputError(
                    f"{key} has an entry for {shown(kind)}, which is no class. {known}"
                )
    if len(classes) > 1 and queue.arrivals and not isinstance(queue.arrivals, Mapping):
        raise InputError(
            "arrivals is one law, so its customers have no class. Give a table by class, as in "
            f"arrivals = {{ {classes[0]} = LAW }}."
        )
    if queue.discipline in ("priority", "preemptive") and not classes:
        raise InputError(
            f"discipline is {shown(queue.discipline)}, which goes by the order of the classes, and "
            "there are none. List the classes, the most urgent first."
        )


def require_sound(buffers: Buffers) -> None:
    places = len(buffers.classes) * sum(queue.replicas for queue in buffers.queues)
    if len(buffers) > MOST_BUFFERS or places > _MOST_PLACES:
        raise InputError(
            f"the network has {len(buffers):,} pairs of a queue and a class, and {places:,} of a "
            f"replica and a class. Give at most {MOST_BUFFERS:,} and {_MOST_PLACES:,}."
        )
    if not any(buffers.arrivals):
        raise InputError("no queue has arrivals, so nobody enters. Give one queue arrivals.")
    leads_out = closure(buffers.routing.T > 0, np.flatnonzero(exits(buffers.routing)))
    if not leads_out.all():
        raise InputError(
            f"{buffers.name(int(leads_out.argmin()))}: customers have no way out of the network "
            "from here. Make the routes of some queue on their way add up to less than 1."
        )
    _ = buffers.services
    if any(queue.when_full == "block" for queue in buffers.queues):
        _require_no_deadlock(buffers)
    if any(queue.spill for queue in buffers.queues):
        _require_spills_to_end(buffers)
    common_period(buffers)


def _require_no_deadlock(buffers: Buffers) -> None:
    blocked = buffers.between_queues(buffers.blocked_by & buffers.fed[:, None])
    if loop := _loop(buffers, blocked):
        raise InputError(
            f"{loop} can deadlock: each blocks the one before it when it is full, and then nobody "
            'can move. Give one of them when_full = "drop", or no capacity.'
        )
    for queue, waits in zip(buffers.queues, blocked.sum(axis=1), strict=True):
        if waits and queue.discipline == "sharing":
            raise InputError(
                f"queue {shown(queue.name)} sends to a queue that blocks, but under sharing a "
                "customer has no server of its own to keep. Use another discipline, or drop."
            )


def _require_spills_to_end(buffers: Buffers) -> None:
    limited = [queue._capacity < math.inf for queue in buffers.queues]
    hasty = [
        any(law and not law.mean for law in (queue._law("patience", k) for k in buffers.classes))
        for queue in buffers.queues
    ]
    links = buffers.between_queues(buffers.spilling > 0) & np.logical_or(limited, hasty)[:, None]
    if loop := _loop(buffers, links):
        raise InputError(
            f"the spills of {loop} form a loop, around which a customer could be turned away for "
            "ever in no time. Send retries through a queue with infinite servers, or drop a spill."
        )


def _loop(buffers: Buffers, links: Flags) -> str | None:
    """The queues of one loop, in words."""
    alive = np.ones(len(links), dtype=bool)
    while (dead := alive & ~links[:, alive].any(axis=1)).any():
        alive &= ~dead
    if not alive.any():
        return None
    path = [int(alive.argmax())]
    while (onward := int((links[path[-1]] & alive).argmax())) not in path:
        path.append(onward)
    names = [buffers.queues[q].name for q in path[path.index(onward) :]]
    return "the queues " + " -> ".join(map(shown, [*names[:8], names[0]]))


def common_period(buffers: Buffers) -> float:
    """The time after which every schedule repeats; 0 if there is none."""
    laws = [law for law in buffers.arrivals if isinstance(law, Schedule)]
    period = laws[0]._period if laws else 0.0
    for law in laws[1:]:
        ratio = Fraction(period / law._period).limit_denominator(1000)
        exact = abs(ratio * law._period / period - 1) < 1e-9
        period *= ratio.denominator
        if not exact or period > _MOST_STEPS * min(each.step for each in laws):
            raise InputError(
                f"the schedules repeat after {laws[0]._period:g} and {law._period:g}, so they have "
                f"no common period of {_MOST_STEPS:,} steps or fewer. Give them one."
            )
    return period


def checked_classes(given: object) -> tuple[str, ...]:
    classes = tuple(check.listed("classes", given, 0, 100))
    for kind in classes:
        if not isinstance(kind, str) or not kind.strip() or not kind.isprintable():
            raise InputError(f"a class is named {shown(kind)}. Give it a printable name.")
        if classes.count(kind) > 1 or kind.strip().lower() == "dist":
            clash = "the key that names a law" if classes.count(kind) == 1 else "another class"
            raise InputError(f"a class is named {shown(kind)}, as is {clash}. Rename it.")
    return classes
