"""The numbers of a problem by name, such as level, cpu.servers or cpu.service.mean."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.queue import LAW_KEYS, Queue

_TIMES = ("mean", "means", "low", "high", "value", "values", "scale", "slot")
_RATES = ("rate", "rates", "generator")
_WORDS = ("discipline", "balance", "when_full")
_COUNTS = ("servers", "capacity", "waiting_room", "replicas", "batch")
_PARTS = (*LAW_KEYS, *_COUNTS, *_WORDS, "routes", "spill", "breakdowns", "speeds")


def stretched(law: Distribution, factor: float) -> Distribution:
    """The same law in another unit: every time is that many times as long. Only the steps of a
    schedule keep their length."""
    record: Any = law
    changes = {}
    for field in dataclasses.fields(record):
        power = (field.name in _TIMES) - (field.name in _RATES)
        # The sd is that of a time beside a mean, and that of a rate beside a rate.
        power += (field.name == "sd") * (-1 if law._bursty else 1)
        if power:
            changes[field.name] = np.multiply(getattr(law, field.name), factor**power).tolist()
    changed: Distribution = replace(record, **changes)
    return changed


def with_value(problem: Problem, name: str, value: Any) -> Problem:
    """A name that is unknown raises an `UnknownName`; a value that is refused, an `InputError`."""
    own = [f.name for f in dataclasses.fields(problem.question) if f.type in (int, float)]
    if name in own:
        return Problem(problem.network, replace(problem.question, **{name: value}))
    network, pieces = problem.network, name.split(".")
    # The name of a queue may hold dots itself.
    cuts = [i for i, piece in enumerate(pieces) if i and piece in _PARTS]
    cut = min(cuts, key=lambda i: ".".join(pieces[:i]) not in network._index, default=None)
    if cut is None:
        raise UnknownName(
            f"{shown(name)} is not a parameter. Give {', '.join([*own, 'QUEUE.servers'])}, "
            "QUEUE.capacity, QUEUE.routes.TO, or such as QUEUE.service.mean or QUEUE.arrivals.rate."
        )
    place = network._index[_known("queue", ".".join(pieces[:cut]), network._index)]
    queues = list(network.queues)
    queues[place] = _changed(
        network, queues[place], pieces[cut], ".".join(pieces[cut + 1 :]), value
    )
    return Problem(network._with(queues), problem.question)


class UnknownName(InputError):
    pass


def _known(what: str, name: str, choices: Any) -> str:
    try:
        return check.one_of(what, name, choices)
    except InputError as error:
        raise UnknownName(str(error)) from None


def _changed(network: Network, queue: Queue, part: str, rest: str, value: Any) -> Queue:
    given = getattr(queue, part)
    changes: dict[str, Any] = {}
    if part in (*_COUNTS, *_WORDS):
        _known("parameter", part + rest, [part])
        changes = dict.fromkeys(
            ("capacity", "waiting_room") if part in ("capacity", "waiting_room") else ()
        )
    elif part == "routes" and queue._routes_by_class:
        kind, to = _entry("class", rest, network.classes)
        value = {**given, kind: {**given.get(kind, {}), _known("queue", to, network._index): value}}
    elif part in ("routes", "spill"):
        value = {**(given or {}), _known("queue", rest, network._index): value}
    elif given is None:
        raise UnknownName(f"queue {shown(queue.name)} has no {part}. Give it some in the model.")
    elif part == "speeds":
        place = int(_known("speed", rest, [str(i) for i in range(len(given))]))
        value = [*given[:place], value, *given[place + 1 :]]
    elif not isinstance(given, Mapping):
        value = _changed_law(given, rest, value)
    elif part == "arrivals" and rest == "rate":
        # The classes keep their shares.
        factor = math.fsum(1 / law.mean for law in given.values()) / check.positive(rest, value)
        value = {kind: stretched(law, factor) for kind, law in given.items()}
    else:
        key, rest = _entry("key" if part == "breakdowns" else "class", rest, given)
        value = {**given, key: _changed_law(given[key], rest, value)}
    return replace(queue, **changes | {part: value})


def _entry(what: str, name: str, keys: Any) -> tuple[str, str]:
    """The key that a name begins with, which may hold dots itself, and the rest of the name."""
    key = max((key for key in keys if name.startswith(f"{key}.")), key=len, default=None)
    if key is None:
        return _known(what, name.partition(".")[0], keys), name.partition(".")[2]
    return key, name[len(key) + 1 :]


def _changed_law(law: Any, name: str, value: Any) -> Any:
    """Any law has a mean and a rate. If it has no such parameter, they stretch it as a whole."""
    entries: dict[str, Any] = {}
    for field in dataclasses.fields(law):
        own = getattr(law, field.name)
        if isinstance(own, tuple) and field.name not in ("values", "generator"):
            entries |= {f"{field.name}.{i}": own for i in range(len(own))}
        elif isinstance(own, int | float):
            entries[field.name] = own
    _known("parameter", name, dict.fromkeys([*entries, "mean", "rate"]))
    if name not in entries or isinstance(law, Exponential):
        size = check.positive(name, value)
        if not law.mean:
            raise InputError(
                f"a time of 0 cannot be stretched to a {name} of {size:g}. Vary its value."
            )
        return stretched(law, (size if name == "mean" else 1 / size) / law.mean)
    key, _, index = name.partition(".")
    if index:
        value = [value if i == int(index) else old for i, old in enumerate(entries[name])]
    return replace(law, **{key: value})
