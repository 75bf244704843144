"""A tilt that moves down a tandem of single servers at random times.

Whatever its path, the content at an overflow is a sum over stretches of time: from when the first
queue was last empty, the arrivals less its services; then, from when the second was last empty, the
arrivals less that queue's services; and so on. So a run has a *mode* for each queue, in which the
gaps have the cumulant -y and that queue's services have y, with y the bottleneck's decay. Before
them comes a mode with no tilt. A run is weighed against the mixture of all the times of switching.
One of its terms fits the run's own stretches, which bounds the weight by exp(-y level) over that
term's chance. So no way to the overflow is missed, even where several queues have the same load.
"""

from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._methods.base import Runner, TiltMethod, Tuned
from rarequeue._methods.bottleneck import bottlenecks
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import not_single_servers, not_tiltable, tandem_order
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.session import Session

_MOST_QUEUES = 16
_MOST_ROWS = 2**14

# None of the following can change the mean.
# A stride has the events in which a run that fills the bottleneck gains about this much in its log
# likelihood ratio.
_STRIDE_GAIN, _SHORTEST_STRIDE, _LONGEST_STRIDE = 1.2, 6, 256
# The chances of switching are computed for a level that is higher by this much, in log probability,
# for each queue downstream. A run that lingers near the level then does not pass through all its
# modes at once.
_RESERVE = 3.0
# No chance of switching is larger than this.
_SUREST = 0.7
# A cycle has one overflow at most, so plain cycles that are this many times as long as the way to
# it take most of the time.
_LONG_CYCLE = 10


@dataclass(frozen=True)
class Switching(TiltMethod):
    """For the total content of single servers in tandem, with any laws that have a tilt."""

    name = "switching"
    _learns_from_runs = True

    def _objection(self, problem: Problem) -> str | None:
        network = problem.network
        if not 2 <= len(tandem_order(network) or ()) <= _MOST_QUEUES:
            return f"it needs 2 to {_MOST_QUEUES} queues in tandem"
        if objection := not_single_servers(problem) or not_tiltable(problem):
            return objection
        if not problem.watched.all() or problem.start is not None:
            return "it needs every queue watched, and the usual start"
        if (network._capacities < problem.level).any():
            return "it needs room for the whole level in every queue"
        if not _Filling.of(Graph(network), problem):
            return "no tilt can overload one of its queues"
        return None

    def _tune(self, problem: Problem, session: Session) -> Tuned:
        in_order = [problem.network.queues[queue] for queue in tandem_order(problem.network) or ()]
        return super()._tune(Problem(Network(in_order), problem.question), session)

    def _prepare(self, runner: Runner) -> Tuned:
        filling = _Filling.of(runner.graph, runner.problem)
        if not filling:
            raise InputError("no queue of this tandem can be made to fill. Use method guided.")
        return Tuned(runner, filling.switching(), None)


def suits_switching(problem: Problem) -> bool:
    """Whether it applies, and is likely to be quicker than `guided`."""
    if Switching()._why_not(problem):
        return False
    filling = _Filling.of(Graph(problem.network), problem)
    assert filling
    return filling.cycle_events <= _LONG_CYCLE * problem.level / filling.growth


@dataclass(frozen=True)
class _Filling:
    """Every node's theta for the bottleneck's decay, and how a run goes under it."""

    level: int
    decay: float
    tilt: _core.Tilt
    growth: float  # of the content, per event
    # By queue: how much rarer a path is, in logs, for each customer that gathers there and not at
    # the bottleneck.
    costs: Reals
    cycle_events: float  # the mean of a plain cycle, by the formula for exponential times
    top_load: float

    @classmethod
    def of(cls, graph: Graph, problem: Problem) -> "_Filling | None":
        found = bottlenecks(graph, problem)
        if not found or not (decay := found[0][0]):
            return None
        *services, gaps = graph.laws
        thetas = np.array([law.theta_for_cumulant(decay) for law in services])
        tilt = _core.Tilt([*thetas, gaps.theta_for_cumulant(-decay)], graph.edge_probabilities)
        try:
            tilt.check(graph.core)
        except ValueError:
            return None
        *served, arriving = 1 / graph.tilted_means(tilt)
        draining, loads = served[int(thetas.argmin())], graph.network._traffic.loads
        rise = max(arriving - draining, 1e-9 * arriving)
        growth = rise / (arriving + draining * len(services))
        cycle_events = (len(services) + 1) / max(float(np.prod(1 - loads)), 1e-100)
        costs = (thetas - thetas.min()) / rise
        return cls(problem.level, decay, tilt, growth, costs, cycle_events, float(loads.max()))

    def switching(self) -> _core.Tilt:
        fading = self.decay * self.growth
        stride = int(min(max(_STRIDE_GAIN / fading, _SHORTEST_STRIDE), _LONGEST_STRIDE))
        customers = self.growth * stride
        leaving = _chances_per_customer(self.costs, self.decay, self.level)
        chances = -np.expm1(np.log1p(-np.minimum(leaving, 0.999)) * customers)
        # The build-up to an overflow is equally likely to begin at any moment of any cycle.
        launching = (1 - self.top_load) / self.cycle_events
        chances = np.column_stack([np.full(len(chances), launching * stride), chances])
        # A run that is tilted from its start also stands for those whose tilt began just before.
        chances[0] = [launching * (stride + 1 / fading), *chances[-1, 1:]]
        least = min(customers / self.level, 0.1) ** 2
        chances[:, 1:] = np.maximum(chances[:, 1:], least)
        return _core.Tilt.switching(self.tilt, np.clip(chances, 1e-200, _SUREST), stride)


def _chances_per_customer(costs: Reals, decay: float, level: int) -> Reals:
    """By the customers still to come, the chance that a queue other than the last takes no more.

    Each customer that a queue takes makes the path rarer by its cost, in logs. The chances are
    those of sharing the customers out in proportion to that.
    """
    rows = min(level, _MOST_ROWS)
    reserves = np.minimum(np.ceil(_RESERVE / decay * np.arange(len(costs))), _MOST_ROWS).astype(int)
    counts = np.arange(rows + reserves[-1])
    log_sums, columns = -costs[-1] * counts, []
    for cost, reserve in zip(costs[-2::-1], reserves[1:], strict=True):
        log_downstream = log_sums
        log_sums = np.logaddexp.accumulate(log_downstream + cost * counts) - cost * counts
        columns.append(np.exp(log_downstream - log_sums)[reserve : reserve + rows])
    return np.column_stack(columns[::-1])
