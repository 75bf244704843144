"""The models of arrivals that a log gives reason to try, the simplest first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._data.fitted import Fitted, Memory
from rarequeue._data.log import Log
from rarequeue._data.memory import (
    SIGNIFICANT,
    BurstyFit,
    Counts,
    bursty_fits,
    correlation,
    excess_dispersion,
    steady_chance,
)
from rarequeue._data.schedules import (
    FittedSchedule,
    Shape,
    Steps,
    find_shape,
    own_steps,
    services_drift,
)
from rarequeue._data.synthetic import Batches
from rarequeue._model import units
from rarequeue._model.bursty import FGN, MMPP
from rarequeue._model.distributions import Distribution
from rarequeue._model.laws import name_of
from rarequeue._model.rules.batches import MOST_BATCH, MOST_BATCH_SIZES

# Counts that vary this much more than independent gaps explain are worth a bursty law.
_NOTABLE = 1.15
# A Hurst parameter above this is the sign of a drifting rate, and not of noise.
_DRIFT = 0.95
# The level of the test for a trend or a step. To miss one does more harm than to see a false one.
_CHANGE = 2e-3


@dataclass(frozen=True)
class Source:
    """The fitted arrivals of one class, with a function that resamples them for the bootstrap."""

    law: Distribution
    redrawn: Callable[[np.random.Generator], Distribution]
    # Takes the arrival times and the services, and divides out the law's service factors.
    net_services: Callable[[Reals, Reals], Reals] = lambda _, services: services


@dataclass(frozen=True)
class Candidate:
    """A model of the arrivals. `kind` is "renewal", "mmpp", "fgn", "shape", or "steps" for the
    log's own rates."""

    kind: str
    words: str
    sources: list[Source]
    indicated: bool = True  # whether some test of the log calls for it


class Arrivals:
    """The times at which customers come, or batches of them, with their tests and fitted laws."""

    def __init__(self, times: Reals, wanted: str) -> None:
        gaps = np.diff(times)
        self.renewal = Fitted("arrivals", gaps, wanted)
        self._counts = Counts.of(times - times[0] if times[0] else times)
        self._tests = correlation(gaps), excess_dispersion(self._counts, gaps)
        self.changes = steady_chance(gaps) < _CHANGE

    @property
    def bursty(self) -> bool:
        excess, chance = self._tests[1]
        return excess > _NOTABLE and chance < SIGNIFICANT

    @cached_property
    def bursty_fits(self) -> list[BurstyFit]:
        return bursty_fits(self._counts)

    @property
    def memory(self) -> Memory:
        laws = [fit.law for fit in self.bursty_fits] if self.bursty else []
        hurst = next((law.hurst for law in laws if isinstance(law, FGN)), None)
        return Memory(*self._tests[0], *self._tests[1], hurst)

    def source(self, kind: str) -> Source:
        if kind == "renewal":
            return Source(self.renewal.law, self.renewal.redrawn)
        law = _of_kind(self.bursty_fits, kind)
        return Source(law, partial(self._redrawn, law))

    def _redrawn(self, law: MMPP | FGN, generator: np.random.Generator) -> Distribution:
        return _of_kind(bursty_fits(Counts.drawn(law, self._counts, generator)), name_of(law))


def _of_kind(fits: list[BurstyFit], kind: str) -> MMPP | FGN:
    return next(fit.law for fit in fits if name_of(fit.law) == kind)


