"""Networks in lanes. Right values: product form, solved chains, and the general simulator."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarequeue as rq
from checks import BAND, assert_right
from models import single
from rarequeue import Delay, Loss, Queue, Tail, _core
from rarequeue import Deterministic as Fixed
from rarequeue import Exponential as Exp
from rarequeue._methods.long_run.plain import PlainRuns
from rarequeue._model.problem import Problem
from rarequeue._simulation.lanes import Lanes, plain_lanes

BURSTY = rq.MMPP([0.5, 2.5], [[-0.1, 0.1], [0.3, -0.3]])


def plainly(network, question, lanes, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PlainRuns, "lanes", lambda *_: lanes)
        return rq.estimate(network, question, method="crude", seed=1, **options)


def in_lanes(network, question, **options):
    return plainly(network, question, Lanes(_core.run_network, 1.0), **options)


def merging(first, second, last, capacity=None):
    """Two sources meet at the last queue, which sends some back."""
    return rq.Network(
        [
            Queue("a", arrivals=BURSTY, service=first, servers=2, routes={"c": 0.8}),
            Queue("b", arrivals=rq.Erlang(2, 2), service=second, routes={"c": 1}),
            Queue("c", service=last, servers=3, capacity=capacity, routes={"a": 0.1, "c": 0.2}),
        ]
    )


def test_the_content_of_pools_in_a_loop_is_poissons(kernel):
    pool = {"servers": "infinite"}
    network = rq.Network(
        [
            Queue("a", arrivals=Exp(3), service=rq.Lognormal(1, 1), routes={"b": 1}, **pool),
            Queue("b", service=Fixed(0.5), routes={"a": 0.25}, **pool),
        ]
    )
    assert_right(in_lanes(network, Tail(11)), stats.poisson.sf(10, 6), cap=0.01)
    assert_right(in_lanes(network, Tail(5, watch="b")), stats.poisson.sf(4, 2), cap=0.01)


def test_waits_and_their_curve_under_feedback_are_those_of_mm1(kernel):
    # The load is 0.9, so that the line of those who wait grows long.
    result = in_lanes(single(Exp(0.63), Exp(1), routes={"q": 0.3}), Delay(10, waiting=True))
    assert_right(result, 0.9 * math.exp(-0.1 * 10), cap=0.01)
    assert len(result.delays) == 32
    for point in result.delays:
        right = 0.9 * math.exp(-0.1 * point.over)
        assert point.value == pytest.approx(right, rel=BAND * point.rel_error)


def test_stays_in_a_tree_are_sums_of_independent_ones(kernel):
    network = rq.Network(
        [
            Queue("a", arrivals=Exp(1), service=Exp(2), routes={"b": 0.5, "c": 0.5}),
            Queue("b", service=Exp(1)),
            Queue("c", service=Exp(2.5)),
        ]
    )
    through_b = 2 * math.exp(-0.5 * 5) - math.exp(-5)
    through_c = 2 * math.exp(-5) - math.exp(-2 * 5)
    assert_right(in_lanes(network, Delay(5)), (through_b + through_c) / 2, cap=0.01)


@pytest.mark.parametrize("question", [Loss(watch="b"), Tail(6), Delay(1, waiting=True, watch="b")])
def test_a_loop_with_capacities_and_bursts_agrees_with_its_chain(question):
    network = rq.Network(
        [
            Queue("a", arrivals=BURSTY, service=Exp(1), servers=2, capacity=6, routes={"b": 0.9}),
            Queue("b", service=rq.Erlang(2, 0.7), capacity=4, routes={"a": 0.2, "b": 0.1}),
        ]
    )
    right = rq.estimate(network, question, method="exact").value
    assert_right(in_lanes(network, question), right, cap=0.01)


@settings(max_examples=6)
@given(
    st.lists(st.sampled_from([Fixed(1), rq.Lognormal(1, 1), Exp(1)]), min_size=3, max_size=3),
    st.sampled_from([None, 3, 5]),
    st.booleans(),
)
def test_stays_with_overtaking_and_losses_agree_with_the_general_simulator(laws, capacity, waiting):
    network = merging(*laws, capacity)
    question = Delay(1, waiting=True, watch="a") if waiting else Delay(6)
    result = in_lanes(network, question, rel_error=0.015)
    general = plainly(network, question, None, rel_error=0.015)
    assert_right(result, general.value, cap=0.015, right_rel_error=general.rel_error)


def test_a_departure_goes_before_an_arrival_from_upstream_at_the_same_instant():
    network = rq.Network(
        [
            Queue("a", arrivals=Exp(0.8), service=Fixed(1), routes={"b": 1}),
            Queue("b", service=Fixed(1), capacity=1),
        ]
    )
    result = in_lanes(network, Loss(watch="b"), runs=16)
    assert result.events > 1e5
    assert result.value == 0


@pytest.mark.parametrize(("servers", "small"), [(4, True), (4000, False)])
def test_only_a_small_network_and_a_wide_kernel_take_it(kernel, servers, small):
    network = single(Exp(servers / 2), rq.Lognormal(1, 1), servers=servers, routes={"q": 0.2})
    lanes = plain_lanes(Problem(network, Delay(5)), kernel)
    assert (lanes and lanes.run) is (_core.run_network if small and kernel != "portable" else None)
