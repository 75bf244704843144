"""The traffic equations: flow into a queue = outside arrivals + what the queues send it."""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals, log_sum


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
        """Exact without capacities. With them, each queue loses what an M/M/c/K queue would."""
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
    solution = np.linalg.solve(np.eye(len(outside)) - routing.T, outside)
    return np.maximum(solution, 0.0)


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
    """Once all servers are busy, the weights form a geometric series."""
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
