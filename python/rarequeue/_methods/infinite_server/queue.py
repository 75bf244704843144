"""A queue at which nobody waits before the level is reached: the M/G/infinity queue."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._model.distributions import Distribution
from rarequeue._model.problem import Problem
from rarequeue._simulation.graph import lowered_law

_MOST_CUSTOMERS = 3e6


@dataclass(frozen=True)
class InfiniteServerQueue:
    arrival_rate: float
    service: Distribution
    level: int
    after: float
    by: float

    @classmethod
    def of(cls, problem: Problem) -> "InfiniteServerQueue":
        network = problem.network
        rate = float(network._outside_rates.sum())
        return cls(rate, network.queues[0]._service, problem.level, *problem.window)

    @cached_property
    def law(self) -> _core.Law:
        return lowered_law(self.service)

    @cached_property
    def core(self) -> _core.InfiniteQueue:
        return _core.InfiniteQueue(self.arrival_rate, self.law, self.level, self.after, self.by)

    def mean_content(self, times: Reals) -> Reals:
        return self.arrival_rate * self.law.limited_mean(times)

    @cached_property
    def excess(self) -> float:
        """The level over the mean content at the end of the window, and at least 1."""
        return max(self.level / float(self.mean_content(np.array([self.by]))[0]), 1.0)


def not_infinite_server(problem: Problem) -> str | None:
    network, queue = problem.network, problem.network.queues[0]
    poisson = queue._arrivals is not None and queue._arrivals._memoryless
    if len(network.queues) > 1 or network._routing.any() or not poisson:
        return "it needs one queue, with exponential times between arrivals and no feedback"
    if network._servers[0] < problem.level - 1:
        return "it needs a server for every customer below the level"
    own = InfiniteServerQueue.of(problem)
    if (customers := own.arrival_rate * own.by * own.excess) > _MOST_CUSTOMERS:
        return (
            f"each run would draw {customers:.2g} customers, and the limit is {_MOST_CUSTOMERS:g}"
        )
    return None
