import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from checks import assert_near, assert_right
from models import LAWS, MM1, example, single, tandem
from rarequeue import Exponential as Exp
from rarequeue import mm1
from rarequeue.methods import CrossEntropy, MultilevelCrossEntropy, Static, VarianceMin
from reference import chains, laws

ADAPTIVE = ["ce", "variance-min", "multilevel-ce"]
each_method = pytest.mark.parametrize("method", [*ADAPTIVE, "static"])


def ask(network, level, method="ce", **options):
    return rq.estimate(network, rq.Overflow(level), method=method, seed=1, **options)


def tilted_load(result):
    means = result.tilt.means(MM1)
    return means["services"]["q"] / means["arrivals"]["q"]


@each_method
def test_the_feedback_network_matches_the_papers_million_runs(method):
    result = ask(example("feedback"), 50, method)
    assert_right(result, 3.285e-25, cap=0.01, right_rel_error=0.002)
    assert result.method == method
    assert result.tilt.routes["disk"]["cpu"] == pytest.approx(0.76, abs=0.02)


@each_method
@pytest.mark.parametrize(
    ("network", "level"),
    [(single(Exp(1.5), Exp(1), servers=3), 40), (tandem(1, 2, 6), 30)],
)
def test_markov_networks_match_the_solved_chain(method, network, level):
    result = ask(network, level, method, rel_error=0.02)
    assert_right(result, chains.overflow(network, rq.Overflow(level)), cap=0.02)


@pytest.mark.parametrize("name", [*LAWS, "deterministic"])
def test_every_law_matches_the_embedded_chain(name):
    law = LAWS.get(name, rq.Deterministic(0.8))
    right = chains.mg1_overflow(laws.arrivals_in_a_service(0.5, law), 25)
    assert_right(ask(single(Exp(0.5), law), 25), right, cap=0.01)


def test_crude_matches_the_closed_form():
    result = ask(MM1, 5, "crude")
    assert_right(result, mm1.overflow_probability(0.3, 0.7, 5), cap=0.01)
    assert result.tilt is None


@given(st.floats(-6, -0.03), st.integers(2, 300), st.sampled_from(ADAPTIVE))
def test_a_single_queue_is_right_at_any_load_and_level(log_load, level, method):
    load = 10**log_load
    result = ask(single(Exp(load), Exp(1)), level, method, rel_error=0.03)
    log10_right = math.log10((1 - load) / (1 - load**level)) + (level - 1) * log_load
    assert result.reliable
    assert_near(10 ** (result.log10 - log10_right), result.rel_error, 1, cap=0.03)


def test_each_rule_finds_its_own_closed_form_optimum():
    sizes = {"stage_runs": 200_000, "iterations": 4}
    by_entropy = tilted_load(ask(MM1, 8, CrossEntropy(**sizes)))
    by_variance = tilted_load(ask(MM1, 8, VarianceMin(**sizes)))
    assert by_entropy == pytest.approx(mm1.cross_entropy_load(0.3, 0.7, 8), rel=0.02)
    assert by_variance == pytest.approx(mm1.minimum_variance_load(0.3, 0.7, 8), rel=0.02)


def test_a_pilot_at_level_two_cannot_collapse_a_route():
    result = ask(example("feedback"), 50, CrossEntropy(pilot_level=2))
    assert all(0 < stage.tilt.routes["disk"]["cpu"] < 1 for stage in result.stages)
    assert_right(result, 3.285e-25, cap=0.01, right_rel_error=0.002)


def test_the_pilot_level_rises_until_its_tilt_is_unstable():
    # The first customers reach the last queue with no overload at all.
    result = rq.estimate(
        tandem(1, 8, 8, 8, 8, 2),
        rq.Overflow(20, watch="q5", start={"q1": 3}),
        method=CrossEntropy(pilot_level=1),
        runs=100,
        seed=1,
    )
    pilots = [stage.level for stage in result.stages if stage.name == "pilot"]
    assert len(pilots) > 1
    assert all(low < high for low, high in pairwise(pilots))


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_queue_that_no_overflow_visits_keeps_its_law(method):
    busy = rq.Queue("q", arrivals=Exp(0.3), service=Exp(0.7), routes={"idle": 1e-11})
    idle = rq.Queue("idle", service=rq.Uniform(0, 1), routes={"q": 0.25})
    tilt = ask(rq.Network([busy, idle]), 20, method).tilt
    assert tilt.services["idle"] == 0
    assert tilt.routes["idle"]["q"] == pytest.approx(0.25)
    assert tilt.routes["q"]["idle"] > 0


def test_multilevel_climbs_to_the_level():
    result = ask(MM1, 60, MultilevelCrossEntropy(rarity=0.1, iterations=1), runs=100)
    assert [stage.name for stage in result.stages][-3:] == ["climb", "tune", "final"]
    assert result.stages[0].level == 3  # P(3) is 0.114 and P(4) is 0.047


def test_a_given_tilt_has_its_closed_form_variance():
    tilt = rq.Tilt.from_means(MM1, arrivals={"q": 1 / 0.7}, services={"q": 1 / 0.3})
    result = ask(MM1, 20, Static(tilt), runs=100_000)
    assert_right(result, mm1.overflow_probability(0.3, 0.7, 20), cap=0.003)
    variance = mm1.relative_variance(0.3, 0.7, 20, 7 / 3)
    assert result.rel_error == pytest.approx(math.sqrt(variance / 100_000), rel=0.02)
    assert (result.runs, result.tilt) == (100_000, tilt)


def test_the_large_deviations_tilt_is_fraters():
    network = example("five-nodes")
    means = ask(network, 80, "static", runs=10).tilt.means(network)
    assert 1 / means["arrivals"]["n1"] == pytest.approx(13)
    assert [1 / mean for mean in means["services"].values()] == pytest.approx([40, 20, 15, 50, 60])


@pytest.mark.parametrize("method", [CrossEntropy(stage_runs=4000, iterations=4), "static"])
def test_equal_loads_at_level_eighty_are_flagged(method):
    result = ask(example("five-equal"), 80, method, runs=20_000)
    assert not result.reliable
    assert any("One static tilt cannot follow both" in warning for warning in result.warnings)


def test_a_tilt_under_which_a_few_runs_carry_the_weight_is_flagged():
    too_hard = rq.Tilt.from_means(MM1, arrivals={"q": 1 / 0.92}, services={"q": 1 / 0.08})
    result = ask(MM1, 40, Static(too_hard), runs=20_000)
    assert not result.reliable
    assert "A few runs carry" in result.warnings[0]
