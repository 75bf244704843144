"""The chain that the core finds by running the simulator's own rules, and what a question needs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._solvers import ticks
from rarequeue._solvers.chains.chain import Chain

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The columns of the moves that lead to no state, as in cpp/solver/explorer.hpp.
REACHED, CUT_OFF, ENDED, STAYS = -1, -2, -3, -4


@dataclass(frozen=True)
class Moves:
    """The moves of an explored chain. cpp/solver/explorer.hpp describes the fields."""

    rows: Integers
    columns: Integers
    timetables: Integers
    rates: Reals
    scores: Reals
    bases: Reals

    def by_row(self, values: Reals, size: int) -> Reals:
        return np.bincount(self.rows, values, size).astype(float)

    def matrix(self, rates: Reals, size: int) -> "csr_array":
        """Returns the sparse matrix of the `rates` of the moves between two different states."""
        from scipy import sparse

        inner = (self.columns >= 0) & (self.columns != self.rows)
        return sparse.csr_array(
            (rates[inner], (self.rows[inner], self.columns[inner])), (size, size)
        )


@dataclass(frozen=True)
class ExploredChain(Chain):
    by_queue: Integers

    def contents(self) -> Integers:
        return self.by_queue


class Exploration:
    """An explored chain. Its states are ordered by their watched content, as the solvers need."""

    def __init__(self, found: Mapping[str, Any], watched: Flags, classes: int) -> None:
        contents = found["contents"].reshape(-1, len(watched))
        content = contents @ watched.astype(np.int64)
        order = np.argsort(content, kind="stable")
        self.size, self.content = len(order), content[order]
        self.by_queue = (
            contents[order].reshape(self.size, len(watched) // classes, classes).sum(axis=2)
        )
        # The ways out are negative, and so they keep their numbers.
        numbers = np.append(np.argsort(order), np.arange(STAYS, 0)).astype(np.int32)

        def renumbered(name: str, *keys: str) -> Moves:
            return Moves(**{**found[name], **{key: numbers[found[name][key]] for key in keys}})

        self.moves, self.entries = (
            renumbered("moves", "rows", "columns"),
            renumbered("entries", "rows"),
        )
        self.tagged_moves, self.tagged_size = (
            renumbered("tagged_moves"),
            int(found["tagged_states"]),
        )
        start = renumbered("start", "columns")
        inner = start.columns >= 0
        self.start = np.bincount(start.columns[inner], start.rates[inner], self.size).astype(float)
        # A first batch may reach the level at once, or be too large for the extents.
        self.at_once = {
            way: float(start.rates[start.columns == way].sum()) for way in (REACHED, CUT_OFF)
        }

    @property
    def edge(self) -> Flags:
        """The states with a move that is cut off."""
        return self.moves.by_row((self.moves.columns == CUT_OFF) * 1.0, self.size) > 0

    def chain(self, long_run: bool) -> ExploredChain:
        """Returns the jump chain. A move beyond the truncation is dropped in the long run, and is
        otherwise an exit from the chain."""
        moves = self.moves
        matrix = moves.matrix(moves.rates, self.size)
        reached, cut, ended = (
            moves.by_row(moves.rates * (moves.columns == way), self.size)
            for way in (REACHED, CUT_OFF, ENDED)
        )
        cut *= not long_run
        totals = np.maximum(matrix.sum(axis=1) + reached + cut + ended, 1e-100)
        chances = matrix.data / np.repeat(totals, np.diff(matrix.indptr))
        rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        exits = reached / totals, cut / totals
        return ExploredChain(
            self.content, *rows, chances, *exits, self.start, totals, self.by_queue
        )

    def lateness(self, over: float, expired: Callable[[], bool]) -> Reals:
        """For each entry, two chances: that its customer is still there after that time, and that
        a move has been cut off before then. It is done by uniformisation."""
        moves, size = self.tagged_moves, self.tagged_size
        matrix = moves.matrix(moves.rates, size)
        cut, ended = (
            moves.by_row(moves.rates * (moves.columns == way), size) for way in (CUT_OFF, ENDED)
        )
        totals = matrix.sum(axis=1) + cut + ended
        clock = 1.02 * float(totals.max(initial=1e-100))
        mean, stays = clock * over, 1 - totals[:, None] / clock
        matrix.data /= clock
        lasting, late = np.zeros((2, size + len((REACHED, CUT_OFF, ENDED, STAYS)), 2))
        lasting[:size, 0] = 1
        for tick in range(ticks.count_bound(mean) if mean else 1):
            log_chance = (tick * math.log(mean) if mean else 0) - mean - math.lgamma(tick + 1)
            late += math.exp(log_chance) * lasting
            # What the later ticks could add is negligible, even to the least of the chances.
            if tick > mean + 10 * math.sqrt(mean) + 40:
                break
            if expired():
                return np.zeros((len(self.entries.rows), 2))
            lasting[:size] = stays * lasting[:size] + matrix @ lasting[:size]
            lasting[:size, 1] += cut / clock
        late[CUT_OFF] = 0, 1
        found: Reals = late[self.entries.columns]
        return found
