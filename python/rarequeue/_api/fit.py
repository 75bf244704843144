"""Fitting a model to a log, comparing the two, and bootstrapping the fit's uncertainty."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rarequeue import _checks as check
from rarequeue._api.fitting.bootstrap import bootstrapped
from rarequeue._api.fitting.comparison import (
    compared,
    differences,
    other_abandonment,
    replayed_model,
)

# Pickled results name these classes in this module.
from rarequeue._api.fitting.result import (
    FITTED,
    Bootstrap,
    ColumnFit,
    Fit,
    RankedLaw,
    Replayed,
    ReplayedWait,
    Trial,
)
from rarequeue._data.evidence import evidence_of
from rarequeue._data.fitted import Fitted, Memory
from rarequeue._data.log import Log
from rarequeue._data.memory import BurstyFit, correlation
from rarequeue._data.traffic import Traffic, Wanted
from rarequeue._model import units
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._model.document import law_table, model_document
from rarequeue._model.laws import BY_NAME
from rarequeue._model.network import Network
from rarequeue._model.queue import Queue
from rarequeue._simulation.session import Session


@dataclass(frozen=True)
class Wishes(Wanted):
    target: float
    resamples: int
    servers: int | Mapping[str, int] | None  # a table is by service, for traces
    sampled: Any

    def __post_init__(self) -> None:
        Queue(self.name, service=Exponential(1))
        services = ["auto", *(name for name, law in BY_NAME.items() if not law._bursty)]
        with check.at("arrivals"):
            arrival_law = check.one_of("law", self.arrival_law, ["auto", *BY_NAME, "batch"])
        with check.at("service"):
            service_law = check.one_of("law", self.service_law, services)
        check.settle(
            self,
            arrival_law=arrival_law,
            service_law=service_law,
            target=check.number(
                "target", self.target, 1e-300, 0.1, "a probability from 1e-300 to 0.1"
            ),
            resamples=check.whole("resamples", self.resamples, 0, 10_000),
        )
        if isinstance(given := self.servers, Mapping):
            counts = {name: _servers(n) for name, n in check.by_name("servers", given).items()}
            check.settle(self, servers=counts)
        elif given is not None:
            check.settle(self, servers=_servers(given))
        if self.sampled is not None:
            share, wanted = units.unquoted(self.sampled), "a share such as 0.01 or 1%"
            check.settle(self, sampled=check.number("sampled", share, 1e-9, 1, wanted))

    def of_one_queue(self) -> int | None:
        """The servers, where the source holds no traces."""
        if self.sampled or isinstance(self.servers, Mapping):
            given = "sampled" if self.sampled else "servers by name"
            raise check.InputError(f"holds no traces, and {given} is only for those. Drop it.")
        return self.servers


def _servers(given: Any) -> int:
    return check.whole("servers", given, 1, 1_000_000)


def fit_log(log: Log, wishes: Wishes, session: Session) -> Fit:
    """Fits the model. The remaining time goes to the rare points of the comparison with the log,
    and to the bootstrap."""
    traffic = Traffic(log, wishes)
    log, notes = traffic.log, list(traffic.notes())
    network = Network([traffic.queue(traffic.streams)], classes=log.classes)
    load, pairs, bootstrap = network.loads()[wishes.name], [], None
    sized: list[str] = []  # the notes that hold only for the given number of servers
    if load >= 1 and not log.abandonment:
        sized.append(
            f"The load is {load:.3g}, so this queue would grow without bound. Check the number of "
            f"servers, of which it takes {math.floor(load * log.servers) + 1:,} or more, and "
            "the unit of the service times."
        )
    elif traffic.measured:
        pairs = compared(traffic, replay := replayed_model(traffic, session), network, session)
        sized += [*differences(pairs, network), *other_abandonment(log, replay)]
        del replay
        if wishes.resamples:
            found = bootstrapped(traffic, network, wishes.target, wishes.resamples, session)
            bootstrap = found if isinstance(found, Bootstrap) else None
            sized += [found] if isinstance(found, str) else []
    evidence = evidence_of(traffic.replay, network.queues[0]) if traffic.measured else None
    caveats = _caveats(log, bootstrap, notes, sized, log.servers)
    network = replace(network, caveats=caveats, evidence=evidence)
    shares = {
        measure: [
            (p.observed.threshold, p.observed.share, p.model)
            for p in pairs
            if p.observed.measure == measure
        ]
        for measure in ("content", "wait")
    }
    return Fit(
        model_document(network),
        log.rows,
        load,
        log.in_seconds,
        *_columns(traffic),
        tuple(Replayed(int(level) + 1, *both) for level, *both in shares["content"]),
        bootstrap,
        (*notes, *sized),
        session.seed,
        waits=tuple(ReplayedWait(*row) for row in shares["wait"]),
        trials=tuple(
            Trial(own.candidate.words, math.exp(own.mismatch)) for own in traffic.verdicts
        ),
        shape=traffic.candidates.shape,
    )


def _caveats(
    log: Log, bootstrap: Bootstrap | None, notes: list[str], sized: list[str], servers: int
) -> list[str]:
    unmeasured = " How much the data leave open was not measured." * (not bootstrap)
    opening = f"With {servers} server{'s' * (servers > 1)}, "
    sized = [*(bootstrap._sentences() if bootstrap else ()), *sized]
    return [
        f"{FITTED} {log.rows:,} rows of a log, and knows no other traffic.{unmeasured}",
        *(opening + note[0].lower() + note[1:] for note in sized),
        *["Its times are in the log's own unit: set time_unit to that."] * (not log.in_seconds),
        *notes,
    ]


def _columns(traffic: Traffic) -> tuple[ColumnFit, ColumnFit | None]:
    """Returns the fits of the arrivals and of the services, with all classes taken together."""
    whole, services = traffic.candidates.whole, traffic.replay.services
    bursty = whole.bursty or traffic.chosen.kind in ("mmpp", "fgn")
    arrivals = _column(whole.renewal, whole.memory, whole.bursty_fits if bursty else [])
    if not traffic.measured:
        return arrivals, None
    if len(traffic.services) == 1:
        return arrivals, _column(traffic.services[0], traffic.service_memories[0], [])
    return arrivals, _column(
        Fitted("service", services, "auto"), Memory(*correlation(services)), []
    )


def _column(fitted: Fitted, memory: Memory, bursty: list[BurstyFit]) -> ColumnFit:
    entries: list[tuple[Distribution, float]] = [(own.law, own.misfit) for own in bursty]
    entries += [(own.law, own.misfit) for own in fitted.candidates]
    return ColumnFit(tuple(RankedLaw(law_table(law), misfit) for law, misfit in entries), memory)
