"""The stationary law of a chain with a narrow band, by Grassmann, Taksar and Heyman's elimination.

It never subtracts. So it also holds where the chain has two regimes that it hardly ever moves
between, and where every solver of linear equations is singular to working precision.
"""

from collections.abc import Callable

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._solvers.chains.chain import Chain

_MOST_OPERATIONS = 5e8
_MOST_ENTRIES = 2e7
_LARGE = 1e200


def visits(chain: Chain, expired: Callable[[], bool]) -> Reals | None:
    """Each state's share of the jumps. None if the band is too wide, or if time runs out."""
    size = len(chain.start)
    rows = np.repeat(np.arange(size), np.diff(chain.row_starts))
    band = int(np.abs(chain.columns - rows).max(initial=1))
    if size * (band**2 + 5000) > _MOST_OPERATIONS or size * (2 * band + 1) > _MOST_ENTRIES:
        return None
    # Only the band is stored, and seen as a square matrix whose other entries are never touched.
    stored = np.zeros(size * (2 * band + 1))
    matrix = np.lib.stride_tricks.as_strided(stored[band:], (size, size), (16 * band, 8))
    matrix[rows, chain.columns] = chain.chances
    for last in range(size - 1, 0, -1):
        near = slice(max(last - band, 0), last)
        if not (leaving := matrix[last, near].sum()) or (last % 256 == 0 and expired()):
            return None
        matrix[near, last] /= leaving
        matrix[near, near] += np.outer(matrix[near, last], matrix[last, near])
    shares = np.ones(size)
    for state in range(1, size):
        near = slice(max(state - band, 0), state)
        shares[state] = shares[near] @ matrix[near, state]
        if shares[state] > _LARGE:
            shares[: state + 1] /= shares[state]
    return shares / shares.sum()
