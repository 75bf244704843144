"""What a fit gives back."""

import math
from dataclasses import dataclass
from typing import Any

from rarequeue._data.fitted import Memory
from rarequeue._data.schedules import Shape
from rarequeue._inference.reading import scientific
from rarequeue._inference.record import FORMAT, Record
from rarequeue._model.document import network_of
from rarequeue._model.network import Network
from rarequeue._model.units import percent

FITTED = "The model was fitted to"


@dataclass(frozen=True)
class RankedLaw:
    law: dict[str, Any]  # as a model file has it
    misfit: float


@dataclass(frozen=True)
class ColumnFit:
    """The laws that were fitted to one column, with the best first, and its tests for memory."""

    ranking: tuple[RankedLaw, ...]
    memory: Memory


@dataclass(frozen=True)
class Replayed:
    """The share of time with `level` customers or more: in the log, and in the model."""

    level: int
    observed: float
    model: float | None


@dataclass(frozen=True)
class ReplayedWait:
    """The share of the customers who wait more than `over`: in the log, and in the model."""

    over: float
    observed: float
    model: float


@dataclass(frozen=True)
class Trial:
    """A model of the arrivals. Its waits and tail are typically a `factor` from the replay's."""

    arrivals: str
    factor: float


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


@dataclass(frozen=True)
class ServiceFit:
    """The percentiles of a service's visits, with keys such as "99": as `observed` in the traces,
    and in the `model`."""

    name: str
    visits: int
    load: float
    observed: dict[str, float]
    model: dict[str, float]


@dataclass(frozen=True, repr=False)
class Fit(Record):
    model: dict[str, Any]
    rows: int
    load: float
    in_seconds: bool
    arrivals: ColumnFit | None
    service: ColumnFit | None
    replay: tuple[Replayed, ...]
    bootstrap: Bootstrap | None
    warnings: tuple[str, ...]
    seed: int
    format: int = FORMAT
    waits: tuple[ReplayedWait, ...] = ()
    trials: tuple[Trial, ...] = ()  # the chosen one first
    shape: Shape | None = None
    services: tuple[ServiceFit, ...] = ()  # only of traces

    def __repr__(self) -> str:
        if self.services:
            return f"<Fit of {self.rows:,} requests: {len(self.services):,} services>"
        (queue,) = self.model["queues"].values()
        laws = {key: queue[key].get("dist", "by-class") for key in ("arrivals", "service")}
        kinds = ", ".join(f"{law} {key}" for key, law in laws.items())
        return f"<Fit of {self.rows:,} rows: {kinds}, load {self.load:.3g}>"

    @property
    def network(self) -> Network:
        return network_of(self.model)

    def _rows(self) -> list[dict[str, Any]]:
        if self.services:
            return [
                {
                    "service": own.name,
                    "percentile": at,
                    "observed": time,
                    "model": own.model.get(at),
                }
                for own in self.services
                for at, time in own.observed.items()
            ]
        columns = {"arrivals": self.arrivals, "service": self.service}
        return [
            {"column": name, "misfit": entry.misfit, **entry.law}
            for name, column in columns.items()
            for entry in (column.ranking if column else ())
        ]

    def _caption(self) -> list[str]:
        return [repr(self)[1:-1], *self.warnings]
