"""Right values: textbook formulas, the written-out generator, and `exact` where those hold it."""

import math
from dataclasses import replace
from decimal import Decimal, localcontext
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from checks import assert_near, assert_right
from models import MM1, TANGLE, example, single, tandem
from rarequeue import Delay, Loss, MeanTime, Tail
from rarequeue import Exponential as Exp
from reference import long_run

BOUNDED = rq.Network([replace(TANGLE.queues[0], capacity=14), *TANGLE.queues[1:]])
ON_OFF = rq.MMPP([0.1, 1.2], [[-0.05, 0.05], [0.2, -0.2]])
BURSTY = single(ON_OFF, Exp(1.5), capacity=60)
ERLANGS = tandem(rq.Erlang(2, 1), rq.Erlang(2, 0.4), rq.Hyperexponential([0.9, 0.1], [0.2, 1]))


def exact(network, question):
    result = rq.estimate(network, question, method="exact")
    assert (result.reliable, result.rel_error) == (True, 0)
    return result.value


def close(right, rel=1e-6):
    return pytest.approx(float(right), rel=rel, abs=0)


def erlang_b(work, servers):
    blocked = Fraction(1)
    for n in range(1, servers + 1):
        blocked = work * blocked / (n + work * blocked)
    return blocked


def md1_wait(load, over):
    """Erlang's alternating sum, for a service time of 1, with the digits that it needs."""
    with localcontext(prec=200):
        load, over = Decimal(load), Decimal(over)
        terms = (
            (load * (k - over)) ** k * (load * (over - k)).exp() / math.factorial(k)
            for k in range(int(over) + 1)
        )
        return float(1 - (1 - load) * sum(terms))


@pytest.mark.parametrize("load", [Fraction(1, 2), Fraction(1), Fraction(3, 2)])
def test_one_server_with_a_capacity_loses_what_the_formula_says(load):
    right = load**80 / sum(load**n for n in range(81))
    assert exact(single(Exp(float(load)), Exp(1), capacity=80), Loss()) == close(right)


def test_erlangs_formulas():
    blocked = erlang_b(60, 120)
    for service in (Exp(1), rq.Lognormal(1, 3)):
        assert exact(single(Exp(60), service, servers=120, capacity=120), Loss()) == close(blocked)
    waits = blocked / (1 - Fraction(1, 2) * (1 - blocked))
    calls = single(Exp(60), Exp(1), servers=120)
    assert exact(calls, Delay(0, waiting=True)) == close(waits)
    assert exact(calls, Delay(0.5, waiting=True)) == close(waits * math.exp(-30))


def test_the_tail_and_the_delay_of_an_equal_tandem_are_sums_of_two():
    assert exact(tandem(1, 2, 2), Tail(100)) == close(51 * 0.5**100)
    assert exact(tandem(1, 2, 2), Delay(70)) == close(71 * math.exp(-70))


@pytest.mark.parametrize(
    ("network", "question"),
    [
        (BOUNDED, Tail(18)),
        (BOUNDED, Tail(4, watch="c")),
        (BOUNDED, Loss(watch="a")),
        (BOUNDED, Loss()),
        (BOUNDED, MeanTime(15)),
        (single(Exp(3), Exp(1), servers=4, capacity=70), Loss()),
        (single(ON_OFF, Exp(4), capacity=60), Loss()),
        (BURSTY, Tail(50)),
        (tandem(1, 40, 30, capacities=[20, 22]), Loss(watch="q2")),
    ],
)
def test_the_solved_chain_matches_the_written_out_generator(network, question):
    assert exact(network, question) == close(long_run.value(network, question))


@given(
    st.floats(0.1, 3), st.floats(0.5, 9), st.integers(1, 8), st.integers(1, 8), st.integers(1, 3)
)
def test_any_small_tandem_matches_the_written_out_generator(
    arrivals, service, first, second, level
):
    network = tandem(arrivals, service, 2, capacities=[first + 1, second + 1])
    for question in (Loss(), Tail(level), MeanTime(level)):
        assert exact(network, question) == close(long_run.value(network, question))


