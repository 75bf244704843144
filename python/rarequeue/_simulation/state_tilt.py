"""Changes of measure that depend on the state, for Markov networks.

Each gives the tilted rate of every edge, per active server. A *table* looks it up by the queues'
contents, each counted up to a range. A *blend* mixes a few sets of rates.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import not_markov
from rarequeue._simulation.graph import OUTSIDE, Graph

MOST_TABLE_ENTRIES = 4_000_000
# No tilted rate strays further than this factor from the model's.
_FURTHEST = 1e15


def edge_rates(graph: Graph) -> Reals:
    return graph.edge_probabilities / graph.means[graph.edge_nodes]


def edge_steps(graph: Graph) -> Integers:
    """Row e is the change in each queue's content along edge e, if nobody is lost."""
    queues = np.arange(graph.queue_count)
    return (graph.edge_targets[:, None] == queues).astype(np.int64) - (
        graph.edge_nodes[:, None] == queues
    )


def table_states(ranges: Integers) -> Integers:
    """The contents that each row of a table stands for."""
    rows = np.arange(math.prod((ranges + 1).tolist()))
    return rows[:, None] // table_strides(ranges) % (ranges + 1)


def table_strides(ranges: Integers) -> Integers:
    return np.append(np.cumprod((ranges + 1)[:0:-1])[::-1], 1)


def table_fits(graph: Graph, ranges: Integers) -> bool:
    return math.prod((ranges + 1).tolist()) * len(graph.edge_nodes) <= MOST_TABLE_ENTRIES


@dataclass(frozen=True)
class Table:
    ranges: Integers
    rates: Reals

    def at(self, states: Integers) -> Reals:
        return self.rates[np.minimum(states, self.ranges) @ table_strides(self.ranges)]

    def lowered(self, graph: Graph) -> _core.Tilt:
        return _core.Tilt.table(graph.core, _tamed(graph, self.rates), self.ranges)


@dataclass(frozen=True)
class Blend:
    """The h-transform by h(x) = the sum over pieces j of exp(offsets[j] + slopes[j] . x)."""

    slopes: Reals
    offsets: Reals
    rates: Reals

    @classmethod
    def of(cls, graph: Graph, slopes: Reals, offsets: Reals) -> "Blend":
        return cls(slopes, offsets, edge_rates(graph) * np.exp(slopes @ edge_steps(graph).T))

    def at(self, states: Integers) -> Reals:
        logits = states @ self.slopes.T + self.offsets
        shares = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return shares @ self.rates / shares.sum(axis=-1, keepdims=True)

    def lowered(self, graph: Graph) -> _core.Tilt:
        return _core.Tilt.blend(graph.core, _tamed(graph, self.rates), self.slopes, self.offsets)


StateRates = Table | Blend


def _tamed(graph: Graph, rates: Reals) -> Reals:
    model = edge_rates(graph)
    return np.clip(rates, model / _FURTHEST, model * _FURTHEST)


@dataclass(frozen=True)
class StateTilt:
    """A change of measure that depends on the state. `parameters` holds what the method chose."""

    parameters: Mapping[str, Any]
    _queues: tuple[str, ...] = field(repr=False, compare=False)
    _edges: tuple[tuple[str | None, str | None], ...] = field(repr=False, compare=False)
    _rule: StateRates = field(repr=False, compare=False)

    @classmethod
    def _of(cls, graph: Graph, rule: StateRates, parameters: Mapping[str, Any]) -> "StateTilt":
        return cls(parameters, tuple(graph.network._index), _edges(graph), rule)

    def _misfit(self, problem: Problem) -> str | None:
        """Why it cannot serve a problem whose queues are basic ones, as a clause."""
        if not problem.per_cycle:
            return "it serves only an overflow"
        graph = Graph(problem.network)
        if (self._queues, self._edges) != (tuple(graph.network._index), _edges(graph)):
            return f"it was made for other queues or routes, those of {', '.join(self._queues)}"
        return not_markov(problem)

    def _lowered(self, graph: Graph) -> _core.Tilt:
        return self._rule.lowered(graph)

    def rates(self, state: Mapping[str, int]) -> dict[tuple[str | None, str | None], float]:
        """The tilted rate of each move (from, to) in `state`, per busy server.

        None stands for the outside, and a queue that `state` leaves out is empty. The kernel
        simulates the order of events alone, so only the ratios within one state matter.
        """
        contents = np.zeros(len(self._queues), dtype=np.int64)
        for name, count in check.by_name("state", state).items():
            queue = self._queues.index(check.one_of("queue", name, self._queues))
            contents[queue] = check.whole(f"state.{name}", count, 0, 10**9)
        return dict(zip(self._edges, self._rule.at(contents).tolist(), strict=True))


def _edges(graph: Graph) -> tuple[tuple[str | None, str | None], ...]:
    names = tuple(graph.network._index)
    return tuple(
        (names[node] if node < len(names) else None, None if to == OUTSIDE else names[to])
        for node, to in zip(graph.edge_nodes.tolist(), graph.edge_targets.tolist(), strict=True)
    )
