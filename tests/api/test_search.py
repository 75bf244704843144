"""Percentiles, and the setting that meets a target. The right values are Erlang's formulas, and the
exponential stay of M/M/1."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import rarequeue as rq
from checks import assert_near
from models import ROOT
from rarequeue._inference.ceiling import Ceiling
from rarequeue._inference.reading import Z_95, Reading
from rarequeue._inference.root import fitted_root


def station(**keys):
    return rq.Network([rq.Queue("q", **keys)])


def erlang_b(servers, work):
    return stats.poisson.pmf(servers, work) / stats.poisson.cdf(servers, work)


def waits_over(time, servers, work):
    """In M/M/c with a mean service of 1."""
    if servers <= work:
        return 1.0
    blocked = erlang_b(servers, work)
    return blocked / (1 - work / servers * (1 - blocked)) * math.exp((work - servers) * time)


def least(chance, target):
    return next(count for count in itertools.count(1) if chance(count) <= target)


@settings(max_examples=15)
@given(st.floats(0.3, 300), st.floats(-12, -0.5), st.integers(1, 500))
def test_the_fewest_servers_are_erlangs_from_any_start(work, log10, start):
    keys = {"arrivals": rq.Exponential(work), "servers": start}
    asked = {"vary": "servers", "target": 10**log10}
    waiting = rq.size(station(**keys, service="1s"), rq.Delay(0.1, waiting=True), **asked)
    assert waiting.setting == least(lambda count: waits_over(0.1, count, work), 10**log10)
    losing = station(**keys, service=rq.Lognormal(1, cv=2), waiting_room=0)
    lost = rq.size(losing, rq.Loss(), **asked)
    assert lost.setting_interval == (least(lambda count: erlang_b(count, work), 10**log10),) * 2
    assert (lost.reliable, lost.bound, len(lost.curve) <= 6) == (True, "least", True)


def test_a_simulated_count_is_shown_on_both_sides():
    network = station(arrivals="25.6/s", service="1s")
    asked = {"vary": "q.servers", "target": "p99.99", "method": "simulate", "seed": 1}
    found = rq.size(network, rq.Delay("500 ms", waiting=True), **asked)
    right = least(lambda count: waits_over(0.5, count, 25.6), 1e-4)
    assert (found.setting, found.setting_interval, found.reliable) == (right, (right, right), True)
    assert_near(found.value, found.rel_error, waits_over(0.5, right, 25.6), cap=0.1)
    assert next(p for p in found.curve if p.setting == right - 1).interval[0] >= 1e-4
    assert rq.Estimate.from_json(found.to_json()) == found == pickle.loads(pickle.dumps(found))


@pytest.mark.parametrize(("method", "cap"), [("auto", 1e-7), ("simulate", 2e-3)])
def test_the_highest_arrival_rate_of_an_unstable_model(method, cap):
    network = station(arrivals="50/s", service="1s", servers=8)
    asked = {"vary": "arrivals.rate", "target": 1e-6, "rel_error": 0.04, "seed": 1}
    found = rq.size(network, rq.Delay(4, waiting=True), method=method, **asked)
    right = optimize.brentq(lambda work: waits_over(4, 8, work) - 1e-6, 1, 7.9)
    low, high = found.setting_interval
    assert (found.reliable, found.bound) == (True, "greatest")
    assert_near(found.setting, max((high - low) / 2 / Z_95 / right, 1e-8), right, cap=cap)


def test_a_level_that_rough_runs_cannot_tell_from_the_next_is_found_by_a_line():
    network = station(arrivals="0.93/s", service="1s")
    asked = {"vary": "level", "target": "2%", "rel_error": 0.04, "method": "guided", "seed": 1}
    found = rq.size(network, rq.Tail(1), **asked)
    assert found.reliable
    assert_near(found.value, found.rel_error, 0.93**found.setting, cap=0.04)
    assert found.setting_interval[1] - found.setting_interval[0] <= 3


@pytest.mark.parametrize(
    ("network", "question", "vary", "said"),
    [
        # exp(-5) is 1 in 148.
        (
            station(arrivals="1/s", service="20ms"),
            rq.Delay("100ms"),
            "servers",
            "100 ms for 1 in 150",
        ),
        (station(arrivals="4/s", service="1s", servers=3), rq.Loss(), "capacity", "carry 1 in 4"),
        (
            station(arrivals="1/s", service="1s", capacity=2),
            rq.Loss(),
            "servers",
            "is 0.200, or 1 in 5",
        ),
        (station(arrivals="1/s", service="1ms"), rq.Loss(), "servers", "nobody is lost"),
        (station(arrivals="1/s", service="1ms"), rq.Tail(9), "discipline", "is a word"),
        (station(arrivals="1/s", service="1ms"), rq.Tail(9), "workers", 'word is "servers"'),
        (station(arrivals="1/s", service="1ms"), rq.Delay(1), "capacity", "every value"),
        (station(arrivals="1/s", service="1ms"), rq.Percentile(99), "servers", "ask for a delay"),
    ],
)
def test_a_target_with_no_answer_is_refused_with_the_reason(network, question, vary, said):
    with pytest.raises(rq.InputError, match=said):
        rq.size(network, question, vary=vary, target=1e-4, seed=1)


def test_a_search_that_runs_out_of_time_claims_nothing():
    network = rq.load(ROOT / "examples" / "web-service.toml")
    question = rq.Delay("20 ms", waiting=True, watch="web")
    found = rq.size(network, question, vary="web.servers", target=1e-9, max_seconds=0.001, seed=1)
    assert not found.reliable
    assert found.setting_interval[1] == 1_000_000


def test_a_million_servers_are_sized_without_overshooting():
    network = station(arrivals="900000/s", service="1s", servers=1_000_000)
    found = rq.size_buffer(network, 1e-9, measure="loss")
    assert erlang_b(found.level, 9e5) <= 1e-9 < erlang_b(found.level - 1, 9e5)


@settings(max_examples=15)
@given(st.floats(0.05, 0.99), st.sampled_from([1, 50, 90, 99.9, 99.9999999999]))
def test_solved_percentiles_are_those_of_an_exponential_law(load, at):
    network, beyond = station(arrivals=rq.Exponential(load), service="1s"), round(1 - at / 100, 14)
    stay = rq.estimate(network, rq.Percentile(at))
    assert stay.value == pytest.approx(-math.log(beyond) / (1 - load), rel=1e-4)
    wait = rq.estimate(network, rq.Percentile(at, waiting=True))
    right = max(math.log(load / beyond), 0) / (1 - load)
    assert (wait.value, wait.reliable) == (pytest.approx(right, rel=1e-4, abs=1e-5), True)


@pytest.mark.parametrize("at", [50, 99, 99.9999999])
def test_a_simulated_percentile_has_its_own_error_bar(at):
    network = station(arrivals="0.7/s", service="1s")
    found = rq.estimate(network, rq.Percentile(at), method="simulate", seed=1)
    assert found.reliable
    assert_near(found.value, found.rel_error, -math.log(1 - at / 100) / 0.3, cap=0.01)
    assert np.diff(found.interval) == pytest.approx(2 * Z_95 * found.rel_error * found.value)


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_a_percentile_that_falls_on_an_atom_is_not_interpolated(method):
    """In M/D/1 at load 0.4, six in ten do not wait, and stay for exactly one service."""
    network = station(arrivals="0.4/s", service=rq.Deterministic(1))
    stay = rq.estimate(network, rq.Percentile(50), method=method, seed=1)
    assert stay.reliable
    assert 0.99 < stay.interval[0] <= 1 <= stay.interval[1] < 1.01
    wait = rq.estimate(network, rq.Percentile(50, waiting=True), method=method, seed=1)
    assert (wait.value, wait.interval, wait.reliable) == (0, (0, 0), True)


@pytest.mark.parametrize("at", [0.99, 100, "often", math.nan])
def test_a_percentile_is_a_percentage(at):
    with pytest.raises(rq.InputError, match=r"such as 99\.99"):
        rq.Percentile(at)


def test_the_error_of_a_root_covers_it_on_a_bent_curve():
    generator, offs = np.random.default_rng(1), []
    places, errors = np.array([-1.0, 0.15, 0.02]), np.array([0.06, 0.06, 0.02])
    for _ in range(1000):
        heights = -places + 0.05 * places**2 + errors * generator.standard_normal(3)
        root = fitted_root(list(zip(20 + places, heights, errors, strict=True)), 0.15)
        offs.append((root.place - 20) / root.spread)
    assert np.std(offs) == pytest.approx(1, abs=0.1)
    assert fitted_root([(1, 0.01, 0.1), (2, -0.01, 0.1)], 0.15) is None


def test_the_error_of_a_root_covers_it_on_a_flat_curve_that_is_neared_from_one_side():
    """The curve is a power tail's, with its root at 1. A line through the points is too steep."""
    generator, offs = np.random.default_rng(1), []
    places, errors = np.array([0.3, 0.5, 0.7, 0.8, 0.9]), np.array([0.02, 0.02, 0.01, 0.01, 0.01])
    for _ in range(1000):
        heights = -0.5 * np.log(places) + errors * generator.standard_normal(5)
        root = fitted_root(list(zip(places, heights, errors, strict=True)), 0.15)
        offs.append((root.place - 1) / root.spread)
    assert root.spread < 0.08
    assert np.mean(np.abs(offs) < 1.96) > 0.93


def test_a_ceiling_is_seldom_taken_for_exceeded_however_wild_the_estimates():
    generator = np.random.default_rng(1)

    def exceeded(mean):
        logs, ceiling = math.log(mean) + generator.normal(-2, 2, 20), Ceiling(0.0)
        return any(ceiling.is_exceeded_with(Reading(log, 1.0)) for log in logs)

    assert np.mean([exceeded(1) for _ in range(1000)]) <= 0.02
    assert np.mean([exceeded(30) for _ in range(100)]) >= 0.95