def test_a_phase_type_wait_matches_pollaczek_and_khinchine():
    # With two phases of rate 2, the wait's tail is a sum of two exponentials.
    slow, fast = (7 - math.sqrt(17)) / 4, (7 + math.sqrt(17)) / 4
    share = (0.5 * fast - 0.25) / (fast - slow)
    right = share * math.exp(-slow * 90) + (0.5 - share) * math.exp(-fast * 90)
    assert exact(single(Exp(0.5), rq.Erlang(2, 1)), Delay(90, waiting=True)) == close(right)


@pytest.mark.parametrize(
    ("method", "network", "question"),
    [
        ("guided", single(Exp(1), Exp(2), capacity=40), Loss()),
        ("guided", single(Exp(2), Exp(1), capacity=40), Loss()),
        ("guided", single(Exp(10), Exp(1), servers=35, capacity=35), Loss()),
        ("guided", tandem(1, 2, 2, capacities=[None, 30]), Loss(watch="q2")),
        ("guided", tandem(1, 2, 5), Tail(15, watch="q2")),
        ("guided", tandem(1, 2, 2), Delay(25)),
        ("guided", ERLANGS, Tail(25)),
        ("guided", ERLANGS, Delay(15, waiting=True, watch="q2")),
        ("guided", ERLANGS, MeanTime(25)),
        ("guided", TANGLE, Delay(20, waiting=True, watch="a")),
        ("guided", BURSTY, Loss()),
        ("guided", BURSTY, rq.Overflow(50)),
        ("splitting", BOUNDED, Tail(16)),
        ("splitting", MM1, Delay(20)),
        ("regenerative", single(Exp(1), Exp(2), capacity=40), Loss()),
        ("regenerative", tandem(1, 2, 10), Tail(30)),
        ("reversal", example("five-equal"), Tail(60)),
        ("reversal", tandem(1, 2, 1.5), Tail(40, watch="q2")),
        ("reversal", tandem(1, 2, 1.5), MeanTime(6)),
        ("reversal", tandem(1, 2, 1.5), MeanTime(80)),
        ("restart", single(Exp(1), Exp(2), capacity=25), Loss()),
        ("restart", BURSTY, Tail(30)),
        ("crude", BOUNDED, Loss()),
        ("crude", BURSTY, Tail(8)),
        ("crude", MM1, MeanTime(5)),
        ("crude", ERLANGS, Delay(2, waiting=True, watch="q1")),
    ],
)
def test_each_method_matches_the_exact_value(method, network, question):
    result = rq.estimate(network, question, method=method, rel_error=0.04, seed=1)
    assert_right(result, exact(network, question), cap=0.04)


@pytest.mark.parametrize(("method", "over"), [("guided", 20.5), ("crude", 1.5)])
def test_constant_service_matches_erlangs_waiting_time(method, over):
    network, question = single(Exp(0.5), rq.Deterministic(1)), Delay(over, waiting=True)
    result = rq.estimate(network, question, method=method, rel_error=0.03, seed=1)
    assert_right(result, md1_wait(0.5, over), cap=0.03)


@pytest.mark.parametrize(("back", "over"), [(0.5, 40), (0.05, 25)])
def test_a_delay_of_many_rounds_matches_the_customers_own_chain(back, over):
    network = single(Exp(1), Exp(2.5 / (1 - back)), routes={"q": back})
    result = rq.estimate(network, Delay(over), rel_error=0.05, seed=1)
    assert_right(result, long_run.stay_with_feedback(1, 2.5 / (1 - back), back, over, 80), cap=0.05)


def test_a_pool_that_never_empties_has_a_poisson_tail():
    network = single(Exp(16), rq.Uniform(0, 2), servers="infinite")
    right = sum(math.exp(n * math.log(16) - 16 - math.lgamma(n + 1)) for n in range(36, 200))
    assert_right(
        rq.estimate(network, Tail(36), method="guided", rel_error=0.05, seed=1), right, cap=0.05
    )


