"""The large-deviations ways in which a network of any laws comes to its rare event.

Each way is a *family* of pieces with one decay. See pieces.py and bottleneck.py for the notions.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._methods.bottleneck import Bottleneck, candidates
from rarequeue._methods.dynamic_tilts.pieces import Pieces, worths_between
from rarequeue._simulation.machine import Machine

_STEEPEST = 20.0
_MOST_REFINED_QUEUES = 12


@dataclass(frozen=True)
class Family:
    queue: int  # the bottleneck
    decay: float
    log_ceilings: Reals

    def scaled(self, factor: float) -> "Family":
        return Family(self.queue, self.decay * factor, self.log_ceilings * factor)


class Worths:
    def __init__(self, machine: Machine, level: float) -> None:
        """`level` is about the most that a queue holds on the way."""
        network = machine.network
        self.machine, self.network = machine, network
        works = network._traffic.offered / network._service_rates
        self.servers = np.minimum(network._servers, np.maximum(level, 2 * works + 10))
        found = candidates(machine, list(range(machine.queue_count)), level)
        self.bottlenecks = [replace(b, servers=float(self.servers[b.queue])) for b in found]
        self.decays = np.array([_decay(bottleneck) for bottleneck in self.bottlenecks])

    def with_servers(self, queue: int, servers: float) -> float:
        """The decay of a queue while just that many of its servers work."""
        return _decay(replace(self.bottlenecks[queue], servers=servers))

    def family(self, queue: int, holders: Flags) -> Family:
        """No customer is worth more than its queue's own decay, unless a capacity bounds it."""
        bounded = np.isfinite(self.network._capacities) & ~holders
        ceilings = np.where(bounded, _STEEPEST, self.decays)
        family = Family(queue, float(self.decays[queue]), ceilings)
        feeders = self.network._leading_to([queue])
        jackson = self.network._markov and not (bounded & feeders).any()
        if jackson or not (feeders & ~holders).any() or feeders.sum() > _MOST_REFINED_QUEUES:
            return family
        return self._refined(family, feeders)

    def is_fed_from_afar(self, queue: int) -> bool:
        """Whether a few other queues send it customers."""
        return 1 < self.network._leading_to([queue]).sum() <= _MOST_REFINED_QUEUES

    def alone(self, family: Family) -> Reals:
        """The log worths under which the bottleneck alone fills."""
        floors = np.ones(self.machine.queue_count)
        floors[family.queue] = math.exp(family.decay)
        return np.log(worths_between(self.network, floors, np.exp(family.log_ceilings)))

    def pieces(self, family: Family, watched: Flags, holders: Flags, most: int) -> Reals:
        """A row of log worths for each. The first pushes the most queues."""
        ceilings = np.exp(np.maximum(family.log_ceilings, np.where(holders, family.decay, 0)))
        rows = Pieces.of(self.network, watched, holders, ceilings, most).log_worths
        return rows[np.argsort(-rows.sum(axis=1), kind="stable")]

    def _refined(self, family: Family, feeders: Flags) -> Family:
        """A queue upstream may hold the flow back, or let go of a backlog. So take the greatest
        decay at which h does not grow, where every other server may speed up but not slow down."""
        from scipy.optimize import minimize

        machine, bottleneck = self.machine, family.queue
        queues = np.flatnonzero(feeders)
        others = queues[queues != bottleneck]
        counts = np.append(self.servers, np.ones(len(machine.source_queues)))
        counts /= self.network._traffic.offered[bottleneck]
        unit = max(family.decay, 0.05)

        def spread(x: Reals) -> Reals:
            logs = np.zeros(machine.queue_count)
            logs[queues] = x * unit
            return logs

        def margins(x: Reals) -> Reals:
            given_up = machine.given_up(spread(x))
            thetas = [t.theta_for_cumulant(y) for t, y in zip(machine.laws, given_up, strict=True)]
            return np.append(counts @ thetas / unit**2, -given_up[others] / unit)

        highest = np.where(queues == bottleneck, _STEEPEST, family.log_ceilings[queues]) / unit
        wanted = -1.0 * (queues == bottleneck)
        solve: Any = minimize
        found = solve(
            lambda x: wanted @ x,
            np.minimum(self.alone(replace(family, decay=unit))[queues] / unit, highest),
            jac=lambda _: wanted,
            method="SLSQP",
            bounds=[(0, high) for high in highest],
            constraints={"type": "ineq", "fun": margins},
            options={"maxiter": 40, "ftol": 1e-5, "eps": 1e-6},
        )
        if not margins(found.x).min() > -1e-3:
            return family
        logs = spread(found.x)
        held = machine.given_up(logs)[: len(logs)] < -1e-3 * unit
        held[bottleneck] = True
        return Family(bottleneck, logs[bottleneck], np.where(held, logs, family.log_ceilings))


def _decay(bottleneck: Bottleneck) -> float:
    return min(bottleneck.decay(), _STEEPEST)
