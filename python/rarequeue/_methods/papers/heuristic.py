"""Nicola and Zaburnenko, "Efficient heuristics for the simulation of population overflow in series
and parallel queues".

To *push* a queue is to exchange its service rate with the arrival rate. A queue's push sets in
linearly as its content rises to a range b. In a tandem each push replaces those before it, and
the queues are first sorted from fast to slow: the order changes nothing for the total content.
Parallel queues are pushed each on its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from rarequeue import _checks as check
from rarequeue._methods.base import Runner, Tuned
from rarequeue._methods.dynamic_tilts.steered import SteeredMethod, Steering, best_by_trial
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import not_jackson, not_single_servers, tandem_order
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.session import Session
from rarequeue._simulation.state_tilt import Table, edge_rates, table_fits, table_states

_RANGES = (1, 2, 3, 4, 6, 9, 14)


@dataclass(frozen=True, kw_only=True)
class Heuristic(SteeredMethod):
    """For the total content of queues in tandem or in parallel. `range` is b; by default it is
    chosen by trial."""

    name = "heuristic"
    range: int | None = None

    def __post_init__(self) -> None:
        if self.range is not None:
            check.settle(self, range=check.whole("range", self.range, 1, 1000))

    def _objection(self, problem: Problem) -> str | None:
        network = problem.network
        if objection := not_jackson(problem) or not_single_servers(problem):
            return objection
        if tandem_order(network) is None and (
            network._routing.any() or not network._outside_rates.all()
        ):
            return "it needs queues in tandem, or in parallel with arrivals of their own"
        if not problem.watched.all() or problem.start is not None:
            return "it needs every queue watched, and the usual start"
        if not table_fits(Graph(network), np.full(len(network.queues), self.range or 2)):
            return "its table would be too large for so many queues"
        return None

    def _tune(self, problem: Problem, session: Session) -> Tuned:
        queues = list(problem.network.queues)
        if order := tandem_order(problem.network):
            services = sorted((queue._service for queue in queues), key=lambda law: law.mean)
            for q, service in zip(order, services, strict=True):
                queues[q] = replace(queues[q], service=service)
        return super()._tune(Problem(Network(queues), problem.question), session)

    def _steer(self, runner: Runner) -> Steering:
        graph = runner.graph
        tried = [self.range] if self.range else _RANGES
        fitting = [b for b in tried if table_fits(graph, np.full(graph.queue_count, b))]
        return best_by_trial(runner, (Steering(_table(graph, b), {"range": b}) for b in fitting))


def _table(graph: Graph, b: int) -> Table:
    """Returns the tilted rates for the range b. Edge q is the service of queue q, and the sources'
    edges follow."""
    queues, model = graph.queue_count, edge_rates(graph)
    order = tandem_order(graph.network)
    ranges = np.full(queues, b)
    if order:
        ranges[order[0]] = 1
    ramps = table_states(ranges) / ranges
    rates = np.tile(model, (len(ramps), 1))
    for queue in order or range(queues):
        swapped = [queue, queues if order else queues + queue]
        pushed = model.copy()
        pushed[swapped] = model[swapped[::-1]]
        edges = slice(None) if order else swapped
        rates[:, edges] += ramps[:, [queue]] * (pushed[edges] - rates[:, edges])
    return Table(ranges, rates)
