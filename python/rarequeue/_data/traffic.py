"""The laws of one queue's arrivals and services, chosen by the replay of its log."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarequeue._checks import shown
from rarequeue._data.candidates import Candidate, Candidates
from rarequeue._data.fitted import Fitted, Memory
from rarequeue._data.judge import CLOSE, CONTRADICTED, Judge
from rarequeue._data.log import Log
from rarequeue._data.memory import SIGNIFICANT, correlation
from rarequeue._data.replay import Replay
from rarequeue._data.schedules import DAY, Shape
from rarequeue._data.synthetic import Stream
from rarequeue._model import units
from rarequeue._model.distributions import Exponential
from rarequeue._model.laws import name_of
from rarequeue._model.queue import Queue

_STAND_IN_LOAD = 0.5
_RIVAL_SERVICES = 3


@dataclass(frozen=True)
class Wanted:
    """What the user asked for. Each law is "auto", or the name of a law."""

    name: str
    arrival_law: str
    service_law: str


class Traffic:
    def __init__(self, log: Log, wanted: Wanted) -> None:
        self.wanted, self.measured = wanted, log.services is not None
        log = log.untied(batches=wanted.arrival_law == "batch")
        self._stand_in = Exponential(mean=log.span / len(log.times) * log.servers * _STAND_IN_LOAD)
        if log.services is None:
            draws = np.random.default_rng(0).exponential(self._stand_in.mean, len(log.times))
            log = replace(log, services=draws)
        assert log.services is not None
        patience = log.abandonment.patience if log.abandonment else None
        self.log, self.replay = log, Replay(log.times, log.services, log.servers, 0, patience)
        self.candidates = Candidates(log, wanted.arrival_law.replace("batch", "auto"))
        self.judge = Judge(self.replay, self.candidates.batches)
        self.verdicts = self.judge.best(self.candidates)
        self.chosen: Candidate = self.verdicts[0].candidate
        self.services: list[Fitted] = []
        self.service_memories: list[Memory] = []
        if self.measured:
            self._fit_services()

    @property
    def streams(self) -> list[Stream]:
        laws = [own.law for own in self.services] or [self._stand_in] * len(self.chosen.sources)
        pairs = zip(self.chosen.sources, laws, strict=True)
        return [Stream(source.law, law) for source, law in pairs]

    def redrawn(self, generator: np.random.Generator) -> list[Stream]:
        """Resamples the streams, as another log like this one might have given them."""
        pairs = zip(self.chosen.sources, self.services, strict=True)
        return [Stream(source.redrawn(generator), own.redrawn(generator)) for source, own in pairs]

    def queue(self, streams: list[Stream]) -> Queue:
        arrivals = self._by_class([own.arrivals for own in streams])
        service = self._by_class([own.service for own in streams])
        batch: Any = 1
        if batches := self.candidates.batches:
            table = {"sizes": batches.sizes.tolist(), "probs": batches.probs.tolist()}
            batch = table if len(batches.sizes) > 1 else int(batches.sizes[0])
        keys = {"servers": self.log.servers, "batch": batch, "patience": self.replay.patience}
        return Queue(self.wanted.name, arrivals=arrivals, service=service, **keys)

    def _by_class(self, laws: list[Any]) -> Any:
        return dict(zip(self.log.classes, laws, strict=True)) if self.log.classes else laws[0]

    def _fit_services(self) -> None:
        wanted, names = self.wanted.service_law, self.log.classes or ("",)
        wanted = "exponential" if self.log.interval and wanted == "auto" else wanted
        for name, log, source in zip(
            names, self.candidates.classes, self.chosen.sources, strict=True
        ):
            assert log.services is not None
            services = source.net_services(log.times, log.services)
            what = f"the service of class {shown(name)}" if name else "service"
            self.services.append(Fitted(what, services, wanted))
            self.service_memories.append(Memory(*correlation(services)))
        for own in self.services if wanted == "auto" else ():
            if own.is_poor:
                self._mend(own)

    def _mend(self, service: Fitted) -> None:
        """Where no law fits the service well, takes the first one under which the replay still
        matches. The empirical law, with which the arrivals were judged, is the last resort."""
        names = [name_of(entry.law) for entry in service.candidates[:_RIVAL_SERVICES]]
        enough = math.hypot(self.verdicts[0].mismatch, CLOSE)
        for name in dict.fromkeys(names):
            service.use(name)
            if self.judge.mismatch(self.streams) <= enough:
                return
        service.use("empirical")

    def notes(self) -> Iterator[str]:
        yield from self.log.notes
        yield from self._arrival_notes()
        if (mismatch := self.verdicts[0].mismatch) > CONTRADICTED:
            yield (
                "The replay of the log contradicts the model: where some wait, their tails are "
                f"typically a factor of {math.exp(mismatch):.2g} apart. Trust its answers no "
                "further than that. Try other laws, or fit a stretch alone."
            )
        if left := self.log.abandonment:
            yield (
                f"{units.percent(left.share)} of the customers gave up. Nobody waited longer than "
                f"{units.written(left.longest_wait, units.TIME * self.log.in_seconds, 's')}, so "
                "beyond that the patience is only what its law makes it."
            )
        if not self.measured:
            yield (
                f"No service column was given, so the model's service is a stand-in at load "
                f"{_STAND_IN_LOAD}. Edit it."
            )
        for own, memory in zip(self.services, self.service_memories, strict=True):
            if memory.correlation_p < SIGNIFICANT and not self.log.interval:
                yield (
                    f"Service times{own.what.partition('service')[2]} are correlated "
                    f"({memory.correlation:.2f} between neighbours), which no law here can hold, "
                    "so the model may understate the risk. Compare it with the replay."
                )
            yield from () if self.log.interval else own.notes

    def _arrival_notes(self) -> Iterator[str]:
        kind, candidates, log = self.chosen.kind, self.candidates, self.log
        if kind == "shape" and candidates.shape:
            yield self._shape_note(candidates.shape)
        elif kind == "steps":
            span = units.written(log.span, units.TIME * log.in_seconds, "s")
            yield (
                "The traffic changes as the log goes on, so the model repeats "
                f"{self.chosen.words}, over its {span}. It knows no busier stretch than the log's "
                "own, so a rare event may be far likelier than it says."
            )
        elif bursty := [own.memory for own in candidates.by_class if own.bursty]:
            pattern = "long memory" if kind == "fgn" else "bursts that come and go"
            used = f"so {kind} is used" if kind != "renewal" else "and yet one is used"
            yield (
                f"Arrivals show {pattern}: over long times their counts vary "
                f"{max(own.dispersion or 0 for own in bursty):.3g} times as much as independent "
                f"gaps would. A renewal law would understate the risk, {used}."
            )
        elif not candidates.steady:
            yield (
                "The rate climbs, falls or steps as the log goes on, and yet the model's is "
                "constant. To keep the change, give --arrival-law schedule, or fit a stretch alone."
            )
        if kind == "renewal" and not log.interval:
            yield from (note for own in candidates.by_class for note in own.renewal.notes)

    def _shape_note(self, shape: Shape) -> str:
        days, seconds = divmod(round(shape.peak_at), round(DAY))
        dated = self.log.calendar and self.log.calendar.dated
        peak, start = f"{seconds // 3600:02}:{seconds % 3600 // 60:02}", "midnight"
        if shape.period == "week":
            peak += f" on {units.WEEKDAYS[days].title()}" if dated else f" on day {days + 1}"
            start = "the start of Monday"
        note = (
            f"Arrivals follow a {'daily' if shape.period == 'day' else 'weekly'} shape, which "
            f"peaks at {peak} with {shape.peak_ratio:.3g} times the mean rate. The schedule's time "
            f"0 is {start if dated else 'that of the log'}."
        )
        if shape.day_to_day:
            note += (
                f" Its level varies by {shape.day_to_day:.1%} from day to day, so the schedule has "
                "each of the log's days at its own level. It knows no busier day than those."
            )
        return note
