"""Methods that start from a product form. Right values: formulas, and plain simulation."""

import math

import pytest
from scipy import stats

import rarequeue as rq
from checks import assert_right
from models import single
from rarequeue import Delay
from rarequeue import Exponential as Exp
from reference.stations import stay_in_tandem

LOOP = rq.Network.from_matrix(
    [[0, 0.9], [0.3, 0]], arrival_rates=[2, 0.5], service_rates=[1, 2], servers=[4, 2]
)


def ask(network, question, method="product-form"):
    return rq.estimate(network, question, method=method, rel_error=0.03, seed=1)


def test_a_stay_with_three_causes_is_that_of_independent_stays():
    pair = {"arrival_rates": [7, 0], "service_rates": [1, 4], "servers": [8, 2]}
    network = rq.Network.from_matrix([[0, 1], [0, 0]], **pair)
    assert_right(ask(network, Delay(30)), stay_in_tandem(network, 30)[-1], cap=0.03)


def test_every_point_of_the_curve_is_that_of_the_formula():
    result = ask(single(Exp(0.9), Exp(1)), Delay(600))
    assert_right(result, math.exp(-60), cap=0.03)
    for point in result.delays:
        assert point.value == pytest.approx(math.exp(-point.over / 10), rel=4.5 * point.rel_error)


@pytest.mark.parametrize("over", [0, 20])
def test_a_wait_in_a_loop_is_erlangs(over):
    flow = 2.3 / 0.73
    load = flow / 4
    waits = 2 * load**2 / (1 + load)
    assert LOOP.loads()["q2"] == pytest.approx(load)
    result = ask(LOOP, Delay(over, waiting=True, watch="q2"))
    assert_right(result, waits * math.exp(-(4 - flow) * over), cap=0.03)


def test_a_stay_in_a_loop_with_two_sources_is_that_of_a_plain_run():
    plain = ask(LOOP, Delay(20), "crude")
    assert_right(ask(LOOP, Delay(20)), plain.value, cap=0.03, right_rel_error=plain.rel_error)


def test_infinite_servers_of_any_law_leave_a_tail_to_reversal():
    first = rq.Queue(
        "a", arrivals=Exp(1), service=rq.Lomax(2.5, 9), servers="infinite", routes={"b": 1}
    )
    network = rq.Network([first, rq.Queue("b", service=Exp(2))])
    result = ask(network, rq.Tail(60), "simulate")
    right = stats.poisson.sf(59, 6) + sum(
        stats.poisson.pmf(n, 6) * 0.5 ** (60 - n) for n in range(60)
    )
    assert result.method == "reversal"
    assert_right(result, right, cap=0.03)
