"""Names for the array types, and small helpers on arrays."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def closure(links: Flags, seeds: Iterable[int]) -> Flags:
    """Returns which nodes can be reached from the seeds along the links, the seeds included."""
    reached = np.zeros(len(links), dtype=bool)
    frontier = np.fromiter(seeds, dtype=np.int64)
    while frontier.size:
        reached[frontier] = True
        frontier = np.flatnonzero(links[frontier].any(axis=0) & ~reached)
    return reached


def expected_stays(moves: Reals, exits: Reals) -> Reals:
    """The mean time that a chain spends in each state before it ends, from each start. It `moves`
    and `exits` at those rates. Nothing is subtracted, so a tiny rate keeps its accuracy."""
    size = len(exits)
    table = np.column_stack([moves, exits, np.eye(size)])
    for state in range(size):
        table[state, state] = 0
        table[state] /= table[state, : size + 1].sum()
        # The later states have no times of their own in this row yet.
        used = slice(state + 1, size + state + 2)
        table[:, used] += np.outer(table[:, state], table[state, used])
        table[:, state] = 0
    return table[:, size + 1 :]


def log_tails(logs: Reals) -> Reals:
    """The logs of the sums from each term to the last."""
    tails: Reals = np.logaddexp.accumulate(logs[::-1])[::-1]
    return tails


def log_sum(logs: Reals) -> float:
    """The log of the sum of exp(logs)."""
    top = float(logs.max(initial=-np.inf))
    return top + float(np.log(np.exp(logs - top).sum())) if np.isfinite(top) else top


def log_row_sums(logs: Reals) -> Reals:
    """The log of the sum of exp(logs) in each row."""
    top = logs.max(axis=1)
    # Terms far below the largest add nothing, and exp is slow where it underflows.
    shares = np.exp(np.maximum(logs - np.maximum(top, -1e300)[:, None], -100))
    sums: Reals = top + np.log(shares.sum(axis=1))
    return sums
