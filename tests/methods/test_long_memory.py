"""Self-similar traffic and heavy-tailed service. Right values: formulas, and plain simulation."""

import math

import numpy as np
import pytest
from scipy import stats

import rarequeue as rq
from checks import BAND, assert_near, assert_right
from models import HEAVY, single
from rarequeue import Delay, Loss, Tail
from rarequeue import Exponential as Exp
from rarequeue._simulation.noise import Noise


def ask(network, question, method, rel_error, seed=1):
    return rq.estimate(network, question, method=method, rel_error=rel_error, seed=seed)


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.8, 0.95])
def test_the_noise_has_the_autocovariance_of_its_definition(hurst):
    paths = Noise(hurst, 200).draw(8000, np.random.default_rng(1))[:, :200]
    for lag in (0, 1, 2, 10, 199):
        right = (
            (lag + 1) ** (2 * hurst) - 2 * lag ** (2 * hurst) + abs(lag - 1) ** (2 * hurst)
        ) / 2
        products = (paths[:, : 200 - lag] * paths[:, lag:]).mean(axis=1)
        error = products.std() / math.sqrt(len(products))
        assert error < 0.015
        assert abs(products.mean() - right) <= BAND * error


def test_with_no_noise_the_bursts_give_the_loss_of_poisson_arrivals():
    network = single(rq.FGN(0.5, 0, 0.8, 1), Exp(1), capacity=30)
    assert_right(ask(network, Loss(), "burst", 0.06), 0.5**31 / (1 - 0.5**31), cap=0.06)


def test_with_very_long_slots_the_tail_is_a_mixture_over_the_rate():
    # Each slot outlasts the queue's memory, so it sees a constant rate.
    rates = np.linspace(0, 1, 2001)
    right = np.trapezoid(stats.norm.pdf(rates, 0.3, 0.04) * rates**20, rates)
    network = single(rq.FGN(0.3, 0.04, 0.7, 1e7), Exp(1))
    assert_right(ask(network, Tail(20), "burst", 0.05), right, cap=0.05)


@pytest.mark.parametrize("question", [Loss(), Tail(9)])
def test_bursts_and_restart_match_plain_simulation_where_it_sees_the_event(question):
    network = single(rq.FGN(0.6, 0.2, 0.8, 1), Exp(1), capacity=12)
    plain = ask(network, question, "crude", 0.04, seed=2)
    assert plain.reliable
    for method in ("burst", "restart"):
        result = ask(network, question, method, 0.04)
        assert_near(result.value, result.rel_error, plain.value, cap=0.04, right_rel_error=0.04)


def test_restart_says_that_it_cannot_make_a_rare_burst():
    network = single(rq.FGN(0.5, 0.1, 0.8, 1), Exp(1), capacity=40)
    result = rq.estimate(network, Loss(), method="restart", runs=20, max_seconds=1, seed=1)
    assert not result.reliable
    assert any("Use method burst" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("question", "right"),
    [
        (Delay(6), math.exp(-3)),
        (Delay(4, waiting=True), math.exp(-2) / 2),
        (rq.Percentile(90), 2 * math.log(10)),
        (rq.Overflow(5), 1 / 31),
        (rq.MeanTime(5), 2 * (2**6 - 2 - 5)),
    ],
)
def test_with_no_noise_every_question_has_the_answer_of_poisson_arrivals(question, right):
    assert_right(
        ask(single(rq.FGN(0.5, 0, 0.8, 1), Exp(1)), question, "auto", 0.03), right, cap=0.03
    )


def test_with_very_long_slots_the_wait_and_the_overflow_are_mixtures_over_the_arrivals():
    rates = np.linspace(1e-3, 0.9, 2001)
    weights = stats.norm.pdf(rates, 0.4, 0.1) * rates
    network = single(rq.FGN(0.4, 0.1, 0.7, 1e7), Exp(1))
    for question, values in (
        (Delay(3, waiting=True), rates * np.exp(-3 * (1 - rates))),
        (rq.Overflow(4), (1 / rates - 1) / (rates**-4 - 1)),
    ):
        assert_right(
            ask(network, question, "auto", 0.03), np.average(values, weights=weights), cap=0.03
        )


def test_long_memory_goes_with_the_further_keys():
    keys = {"patience": Exp(0.5), "servers": 2}
    right = rq.estimate(single(Exp(1.5), Exp(1), **keys), Loss()).value
    assert_right(
        ask(single(rq.FGN(1.5, 0, 0.8, 1), Exp(1), **keys), Loss(), "auto", 0.02), right, cap=0.02
    )


@pytest.mark.parametrize("name", HEAVY)
@pytest.mark.parametrize("waiting", [True, False])
def test_the_conditional_estimator_matches_plain_simulation(name, waiting):
    case = single(Exp(0.5), HEAVY[name]), Delay(4, waiting=waiting)
    plain = ask(*case, "crude", 0.02, seed=2)
    result = ask(*case, "asmussen-kroese", 0.005)
    assert_right(result, plain.value, cap=0.005, right_rel_error=plain.rel_error)


def test_far_out_a_lomax_wait_is_one_long_service():
    # Pakes and Veraverbeke: load / (1 - load) times the tail of the excess law.
    case = single(Exp(0.5), rq.Lomax(2.5, 1.5)), Delay(1e8, waiting=True)
    right = (1 + 1e8 / 1.5) ** -1.5
    assert_right(ask(*case, "simulate", 0.005), right, cap=0.005)
    assert ask(*case, "exact", 0.005).value == pytest.approx(right, rel=1e-6)


def test_a_tail_too_light_for_the_conditional_estimator_is_flagged():
    case = single(Exp(0.5), rq.Weibull(1, 1)), Delay(60, waiting=True)
    assert not rq.estimate(*case, method="asmussen-kroese", runs=20_000, seed=1).reliable
    assert_right(ask(*case, "guided", 0.04), 0.5 * math.exp(-30), cap=0.04)


@pytest.mark.parametrize("name", HEAVY)
def test_a_heavy_tailed_overflow_matches_the_embedded_chain(name):
    # M/G/1 at departures: the content after one is that before, less 1, plus a service's arrivals.
    law, level = HEAVY[name], 40
    spread = math.sqrt(math.log1p((1.5 / 0.8) ** 2))
    frozen = {
        "lomax": stats.lomax(2.5, scale=1.2),
        "lognormal": stats.lognorm(spread, scale=0.8 * math.exp(-(spread**2) / 2)),
        "weibull": stats.weibull_min(0.6, scale=0.5),
    }[name]
    edges = np.append(0, np.geomspace(1e-7, 1e6, 20_000))
    masses, times = -np.diff(frozen.sf(edges)), (edges[1:] + edges[:-1]) / 2
    before = np.arange(1, level)
    arrivals = stats.poisson.pmf(np.arange(level)[:, None], 0.5 * times) @ masses
    over = stats.poisson.sf(level - 1 - before[:, None], 0.5 * times) @ masses
    counts = before - before[:, None] + 1
    steps = np.where((counts >= 0) & (before < level - 1), arrivals[counts], 0)
    right = np.linalg.solve(np.eye(level - 1) - steps, over)[0]
    assert_right(ask(single(Exp(0.5), law), rq.Overflow(level), "simulate", 0.04), right, cap=0.04)