class Candidates:
    """The arrival models to try on a log. `wanted` is "auto", or the name of a law."""

    def __init__(self, log: Log, wanted: str, long_memory: bool = True) -> None:
        self.log, self._wanted, self._long_memory = log, wanted, long_memory
        self.classes = [log.of_class(place) for place in range(len(log.classes) or 1)]
        self.batches = _batches(self.classes)
        self._batch = self.batches.mean if self.batches else 1.0
        self._renewal = "auto" if wanted in ("mmpp", "fgn", "schedule") else wanted
        if log.interval and self._renewal == "auto":
            self._renewal = "exponential"
        self.whole = self._arrivals(log)
        self.by_class = list(map(self._arrivals, self.classes)) if log.classes else [self.whole]
        found = find_shape(log, self._batch) if wanted in ("auto", "schedule") else None
        self._shape_steps = found[0] if found else None
        self.shape: Shape | None = found[1] if found else None

    def __iter__(self) -> Iterator[Candidate]:
        wanted, step_counts = self._wanted, own_steps(self.log)
        bursty = [own.bursty for own in self.by_class]
        if wanted not in ("auto", "schedule"):
            kind = wanted if wanted in ("mmpp", "fgn") else "renewal"
            yield self._stationary(kind, [True] * len(bursty))
            return
        if wanted == "auto":
            yield self._stationary("renewal", bursty)
        if self.shape and self._shape_steps:
            words = "daily" if self.shape.period == "day" else "weekly"
            words += " shape, with each day's level" if self._shape_steps.days else " shape"
            yield self._scheduled("shape", words, self._shape_steps)
        if wanted == "auto" and any(bursty):
            for fit in self.by_class[bursty.index(True)].bursty_fits:
                noisy = self._long_memory and sum(bursty) == 1
                if isinstance(fit.law, MMPP) or (noisy and fit.law.hurst < _DRIFT):
                    yield self._stationary(name_of(fit.law), bursty)
        drifts = any(
            services_drift(own, step_counts[len(step_counts) // 2]) for own in self.classes
        )
        indicated = wanted == "schedule" or drifts or self.whole.bursty or not self.steady
        for steps in step_counts:
            length = units.written(steps.step, units.TIME * self.log.in_seconds, "s")
            own = self._scheduled("steps", f"the log's own rates, each {length}", steps)
            yield replace(own, indicated=indicated)

    @property
    def steady(self) -> bool:
        """Whether independent gaps pass every test."""
        bursty = any(own.bursty for own in self.by_class)
        return not (
            self.shape or bursty or any(own.changes for own in (self.whole, *self.by_class))
        )

    def _arrivals(self, log: Log) -> Arrivals:
        times = log.times
        if self.batches:
            # Every class has batches of the same law, so its arrivals are paced to keep its rate.
            epochs = np.unique(times)
            times = epochs * (self._batch * len(epochs) / len(times))
        if len(times) < 3 or times[0] == times[-1]:
            times = np.linspace(0, self.log.span, 3) * 2 * self._batch / len(log.times)
        elif log is not self.log:
            # A class may be silent at both ends of the log, and that silence is one of its gaps.
            pace = times[-1] / log.times[-1]
            times = np.append(times, times[0] + pace * self.log.span * (1 + 1 / len(times)))
        return Arrivals(times, self._renewal)

    def _stationary(self, kind: str, of_that_kind: list[bool]) -> Candidate:
        pairs = zip(self.by_class, of_that_kind, strict=True)
        sources = [own.source(kind if chosen else "renewal") for own, chosen in pairs]
        names = ", ".join(dict.fromkeys(name_of(source.law) for source in sources))
        return Candidate(kind, f"independent gaps: {names}" if kind == "renewal" else kind, sources)

    def _scheduled(self, kind: str, words: str, steps: Steps) -> Candidate:
        fits = [
            FittedSchedule.of(own, steps, self._batch, services_drift(own, steps))
            for own in self.classes
        ]
        return Candidate(kind, words, [Source(f.law, f.redrawn, f.net_services) for f in fits])


def _batches(classes: list[Log]) -> Batches | None:
    if not any((own.times[1:] == own.times[:-1]).any() for own in classes if not own.tick):
        return None
    own = np.concatenate([np.unique(log.times, return_counts=True)[1] for log in classes])
    sizes, counts = np.unique(np.minimum(own, MOST_BATCH), return_counts=True)
    batches = Batches(sizes, counts / counts.sum())
    if len(sizes) > MOST_BATCH_SIZES:
        pooled = np.round(np.exp(np.round(np.log(sizes) * 50) / 50)).astype(np.int64)
        sizes, places = np.unique(np.minimum(pooled, MOST_BATCH), return_inverse=True)
        batches = Batches(sizes, np.bincount(places, batches.probs).astype(float))
    return batches
