"""Right values: dense matrix exponentials, Poisson sums, and methods that share no mechanism."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarequeue as rq
from checks import assert_near, assert_right
from models import HEAVY, LAWS, MM1, TANGLE, example, single, tandem
from rarequeue import Crossing
from rarequeue import Exponential as Exp
from rarequeue.methods import PiecewiseCrossEntropy
from reference import chains

ERLANG, COXIAN = rq.Erlang(2, 1), rq.Coxian([2, 0.2], [0.1])


def ridder(service, n):
    return single(Exp(n / 2), service, servers="infinite"), Crossing(n, after=5, by=5.5)


def ask(case, method, **options):
    return rq.estimate(*case, method=method, **{"seed": 1, **options})


def exact(case):
    result = ask(case, "exact")
    assert (result.reliable, result.rel_error) == (True, 0)
    return result.value


@pytest.mark.parametrize(
    "case",
    [
        ridder(Exp(1), 16),
        (MM1, Crossing(1, after=2, by=3)),
        (MM1, Crossing(10, after=5e3, by=2e4)),
        (single(Exp(2), Exp(1)), Crossing(12, after=1, by=6)),
        (TANGLE, Crossing(9, after=3, by=40)),
        (tandem(2, 1, 3), Crossing(4, by=4, watch="q2")),
    ],
)
def test_uniformisation_matches_the_matrix_exponential(case):
    assert exact(case) == pytest.approx(chains.crossing(*case), rel=1e-6, abs=0)


def test_uniformisation_keeps_its_accuracy_far_out():
    # Nobody leaves in time to matter, so the content is the Poisson count of the arrivals.
    for level, rate in ((150, 1.5), (2000, 900)):
        network = single(Exp(rate), Exp(1e-15))
        right = stats.poisson.sf(level - 1, rate)
        assert right < 1e-200
        assert exact((network, Crossing(level, by=1))) == pytest.approx(right, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("service", "method", "cap"),
    [
        *[(law, "conditional", 0.005) for law in (Exp(1), ERLANG, COXIAN)],
        (Exp(1), "large-deviations", 0.01),
        *[(law, "piecewise-ce", 0.02) for law in (Exp(1), ERLANG, COXIAN)],
        (ERLANG, PiecewiseCrossEntropy(start="none", intervals=10), 0.02),
    ],
)
def test_each_method_matches_uniformisation(service, method, cap):
    case = ridder(service, 40)
    assert_right(ask(case, method, rel_error=cap), exact(case), cap=cap)


@pytest.mark.parametrize("name", [*LAWS, *HEAVY, "deterministic", "no mean"])
def test_the_samplers_of_a_pool_match_the_network_kernel_for_every_law(name):
    laws = {**LAWS, **HEAVY, "deterministic": rq.Deterministic(0.8), "no mean": rq.Lomax(0.7, 0.2)}
    case = single(Exp(5), laws[name], servers="infinite"), Crossing(9, after=1, by=3)
    # With a queue beside it, the pool is a network.
    beside = rq.Network([*case[0].queues, rq.Queue("idle", service=Exp(1))])
    plain = ask((beside, replace(case[1], watch="q")), "crude", seed=2)
    assert plain.reliable
    for method in ("conditional", "crude"):
        assert_right(ask(case, method), plain.value, cap=0.01, right_rel_error=plain.rel_error)


@pytest.mark.parametrize("start", ["large-deviations", "none"])
def test_another_lomax_law_matches_conditional_sampling(start):
    case = ridder(rq.Lomax(1.5, 0.5), 40)
    right = ask(case, "conditional", rel_error=0.005, seed=2)
    result = ask(case, PiecewiseCrossEntropy(start=start), rel_error=0.025)
    assert_right(result, right.value, cap=0.025, right_rel_error=right.rel_error)
    assert result.tilt["intervals"][-1]["shape"] < 1.5
    assert 1.5 < result.efficiency_ratio < 2


@given(st.floats(0.5, 20), st.floats(1.5, 6), st.floats(0, 0.95), st.floats(0.1, 8))
def test_conditional_is_right_in_any_window(rate, excess, share, by):
    level = math.ceil(excess * rate) + 2
    case = single(Exp(rate), Exp(1), servers=level), Crossing(level, after=share * by, by=by)
    result = ask(case, "conditional", rel_error=0.02)
    assert_right(result, exact(case), cap=0.02)


def test_the_error_of_conditional_does_not_grow_with_the_level():
    low, high = (ask(ridder(Exp(1), n), "conditional", runs=4000) for n in (50, 800))
    assert high.rel_error < 1.1 * low.rel_error
    assert_right(high, exact(ridder(Exp(1), 800)), cap=0.02)


@pytest.mark.parametrize("method", ["conditional", "large-deviations", "piecewise-ce"])
def test_one_seed_gives_the_same_digits_on_one_thread_and_two(kernel, method):
    one, two = (ask(ridder(Exp(1), 12), method, runs=3000, threads=threads) for threads in (1, 2))
    assert replace(one, seconds=0) == replace(two, seconds=0)
    assert_near(one.value, one.rel_error, exact(ridder(Exp(1), 12)), cap=0.06)


@pytest.mark.parametrize(
    "case",
    [
        (MM1, Crossing(30, by=1000)),
        (MM1, Crossing(20, after=30, by=45)),
        (MM1, Crossing(6, after=300, by=400)),
        (MM1, Crossing(60, by=86_400_000)),
        (MM1, Crossing(24, after=1e9, by=3e9)),
        (example("tandem"), Crossing(25, by=500)),
        (tandem(1, 2, 3), Crossing(15, after=20, by=100, watch="q2")),
        (tandem(1, 3, 2, capacities=[4, None]), Crossing(20, by=200)),
        (single(rq.Erlang(3, 2), ERLANG), Crossing(15, after=20, by=60)),
        (single(rq.Hyperexponential([0.8, 0.2], [1, 6]), ERLANG), Crossing(40, by=1e7)),
    ],
)
def test_windows_of_many_busy_cycles_match_uniformisation(case):
    assert_right(ask(case, "regenerative", rel_error=0.01), exact(case), cap=0.01)


@pytest.mark.parametrize(
    "question", [Crossing(20, by=200), Crossing(12, after=50, by=90), Crossing(25, by=3e7)]
)
def test_guided_matches_uniformisation_in_short_and_long_windows(question):
    case = tandem(1, 3, 2, capacities=[4, None]), question
    assert_right(ask(case, "guided", rel_error=0.03), exact(case), cap=0.03)


def test_auto_takes_conditional_for_a_pool():
    assert ask(ridder(Exp(1), 200), "auto").method == "conditional"


@pytest.mark.parametrize("name", HEAVY)
@pytest.mark.parametrize("method", ["ce", "variance-min", "multilevel-ce", "static", "exact"])
def test_no_method_treats_a_heavy_tail_as_light(name, method):
    with pytest.raises(rq.InputError, match=f"has a {name} law.* Method guided does"):
        ask((tandem(0.5, HEAVY[name], 2), rq.Overflow(20)), method)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Crossing(5, after=6, by=5), "after is 6 and by is 5, so the window is empty"),
        (lambda: Crossing(5, by=0), "window is empty"),
        (lambda: Crossing(5, by=math.inf), "by is inf"),
        (lambda: single(rq.Lomax(1, 1), Exp(1)), "arrivals is Lomax.* mean is infinite"),
        (
            lambda: rq.estimate(single(Exp(1), rq.Lomax(1, 1)), rq.Overflow(5)),
            'queue "q": service is Lomax.* mean is infinite',
        ),
        (lambda: ask((MM1, Crossing(9, by=5)), "conditional"), "a server for every customer"),
        (lambda: ask((MM1, Crossing(9, by=5)), "ce"), "does not answer the crossing question"),
        (lambda: ask(ridder(ERLANG, 9), "large-deviations"), "Method conditional does"),
        (lambda: ask(ridder(HEAVY["weibull"], 9), "piecewise-ce"), "cannot tilt a weibull"),
        (lambda: rq.infinite.most_likely_path(1, ERLANG, 5, 2, [3]), "from 0 to 2"),
    ],
)
def test_what_has_no_answer_is_refused(call, words):
    with pytest.raises(rq.InputError, match=words):
        call()


def test_the_decay_rate_is_the_slope_of_the_exact_probability():
    low, high = (math.log(exact(ridder(Exp(1), n))) for n in (1000, 1100))
    assert (low - high) / 100 == pytest.approx(
        rq.infinite.decay_rate(0.5, Exp(1), 1, 5.5), rel=0.005
    )
    assert rq.infinite.decay_rate(3, Exp(1), 1, 5.5) == 0


def test_the_most_likely_path_is_the_fluid_limit_under_the_optimal_tilt():
    times = np.linspace(0, 5.5, 2001)
    path = rq.infinite.most_likely_path(0.5, Exp(1), 1, 5.5, times)
    speed = np.exp(rq.infinite.optimal_tilt(0.5, Exp(1), 1, 5.5, times))
    assert (path[0], path[-1]) == pytest.approx((0, 1))
    assert np.gradient(path, times)[1:-1] == pytest.approx(
        (0.5 * speed - path / speed)[1:-1], abs=1e-5
    )
