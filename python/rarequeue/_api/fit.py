"""A model from a log, held against that log, with the doubt that the data leave."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue._api.points import Asking, answers
from rarequeue._api.size import find_size
from rarequeue._checks import InputError
from rarequeue._data.fitted import Fitted, Memory
from rarequeue._data.log import Log
from rarequeue._inference.estimate import BufferSize, meets_target
from rarequeue._inference.reading import percent, scientific
from rarequeue._inference.record import FORMAT, Record
from rarequeue._inference.stopping import Goal
from rarequeue._model.distributions import Exponential
from rarequeue._model.document import law_table, model_document, network_of
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Tail
from rarequeue._model.queue import Queue
from rarequeue._simulation.session import Session

_SHARES = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)
_FEWEST_RESAMPLES = 8


@dataclass(frozen=True)
class RankedLaw:
    law: dict[str, Any]  # as a model file has it
    misfit: float


@dataclass(frozen=True)
class ColumnFit:
    """The best law first."""

    ranking: tuple[RankedLaw, ...]
    memory: Memory


@dataclass(frozen=True)
class Replayed:
    """The share of time with `level` customers or more: in the log, and in the model."""

    level: int
    observed: float
    model: float | None


@dataclass(frozen=True)
class Bootstrap:
    """The least `level` whose tail meets `target`, and the simulation's error in that tail.

    The intervals hold nine in ten of the answers for logs like this one: the tail at that level,
    as its log10, and the level that would meet the target. Infinity is an unstable queue.
    """

    target: float
    level: int
    log10: float
    rel_error: float
    log10_interval: tuple[float, float]
    level_interval: tuple[float, float]
    resamples: int

    def _sentences(self) -> list[str]:
        low, high = (
            f"{level:.0f}" if level < math.inf else "no level at all"
            for level in self.level_interval
        )
        tails = " to ".join(scientific(end, 2) for end in self.log10_interval)
        error = (
            f"± {percent(self.rel_error)} from simulation" if self.rel_error else "solved exactly"
        )
        return [
            f"For a tail of {self.target:g} the model needs level {self.level}, where the tail is "
            f"{scientific(self.log10)}, {error}.",
            f"The data leave more open: nine in ten of {self.resamples} resampled logs put that "
            f"tail at {tails}, and the level at {low} to {high}.",
        ]


@dataclass(frozen=True, repr=False)
class Fit(Record):
    model: dict[str, Any]
    rows: int
    load: float
    in_seconds: bool
    arrivals: ColumnFit
    service: ColumnFit | None
    replay: tuple[Replayed, ...]
    bootstrap: Bootstrap | None
    warnings: tuple[str, ...]
    seed: int
    format: int = FORMAT

    def __repr__(self) -> str:
        (queue,) = self.model["queues"].values()
        kinds = f"{queue['arrivals']['dist']} arrivals, {queue['service']['dist']} service"
        return f"<Fit of {self.rows:,} rows: {kinds}, load {self.load:.3g}>"

    @property
    def network(self) -> Network:
        return network_of(self.model)

    def _rows(self) -> list[dict[str, Any]]:
        columns = {"arrivals": self.arrivals, "service": self.service}
        return [
            {"column": name, "misfit": entry.misfit, **entry.law}
            for name, column in columns.items()
            for entry in (column.ranking if column else ())
        ]

    def _caption(self) -> list[str]:
        return [repr(self)[1:-1], *self.warnings]


@dataclass(frozen=True)
class Wishes:
    name: str
    servers: int
    arrival_law: str
    service_law: str
    target: float
    resamples: int

    def __post_init__(self) -> None:
        Queue(self.name, service=Exponential(1))
        check.settle(
            self,
            servers=check.whole("servers", self.servers, 1, 1_000_000),
            target=check.number(
                "target", self.target, 1e-300, 0.1, "a probability from 1e-300 to 0.1"
            ),
            resamples=check.whole("resamples", self.resamples, 0, 10_000),
        )


def fit_log(log: Log, wishes: Wishes, session: Session) -> Fit:
    """The session's time is for the replay's comparison and the bootstrap."""
    arrivals = Fitted("arrivals", np.diff(log.times), wishes.arrival_law, log.times)
    notes = [*log.notes, *arrivals.notes]
    service = None if log.services is None else Fitted("service", log.services, wishes.service_law)
    law = service.law if service else Exponential(mean=arrivals.law.mean * wishes.servers / 2)
    queue = Queue(wishes.name, arrivals=arrivals.law, service=law, servers=wishes.servers)
    network = Network([queue])
    load, bootstrap = network.loads()[wishes.name], None
    replay: tuple[Replayed, ...] = ()
    notes += (
        service.notes
        if service
        else [
            "No service column was given, so the model's service is a stand-in at load 0.5. Edit "
            "it."
        ]
    )
    if load >= 1:
        notes.append(
            f"The load is {load:.3g}, so this queue would grow without bound. Check the number of "
            "servers, and the unit of the service times."
        )
    elif service:
        observed = log.replayed(wishes.servers)
        session = session.branch(session.seed, session.max_seconds)
        replay = _beside_the_model(observed, network, session, notes)
        if wishes.resamples:
            bootstrap = _bootstrap(queue, arrivals, service, wishes, session, notes)
    columns = _column(arrivals), _column(service) if service else None
    caveats = [
        f"The model was fitted to {len(log.times):,} rows of a log, and knows no other traffic.",
        *(
            bootstrap._sentences()
            if bootstrap
            else ["How much the data leave open was not measured."]
        ),
        *(
            []
            if log.in_seconds
            else ["Its times are in the log's own unit: set time_unit to that."]
        ),
        *notes,
    ]
    head = model_document(replace(network, caveats=caveats)), len(log.times), load, log.in_seconds
    return Fit(*head, *columns, replay, bootstrap, tuple(notes), session.seed)


def _column(fitted: Fitted) -> ColumnFit:
    ranking = (RankedLaw(law_table(entry.law), entry.misfit) for entry in fitted.candidates)
    return ColumnFit(tuple(ranking), fitted.memory)


def _beside_the_model(
    observed: Any, network: Network, session: Session, notes: list[str]
) -> tuple[Replayed, ...]:
    levels = sorted({max(int(np.count_nonzero(observed >= share)) - 1, 1) for share in _SHARES})
    levels = [level for level in levels if level < len(observed)]
    asking = Asking("auto", Goal(0.05), session.seconds_left / 5 / max(len(levels), 1))
    results = answers([Problem(network, Tail(level)) for level in levels], asking, session)
    rows = tuple(
        Replayed(
            level,
            float(observed[level]),
            None if isinstance(r, str) or r.rel_error > 0.5 else r.value,
        )
        for level, r in zip(levels, results, strict=True)
    )
    if worse := [row for row in rows if row.model and 0.008 < row.observed > 3 * row.model]:
        notes.append(
            f"The log holds {worse[-1].level} or more customers {worse[-1].observed:.2g} of the "
            f"time, and the model only {worse[-1].model:.2g}, so it understates the risk. Try "
            "another law."
        )
    return rows


def _bootstrap(
    queue: Queue,
    arrivals: Fitted,
    service: Fitted,
    wishes: Wishes,
    session: Session,
    notes: list[str],
) -> Bootstrap | None:
    try:
        with session.share_of_time(0.4):
            problem = Problem(Network([queue]), Tail(1))
            size = find_size(problem, wishes.target, "auto", Goal(0.1), session)
    except InputError as error:
        notes.append(f"The model gives no level for the target: {error}")
        return None
    logs: list[float] = []
    generator = session.generator()
    while len(logs) < wishes.resamples and not session.expired and meets_target(size):
        session.tell("resampling", len(logs), wishes.resamples)
        other = replace(
            queue, arrivals=arrivals.redrawn(generator), service=service.redrawn(generator)
        )
        network = Network([other])
        asking = Asking("auto", Goal(0.25), max(session.seconds_left, 0) / 4)
        branch = session.branch(int(generator.integers(2**32)), asking.seconds)
        (result,) = answers([Problem(network, Tail(size.level))], asking, branch)
        if not isinstance(result, str) and result.rel_error < 1:
            logs.append(result.log10)
        elif network.loads()[queue.name] >= 1:
            logs.append(0.0)
        else:
            break
    if len(logs) < min(_FEWEST_RESAMPLES, wishes.resamples):
        notes.append(
            "Time ran out before the bootstrap was done. Allow more time, or a higher target."
        )
        return None
    low, high = np.quantile(logs, [0.05, 0.95]).tolist()
    levels = _level_for(size, low), _level_for(size, high)
    head = wishes.target, size.level, size.log10, size.rel_error
    return Bootstrap(*head, (low, high), levels, len(logs))


def _level_for(size: BufferSize, log10: float) -> float:
    """If the tail at the level were that one: the whole curve is taken to be stretched to fit."""
    if log10 > -1e-3:
        return math.inf
    points = [point for point in size.curve if point.level <= size.level]
    wanted = math.log10(size.target) * size.log10 / log10
    middle = points[(len(points) - 1) // 2]
    slope = (size.level - middle.level) / min(size.log10 - middle.log10, -1e-9)
    if wanted < size.log10:
        return float(math.ceil(size.level + (wanted - size.log10) * slope))
    return float(
        math.ceil(np.interp(-wanted, [-p.log10 for p in points], [p.level for p in points]))
    )
