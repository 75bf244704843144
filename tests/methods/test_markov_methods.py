"""Right values: `exact`, which test_exact holds against independent chains."""

import math
import pickle
from dataclasses import replace

import pytest
from hypothesis import given

import rarequeue as rq
from checks import assert_near, assert_right
from models import TANGLE, example, single, tandem
from rarequeue import Exponential as Exp
from rarequeue import Overflow
from strategies import markov_cases

EQUAL = tandem(0.1, 0.45, 0.45)
PARALLEL = rq.Network([rq.Queue(name, arrivals=Exp(1), service=Exp(3)) for name in "ab"])
FINITE_FIRST = tandem(1, 2, 3, capacities=[9, None])
BACKWARDS = rq.Network(tandem(1, 2, 3).queues[::-1])


def second_queue(level):
    return Overflow(level, watch="q2", start={"q1": 1, "q2": 1}, until="watched-empty")


def check(method, network, question, cap):
    result = rq.estimate(network, question, method=method, rel_error=cap, seed=1)
    assert_right(result, rq.estimate(network, question, method="exact").value, cap=cap)
    return result


@pytest.mark.parametrize(
    ("method", "network", "question"),
    [
        ("reversal", example("five-equal"), Overflow(20)),
        ("reversal", tandem(1, 2, 3), Overflow(30, watch="q2")),
        ("reversal", tandem(1, 2, 3), Overflow(1, watch="q2")),
        ("reversal", tandem(1, 2, 3, capacities=[40, 30]), Overflow(30)),
        ("map", tandem(1, 4, 2), second_queue(40)),
        ("map", tandem(1, 2, 3), second_queue(40)),
        ("map", BACKWARDS, second_queue(40)),
        ("map", FINITE_FIRST, second_queue(40)),
        ("map", tandem(3, 2, 4, capacities=[4, None]), second_queue(40)),
        ("h-transform", tandem(1, 2, 3), Overflow(30, watch="q1")),
        ("h-transform", tandem(1, 6, 2), Overflow(30, watch="q2")),
        ("h-transform", tandem(1, 2, 3), Overflow(20, watch="q2")),
        ("h-transform", BACKWARDS, Overflow(20, watch="q2")),
        ("heuristic", EQUAL, Overflow(25)),
        ("heuristic", PARALLEL, Overflow(25)),
        ("subsolution", EQUAL, Overflow(50)),
        ("subsolution", tandem(1, 4, 4, 4, 4), Overflow(25)),
        ("subsolution", tandem(1, 2, 3), Overflow(20, watch="q2")),
        ("subsolution", example("five-nodes"), Overflow(20)),
        ("state-ce", EQUAL, Overflow(25)),
        ("state-ce", FINITE_FIRST, second_queue(25)),
        ("stochastic-approximation", EQUAL, Overflow(25)),
        ("stochastic-approximation", TANGLE, Overflow(25)),
        ("splitting", TANGLE, Overflow(20)),
        ("splitting", FINITE_FIRST, second_queue(10)),
    ],
)
def test_each_method_matches_the_solved_chain(method, network, question):
    assert check(method, network, question, 0.02).method == method


@pytest.mark.long
def test_the_heuristic_is_right_or_flagged_on_three_queues():
    # Its weights have a tail index of 0.6 to 0.7 here, whatever its range.
    case = tandem(1, 3, 5, 4), Overflow(20)
    result = rq.estimate(*case, method="heuristic", rel_error=0.02, seed=1)
    assert_near(result.value, result.rel_error, rq.estimate(*case, method="exact").value, cap=0.02)
    assert result.reliable or "heavy tail" in result.warnings[0]


@given(markov_cases(product_form=True))
def test_reversal_matches_the_solved_chain_on_random_networks(case):
    check("reversal", *case, 0.005)


@given(markov_cases())
def test_auto_matches_the_solved_chain_on_random_networks(case):
    result = rq.estimate(*case, seed=1)
    right = rq.estimate(*case, method="exact").value
    assert_right(result, right, cap=0.01, right_rel_error=1e-7)


@given(markov_cases())
@pytest.mark.long
def test_simulate_matches_the_solved_chain_on_random_networks(case):
    assert check("simulate", *case, 0.03).runs > 0


def test_reversal_gives_the_papers_five_nodes_at_level_eighty():
    result = rq.estimate(example("five-nodes"), Overflow(80), method="reversal", seed=1)
    assert_right(result, 7.60e-55, cap=0.01, right_rel_error=0.017)


def test_reversal_serves_many_queues():
    # Queues with a server for everybody pool into one, if nobody moves between them.
    queue = {"arrivals": Exp(0.01), "service": Exp(1), "servers": "infinite"}
    network = rq.Network([rq.Queue(f"q{i}", **queue) for i in range(100)])
    pooled = rq.estimate(single(Exp(1), Exp(1), servers="infinite"), Overflow(300), method="exact")
    result = rq.estimate(network, Overflow(300), method="reversal", seed=1)
    assert pooled.log10 < -600
    assert_near(10 ** (result.log10 - pooled.log10), result.rel_error, 1, cap=0.01)


def test_with_a_finite_first_buffer_the_error_of_map_stays_bounded():
    errors = []
    for level in (20, 100, 500):
        result = rq.estimate(FINITE_FIRST, second_queue(level), method="map", runs=10_000, seed=1)
        right = rq.estimate(FINITE_FIRST, second_queue(level), method="exact").value
        assert_right(result, right, cap=0.06)
        errors.append(result.rel_error)
    assert errors[2] < 1.2 * min(errors)


def test_lees_static_cases_exchange_the_rates():
    def rates(network, watch):
        question = Overflow(10, watch=watch)
        tilt = rq.estimate(network, question, method="h-transform", runs=10, seed=1).tilt
        by_move = pickle.loads(pickle.dumps(tilt)).rates({"q1": 2, "q2": 2})
        return [by_move[move] for move in [(None, "q1"), ("q1", "q2"), ("q2", None)]]

    assert rates(tandem(1, 2, 3), "q1") == pytest.approx([2, 1, 3])
    assert rates(tandem(1, 4, 2), "q2") == pytest.approx([2, 4, 1])


@pytest.mark.parametrize("queues", [2, 5, 12])
def test_a_tandem_needs_one_piece_more_than_it_has_queues(queues):
    result = rq.estimate(tandem(1, *[5] * queues), Overflow(30), method="subsolution", runs=10)
    assert result.tilt.parameters["pieces"] == queues + 1


def test_a_long_tandem_matches_reversal():
    case = tandem(1, *[8] * 8), Overflow(30)
    right = rq.estimate(*case, method="reversal", rel_error=0.002, seed=2)
    result = rq.estimate(*case, method="subsolution", rel_error=0.04, seed=1)
    assert_right(result, right.value, cap=0.04, right_rel_error=right.rel_error)


@pytest.mark.parametrize(
    "method", ["reversal", "state-ce", "stochastic-approximation", "splitting"]
)
def test_one_seed_gives_the_same_digits_on_one_thread_and_two(method):
    one, two = (
        rq.estimate(EQUAL, Overflow(12), method=method, runs=600, seed=1, threads=threads)
        for threads in (1, 2)
    )
    assert replace(one, seconds=0) == replace(two, seconds=0)
    assert math.isfinite(one.log10)
