"""The chance of first leaving a chain within a window of time, by uniformisation.

Every step adds and multiplies positive numbers, so a tiny answer keeps its relative accuracy.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._solvers.chains.chain import Chain
from rarequeue._solvers.chains.solve import Solution

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TOLERANCE = 1e-10
_STEPS_BETWEEN_CHECKS = 64
# Underflow can have taken no more than this from the answer.
_FLOOR = 1e-290
_MOST_DENSE_STATES = 1200


def stepping_seconds(moves: float, jumps: float) -> float:
    return (jumps + 20 * math.sqrt(jumps) + 100) * (1.5e-5 + 2.5e-9 * moves)


def squaring_seconds(states: float, jumps: float) -> float:
    return (
        1e-10 * states**3 * 2 * (20 + math.log2(jumps + 1))
        if states <= _MOST_DENSE_STATES
        else math.inf
    )


def solve_window(chain: Chain, after: float, by: float, expired: Callable[[], bool]) -> Solution:
    from scipy import sparse

    size, rate = len(chain.start), 1.02 * float(chain.rates.max())
    busy = chain.rates / rate
    moves = sparse.csr_array((chain.chances, chain.columns, chain.row_starts), shape=(size, size))
    step = sparse.csr_array(sparse.diags_array(busy) @ moves + sparse.diags_array(1 - busy))
    exits = np.column_stack([chain.to_overflow, chain.to_truncation]) * busy[:, None]
    jumps = rate * after, rate * by
    if squaring_seconds(size, jumps[1]) < stepping_seconds(step.nnz, jumps[1]):
        value, unknown, truncated = _by_squaring(
            step.toarray(), exits, chain.start, *jumps, expired
        )
    else:
        value, unknown, truncated = _by_stepping(step, exits, chain.start, *jumps, expired)
    with np.errstate(divide="ignore"):
        low, high, truncation = np.log([value, value + unknown + _FLOOR, truncated]).tolist()
    return Solution(low, high, truncation)


def _by_stepping(
    step: "csr_array",
    exits: Reals,
    start: Reals,
    early: float,
    late: float,
    expired: Callable[[], bool],
) -> tuple[float, float, float]:
    """Steps the uniformised chain. What leaves at jump k is weighted by the chance that this jump
    falls within the window."""
    from scipy.special import gammainc, gammaincc

    forward, edge = step.T.tocsr(), np.flatnonzero(exits.any(axis=1))
    exits, state = exits[edge], start
    value = truncated = 0.0
    jumps = np.arange(1 - _STEPS_BETWEEN_CHECKS, 1)
    while True:
        jumps += _STEPS_BETWEEN_CHECKS
        left = np.empty((len(jumps), 2))
        for row in left:
            row[:] = state[edge] @ exits
            state = forward @ state
        by_then = gammainc(jumps, late)
        # The difference can be written in two ways. The one with the smaller terms cancels less.
        within = np.where(
            jumps > (early + late) / 2,
            by_then - gammainc(jumps, early),
            gammaincc(jumps, early) - gammaincc(jumps, late),
        )
        value += float(left[:, 0] @ within)
        truncated += float(left[:, 1] @ by_then)
        unknown = float(by_then[-1] * state.sum())
        if unknown <= _TOLERANCE * value + _FLOOR or expired():
            return value, unknown, truncated


def _by_squaring(
    step: Reals, exits: Reals, start: Reals, early: float, late: float, expired: Callable[[], bool]
) -> tuple[float, float, float]:
    """For a small chain and a long window. The two ways out become the last two states."""
    whole = np.block([[step, exits], [np.zeros((2, len(start))), np.eye(2)]])
    state = np.append(start, [0, 0]) @ _transitions(whole, early, expired)
    state[-2] = 0
    state = state @ _transitions(whole, late - early, expired)
    return (0.0, 1.0, 0.0) if expired() else (float(state[-2]), 0.0, float(state[-1]))


def _transitions(step: Reals, jumps: float, expired: Callable[[], bool]) -> Reals:
    """Returns the transition matrix over a time with that many expected jumps, by scaling and
    squaring."""
    halvings = math.ceil(math.log2(16 * (jumps + len(step))))
    term = total = np.eye(len(step))
    for order in range(1, 10 if jumps else 0):
        term = term @ step * (jumps / 2**halvings / order)
        total = total + term
    for _ in range(halvings if jumps else 0):
        if expired():
            break
        # Rows must add up to 1; squaring would double their rounding error each time.
        total = total / total.sum(axis=1, keepdims=True)
        total[total < 1e-300] = 0
        total = total @ total
    return total
