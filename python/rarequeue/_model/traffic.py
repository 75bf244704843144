"""The traffic equations: flow into a queue = outside arrivals + what the queues send it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarequeue._arrays import Reals, log_sum

# A routing matrix is sparse from so many queues, with no more than so many routes from each.
_FEWEST_SPARSE, _MOST_ROUTES = 1000, 4


@dataclass(frozen=True)
class Traffic:
    offered: Reals  # customers per unit time who come to each queue, the lost included
    most_served: Reals

    @property
    def loads(self) -> Reals:
        return self.offered / self.most_served

    @classmethod
    def solve(
        cls, outside: Reals, routing: Reals, rates: Reals, servers: Reals, capacities: Reals
    ) -> "Traffic":
        """Solves the traffic equations, exactly if there are no capacities. A queue with a capacity
        is taken to lose what an M/M/c/K queue would."""
        admitted = np.ones(len(outside))
        offered = flows(outside, routing)
        thinning = np.flatnonzero(np.isfinite(capacities) & routing.any(axis=1))
        for _ in range(100 if thinning.size else 0):
            before = admitted.copy()
            for q in thinning:
                share = _admitted_share(offered[q] / rates[q], int(servers[q]), int(capacities[q]))
                # Under feedback the plain iteration swings from side to side.
                admitted[q] = share * (before[q] / share) ** 0.3
            offered = flows(outside, admitted[:, None] * routing)
            if np.allclose(admitted, before, rtol=1e-9, atol=0):
                break
        return cls(offered, rates * servers)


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


def log_occupancy(work: float, servers: float, most: int) -> Reals:
    """The logarithms of an M/M/c queue's stationary weights of 0 to `most` customers, the first 1.

    `work` is the arrival rate times the mean service time.
    """
    log_work = math.log(work) if work > 0 else -math.inf
    steps = log_work - np.log(np.minimum(np.arange(1, most + 1), servers))
    return np.concatenate(([0.0], np.cumsum(steps)))


def occupancy(work: float, servers: float, capacity: float) -> tuple[float, float]:
    """An M/M/c/K queue's log chance of being empty, and its mean content."""
    listed = capacity if capacity < math.inf else min(servers, work + 10 * math.sqrt(work) + 20)
    logs = log_occupancy(work, servers, int(min(listed, 2e6)))
    contents = np.arange(len(logs), dtype=float)
    if capacity == math.inf and 0 < (load := work / servers) < 1:
        # The last entry stands for the whole geometric tail.
        logs[-1] -= math.log1p(-load)
        contents[-1] += load / (1 - load)
    log_total = log_sum(logs)
    return -log_total, float(contents @ np.exp(logs - log_total))


def _admitted_share(work: float, servers: int, capacity: int) -> float:
    """Returns the share of arrivals that an M/M/c/K queue admits. The weights of the states in
    which all servers are busy are summed as a geometric series."""
    listed = min(servers, capacity - 1)
    if listed > work + 40 * math.sqrt(work) + 200:
        return 1.0
    weights = log_occupancy(work, servers, listed)
    step, steps = math.log(work / min(servers, capacity)) if work else -1e9, capacity - listed
    series = math.log(steps)
    if abs(step) > 1e-12:
        series = max(step, 0) * (steps - 1) + math.log(
            math.expm1(-abs(step) * steps) / math.expm1(-abs(step))
        )
    log_room = np.logaddexp(log_sum(weights[:-1]), weights[-1] + series)
    return math.exp(-np.logaddexp(0, weights[-1] + steps * step - log_room))
