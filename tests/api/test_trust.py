"""What stands behind `reliable`: the diagnostics, the second opinion, and a slice of the
calibration."""

import contextlib
import math
from dataclasses import replace

import numpy as np
import pytest

import rarequeue as rq
from checks import BAND, assert_right
from models import HEAVY, LAWS, MM1, example, tandem
from random_models import errors_off, everyday_case, random_case
from rarequeue import Overflow, _core
from rarequeue._api.candidate import Choice
from rarequeue._api.cross_check import cross_checked
from rarequeue._api.estimate import first_reliable
from rarequeue._inference.guard import diagnose, read_weights
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

EQUAL = tandem(rq.Erlang(2, 1), rq.Erlang(2, 0.5), rq.Erlang(2, 0.5))


def tally_of(log_weights):
    total = _core.Tally()
    for part in np.array_split(log_weights, 64):
        total.merge(_core.Tally.of(part))
    return total


@pytest.mark.parametrize("index", [0.2, 0.9])
@pytest.mark.parametrize("step", [1e-9, math.log(2)])
def test_the_pareto_index_is_found_with_ties_and_without(index, step):
    logs = step * np.floor(index * np.random.default_rng(1).exponential(size=200_000) / step)
    assert diagnose(tally_of(logs)).pareto_k == pytest.approx(index, abs=0.12)
    assert bool(read_weights(tally_of(logs)).doubts) == (index > 0.6)


def test_the_diagnostics_of_two_kinds_of_weight_are_those_of_their_definitions():
    found = diagnose(tally_of(np.log(np.tile([1.0, 3.0], 5000))))
    assert (found.effective_runs, found.largest_share) == pytest.approx((8000, 3 / 20_000))
    assert (found.pareto_k, found.error_slope) == pytest.approx((0, -0.5), abs=0.01)


def test_an_error_that_stops_falling_is_flagged():
    logs = np.zeros(64_000)
    logs[::2], logs[-4000:] = 0.1, 3
    assert "does not fall" in read_weights(tally_of(logs)).doubts[0]


def test_an_answer_with_no_theorem_behind_it_carries_a_second_opinion():
    question = Overflow(25, start={"q2": 2})
    result = rq.estimate(EQUAL, question, method="simulate", rel_error=0.03, seed=1)
    assert (result.method, result.check.method) == ("guided", "splitting")
    assert result.diagnostics.effective_runs > 50
    assert_right(result, rq.estimate(EQUAL, question, method="exact").value, cap=0.03)


@pytest.mark.parametrize(("share", "doubted"), [(1, False), (0.5, True), (2, True)])
def test_the_second_opinion_catches_a_value_that_is_too_small_or_too_large(share, doubted):
    right = rq.estimate(EQUAL, Overflow(25), method="exact").value
    claim = Finding(Reading(math.log(share * right), 0.01))
    finding = cross_checked(claim, Problem(EQUAL, Overflow(25)), True, 5e6, Session(1))
    assert any("disagrees" in doubt for doubt in finding.reading.doubts) == doubted


def test_a_named_method_that_fails_is_flagged_and_auto_moves_on_from_it():
    problem, goal = Problem(EQUAL, Overflow(30)), Goal(None, 2000)
    assert not rq.estimate(EQUAL, Overflow(30), method="ce", runs=2000, seed=1).reliable
    choices = [Choice(rq.methods.CrossEntropy(), ""), Choice(rq.methods.Guided(), "")]
    finding, choice = first_reliable(choices, problem, goal, Session(1))
    assert (choice.method.name, finding.reading.doubts) == ("guided", ())


@pytest.mark.parametrize("name", ["bursty gamma", "uniform", "empirical", "long erlang", *HEAVY])
@pytest.mark.long
def test_splitting_matches_the_network_kernel_for_laws_that_have_no_phases(name):
    law = {**LAWS, **HEAVY}[name]
    first, second = tandem(rq.Uniform(0, 4), law, law).queues
    network = rq.Network([replace(first, servers=2), replace(second, arrivals=rq.Gamma(1.5, 9))])
    plain = rq.estimate(network, Overflow(6), method="crude", seed=2)
    for method in ("guided", "splitting"):
        result = rq.estimate(network, Overflow(6), method=method, rel_error=0.03, seed=1)
        assert_right(result, plain.value, cap=0.03, right_rel_error=plain.rel_error)


def test_guided_gives_the_papers_feedback_network():
    result = rq.estimate(example("feedback"), Overflow(50), method="guided", rel_error=0.02, seed=1)
    assert_right(result, 3.285e-25, cap=0.02, right_rel_error=0.003)


@pytest.mark.long
def test_a_poor_population_is_slower_but_not_wrong():
    method = rq.methods.Splitting(population=8, learn=False)
    result = rq.estimate(MM1, Overflow(12), method=method, rel_error=0.03, seed=1)
    assert_right(result, rq.mm1.overflow_probability(0.3, 0.7, 12), cap=0.03)


@pytest.mark.parametrize("seed", range(14))
@pytest.mark.long
def test_a_slice_of_the_calibration(seed):
    network, question, log10 = random_case(seed, solve_seconds=0.15, rarest=-12)
    result = rq.estimate(network, question, method="simulate", rel_error=0.05, seed=seed)
    assert result.reliable, result.warnings
    assert result.rel_error <= 0.05
    assert abs(errors_off(result, log10)) <= BAND


@pytest.mark.parametrize("first", range(18))
def test_plain_simulation_and_the_solver_agree_on_everyday_questions(first):
    """Each takes the first of its seeds whose model is small, and whose event is not rare."""
    for seed in range(first, 2000, 18):
        network, question = everyday_case(seed)
        with contextlib.suppress(rq.InputError):
            right = rq.estimate(network, question, method=rq.methods.Exact(max_megabytes=5))
            if right.rel_error == 0 and abs(right.log10) < 2.5:
                break
    else:
        pytest.fail("no seed gave such a model")
    plain = rq.estimate(network, question, method="crude", rel_error=0.01, seed=seed)
    assert_right(plain, right.value, cap=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_auto_leaves_a_static_tilt_whose_variance_may_be_infinite(seed):
    """`ce` comes out too low here, and now and then its tail index is just under 0.6."""
    bursty = rq.Hyperexponential([0.7, 0.3], [0.13, 0.96])
    network = rq.Network(
        [
            rq.Queue("a", arrivals=rq.Erlang(2, 1), service=bursty, routes={"a": 0.05, "b": 0.5}),
            rq.Queue("b", service=rq.Erlang(2, 0.62), routes={"b": 0.3}),
        ]
    )
    right = rq.estimate(network, Overflow(60), method="exact").value
    result = rq.estimate(network, Overflow(60), method="simulate", rel_error=0.03, seed=seed)
    assert result.method == "guided"
    assert_right(result, right, cap=0.03)
