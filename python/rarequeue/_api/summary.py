"""The usual figures of every queue and class, and the percentiles of the whole delay."""

import os
from dataclasses import dataclass, fields
from typing import Any

from rarequeue import _checks as check
from rarequeue._api.estimate import PERCENTILE_SHARE, model_notes, told_doubts, two_regimes
from rarequeue._api.figures import Figures
from rarequeue._api.options import MAX_SECONDS, Options
from rarequeue._checks import InputError
from rarequeue._inference.estimate import CurvePoint, Figure, figure_fields
from rarequeue._inference.reading import Reading
from rarequeue._inference.record import FORMAT, Record
from rarequeue._inference.stopping import Goal
from rarequeue._model import units
from rarequeue._model.document import model_document
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._model.shapes import not_one_path
from rarequeue._simulation.session import Session


@dataclass(frozen=True)
class QueueSummary:
    """The figures of one class at all of a queue's stations, or of all classes if that is None.

    `waiting` is the chance of waiting at all, and `wait` the mean of all who are let in. A figure
    that is out of reach has an infinite `rel_error`, and its `interval` is a bound. One is None if
    it has no sound error bar. Only an autoscaler gives `replicas`, the mean that are ready.
    """

    queue: str
    customer_class: str | None
    throughput: Figure | None
    load: Figure | None
    content: Figure | None
    wait: Figure | None
    waiting: Figure | None
    loss: Figure | None
    replicas: Figure | None = None


@dataclass(frozen=True)
class DelaySummary:
    """The time spent in the whole network. The percentiles have keys such as "99.9".
    `failure` is the share of the outside requests that fail in the end."""

    customer_class: str | None
    mean: Figure | None
    percentiles: dict[str, Figure]
    failure: Figure | None = None


@dataclass(frozen=True)
class CallSummary:
    """One call of the `queue`: its mean `latency`, the share that ends in `failure`, and the mean
    `tries` and `retries` that it takes. `wasted` is the share of its tries' time, from the start of
    their service, that goes to those whom nobody waits for in the end."""

    queue: str
    to: str
    customer_class: str | None
    latency: Figure | None
    failure: Figure | None
    tries: Figure | None
    retries: Figure | None
    wasted: Figure | None


@dataclass(frozen=True, repr=False)
class Summary(Record):
    queues: tuple[QueueSummary, ...]
    delays: tuple[DelaySummary, ...]
    reliable: bool
    warnings: tuple[str, ...]
    seed: int
    seconds: float
    format: int = FORMAT
    calls: tuple[CallSummary, ...] = ()
    tipping: CurvePoint | None = None

    def __repr__(self) -> str:
        names = dict.fromkeys(row.queue for row in self.queues)
        return f"<Summary of {', '.join(names)}{'' if self.reliable else ', NOT ALL RELIABLE'}>"

    def _rows(self) -> list[dict[str, Any]]:
        figures: list[tuple[str | None, str | None, str, Figure | None]] = [
            (row.queue, row.customer_class, field.name, getattr(row, field.name))
            for row in self.queues
            for field in fields(row)[2:]
        ]
        figures += [
            (
                row.queue,
                row.customer_class,
                f"{field.name} of calls to {row.to}",
                getattr(row, field.name),
            )
            for row in self.calls
            for field in fields(row)[3:]
        ]
        for delay in self.delays:
            figures.append((None, delay.customer_class, "failure", delay.failure))
            named = {"mean": delay.mean} | {f"p{at}": f for at, f in delay.percentiles.items()}
            figures += [
                (None, delay.customer_class, f"{name} delay", f) for name, f in named.items()
            ]
        return [
            {"queue": queue, "class": kind, "figure": name, **figure._row()}
            for queue, kind, name, figure in figures
            if figure
        ]

    def _caption(self) -> list[str]:
        return list(self.warnings)


def summary(
    network: Network,
    *,
    rel_error: float | None = None,
    max_seconds: float = MAX_SECONDS,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Summary:
    """The long-run figures of each queue and class, and the whole delay's mean and percentiles.

    `rel_error` is for the mean delay and the busy queues' contents, and for each percentile that a
    few seconds' work can bring to it. The other figures have the error that those runs leave.
    The options are those of `estimate`.
    """
    check.instance("network", network, Network, "a Network, built or from load()")
    options = Options(
        max_seconds=max_seconds,
        seed=seed,
        threads=threads,
        executor=executor,
        checkpoint=checkpoint,
    )
    session, _ = options.open(lambda: model_document(network))
    return summarised(network, Goal.asked(rel_error, None), session)


def summarised(network: Network, goal: Goal, session: Session) -> Summary:
    problem = Problem(network, Delay(0)).checked()
    if objection := not_one_path(problem):
        raise InputError(f"there is no summary: {objection}. Use an mmpp law.")
    found = Figures(problem, goal, session)
    rows = [
        QueueSummary(network.queues[place].name, kind, **{n: _figure(r) for n, r in own.items()})
        for (place, kind), own in found.queues.items()
    ]
    delays = [
        DelaySummary(
            kind,
            _figure(found.mean_stay(kind)),
            {f"{at:g}": Figure(**figure_fields(reading)) for at, reading in own.items()},
            _figure(found.failures[kind]),
        )
        for kind, own in found.percentiles.items()
    ]
    calls = tuple(
        CallSummary(
            network.queues[place].name, call.to, kind, **{n: _figure(r) for n, r in own.items()}
        )
        for place, kind, call, own in found.calls
    )
    highest = max((at for own in found.percentiles.values() for at in own), default=50)
    least_share = PERCENTILE_SHARE * units.beyond(highest)
    tipping, regimes, regime_doubts = two_regimes(network, least_share, session)
    doubts = told_doubts((*found.doubts, *regime_doubts), session)
    notes = *doubts, *regimes, *found.notes, *session.notes, *model_notes(problem)
    said = not doubts, tuple(dict.fromkeys(notes)), session.seed, session.seconds
    return Summary(tuple(rows), tuple(delays), *said, calls=calls, tipping=tipping)


def _figure(reading: Reading | None) -> Figure | None:
    return Figure(**figure_fields(reading)) if reading else None
