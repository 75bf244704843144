"""One population of users in a network with product form, by convolution (Buzen's algorithm).

The chance of the contents n₁, n₂... is in proportion to a product of one weight for each queue, and
one for those who think. A user who comes to a queue finds the network as it would be without that
user. Everything is in logarithms.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from rarequeue._arrays import Flags, Reals, log_sum, log_tails
from rarequeue._model.birth_death import log_occupancy
from rarequeue._model.features import BASIC
from rarequeue._model.flows import flows
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay

_FEATURES = BASIC | {"closed arrivals", "discipline", "a service time of zero"}
_MOST_TERMS = 3e8  # about five seconds' worth


class Means(NamedTuple):
    throughput: float
    content: float
    waiting: float  # the chance
    wait: float


class ClosedNetwork:
    def __init__(self, network: Network) -> None:
        buffers = network._buffers
        ((entry, law),) = buffers.populations.items()
        self._network, self.users, self._think = network, law.users, law._think.mean
        self._visits = flows(np.arange(len(buffers)) == entry, buffers.routing) * buffers.fed
        self._works = self._visits * [own.mean for own in buffers.services]
        self._servers = np.minimum(network._servers, self.users)

    @classmethod
    def of(cls, network: Network) -> "ClosedNetwork | None":
        """Returns None unless it has product form, and is small enough."""
        buffers = network._buffers
        alone = len(buffers.populations) == sum(map(bool, buffers.arrivals)) == 1
        if not alone or not _FEATURES.issuperset(network._features):
            return None
        own = cls(network)
        limited = own._servers < own.users
        fits = all(
            queue._capacity >= own.users
            and (queue._service._memoryless or queue._dynamics.sharing or not few)
            for queue, few in zip(network.queues, limited, strict=True)
        )
        return own if fits and own._servers @ limited * own.users < _MOST_TERMS else None

    def log_chances(self, watched: Flags, users: int) -> Reals:
        """Of each content of the watched queues, among so many users."""
        inside = self._weights(np.flatnonzero(watched), 0.0, users)
        logs = inside + self._weights(np.flatnonzero(~watched), self._think, users)[::-1]
        return logs - log_sum(logs)

    def log_wait(self, queue: int, over: float) -> float:
        """One who finds k ahead of it waits for k + 1 departures, which are a Poisson process."""
        servers = int(self._servers[queue])
        found = self._found_at(queue)[servers:]
        ticks = over * servers * float(self._network._service_rates[queue])
        return log_sum(log_occupancy(ticks, math.inf, len(found) - 1) - ticks + log_tails(found))

    def means(self, queue: int) -> Means:
        counts, servers = np.arange(self.users + 1), self._servers[queue]
        chances = np.exp(self.log_chances(np.arange(len(self._works)) == queue, self.users))
        rate = self.throughput * float(self._visits[queue])
        waiting = math.exp(log_sum(self._found_at(queue)[int(servers) :]))
        wait = float(chances @ np.maximum(counts - servers, 0)) / rate
        return Means(rate, float(chances @ counts), waiting, wait)

    @property
    def throughput(self) -> float:
        whole = self._weights(range(len(self._works)), self._think, self.users)
        return math.exp(whole[-2] - whole[-1])

    def _found_at(self, queue: int) -> Reals:
        return self.log_chances(np.arange(len(self._works)) == queue, self.users - 1)

    def _weights(self, queues: Iterable[int], think: float, most: int) -> Reals:
        """Of each total content of those queues. Those where nobody waits add up to one."""
        listed = [queue for queue in queues if self._works[queue]]
        ample = [queue for queue in listed if self._servers[queue] >= self.users]
        logs = log_occupancy(think + float(self._works[ample].sum()), math.inf, most)
        for queue in listed:
            if queue not in ample:
                logs = _with_queue(logs, float(self._works[queue]), int(self._servers[queue]))
        return logs


def _with_queue(logs: Reals, work: float, servers: int) -> Reals:
    """Convolves with a queue's weights, which are geometric once its servers are all busy."""
    own, size = log_occupancy(work, servers, servers), len(logs)
    slopes = np.arange(size) * math.log(work / servers)
    beyond = np.logaddexp.accumulate(logs - slopes) + slopes
    total = np.full(size, -np.inf)
    for count in range(min(servers + 1, size)):
        terms = (beyond if count == servers else logs)[: size - count]
        total[count:] = np.logaddexp(total[count:], terms + own[count])
    return total


def for_users(problem: Problem) -> Callable[[], float] | None:
    """Returns a function that computes the log of the answer, or None if no formula holds."""
    question = problem.question
    if problem.formula or not (network := ClosedNetwork.of(problem.network)):
        return None
    if isinstance(question, Delay) and question.waiting:
        return partial(network.log_wait, int(problem.watched.argmax()), question.over)
    if problem.name != "tail":
        return None
    return lambda: log_sum(network.log_chances(problem.watched, network.users)[problem.level :])
