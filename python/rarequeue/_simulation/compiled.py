"""A lowered problem, with the tilts that its times allow."""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals, log_sum
from rarequeue._model.bursty import MMPP
from rarequeue._model.distributions import Deterministic
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._simulation.cumulants import Cumulant, Cut, Modulated, Outages, cumulant_of
from rarequeue._simulation.graph import lowered_law
from rarequeue._simulation.lowering import Lowering

# A gap between arrivals that is this many times the mean is as good as endless.
_LONG_GAP = 50


class Focus(NamedTuple):
    """Says that at the queue of `buffer`, only the `ranks` stations with the most work count."""

    buffer: int
    ranks: int


class Compiled(Lowering):
    """A *node* is a buffer's servers or a source, in that order."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        buffers = self.buffers
        instant = Deterministic(buffers.instant)
        self.distributions = [law if law.mean else instant for law in buffers.services]
        self.distributions += filter(None, buffers.arrivals)
        self._cumulants: dict[tuple[int, float], Cumulant] = {}

    def law(self, node: int) -> _core.Law:
        """Returns the law of a node's service, or of the gaps in a source's first phase. A service
        of no length gets a tiny one, so the mean is above 0."""
        first = node if node < self.queue_count else self.phases[node - self.queue_count][0]
        law = self.activities[first].law
        assert law is not None
        return law if law.longest else lowered_law(self.distributions[node])

    def cumulant(self, node: int, horizon: float) -> Cumulant:
        if (node, horizon) not in self._cumulants:
            law = self.distributions[node]
            discrete = not law._bursty and law._family()[0] == "discrete"
            self._cumulants[node, horizon] = (
                Modulated(law)
                if isinstance(law, MMPP)
                else cumulant_of(self.law(node), horizon, discrete)
            )
        return self._cumulants[node, horizon]

    @cached_property
    def rooms(self) -> Reals:
        """For each buffer, about what one station can come to hold in the rare event."""
        problem, real = self.problem, self.problem.network
        capacities = self.network._capacities
        if not real._extended:
            return np.minimum(capacities, math.inf if problem.name == "delay" else problem.level)
        if problem.name not in ("delay", "loss"):
            return np.minimum(capacities, problem.level)
        # Few wait longer than the mean deadline.
        longest = self.network._servers + self.network._traffic.offered / (
            self.buffers.abandonment + 1e-100
        )
        return np.minimum(capacities, np.ceil(longest) + 1 if problem.name == "loss" else math.inf)

    @cached_property
    def high_contents(self) -> Reals:
        """For each buffer, what one station holds as the event comes near. Speeds, and the rate of
        giving up, are taken at that content."""
        problem, real = self.problem, self.problem.network
        usual = np.repeat(real._traffic.contents, len(self.buffers.classes)) / self.buffers.stations
        servers = self.network._servers
        high = np.maximum(usual + 4 * np.sqrt(usual), np.where(np.isinf(servers), 0, servers))
        if problem.name in ("delay", "loss"):
            filled = (
                (problem.name == "loss") & (self.rooms < math.inf) & (self.buffers.abandonment == 0)
            )
            return np.where(filled, self.rooms, np.minimum(self.rooms, high))
        return np.where(self.watched, self.rooms, np.minimum(self.rooms, high))

    def speed(self, buffer: int) -> float:
        own = self.buffers.dynamics(buffer)
        return own.speed(float(self.high_contents[buffer]) if len(own.speeds) > 1 else 1)

    @cached_property
    def critical_times(self) -> Reals:
        """For each buffer, how long its service must stand still to bring the rare event about."""
        network, question = self.network, self.problem.question
        filling = np.minimum(self.rooms, 1e30) / np.maximum(network._traffic.offered, 1e-60)
        longest: Reals = np.maximum(
            question.over if isinstance(question, Delay) else filling, 1 / network._service_rates
        )
        return longest

    @cached_property
    def laws(self) -> list[Cumulant]:
        """The cumulant of each node. A service is cut at its queue's critical time. If other
        servers work beside it, it is cut at about the time that the backlog takes to build."""
        network = self.network
        slack = np.maximum(1 - network._traffic.loads, 0.02)
        horizons = np.where(
            network._servers > 1, 2 * self.critical_times / slack, self.critical_times
        )
        gaps = [_LONG_GAP * law.mean for law in self.distributions[self.queue_count :]]
        return [self.cumulant(*pair) for pair in enumerate([*horizons.tolist(), *gaps])]

    def cut_at_critical_times(self) -> "Compiled":
        """The same model, where no service counts for longer than its queue's critical time."""
        other = copy.copy(self)
        cut = [self.cumulant(*pair) for pair in enumerate(self.critical_times.tolist())]
        other.laws = [*cut, *self.laws[self.queue_count :]]
        return other

    @cached_property
    def outages(self) -> dict[int, Outages]:
        """The tilts of the breakdowns, by buffer."""
        found: dict[int, Outages] = {}
        for first, up in self.ups.items():
            own = self.buffers.beside(first)
            pair: list[Cumulant] = []
            critical = float(self.critical_times[own][self.network._traffic.offered[own].argmax()])
            for index in (up, up + 1):
                law, given = self.activities[index].law, self.activity_laws[index]
                assert law is not None
                assert given is not None
                if index == up and not law.memoryless:
                    # A breakdown that is further off than the backlog takes to build is no help.
                    pair.append(Cut(law, 2 * critical))
                else:
                    pair.append(
                        cumulant_of(
                            law, max(critical, given.mean), given._family()[0] == "discrete"
                        )
                    )
            found |= dict.fromkeys(own, Outages(*pair))
        return found

    def drain(self, buffer: int, servers: float, theta: float) -> float:
        """The rate at which one station's busy servers lower ln h, under that tilt."""
        working = servers * self.speed(buffer) * theta
        return self.outages[buffer].drain(working) if buffer in self.outages else working

    @property
    def slowest_time(self) -> float:
        """The longest mean service of a queue that is not nearly always idle."""
        network = self.network
        means = 1 / network._service_rates
        return float(means[network._traffic.offered * means > 1e-3].max(initial=0))

    def entering(self, gradients: Reals, focus: Focus | None) -> Reals:
        """The gradient of a customer who is yet to be sent to one of a queue's stations."""
        queue = self.buffers.dynamics(focus.buffer) if focus else None
        if not focus or not queue or focus.ranks >= queue.stations:
            return gradients
        own, entering = self.buffers.beside(focus.buffer), gradients.copy()
        # The chance that all the stations which a balancer compares are among those that count.
        share = math.comb(focus.ranks, queue.pooled) / math.comb(queue.stations, queue.pooled)
        own_gradients = gradients[own]
        entering[own] = (
            share * own_gradients if queue.in_turn else np.log1p(share * np.expm1(own_gradients))
        )
        return entering

    def given_up(self, gradients: Reals, focus: Focus | None = None) -> Reals:
        """Each node's target cumulant, ln z_i - ln sum_j P_ij z_j, from the gradients ln z."""
        entering = self.entering(gradients, focus)
        served = gradients - np.log1p(self.network._routing @ np.expm1(entering))
        brought = entering[self.source_queues]
        for source, buffer in enumerate(self.source_queues):
            if (queue := self.buffers.dynamics(buffer)).mean_batch != 1:
                sizes, chances = np.transpose(queue.batches)
                brought[source] = log_sum(np.log(chances) + sizes * brought[source]) * bool(
                    brought[source]
                )
        return np.append(np.where(np.abs(served) < 1e-10, 0, served), -brought)
