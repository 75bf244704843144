"""A model or a question as plain data, in the shape of a model file."""

import dataclasses
from typing import Any

from rarequeue._model.distributions import Distribution
from rarequeue._model.laws import BY_NAME
from rarequeue._model.network import Network, Queue
from rarequeue._model.problem import Problem


def law_table(law: Distribution) -> dict[str, Any]:
    return {"dist": type(law).__name__.lower(), **_fields(law)}


def queue_table(queue: Queue) -> dict[str, Any]:
    """What has its default is left out."""
    table = {
        "arrivals": queue.arrivals and law_table(queue.arrivals),
        "service": law_table(queue.service),
        "servers": None if queue.servers == 1 else queue.servers,
        "capacity": queue.capacity,
        "routes": dict(queue.routes),
    }
    return {key: value for key, value in table.items() if value}


def model_document(network: Network) -> dict[str, Any]:
    return {"queues": {queue.name: queue_table(queue) for queue in network.queues}}


def problem_document(problem: Problem) -> dict[str, Any]:
    return {**model_document(problem.network), problem.name: _fields(problem.question)}


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def network_of(document: dict[str, Any]) -> Network:
    """The inverse of `model_document`."""

    def law(table: dict[str, Any]) -> Distribution:
        return BY_NAME[table["dist"]](**{key: table[key] for key in table if key != "dist"})

    return Network(
        [
            Queue(
                name,
                **{**table, **{k: law(table[k]) for k in ("arrivals", "service") if k in table}},
            )
            for name, table in document["queues"].items()
        ]
    )
