"""The Markov additive change of measure of Kroese and Nicola, "Efficient simulation of a tandem
Jackson network", as in sections 2 to 2.2 of Lokshina.

The second buffer is an additive process driven by the first. The tilt is the h-transform by
w(x) / eta^y, where w is the positive vector that the tridiagonal generator G(eta) sends to 0:

    arrival w(x + 1) + first w(x - 1) / eta = (arrival + first + second (1 - eta)) w(x),

with the terms of impossible moves left out. With a finite first buffer w is bounded above and
below, so the weights are too, and the relative error stays bounded as the level grows.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._methods.base import Runner
from rarequeue._methods.dynamic_tilts.steered import SteeredMethod, Steering
from rarequeue._methods.dynamic_tilts.tandem import TandemPair
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import not_tandem_pair, tandem_order

# A longer first buffer is tilted as an endless one.
_LONGEST_FINITE = 2000


@dataclass(frozen=True)
class MarkovAdditive(SteeredMethod):
    """For the second of two queues in tandem, from a state where it is busy until it empties."""

    name = "map"

    def _objection(self, problem: Problem) -> str | None:
        if objection := not_tandem_pair(problem):
            return objection
        first, second = tandem_order(problem.network) or [0, 1]
        if problem.watched[first] or not problem.until_watched_empty or not problem.start_content:
            return (
                "it needs the second queue alone watched, a start with a customer there, and "
                "cycles that end when it empties (until watched-empty)"
            )
        if problem.network._traffic.loads[second] >= 1:
            return "the second queue is overloaded"
        return None

    def _steer(self, runner: Runner) -> Steering:
        pair = TandemPair.of(runner.graph)
        capacity = runner.problem.network._capacities[pair.order[0]]
        if capacity <= _LONGEST_FINITE:
            eta, growth = _finite(pair, int(capacity))
        else:
            eta, growth = _endless(pair, min(8 * runner.problem.level + 100, 100_000))
        # growth[x] = w(x + 1) / w(x); the first queue cannot serve in row 0.
        shrink = 1 / np.append(1.0, growth[:-1])
        table = pair.table(growth[:, None], (shrink / eta)[:, None], np.full((1, 1), eta))
        return Steering(table, {"eta": eta})


def _finite(pair: TandemPair, capacity: int) -> tuple[float, Reals]:
    """Bisects on eta. The rows of G, from the top down, give w; row 0 tells which way to go."""

    def growth_at(eta: float) -> list[float] | None:
        growth = [1.0]  # an arrival to the full buffer is lost, and changes nothing
        for _ in range(capacity):
            inflow = pair.arrival * (1 - growth[-1]) + pair.first + pair.second * (1 - eta)
            if inflow <= 0:
                return None
            growth.append(pair.first / eta / inflow)
        return growth[::-1] if pair.arrival * (growth[-1] - 1) <= pair.second * (1 - eta) else None

    low, high = math.log(1e-30), -1e-9
    best = [1.0] * (capacity + 1)
    for _ in range(60):
        middle = (low + high) / 2
        if growth := growth_at(math.exp(middle)):
            high, best = middle, growth
        else:
            low = middle
    return math.exp(high), np.array(best)


def _endless(pair: TandemPair, rows: int) -> tuple[float, Reals]:
    if pair.second <= pair.first:
        return pair.arrival / pair.second, np.full(2, pair.second / pair.arrival)
    # The recurrence has a double root r = sqrt(first / (arrival eta)), so w(x) = (1 + c x) r^x.
    # In s = sqrt(eta) that condition is a cubic.
    total = pair.arrival + pair.first + pair.second
    roots = np.roots([pair.second, 0, -total, 2 * math.sqrt(pair.arrival * pair.first)]).real
    eta = float(roots[roots > 0].min()) ** 2
    root = math.sqrt(pair.first / (pair.arrival * eta))
    slope = max((1 + pair.second * (1 - eta) / pair.arrival) / root - 1, 0)
    contents = np.arange(rows)
    return eta, root * (1 + slope * (contents + 1)) / (1 + slope * contents)
