"""Ahamed, Borkar and Juneja, "Adaptive importance sampling technique for Markov chains using
stochastic approximation".

It learns h(x), the overflow probability from each state, and tilts each move from x to y by h(y),
which has no variance once h is right. A move seen from x pulls h(x) a step toward
h(y) p(x, y) / tilted p(x, y). Here the moves come a batch at a time, from the vectorised kernel,
and each batch is replayed a few times so that news travels down from the level.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Integers, Reals
from rarequeue._inference.reading import effective_runs
from rarequeue._methods.base import Runner
from rarequeue._methods.dynamic_tilts.steered import SteeredMethod, Steering
from rarequeue._methods.papers.subsolution import factor_ceilings
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import not_markov
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.state_tilt import (
    StateTilt,
    Table,
    edge_rates,
    edge_steps,
    table_states,
    table_strides,
)

_MOST_STATES = 100_000
_RUNS = 512
_REPLAYS = 8
_MOST_ROUNDS = 400
# No move falls below this share of its model probability, relative to the state's best move.
_LEAST_SHARE = 1e-6


@dataclass(frozen=True, kw_only=True)
class StochasticApproximation(SteeredMethod):
    """For Markov networks with few enough states to list. `step` is the pull of one move."""

    name = "stochastic-approximation"
    step: float = 0.05

    def __post_init__(self) -> None:
        check.settle(self, step=check.number("step", self.step, 1e-4, 0.5))

    def _objection(self, problem: Problem) -> str | None:
        if np.log(_ranges(problem) + 1).sum() > math.log(_MOST_STATES):
            return f"it learns a value for each state, and there are over {_MOST_STATES:,}"
        return not_markov(problem)

    def _steer(self, runner: Runner) -> Steering:
        learner = _Learner(runner.graph, runner.problem)
        level = runner.problem.level
        for round_number in range(1, _MOST_ROUNDS + 1):
            table = learner.table()
            tally = runner.run(table.lowered(runner.graph), level, _RUNS, "visits", steered=True)
            if not tally.runs:
                break
            parameters = {"states": len(table.rates), "rounds": round_number}
            if round_number.bit_count() == 1:
                runner.record("tune", StateTilt._of(runner.graph, table, parameters), level, tally)
            learner.learn(table, tally.edge_visits.reshape(table.rates.shape), self.step)
            if effective_runs(tally.overflowed) > 0.8 * _RUNS and round_number >= 8:
                break
        return Steering(learner.table(), {"states": len(table.rates), "rounds": round_number})


def _ranges(problem: Problem) -> Integers:
    """An unwatched queue is followed as far as it is about as unlikely to get as the overflow."""
    decays = np.maximum(np.log(factor_ceilings(problem)), 1e-3)
    start = 0 if problem.start is None else problem.start.sum()
    reach = start + (decays[problem.watched].min() * problem.level + 5) / decays + 1
    ranges = np.where(problem.watched, problem.level - 1, reach)
    return np.minimum(ranges, problem.network._capacities).astype(np.int64)


class _Learner:
    """Holds log h for each state, and then for the overflow and for the cycle's end."""

    def __init__(self, graph: Graph, problem: Problem) -> None:
        network, watched = problem.network, problem.watched
        self.ranges = _ranges(problem)
        states = table_states(self.ranges)
        content = states[:, watched].sum(axis=1)
        self.rates = edge_rates(graph)
        active = np.ones((len(states), len(graph.laws)))
        active[:, : graph.queue_count] = np.minimum(states, network._servers)
        self.active = active[:, graph.edge_nodes]

        self.targets = np.empty(self.active.shape, dtype=np.int64)
        for edge, step in enumerate(edge_steps(graph)):
            after = np.clip(states + step, 0, network._capacities).astype(np.int64)
            reached = after[:, watched].sum(axis=1)
            drained = problem.until_watched_empty & (content > 0) & (reached == 0)
            self.targets[:, edge] = np.select(
                [reached >= problem.level, drained | ~after.any(axis=1)],
                [len(states), len(states) + 1],
                np.minimum(after, self.ranges) @ table_strides(self.ranges),
            )
        # The first guess: each customer, watched or on the way, brings the level nearer.
        gradients = np.log(
            np.minimum(factor_ceilings(problem), factor_ceilings(problem)[watched].min())
        )
        guess = np.minimum(states @ gradients - gradients[watched].max() * problem.level, 0)
        self.log_values = np.append(guess, [0.0, -np.inf])

    def table(self) -> Table:
        ahead = np.where(self.active > 0, self.log_values[self.targets], -np.inf)
        relative = np.exp(ahead - ahead.max(axis=1, keepdims=True, initial=-1e300))
        return Table(self.ranges, self.rates * np.maximum(relative, _LEAST_SHARE))

    def learn(self, table: Table, visits: Reals, step: float) -> None:
        rows = np.flatnonzero(visits.any(axis=1))
        active, moves = self.active[rows], visits[rows].sum(axis=1, keepdims=True)
        totals_ratio = (active * table.rates[rows]).sum(axis=1) / (active @ self.rates)
        ratios = self.rates / table.rates[rows] * totals_ratio[:, None]
        kept = (1 - step) ** moves
        weights = np.hstack([kept, (1 - kept) * visits[rows] / moves * ratios])
        sources = np.hstack([rows[:, None], self.targets[rows]])
        for _ in range(_REPLAYS):
            logs = np.where(weights > 0, self.log_values[sources], -np.inf)
            top = logs.max(axis=1, keepdims=True, initial=-1e300)
            pulled = (weights * np.exp(logs - top)).sum(axis=1)
            known = pulled > 0
            self.log_values[rows[known]] = top[known, 0] + np.log(pulled[known])
