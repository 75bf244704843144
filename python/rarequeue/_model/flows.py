"""Sums over the routes of a network in which nobody is lost."""

from typing import Any

import numpy as np

from rarequeue._arrays import Reals

# A routing matrix is sparse from so many queues, with no more than so many routes from each.
_FEWEST_SPARSE, _MOST_ROUTES = 1000, 4


def flows(outside: Reals, routing: Reals) -> Reals:
    return np.maximum(summed_over_routes(routing.T, outside), 0.0)


def summed_over_routes(routing: Reals, values: Reals) -> Reals:
    """(I - routing)^-1 values: their sum over all the queues that a customer visits."""
    count, sparse = len(routing), for_products(routing)
    if isinstance(sparse, np.ndarray):
        return np.linalg.solve(np.eye(count) - routing, values).astype(float, copy=False)
    from scipy.sparse import identity, linalg

    try:
        sums: Reals = linalg.splu((identity(count) - sparse).tocsc()).solve(values)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return sums


def for_products(routing: Reals) -> Any:
    """The same matrix, as a sparse one if it is large enough to repay SciPy's import."""
    if len(routing) < _FEWEST_SPARSE or np.count_nonzero(routing) > _MOST_ROUTES * len(routing):
        return routing
    from scipy.sparse import csr_array

    return csr_array(routing)


def saturated_flows(outside: Reals, routing: Reals, most_served: Reals) -> Reals:
    """The flows when an overloaded queue passes on only what it can serve.

    Goodman and Massey's algorithm: take every queue for overloaded, then release those that are
    not, until none changes.
    """
    overloaded = np.isfinite(most_served)
    while True:
        saturated = np.where(overloaded, most_served, 0.0) @ routing
        offered = flows(outside + saturated, routing * ~overloaded[:, None])
        still = overloaded & (offered > most_served)
        if np.array_equal(still, overloaded):
            return offered
        overloaded = still
