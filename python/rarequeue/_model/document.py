"""A model or a question as plain data, in the shape of a model file."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from rarequeue._model.distributions import Distribution
from rarequeue._model.laws import BY_NAME, name_of
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Overflow
from rarequeue._model.queue import Queue
from rarequeue._model.rules.registry import KEYS_WITH_LAWS

# The keys of a queue, in the order in which they are written.
QUEUE_KEYS = tuple(
    dict.fromkeys(["arrivals", *(field.name for field in dataclasses.fields(Queue)[1:])])
)
# A checkpoint knows its job by this data. So a field that format 1 lacks stands only if it is set.
_LATER_FIELDS = ("customer_class", "cause", "when", "start")


def law_table(law: Distribution) -> dict[str, Any]:
    given = {key: value for key, value in law._arguments().items() if value is not None}
    return {"dist": name_of(law), **given}


def queue_table(queue: Queue) -> dict[str, Any]:
    """Returns a queue's table for a model file, without the keys that have their defaults."""
    defaults: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(queue)}
    defaults["routes"] = {}
    values = {key: getattr(queue, key) for key in QUEUE_KEYS}
    return {key: _plain(value) for key, value in values.items() if value != defaults[key]}


def _plain(value: Any) -> Any:
    if isinstance(value, Distribution):
        return law_table(value)
    return {k: _plain(v) for k, v in value.items()} if isinstance(value, Mapping) else value


def model_document(network: Network) -> dict[str, Any]:
    head = {
        "time_unit": network.time_unit if network.time_unit != "s" else None,
        "classes": list(network.classes),
        "caveats": list(network.caveats),
        "queues": {queue.name: queue_table(queue) for queue in network.queues},
        "evidence": network.evidence and dataclasses.asdict(network.evidence),
    }
    return {key: value for key, value in head.items() if value}


def problem_document(problem: Problem) -> dict[str, Any]:
    later = _LATER_FIELDS[:-1] if isinstance(problem.question, Overflow) else _LATER_FIELDS
    fields = _fields(problem.question)
    asked = {key: value for key, value in fields.items() if value is not None or key not in later}
    return {**model_document(problem.network), problem.name: asked}


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def network_of(document: dict[str, Any]) -> Network:
    """The inverse of `model_document`."""

    def laws(table: dict[str, Any]) -> Any:
        if "dist" not in table:
            return {key: laws(entry) for key, entry in table.items()}
        return BY_NAME[table["dist"]](**{key: table[key] for key in table if key != "dist"})

    queues = [
        Queue(name, **{**table, **{k: laws(table[k]) for k in KEYS_WITH_LAWS if k in table}})
        for name, table in document["queues"].items()
    ]
    return Network(queues, **{key: document[key] for key in document if key != "queues"})
