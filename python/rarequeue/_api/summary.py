"""The usual figures of every queue and class, and the percentiles of the whole delay."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from rarequeue import _checks as check
from rarequeue._api.estimate import answer, model_notes
from rarequeue._api.options import MAX_SECONDS, Options
from rarequeue._checks import ImpossibleError, InputError
from rarequeue._inference.estimate import Figure, figure_fields
from rarequeue._inference.reading import Reading
from rarequeue._inference.record import FORMAT, Record
from rarequeue._inference.stopping import Goal
from rarequeue._methods.census import Census, take_census
from rarequeue._model.document import model_document
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Loss, Percentile, Question
from rarequeue._model.shapes import not_one_path
from rarequeue._simulation.session import Session

PERCENTILES = (50, 90, 99, 99.9, 99.99, 99.999)
_CENSUS_SHARE = 0.4  # of the time
# If the plain runs leave a chance less precise than this, it is estimated as a rare event.
_RARE_ERROR = 0.1
_ZERO = Figure(**figure_fields(Reading(-math.inf, 0.0, bounds=(-math.inf, -math.inf))))


@dataclass(frozen=True)
class QueueSummary:
    """The figures of one class at all of a queue's stations, or of all classes if that is None.

    `waiting` is the chance of waiting at all, and `wait` the mean of all who are let in. A figure
    is None if it is too rare for the runs to see, or has no sound error bar.
    """

    queue: str
    customer_class: str | None
    throughput: Figure | None
    load: Figure | None
    content: Figure | None
    wait: Figure | None
    waiting: Figure | None
    loss: Figure | None


@dataclass(frozen=True)
class DelaySummary:
    """The time spent in the whole network. The percentiles have keys such as "99.9"."""

    customer_class: str | None
    mean: Figure | None
    percentiles: dict[str, Figure]


@dataclass(frozen=True, repr=False)
class Summary(Record):
    queues: tuple[QueueSummary, ...]
    delays: tuple[DelaySummary, ...]
    reliable: bool
    warnings: tuple[str, ...]
    seed: int
    seconds: float
    format: int = FORMAT

    def __repr__(self) -> str:
        names = dict.fromkeys(row.queue for row in self.queues)
        return f"<Summary of {', '.join(names)}{'' if self.reliable else ', NOT ALL RELIABLE'}>"

    def _rows(self) -> list[dict[str, Any]]:
        figures: list[tuple[str | None, str | None, str, Figure | None]] = [
            (row.queue, row.customer_class, field.name, getattr(row, field.name))
            for row in self.queues
            for field in fields(row)[2:]
        ]
        for delay in self.delays:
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

    `rel_error` is for the delays and for the busy queues' contents. The other figures have the
    error that those runs leave. The options are those of `estimate`.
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
    with session.share_of_time(_CENSUS_SHARE):
        census = take_census(problem, goal, session)
    fed = network._buffers.fed.reshape(len(network.queues), -1)
    classes = [None, *(kind for k, kind in enumerate(network.classes) if fed[:, k].any())]
    rows = list(_rows(network, census, classes))
    further = _Further(network, session, list(census.doubts))
    further.left = len(classes) * len(PERCENTILES) + sum(not r.waiting or not r.loss for r in rows)
    rare = Goal(max(goal.rel_error or 0, _RARE_ERROR))
    rows = [further.with_chances(row, rare) for row in rows]
    percentiles: dict[str | None, dict[str, Figure]] = {kind: {} for kind in classes}
    for at in PERCENTILES:
        for kind in classes:
            name = f"the p{at:g} delay" + (f" of class {kind}" if kind else "")
            if found := further.figure(name, Percentile(at, customer_class=kind), goal):
                percentiles[kind][f"{at:g}"] = found
    delays = [DelaySummary(k, _figure(census.mean_stay(k)), percentiles[k]) for k in classes]
    warnings = (*further.doubts, *census.notes, *session.notes, *model_notes(problem))
    return Summary(
        tuple(rows), tuple(delays), not further.doubts, warnings, session.seed, session.seconds
    )


def _rows(network: Network, census: Census, classes: list[str | None]) -> Iterator[QueueSummary]:
    for place, queue in enumerate(network.queues):
        for kind in classes:
            if readings := census.of_queue(place, kind):
                figures = {name: _figure(reading) for name, reading in readings.items()}
                yield QueueSummary(queue.name, kind, **figures)


def _figure(reading: Reading | None) -> Figure | None:
    return Figure(**figure_fields(reading)) if reading else None


@dataclass
class _Further:
    """The questions that plain runs cannot answer, which share the time that is left."""

    network: Network
    session: Session
    doubts: list[str]
    left: int = 0

    def with_chances(self, row: QueueSummary, goal: Goal) -> QueueSummary:
        counted: dict[str, Any] = {"watch": row.queue, "customer_class": row.customer_class}
        questions: dict[str, Question] = {
            "waiting": Delay(0, waiting=True, **counted),
            "loss": Loss(**counted),
        }
        found: dict[str, Any] = {}
        for name, question in questions.items():
            own = getattr(row, name)
            if not own or own.rel_error > _RARE_ERROR:
                place = row.queue + (f", class {row.customer_class}" if row.customer_class else "")
                found[name] = self.figure(f"the chance of {name} at {place}", question, goal)
        if found.get("waiting") is _ZERO:
            found["wait"] = _ZERO
        return replace(row, **found)

    def figure(self, name: str, question: Question, goal: Goal) -> Figure | None:
        self.left -= 1
        if self.session.expired:
            if not any(doubt.startswith("Time ran out before") for doubt in self.doubts):
                self.doubts.append(f"Time ran out before {name} and the rest. Allow more time.")
            return None
        try:
            problem = Problem(self.network, question).checked()
        except ImpossibleError:
            return _ZERO
        # Some questions take longer than others, so each may get more than an equal share.
        session = self.session
        own = session.branch(int(session.generator().integers(2**32)), session.max_seconds / 4)
        allowed = session.seconds_left * min(3 / (max(self.left, 0) + 2), 1)
        with own.share_of_time(min(allowed / own.max_seconds, 1)):
            found = answer(problem, "auto", goal, own)
        if not found.reliable:
            self.doubts.append(f"For {name}: {found.warnings[0]}")
        figures = {field.name: getattr(found, field.name) for field in fields(Figure)}
        return Figure(**figures) if found.rel_error < math.inf else None
