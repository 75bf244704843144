"""Customers in the order of their arrival, and the queue that they would have formed."""

import heapq
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._checks import InputError

FEWEST_ROWS = 10
_LOOKS = 1_000_000
_AT_ONCE = 2**16


@dataclass(frozen=True)
class Log:
    times: Reals  # rising from 0
    services: Reals | None
    notes: tuple[str, ...]
    in_seconds: bool

    @classmethod
    def of(cls, times: Reals, services: Reals | None, notes: list[str], in_seconds: bool) -> "Log":
        rows = len(times)
        if rows < FEWEST_ROWS:
            raise InputError(f"has {rows} rows. Give {FEWEST_ROWS} or more; thousands are better.")
        if early := int(np.count_nonzero(times[1:] < times[:-1])):
            notes.append(f"{early:,} rows were earlier than the row before, so the log was sorted.")
            order = np.argsort(times)
            times, services = times[order], None if services is None else services[order]
            del order
        if not 0 < (times[-1] - times[0]) / rows < 1e30:
            raise InputError(
                "has arrivals that span no time. If the column holds gaps, give --gaps."
            )
        if (tied := times[1:] == times[:-1]).any():
            tick = float(np.diff(times).min(where=~tied, initial=np.inf))
            times = np.sort(times + tick * np.random.default_rng(0).random(rows))
            if services is not None:
                _shuffle_ties(services, tied)
            notes.append(
                f"{np.count_nonzero(tied):,} timestamps tie with another, so all were spread at "
                f"random over the clock's tick of {tick:.3g}."
            )
        if services is not None and (zeros := rows - int(np.count_nonzero(services))):
            if zeros == rows:
                raise InputError("has service times that are all 0. Name another column.")
            least = float(services.min(where=services > 0, initial=np.inf)) / 4
            services = np.maximum(services, least)
            notes.append(f"{zeros:,} service times of 0 were taken for {least:.3g}.")
        return cls(times - times[0], services, tuple(notes), in_seconds)

    def replayed(self, servers: int) -> Reals:
        """The share of time with n or more customers, for n from 0, in a queue with no capacity."""
        assert self.services is not None
        if servers == 1:
            work = np.cumsum(self.services)
            ends = self.times - work
            ends += self.services
            np.maximum.accumulate(ends, out=ends)
            ends += work
        else:
            ends = _departures(self.times, self.services, min(servers, len(self.times)))
        looks = np.linspace(0, self.times[-1], _LOOKS)
        contents = self.times.searchsorted(looks, "right") - ends.searchsorted(looks, "right")
        return np.cumsum(np.bincount(contents)[::-1])[::-1] / _LOOKS


def _shuffle_ties(services: Reals, tied: Flags) -> None:
    """Into an order that is random, and yet the same whatever the order of the rows."""
    rows = np.flatnonzero(np.append(tied, False) | np.append(False, tied))
    groups = np.cumsum(~np.append(False, tied)[rows])
    # The high bits of a product with a large odd number are as good as a draw for each value.
    keys = (services[rows].view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    services[rows] = services[rows[np.argsort(groups.astype(np.uint64) << np.uint64(32) | keys)]]


def _departures(times: Reals, services: Reals, servers: int) -> Reals:
    """In order."""
    free, ends = [0.0] * servers, np.empty(len(times))
    for first in range(0, len(times), _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        # Each customer takes the server that is free first, whose last customer then has left.
        ends[part] = [
            heapq.heapreplace(free, (time if time > free[0] else free[0]) + service)
            for time, service in zip(times[part].tolist(), services[part].tolist(), strict=True)
        ]
    return np.sort(np.append(ends[servers:], free))
