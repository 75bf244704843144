"""The engines with a horizon, and the infinite-server samplers, on every kernel."""

import math

import numpy as np
import pytest

import rarequeue as rq
from checks import BAND, assert_near
from engines import TANGLE_TILT, assert_mean, each_layout, run
from models import HEAVY, LAWS, TANGLE, single
from rarequeue import _core
from rarequeue._simulation.graph import lowered_law
from reference import chains, laws

WINDOW = rq.Crossing(7, after=1.5, by=5)


@each_layout
@pytest.mark.parametrize("clocks", [False, True])
@pytest.mark.parametrize("tilt", [None, TANGLE_TILT], ids=["plain", "tilted"])
def test_a_window_matches_the_matrix_exponential(kernel, tilt, clocks, layout):
    tally = run(TANGLE, WINDOW, 200_000, tilt, layout, clocks=clocks)
    assert_mean(tally.overflowed, tally.runs, chains.crossing(TANGLE, WINDOW), cap=0.014)


@pytest.mark.parametrize("name", HEAVY)
def test_heavy_draws_follow_scipy_far_into_the_tail(kernel, name):
    count, right = 1_000_000, laws.frozen(HEAVY[name])
    draws = lowered_law(HEAVY[name]).draw(count, 1, kernel)
    for share in (0.99, 0.5, 0.05, 1e-4):
        seen = np.count_nonzero(draws > right.isf(share))
        assert abs(seen - count * share) <= BAND * math.sqrt(count * share * (1 - share))


@pytest.mark.parametrize("name", [*LAWS, *HEAVY])
def test_the_limited_mean_and_the_survival_match_the_integrals(name):
    law = {**LAWS, **HEAVY}[name]
    for limit in (0.1, 0.85, 6):
        survival = (
            laws.frozen(law).sf(limit) if name in HEAVY else laws.expect(law, lambda _: 1.0, limit)
        )
        below = laws.expect(law, lambda x: x, 0, limit)
        assert lowered_law(law).survival(limit) == pytest.approx(survival, abs=1e-7)
        got = rq.infinite.mean_content(1, law, limit)
        assert got == pytest.approx(below + limit * survival, rel=1e-6)


@pytest.mark.parametrize("method", ["conditional", "large-deviations", "piecewise-ce"])
def test_the_infinite_server_samplers_match_the_matrix_exponential(kernel, method):
    case = (
        single(rq.Exponential(4), rq.Exponential(1), servers="infinite"),
        rq.Crossing(12, after=1, by=2),
    )
    result = rq.estimate(*case, method=method, runs=20_000, seed=1)
    assert_near(result.value, result.rel_error, chains.crossing(*case), cap=0.02)


@pytest.mark.parametrize(
    ("window", "quantiles", "words"),
    [
        ((2, 1), [1, 1], "window"),
        ((0, 1), [1, 0.5], "rise"),
        ((0, 1), [0, 1], "1e7"),
        ((0, 1e9), [1, 1], "1e7"),
    ],
)
def test_the_samplers_refuse_bad_arguments(window, quantiles, words):
    queue = _core.InfiniteQueue(1, _core.gamma(1, 1), 5, *window)
    with pytest.raises(ValueError, match=words):
        queue.conditional(quantiles, _core.Request(), None)
