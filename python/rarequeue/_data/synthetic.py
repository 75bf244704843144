"""Made-up logs, drawn from a model of one queue's traffic."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._model.bursty import FGN, MMPP, Schedule
from rarequeue._model.distributions import Distribution
from rarequeue._simulation.graph import lowered_law
from rarequeue._simulation.noise import Noise

_MOST_SLOTS, _PATHS, _MOST_TURNS = 2**18, 8, 2**22


@dataclass(frozen=True)
class Stream:
    """The traffic of one class. `arrivals` is the law of its batches. `service` is a law, or an
    array of values to resample."""

    arrivals: Distribution
    service: Distribution | Reals


@dataclass(frozen=True)
class Batches:
    sizes: Integers
    probs: Reals

    @property
    def mean(self) -> float:
        return float(self.sizes @ self.probs)


def synthetic(
    streams: Sequence[Stream], batches: Batches | None, customers: float, seed: int
) -> tuple[Reals, Reals, int]:
    """The times and services of about so many customers, or of whole periods of a schedule; and
    how many of the first are to be taken for a warm-up."""
    generator = np.random.default_rng(seed)
    rate = sum(1 / own.arrivals.mean for own in streams) * (batches.mean if batches else 1)
    duration = customers / rate
    if isinstance(law := streams[0].arrivals, Schedule):
        duration = law._period * max(round(duration / law._period), 1)
    warm_up = duration / 20
    parts = [_customers(own, batches, -warm_up, duration, generator) for own in streams]
    times, services = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    if len(streams) > 1:
        order = np.argsort(times, kind="stable")
        times, services = times[order], services[order]
    return times, services, min(int(times.searchsorted(0)), len(times) // 2)


def _customers(
    stream: Stream,
    batches: Batches | None,
    start: float,
    end: float,
    generator: np.random.Generator,
) -> tuple[Reals, Reals]:
    law = stream.arrivals
    if law._bursty:
        # One path of noise with a long memory is far from typical of them all.
        ends = np.linspace(start, end, 1 + (_PATHS if isinstance(law, FGN) else 1)).tolist()
        paths = [rate_path(law, *pair, generator) for pair in itertools.pairwise(ends)]
        edges = np.concatenate([*(own[:-1] for own, _ in paths), paths[-1][0][-1:]])
        rates = np.concatenate([own for _, own in paths])
        totals = np.append(0, np.cumsum(rates * np.diff(edges)))
        points = np.cumsum(generator.exponential(size=generator.poisson(totals[-1]) + 2))
        times = np.interp(points[:-1] * (totals[-1] / points[-1]), totals, edges)
    else:
        times = start + np.cumsum(_draws(law, math.ceil((end - start) / law.mean) + 1, generator))
    if batches:
        times = np.repeat(times, generator.choice(batches.sizes, len(times), p=batches.probs))
    services = _draws(stream.service, len(times), generator)
    if isinstance(law, Schedule) and law.service_factors:
        services *= law._factors[(times // law.step).astype(np.int64) % len(law.rates)]
    return times, services


def _draws(law: Distribution | Reals, count: int, generator: np.random.Generator) -> Reals:
    if isinstance(law, np.ndarray):
        return generator.choice(law, count)
    return lowered_law(law).draw(count, int(generator.integers(2**63)), "portable")


def rate_path(
    law: Distribution, start: float, end: float, generator: np.random.Generator
) -> tuple[Reals, Reals]:
    """The times at which the rate changes, from `start` to `end` or earlier, and the rates between.
    An `mmpp` has two phases."""
    if isinstance(law, Schedule):
        steps = np.arange(math.floor(start / law.step), round(end / law.step) + 1)
        return (steps * law.step).astype(float), np.take(law.rates, steps[:-1] % len(law.rates))
    if isinstance(law, FGN):
        # Slots that are too many are pooled, which loses only the fastest changes.
        slot = law.slot * math.ceil((end - start) / law.slot / _MOST_SLOTS)
        count = math.ceil((end - start) / slot)
        noise = Noise(law.hurst, count).draw(1, generator)[0, :count]
        rates = law.rate + law.sd * (slot / law.slot) ** (law.hurst - 1) * noise
        return np.linspace(start, start + slot * count, count + 1), np.maximum(rates, 0)
    assert isinstance(law, MMPP)
    stays = -1 / np.diag(law.generator)
    turns = min(int(1.5 * (end - start) / stays.sum()) + 20, _MOST_TURNS)
    edges = start + np.append(0, np.cumsum(generator.exponential(size=(turns, 2)) * stays))
    count = min(int(edges.searchsorted(end)), 2 * turns)
    return np.minimum(edges[: count + 1], end), np.tile(law.rates, turns)[:count]
