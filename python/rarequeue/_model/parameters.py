"""The numbers of a problem by name, such as level, cpu.servers or cpu.service.mean."""

import dataclasses
from dataclasses import replace
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._model.network import Network, Queue
from rarequeue._model.problem import Problem

_TIMES = ("mean", "means", "low", "high", "value", "values", "scale", "slot")
_RATES = ("rate", "rates", "generator")
_PARTS = ("arrivals", "service", "servers", "capacity", "routes")


def stretched(law: Distribution, factor: float) -> Distribution:
    """The same law in another unit: every time is that many times as long."""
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
    cut = next((i for i, piece in enumerate(pieces) if i and piece in _PARTS), None)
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
    return Problem(Network(queues), problem.question)


class UnknownName(InputError):
    pass


def _known(what: str, name: str, choices: Any) -> str:
    try:
        return check.one_of(what, name, choices)
    except InputError as error:
        raise UnknownName(str(error)) from None


def _changed(network: Network, queue: Queue, part: str, rest: str, value: Any) -> Queue:
    if part == "routes":
        return replace(queue, routes={**queue.routes, _known("queue", rest, network._index): value})
    if part in ("servers", "capacity"):
        return replace(queue, **{_known("parameter", part + rest, [part]): value})
    if (law := getattr(queue, part)) is None:
        raise UnknownName(f"queue {shown(queue.name)} has no arrivals. Give it some in the model.")
    changes: dict[str, Any] = {part: _changed_law(law, rest, value)}
    return replace(queue, **changes)


def _changed_law(law: Any, name: str, value: Any) -> Any:
    """Any law has a mean and a rate. If it has no such parameter, they stretch it as a whole."""
    entries = {}
    for field in dataclasses.fields(law):
        own = getattr(law, field.name)
        if not isinstance(own, tuple):
            entries[field.name] = own
        elif field.name not in ("values", "generator"):
            entries |= {f"{field.name}.{i}": own for i in range(len(own))}
    _known("parameter", name, dict.fromkeys([*entries, "mean", "rate"]))
    if name not in entries or isinstance(law, Exponential):
        size = check.positive(name, value)
        return stretched(law, (size if name == "mean" else 1 / size) / law.mean)
    key, _, index = name.partition(".")
    if index:
        value = [value if i == int(index) else old for i, old in enumerate(entries[name])]
    return replace(law, **{key: value})
