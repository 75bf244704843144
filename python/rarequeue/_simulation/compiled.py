"""A lowered problem, with the tilts that its times allow."""

import copy
import math
from functools import cached_property

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._model.bursty import MMPP
from rarequeue._model.distributions import Deterministic
from rarequeue._model.problem import Problem
from rarequeue._simulation.cumulants import Cumulant, Modulated, cumulant_of, variability_of
from rarequeue._simulation.graph import lowered_law
from rarequeue._simulation.lowering import Lowering

# A gap between arrivals that is this many times the mean is as good as endless.
_LONG_GAP = 50
_MOST_VARIABILITY = 30.0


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
        scaled = node < self.queue_count and self.buffers.dynamics(node).bandwidth
        return law if law.longest and not scaled else lowered_law(self.distributions[node])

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
        problem, capacities = self.problem, self.network._capacities
        losing = problem.name == "loss" or self.measure.failures
        if not problem.network._has_rules and not self.measure.failures:
            return np.minimum(capacities, math.inf if problem.name == "delay" else problem.level)
        if not losing and problem.name != "delay":
            return np.minimum(capacities, problem.level)
        # Where customers give up, the queue seldom holds more than arrive in a mean patience.
        longest = self.network._servers + self.network._traffic.offered / (
            self.buffers.abandonment + 1e-100
        )
        return np.minimum(capacities, np.ceil(longest) + 1 if losing else math.inf)

    @cached_property
    def critical_times(self) -> Reals:
        """For each buffer, how long its service must stand still to bring the rare event about."""
        network, over = self.network, self.problem.over
        times = np.minimum(self.rooms, 1e30) / np.maximum(network._traffic.offered, 1e-60)
        if self.measure.failures:
            times = np.minimum(
                times,
                min(self.buffers.longest_call or math.inf, math.inf if over is None else over),
            )
        elif over is not None:
            times = np.full(len(times), over)
        longest: Reals = np.maximum(times, 1 / network._service_rates)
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

    @property
    def slowest_time(self) -> float:
        """The longest mean service of a queue that is not nearly always idle."""
        network = self.network
        means = 1 / network._service_rates
        return float(means[network._traffic.offered * means > 1e-3].max(initial=0))

    def stretch(self, buffer: int) -> float:
        """About how many times as long its line is as it would be with exponential times."""
        sources = [self.queue_count + s for s, b in enumerate(self.source_queues) if b == buffer]
        arriving = variability_of(self.law(sources[0])) if sources else 1.0
        batch = self.buffers.dynamics(buffer).mean_batch
        variability = variability_of(self.law(buffer)) + batch * (arriving + 1) - 1
        return min(max(variability / 2, 0.05), _MOST_VARIABILITY)

    def target_cumulant(self, gradients: Reals) -> Reals:
        """Each node's target cumulant, ln z_i - ln sum_j P_ij z_j, from the gradients ln z."""
        return self._target_cumulant(gradients, gradients)

    def _target_cumulant(self, gradients: Reals, entering: Reals) -> Reals:
        """The same, where a customer on its way to a queue has the gradient `entering`."""
        served = gradients - np.log1p(self.network._routing @ np.expm1(entering))
        return np.append(np.where(np.abs(served) < 1e-10, 0, served), -entering[self.source_queues])
