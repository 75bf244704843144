"""The rows of a log, as they were read."""

from dataclasses import dataclass, replace

import numpy as np

from rarequeue._arrays import Flags, Integers, Reals

FEWEST_ROWS = 10


@dataclass(frozen=True)
class Calendar:
    since_monday: float  # of time 0, in seconds since a Monday's midnight on the local clock
    dated: bool  # if not, the days and hours count from the zero of the log's own numbers

    @classmethod
    def at(cls, seconds: float) -> "Calendar":
        """For a time 0 that is so many local seconds since 1970, which began on a Thursday."""
        return cls((seconds + 3 * 86400) % (7 * 86400), dated=True)


@dataclass(frozen=True)
class Entries:
    """They may be in any order. A duration that is not known is NaN."""

    times: Reals
    durations: Reals | None = None
    in_seconds: bool = False
    counts: Reals | None = None  # where a row is an interval
    labels: Integers | None = None  # places in `names`
    names: tuple[str, ...] = ()
    gaps: bool = False  # whether the times are those between the arrivals
    calendar: Calendar | None = None
    waits: Reals | None = None
    gave_up: Flags | None = None

    def only(self, rows: Flags | Integers) -> "Entries":
        if rows.dtype == bool and rows.all():
            return self
        columns = {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        return replace(self, **{name: own[rows] for name, own in columns.items()})  # type: ignore[arg-type]

    def busiest(self, length: float) -> tuple["Entries", float]:
        """The stretch of that length with the most arrivals, and its start."""
        own = self.only(np.argsort(self.times, kind="stable"))
        before = np.append(
            0, np.cumsum(np.ones(len(own.times)) if own.counts is None else own.counts)
        )
        start = own.times[
            np.argmax(before[own.times.searchsorted(own.times + length)] - before[:-1])
        ]
        return self.only((self.times >= start) & (self.times < start + length)), float(start)
