"""The core's state-dependent tilts, product-form starts and sweeps, on every kernel."""

import itertools
import math

import numpy as np
import pytest

import rarequeue as rq
from checks import BAND, assert_near
from models import TANGLE, single, tandem
from rarequeue import _core
from rarequeue._inference.reading import mean_weight
from rarequeue._model.problem import Problem
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.session import Session
from rarequeue._simulation.state_tilt import Blend, Table, edge_rates
from reference import chains

GRAPH = Graph(TANGLE)
QUESTION = rq.Overflow(7)
RANGES = np.array([3, 2, 1])
TABLE = Table(RANGES, edge_rates(GRAPH) * np.random.default_rng(1).uniform(0.8, 1.2, (24, 10)))
BLEND = Blend.of(
    GRAPH, np.array([[0, 0, 0], [0.5, 0.3, 0.2], [0.1, 0, 0.4]]), np.array([0, -1, -1])
)


def run(rule, runs, *wanted):
    cycle = GRAPH.cycle(Problem(TANGLE, QUESTION))
    return Session(1).run(GRAPH.core, rule.lowered(GRAPH), cycle, runs, wanted, event_limit=10**5)


@pytest.mark.parametrize("rule", [TABLE, BLEND], ids=["table", "blend"])
def test_any_rule_is_unbiased(kernel, rule):
    tally = run(rule, 100_000)
    reading = mean_weight(tally.overflowed, tally.runs)
    right = chains.overflow(TANGLE, QUESTION)
    assert_near(math.exp(reading.log_value), reading.rel_error, right, cap=0.02)


def test_the_exact_h_transform_has_no_variance(kernel):
    network = single(rq.Exponential(1), rq.Exponential(3))
    graph, h = Graph(network), 3.0 ** np.arange(31) - 1
    rates = np.column_stack([3 * np.append(1, h[:-2] + 1e-12), h[1:]])
    table = Table(np.array([29]), rates / np.append(1, h[1:-1])[:, None])
    cycle = graph.cycle(Problem(network, rq.Overflow(30)))
    tally = Session(1).run(graph.core, table.lowered(graph), cycle, 500, ["keep_runs"])
    assert np.exp(tally.run_log_weights) == pytest.approx(2 / h[30], rel=1e-9, abs=0)


def test_visits_follow_the_rule(kernel):
    visits = run(TABLE, 20_000, "visits").edge_visits.reshape(TABLE.rates.shape)
    # With one customer, at a: the row of (1, 0, 0), where b and c are idle.
    chances = TABLE.rates[6] * ~np.isin(GRAPH.edge_nodes, [1, 2])
    expected = visits[6].sum() * chances / chances.sum()
    assert visits[6].sum() > 15_000
    assert np.all(np.abs(visits[6] - expected) <= BAND * np.sqrt(expected))


def test_a_traced_path_adds_up_to_the_overflow(kernel):
    network = tandem(1, 2, 3)
    graph = Graph(network)
    table = Table(np.array([2, 2]), np.tile([2.0, 1, 3], (9, 1)))
    cycle = graph.cycle(Problem(network, rq.Overflow(9)))
    tally = Session(1).run(
        graph.core, table.lowered(graph), cycle, 2000, ["statistics"], event_limit=10**5
    )
    totals = tally.statistics.reshape(9, 6).sum(axis=0) / tally.overflowed.sum
    assert totals[2] - totals[1] == pytest.approx(8)
    assert totals[3:] @ [2, 1, 3] == pytest.approx(totals[:3].sum(), rel=1e-6)


def test_product_form_starts_have_the_stationary_law(kernel):
    stations = [(1.5, 2, True, 0), (0.6, 1, False, 0.25), (0.7, 1, True, 0), (2, math.inf, True, 0)]
    weights = {
        (a, c, 4 - a - c): 1.5**a
        / 2 ** max(a - 1, 0)
        * 0.7**c
        * 2 ** (4 - a - c)
        / math.factorial(4 - a - c)
        for a, c in itertools.product(range(5), repeat=2)
        if a + c <= 4
    }
    start = _core.ProductForm(stations, 4)
    assert start.log_mass == pytest.approx(math.log(sum(weights.values()) / 0.4))

    # The one event of each run is an arrival at the last queue, which leaves the rest as drawn.
    slow, out = _core.gamma(1, 1e20), [(-1, 1.0)]
    network = _core.Network([(slow, 1, math.inf, out)] * 4, [(_core.gamma(1, 1), 3)])
    cycle = _core.Cycle(start, [True, False, True, True], 5, False)
    runs = 100_000
    tally = Session(1).run(
        network, _core.Tilt([0] * 5, [1] * 5), cycle, runs, ["keep_runs", "keep_states"]
    )
    states = tally.run_states.reshape(runs, 4)
    for (a, c, _), weight in weights.items():
        expected = runs * weight / sum(weights.values())
        seen = np.count_nonzero((states[:, 0] == a) & (states[:, 2] == c))
        assert abs(seen - expected) <= BAND * math.sqrt(expected)
    unwatched = states[:, 1]
    assert_near(unwatched.mean(), unwatched.std() / 1.75 / math.sqrt(runs), 1.75, cap=0.004)


def test_sweeps_keep_the_solution_between_their_bounds():
    generator = np.random.default_rng(1)
    matrix = generator.dirichlet(np.ones(30), 30) * 0.97 * (1 - np.eye(30))
    side, start = generator.random(30), generator.dirichlet(np.ones(30))
    right = start @ np.linalg.solve(np.eye(30) - matrix, side)
    sweeps = _core.Sweeps(30 * np.arange(31), np.tile(np.arange(30), 30), matrix, start)
    sweeps.restart(side)
    for _ in range(12):
        low, high = sweeps.advance(1)
        assert low * (1 - 1e-12) <= right <= high * (1 + 1e-12)
    assert high / low - 1 < 1e-9
