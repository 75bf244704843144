"""The chance of leaving a chain one way and not another, with bounds on the rounding."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._solvers.chains.chain import Chain

# Takes a right side b and a tolerance; returns bounds on start . x, where x = P x + b.
Solver = Callable[[Reals, float], tuple[float, float]]

TOLERANCE = 1e-9
_ENTRIES_BETWEEN_CHECKS = 5_000_000
# The natural logarithm of the range that a double holds with room to spare.
RANGE = 600.0
_UNDIVIDED = 96  # states
_MOST_JUMPS = 1e13


@dataclass(frozen=True)
class Solution:
    """Bounds on a chance, as logarithms. It lies between `low` and `high` + `truncation`."""

    low: float
    high: float
    truncation: float
    notes: tuple[str, ...] = ()


UNKNOWN = Solution(-math.inf, math.inf, -math.inf)


def solve(
    chain: Chain, level: int, decay: float, direct: bool, expired: Callable[[], bool]
) -> Solution:
    """Solves for the overflow probability. `decay` guesses how fast its log falls per level.

    The unknowns are scaled by exp(slope (level - content)), so that they stay within range.
    """
    slope = max(decay - RANGE / 2 / level, 0.0)
    rows = np.repeat(chain.content, np.diff(chain.row_starts))
    rises = (chain.content[chain.columns] - rows).astype(np.int32)
    del rows
    top = int(chain.content[chain.start > 0].max())
    for _ in range(8):
        chances = chain.chances * np.exp(slope * rises) if slope else chain.chances
        start = chain.start * np.exp(slope * np.minimum(chain.content - top, 0))
        solver = solver_of(chain, chances, start, direct, expired)
        low, high = solver(
            chain.to_overflow * np.exp(np.minimum(slope * (level - chain.content), RANGE)),
            TOLERANCE,
        )
        if low > math.exp(-RANGE) or expired() or not chain.to_overflow.any():
            break
        slope += 0.8 * RANGE / level
    shift = -slope * (level - top)
    truncation = -math.inf
    if chain.to_truncation.any():
        # On a scale of its own, which cannot overflow. Rounding small terms up keeps it a bound.
        depth = slope * (level - chain.content)
        deepest = max(float(depth.max()) - RANGE / 2, 0.0)
        scaled = chain.to_truncation * np.exp(np.maximum(depth - deepest, -RANGE))
        truncation = log_or_inf(solver(scaled, 1.0)[1]) + deepest + shift
    if not math.exp(-RANGE) < low < math.inf:
        return Solution(-math.inf, 0.0, truncation)
    return Solution(math.log(low) + shift, min(log_or_inf(high) + shift, 0.0), truncation)


def log_or_inf(value: float) -> float:
    return -math.inf if value == 0 else math.log(value) if value > 0 else math.inf


def solver_of(
    chain: Chain, chances: Reals, start: Reals, direct: bool, expired: Callable[[], bool]
) -> Solver:
    return (_elimination if direct else _sweeps)(chain, chances, start, expired)


def _sweeps(chain: Chain, chances: Reals, start: Reals, expired: Callable[[], bool]) -> Solver:
    sweeps = _core.Sweeps(chain.row_starts, chain.columns, chances, start)
    count = min(max(_ENTRIES_BETWEEN_CHECKS // max(len(chances), 1), 2), 16)

    def solver(right_side: Reals, tolerance: float) -> tuple[float, float]:
        sweeps.restart(right_side)
        while True:
            low, high = sweeps.advance(count)
            if high <= low * (1 + tolerance) or not math.isfinite(low) or expired():
                return low, high

    return solver


def _elimination(chain: Chain, chances: Reals, start: Reals, expired: Callable[[], bool]) -> Solver:
    """Factors I - P by Gaussian elimination. With no row exchanges the factors keep their signs, so
    only the pivots suffer cancellation."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    size = len(start)
    moves = sparse.csr_array((chances, chain.columns, chain.row_starts), shape=(size, size))
    order = _dissected(np.arange(size), chain.contents())
    matrix = sparse.csc_array(sparse.eye_array(size) - moves[order][:, order])
    try:
        factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # singular to working precision
        return _sweeps(chain, chances, start, expired)
    # Where it can take so many jumps to leave, the pivots are mere rounding, and bound nothing.
    jumps = factors.solve(np.ones(size))
    if (chances <= chain.chances).all() and not 0 < jumps.min() <= jumps.max() < _MOST_JUMPS:
        return _sweeps(chain, chances, start, expired)

    def solver(right_side: Reals, _tolerance: float) -> tuple[float, float]:
        right_side, weights = right_side[order], start[order]
        with np.errstate(over="ignore", invalid="ignore"):
            x = factors.solve(right_side)
            # The inverse is nonnegative, so solving for the residual's size bounds the error.
            slack = np.abs(matrix @ x - right_side) + 4 * np.finfo(float).eps * np.abs(x)
            used = weights > 0
            value, error = (float(weights[used] @ y[used]) for y in (x, factors.solve(slack)))
        return (value - error, value + error) if 0 <= error <= value else (0.0, math.inf)

    return solver


def _dissected(states: Integers, contents: Integers) -> Integers:
    """An order of elimination with little fill: George's nested dissection.

    A move mostly changes a queue by one customer, so the states in which it holds some one number
    cut the others in two. Each half comes before its cut.
    """
    spans = np.ptp(contents, axis=0)
    if len(states) <= _UNDIVIDED or spans.max() < 2:
        return states
    axis = contents[:, spans.argmax()]
    middle = np.clip(
        np.partition(axis, len(axis) // 2)[len(axis) // 2], axis.min() + 1, axis.max() - 1
    )
    halves = [
        _dissected(states[side], contents[side])
        for side in (axis < middle, axis > middle)
        if side.any()
    ]
    return np.concatenate([*halves, states[axis == middle]])
