"""Running customers through one queue, and what they meet there."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._model.distributions import Distribution
from rarequeue._simulation.graph import lowered_law

# The shares of the time, or of the customers, at which two tails are compared.
SHARES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4)
_FEWEST_SAMPLES, _MOST_SAMPLES = 200_000, 1_000_000
_BLOCKS = 32


@dataclass(frozen=True)
class Replay:
    """Customers served first come, first served, at a queue with no capacity. The first `warm_up`
    customers only fill the queue, and are not counted. With a law of `patience`, they give up."""

    times: Reals
    services: Reals
    servers: int
    warm_up: int = 0
    patience: Distribution | None = None

    def of(self, times: Reals, services: Reals, servers: int, warm_up: int = 0) -> "Replay":
        """The replay of other customers, who have the same patience."""
        return Replay(times, services, servers, warm_up, self.patience)

    @property
    def work(self) -> float:
        """The mean number of servers that the customers ask for."""
        return float(self.services.sum() / self.times[-1])

    @property
    def keeps_up(self) -> bool:
        return bool(self.patience) or self.work < self.servers

    @cached_property
    def _patiences(self) -> Reals:
        if not self.patience:
            return np.zeros(0)
        return lowered_law(self.patience).draw(len(self.times), 0, "portable")

    @cached_property
    def _waits(self) -> Reals:
        return _core.replay(self.times, self.services, self.servers, math.inf, self._patiences)

    @property
    def gave_up(self) -> Flags:
        return self._waits >= (self._patiences if self.patience else math.inf)

    def _stays(self, part: slice) -> Reals:
        waits = self._waits[part]
        served = waits < self._patiences[part] if self.patience else True
        return waits + self.services[part] * served

    @cached_property
    def _contents(self) -> Reals:
        """The queue's content at evenly spaced times."""
        count = min(max(len(self.times), _FEWEST_SAMPLES), _MOST_SAMPLES)
        first = self.times[self.warm_up]
        spacing = (self.times[-1] - first) / (count - 1) or 1.0
        changes = np.zeros(count + 1)
        for start in range(0, len(self.times), _MOST_SAMPLES):
            part = slice(start, start + _MOST_SAMPLES)
            came = self.times[part] - first
            for sign, times in ((1, came), (-1, came + self._stays(part))):
                next_looks = np.clip(np.ceil(times / spacing), 0, count).astype(np.int64)
                changes += sign * np.bincount(next_looks, minlength=count + 1)
        return np.cumsum(changes[:-1])

    def values(self, measure: str) -> Reals:
        """Each customer's "wait" or "stay", or the "content" at evenly spaced times."""
        if measure == "content":
            return self._contents
        counted = slice(self.warm_up, None)
        return self._stays(counted) if measure == "stay" else self._waits[counted]

    def lost(self, room: int) -> Flags:
        """Flags the customers who would be turned away if the queue had `room` waiting places."""
        return np.isnan(
            _core.replay(self.times, self.services, self.servers, room, self._patiences)
        )


def present(times: Reals, stays: Reals, stride: int = 1) -> Integers:
    """How many others each customer finds, of those so many apart. The `times` must rise."""
    return np.arange(0, len(times), stride) - np.sort(times + stays).searchsorted(times[::stride])


def thresholds_of(values: Reals, whole: bool, shares: Iterable[float] = SHARES) -> list[float]:
    """Values that are exceeded about as often as the `shares` say."""
    ranked = np.sort(values[:: max(len(values) // _MOST_SAMPLES, 1)])
    found = [float(ranked[-math.ceil(share * len(ranked))]) for share in shares]
    if whole:
        return sorted({max(level - 1, 0) for level in found})
    # Rounding down keeps the customers who are at a threshold above it.
    return sorted({_rounded_down(time * (1 - 1e-9)) for time in found})


def episodes(events: Flags) -> float:
    """Returns the effective number of separate episodes in which the events happened, up to 32."""
    starts = np.unique(np.linspace(0, len(events), _BLOCKS, endpoint=False).astype(np.int64))
    counts = np.array([np.count_nonzero(part) for part in np.split(events, starts[1:])], float)
    return float(counts.sum() ** 2 / max(counts @ counts, 1))


def _rounded_down(value: float) -> float:
    """Rounds down to two significant digits."""
    if value <= 0:
        return 0.0
    power = math.floor(math.log10(value)) - 1
    return float(f"{math.floor(value / 10.0**power)}e{power}")
