"""Logs whose rows are intervals, each with its count of arrivals."""

from dataclasses import replace

import numpy as np

from rarequeue._checks import InputError, shown
from rarequeue._data.entries import FEWEST_ROWS, Entries

MOST_COUNTED = 30_000_000
# Counts that rise so often, and hardly ever fall, are a running total. A fall is then a restart.
_FEWEST_RISES, _RISES_FOR_A_FALL = 20, 50


def increases(entries: Entries, column: str, known: bool, notes: list[str]) -> Entries:
    """Replaces a running total by its increases. It is `known` to be one, or looks like one."""
    entries = entries.only(np.argsort(entries.times, kind="stable"))
    assert entries.counts is not None
    steps = np.diff(entries.counts)
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    rising = rises >= max(_FEWEST_RISES, _RISES_FOR_A_FALL * falls) and not (steps % 1).any()
    if not (known or rising):
        return entries
    notes.append(
        f"{shown(column)} is taken for a running total, so an interval has its increase. If it "
        f'does count each interval alone, give --counts "1 * {column}".'
    )
    counts = np.where(steps < 0, entries.counts[1:], steps)
    return replace(entries.only(np.arange(len(steps))), counts=counts)


def counted(
    entries: Entries, generator: np.random.Generator, notes: list[str]
) -> tuple[Entries, float]:
    """Expands counts by interval into single customers. It also returns an interval's length."""
    assert entries.counts is not None
    gaps = np.diff(np.unique(entries.times))
    interval = float(np.quantile(gaps, 0.25, method="lower"))
    # Rounding the running sum keeps the total of counts that are not whole, such as forecasts.
    if not FEWEST_ROWS <= (total := float(entries.counts.sum())) <= MOST_COUNTED:
        raise InputError(
            f"counts {total:,.0f} customers. Give {FEWEST_ROWS} to {MOST_COUNTED:,}; --busiest or "
            "--between takes a part of the log."
        )
    counts = np.diff(np.round(np.cumsum(entries.counts)), prepend=0).astype(np.int64)
    entries = replace(entries, counts=None).only(np.repeat(np.arange(len(counts)), counts))
    size = len(entries.times)
    durations = entries.durations
    if durations is not None:
        durations = durations * generator.exponential(size=size)
        notes.append(
            "The log gives only each interval's mean service, so service is taken to be "
            "exponential. If you know its spread, put that law in the model."
        )
    times = entries.times + interval * generator.random(size)
    notes.append(
        f"Its {size:,} customers were spread at random within their intervals, so the model has no "
        "burst that is shorter than one."
    )
    return replace(entries, times=times, durations=durations).only(np.argsort(times)), interval