def test_restart_gives_the_whole_distribution_and_its_correlations():
    result = rq.estimate(single(Exp(1), Exp(2)), Tail(25), method="restart", rel_error=0.04, seed=1)
    assert [point.level for point in result.distribution] == list(range(1, 26))
    for point in result.distribution:
        assert_near(point.value, point.rel_error, 0.5**point.level, cap=0.04)
        assert -1 < point.correlation < 1
    assert len(result.tilt["thresholds"]) == len(result.tilt["factors"]) > 10


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_sizing_for_a_tail_and_for_a_loss(method):
    network, options = single(Exp(1), Exp(2)), {"method": method, "rel_error": 0.04, "seed": 1}
    assert rq.size_buffer(network, 1.4 * 0.5**20, measure="tail", **options).level == 20
    assert rq.size_buffer(network, 1.4 * 0.5**21, measure="loss", **options).level == 20


@pytest.mark.parametrize(
    ("network", "method"),
    [
        (MM1, "guided"),
        (MM1, "restart"),
        (MM1, "reversal"),
        (single(rq.Erlang(3, 2), rq.Gamma(0.7, 1)), "restart"),
    ],
)
def test_one_seed_gives_the_same_digits_on_one_thread_and_two(network, method):
    one, two = (
        rq.estimate(network, Tail(12), method=method, rel_error=0.1, seed=1, threads=threads)
        for threads in (1, 2)
    )
    assert one.to_dict() | {"seconds": 0} == two.to_dict() | {"seconds": 0}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rq.estimate(MM1, Loss()), "nobody is lost. Give one a capacity"),
        (lambda: rq.estimate(single(Exp(2), Exp(1)), Tail(5)), "load is 2 .* without bound"),
        (lambda: rq.estimate(single(Exp(2), Exp(1)), Delay(5)), "without bound"),
        (lambda: rq.estimate(TANGLE, Delay(5, waiting=True)), "3 queues are watched"),
        (lambda: rq.estimate(TANGLE, Delay(5, watch="a")), "the whole network"),
        (lambda: rq.estimate(BURSTY, Tail(61)), "at most 60"),
        (lambda: rq.size_buffer(single(Exp(2), Exp(1)), 0.1, measure="loss"), "loses 0.5 of"),
        (lambda: rq.size_buffer(TANGLE, 0.1, measure="loss"), "Watch that queue"),
        (lambda: rq.estimate(BURSTY, rq.Overflow(9), method="ce"), "not take mmpp arrivals"),
        (lambda: rq.MMPP([1, 2], [[-1, 2], [1, -1]]), r"generator\[0\] adds up to 1"),
        (lambda: rq.MMPP([1, 2], [[0, 0], [1, -1]]), "never reached, or never left"),
        (lambda: single(Exp(1), ON_OFF), "arrivals only"),
        (lambda: Delay(-1), "over is -1"),
    ],
)
def test_a_question_with_no_answer_is_refused(call, words):
    with pytest.raises(rq.InputError, match=words):
        call()


@pytest.mark.parametrize("method", ["simulate", "crude"])
def test_the_ends_of_a_window_count_in_the_error_of_a_nearly_periodic_queue(method):
    network = single(rq.Deterministic(1), rq.Uniform(1.36, 1.38), capacity=12)
    assert_right(rq.estimate(network, rq.Loss(), method=method, seed=1), 1 - 1 / 1.37, cap=0.01)


def test_quick_ways_to_a_loss_do_not_hide_a_slow_one():
    """Each queue adds a third. The last fills so slowly that the runs seldom see it full."""
    rows = {"a": (0.1, 1, 8), "b": (5, 10, 31), "c": (0.08, 0.1, 75)}
    network = rq.Network(
        [
            rq.Queue(n, service=Exp(mu), arrivals=Exp(rate), capacity=k)
            for n, (rate, mu, k) in rows.items()
        ]
    )
    lost = sum(
        rate * (1 - rate / mu) * (rate / mu) ** k / (1 - (rate / mu) ** (k + 1))
        for rate, mu, k in rows.values()
    )
    found = rq.estimate(network, Loss(), method="guided", rel_error=0.03, max_seconds=2, seed=1)
    assert not found.reliable
    assert abs(found.value - lost / 5.18) <= 4.5 * found.rel_error * found.value
