"""De Boer and Nicola, "Adaptive state-dependent importance sampling simulation of Markovian
queueing networks": cross-entropy on a table of rates, by each queue's content up to a range."""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._inference.reading import effective_runs
from rarequeue._methods.base import Runner
from rarequeue._methods.dynamic_tilts.steered import SteeredMethod, Steering, trial
from rarequeue._methods.papers.subsolution import blended, factor_ceilings, jackson_pieces
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import not_markov
from rarequeue._simulation.batch import mean_statistics
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.state_tilt import Table, table_fits, table_states

_MOST_ROWS = 1024
_MOST_PIECES = 64
_FIRST_RUNS = 4096
_MOST_RUNS = 2**17
_MOST_ROUNDS = 12
# A rate's prior counts as this many observations.
_PRIOR = 8.0


@dataclass(frozen=True, kw_only=True)
class StateCrossEntropy(SteeredMethod):
    """For any Markov network. `range` is the content up to which every queue's is told apart; by
    default each queue gets its own, the likelier bottlenecks the longer."""

    name = "state-ce"
    range: int | None = None

    def __post_init__(self) -> None:
        if self.range is not None:
            check.settle(self, range=check.whole("range", self.range, 1, 10**6))

    def _objection(self, problem: Problem) -> str | None:
        if self.range and not table_fits(Graph(problem.network), self._ranges(problem) * 2):
            return f"a range of {self.range} makes its table too large"
        return not_markov(problem)

    def _ranges(self, problem: Problem) -> Integers:
        most = np.minimum(
            problem.network._capacities, np.where(problem.watched, problem.level - 1, np.inf)
        )
        return np.minimum(self.range or _useful_ranges(problem, most), most).astype(np.int64)

    def _steer(self, runner: Runner) -> Steering:
        problem, graph = runner.problem, runner.graph
        ranges = self._ranges(problem)
        parameters = {"ranges": dict(zip(graph.network._index, ranges.tolist(), strict=True))}
        table = Table(ranges, _first_rates(graph, problem, table_states(ranges)))
        runs, best = _FIRST_RUNS, 0.0
        for _ in range(_MOST_ROUNDS):
            if runner.session.expired:
                break
            steering = Steering(table, parameters)
            tally = trial(runner, "tune", steering, problem.level, runs, "statistics")
            effective = effective_runs(tally.overflowed)
            if effective:
                table = _fitted(graph, table, tally)
            share = effective / runs
            if share > 0.5 or (share < 1.25 * best and effective >= 500):
                break
            if share < 2 * best or not effective:
                runs = min(2 * runs, _MOST_RUNS)
            best = max(best, share)
        return Steering(table, parameters)


def _useful_ranges(problem: Problem, most: Reals) -> Reals:
    """Lengthens one range at a time, wherever the next content is likeliest to matter."""
    network = problem.network
    decays = np.log(factor_ceilings(problem))
    least = max(decays[problem.watched].min(), 0.02)
    # A queue matters far from empty if it rivals the bottleneck; one with a capacity, near full.
    fading = np.where(
        most < problem.level - 1, least / 4, np.maximum(decays - least, 0) + least / 2
    )
    busy_servers = np.where(np.isfinite(network._servers), network._servers, problem.level) - 1
    ranges = np.zeros(len(decays))
    rows = 1.0
    most_rows = min(_MOST_ROWS, 2**18 // (np.count_nonzero(network._routing) + 3 * len(decays)))
    open_queues = most > 0
    while open_queues.any():
        faded = fading * np.maximum(ranges + 1 - busy_servers, 0.1 * (ranges + 1))
        queue = int(np.where(open_queues, faded, np.inf).argmin())
        grown = rows * (ranges[queue] + 2) / (ranges[queue] + 1)
        if grown <= most_rows and (
            faded[queue] <= 2 + math.log(problem.level) or not ranges[queue]
        ):
            ranges[queue], rows = ranges[queue] + 1, grown
            open_queues[queue] = ranges[queue] < most[queue]
        else:
            open_queues[queue] = False
    return ranges


def _first_rates(graph: Graph, problem: Problem, states: Integers) -> Reals:
    """Starts the table from the subsolution, which covers every path to the overflow."""
    pieces = jackson_pieces(problem, _MOST_PIECES)
    reach = states.max(axis=0)
    thickness = 0.6 * pieces.unit_thickness(problem.level)
    # The last row of a range stands for all that lies beyond it.
    typical = np.where((states == reach) & (reach > 0), np.maximum(reach, 2 * thickness), states)
    holder = np.where(problem.watched, factor_ceilings(problem), np.inf).argmin()
    if not reach[holder]:
        typical[:, holder] = 2 * thickness
    return blended(graph, pieces, thickness).rule.at(typical)


def _fitted(graph: Graph, table: Table, tally: _core.Tally) -> Table:
    """Each rate is scaled by its moves seen over its moves expected, among the overflowing runs.

    Where a row has few, the ratio leans on that of the rows around it, and theirs on 1.
    """
    edges = len(graph.edge_nodes)
    statistics = mean_statistics(graph, tally).reshape(len(table.rates), -1)
    statistics *= effective_runs(tally.overflowed)
    seen = statistics[:, :edges]
    expected = statistics[:, edges:][:, graph.edge_nodes] * table.rates
    near_seen, near_expected = (_around(table.ranges, own) - own for own in (seen, expected))
    prior = (near_seen + 4 * _PRIOR) / (near_expected + 4 * _PRIOR)
    return Table(table.ranges, table.rates * (seen + _PRIOR) / (expected + _PRIOR / prior))


def _around(ranges: Integers, values: Reals) -> Reals:
    """Sums each row of the table with the rows that differ by one customer at most. An empty queue
    is not mixed with a busy one."""
    grid = values.reshape(*(ranges[ranges > 0] + 1), -1).copy()
    for axis in range(grid.ndim - 1):
        busy = np.moveaxis(grid, axis, 0)[1:]
        before = busy.copy()
        busy[1:] += before[:-1]
        busy[:-1] += before[1:]
    return grid.reshape(values.shape)
