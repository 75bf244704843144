"""The stay in a tandem of stations, by `twisting`.

The right values come from formulas, from `exact`, from lines whose stays are independent, and,
where customers overtake one another, from plain runs and from `product-form`.
"""

import math

import pytest

import rarequeue as rq
from checks import assert_near, assert_right
from models import series
from rarequeue import Delay
from rarequeue import Exponential as Exp
from rarequeue._methods.twisting.twisting import planned
from rarequeue._model.problem import Problem
from reference.stations import stay_in_tandem

SKEWED = rq.Hyperexponential([0.9, 0.1], [0.5, 5.5])


def ask(network, over, method="twisting", rel_error=0.04, **options):
    return rq.estimate(network, Delay(over), method=method, rel_error=rel_error, seed=1, **options)


def tilted_stations(network, over):
    return [station.place for station in planned(Problem(network, Delay(over))).tilted]


def test_equal_stations_give_an_erlang_stay(kernel):
    network = series(Exp(1), (Exp(2), 1, 1), (Exp(2), 1, 1), (Exp(2), 1, 0))
    assert tilted_stations(network, 30) == [0, 1, 2]
    assert_right(ask(network, 30), math.exp(-30) * (1 + 30 + 30**2 / 2), cap=0.04)


@pytest.mark.parametrize(
    ("stops", "over", "tilted"),
    [
        ([(Exp(1 / 8), 16, 1), (Exp(2), 1, 0)], 110, []),
        ([(Exp(1), 4, 1), (Exp(1.25), 1, 0)], 70, [1]),
        ([(Exp(1.25), 1, 1), (rq.Erlang(2, 0.5), 3, 0)], 70, [0]),
        ([(Exp(2), 1, 1), (SKEWED, 2, 0)], 90, [1]),
        ([(Exp(3), 1, 1), (rq.Lognormal(0.6, 0.7), 1, 0)], 50, [1]),
        ([(Exp(3), 1, 1), (rq.Hyperexponential([0.9, 0.1], [4, 44]), 20, 0)], 600, []),
    ],
)
def test_a_stay_whose_visits_are_independent(stops, over, tilted):
    network = series(Exp(1), *stops)
    assert tilted_stations(network, over) == tilted
    assert_right(ask(network, over), stay_in_tandem(network, over)[-1], cap=0.04)


@pytest.mark.parametrize(
    ("service", "servers", "over"),
    [(Exp(1 / 8), 16, 110), (rq.Hyperexponential([0.9, 0.1], [4, 44]), 20, 600)],
)
def test_a_stay_at_one_station_that_is_mostly_ones_own_service(service, servers, over):
    network = series(Exp(1), (service, servers, 0))
    assert tilted_stations(network, over) == []
    assert_right(ask(network, over), ask(network, over, "exact").value, cap=0.002)


def test_the_error_bar_covers_waits_that_most_runs_never_meet():
    """One customer in 12,000 waits, so that most seeds see nothing but the service's own tail."""
    network = series(Exp(1), (Exp(1), 7, 0))
    right = ask(network, 15, "exact").value
    for seed in range(10):
        found = rq.estimate(network, Delay(15), method="twisting", rel_error=0.04, seed=seed)
        assert_right(found, right, cap=1e-4)


@pytest.mark.long
def test_the_error_bar_covers_the_longest_waits_of_untilted_runs():
    """The waits here barely have a skewness. An honest bar lies too low in 5 runs of 200."""
    network = series(Exp(4.5), (Exp(1), 8, 0))
    assert tilted_stations(network, 20) == []
    right = ask(network, 20, "exact").value
    found = [
        rq.estimate(network, Delay(20), method="twisting", rel_error=0.002, seed=seed)
        for seed in range(200)
    ]
    offs = [(each.value / right - 1) / each.rel_error for each in found]
    assert max(each.rel_error for each in found) <= 0.002
    assert max(map(abs, offs)) < 4
    assert sum(off < -1.96 for off in offs) <= 9


def test_the_curve_of_shorter_stays():
    network = series(Exp(1), (Exp(2), 1, 1), (SKEWED, 2, 0))
    points = ask(network, 90, rel_error=0.01).delays
    assert len(points) == 32
    for point in points[::4]:
        right = stay_in_tandem(network, point.over)[-1]
        assert_near(point.value, point.rel_error, right, cap=0.08)


def test_those_who_leave_early_count_too():
    network = series(Exp(1), (Exp(2), 1, 0.25), (Exp(0.75), 1, 0))
    both = 2 * math.exp(-0.5 * 40) - math.exp(-40)
    assert_right(ask(network, 40), 0.75 * math.exp(-40) + 0.25 * both, cap=0.04)


def test_a_pool_in_the_middle_lets_customers_overtake():
    network = series(Exp(1), (Exp(1.5), 1, 1), (Exp(0.5), 3, 1), (Exp(1.5), 1, 0))
    other = ask(network, 45, "product-form", 0.03)
    assert_right(ask(network, 45), other.value, cap=0.04, right_rel_error=other.rel_error)


@pytest.mark.long
def test_general_laws_throughout_agree_with_plain_runs():
    stops = (rq.Lognormal(3, 2), 4, 0.8), (rq.Gamma(0.7, 1.6), 2, 1), (rq.Deterministic(1), 1, 0)
    network = series(rq.Erlang(2, 1), *stops)
    plain = ask(network, 28, "crude", 0.02)
    assert plain.value < 0.003
    twisted = ask(network, 28, rel_error=0.02)
    assert_right(twisted, plain.value, cap=0.02, right_rel_error=plain.rel_error)


def test_a_pure_delay_before_a_busy_server_adds_its_own_time():
    # Infinitely many servers send on a Poisson flow, and the stay in M/M/1 is exponential.
    network = series(Exp(1), (rq.Deterministic(20), "infinite", 1), (Exp(1.1), 1, 0))
    assert_right(ask(network, 220, rel_error=0.02), math.exp(-0.1 * 200), cap=0.03)


def test_it_gives_the_same_digits_on_any_threads():
    network = series(Exp(1), (rq.Lognormal(2, 2), 4, 1), (Exp(1.5), 1, 0))
    one, three = (ask(network, 40, rel_error=0.1, threads=threads) for threads in (1, 3))
    assert (one.value, one.rel_error) == (three.value, three.rel_error)


@pytest.mark.parametrize(
    ("stops", "question", "words"),
    [
        (
            [(Exp(2), 1, 1), (Exp(3), 1, 0)],
            Delay(40, waiting=True, watch="q1"),
            "only the whole stay",
        ),
        ([(Exp(2), 1, 1), (Exp(3), 1, 0)], rq.Tail(40), "only the whole stay"),
        ([(Exp(2), 1, 1), (Exp(3), 1, 0)], Delay(700), "too rare"),
        ([(Exp(2), 1, 1)] * 16 + [(Exp(3), 1, 0)], Delay(60), "at most 16 queues"),
    ],
)
def test_it_refuses_by_name_what_it_cannot_run(stops, question, words):
    with pytest.raises(rq.InputError, match=words):
        rq.estimate(series(Exp(1), *stops), question, method="twisting")
