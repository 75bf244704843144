"""Models of the kinds that engineers bring, and ones that hide a bias behind a small error bar."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarequeue as rq
from checks import assert_near, assert_right
from field_models import field_case
from models import line, single, tandem
from rarequeue import Delay, Loss, Tail
from rarequeue import Deterministic as Fixed
from rarequeue import Exponential as Exp
from rarequeue._api.bounds import within_bounds
from rarequeue._inference.reading import Reading
from rarequeue._methods.long_run.warm_up import find_warm_up
from rarequeue._model.problem import Problem
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session
from reference import laws
from reference.stations import station, stay_in_tandem

SKEWED = rq.Hyperexponential([0.9, 0.1], [0.5, 5.5])


def simulate(network, question, method="simulate", rel_error=0.05):
    return rq.estimate(network, question, method=method, rel_error=rel_error, seed=1)


@settings(max_examples=8)
@given(st.integers(1, 6), st.floats(0.3, 0.9), st.floats(0.1, 9))
def test_the_reference_pool_with_equal_branches_has_erlangs_wait(servers, load, over):
    arrivals, times = Exp(load * servers), np.linspace(0, over, 3)
    two_phases = station(arrivals, rq.Hyperexponential([0.3, 0.7], [1, 1]), servers)
    plain = station(arrivals, Exp(1), servers)
    np.testing.assert_allclose(two_phases.waits(times), plain.waits(times), rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "service", "servers", "over"),
    [
        (25.6, SKEWED, 32, 5),
        (90, rq.Erlang(2, 1), 100, 0.8),
        (6.4, Fixed(1), 8, 6),
        (4, Fixed(1), 20, 0),
        (0.7, rq.Lognormal(1, 1), 1, 80),
    ],
)
def test_a_wait_at_a_station(rate, service, servers, over):
    solved = station(Exp(rate), service, servers)
    right = solved.waits(np.array([0, over]))[-1] if over else solved.contents(servers)[-1]
    network = single(Exp(rate), service, servers=servers)
    assert_right(simulate(network, Delay(over, waiting=True), "guided"), right, cap=0.05)


@pytest.mark.parametrize(
    ("network", "over"),
    [
        (line(8, (Exp(1), 12), (Exp(4), 4)), 20),
        (line(7, (Exp(2), 12), (Exp(5), 2)), 8),
        (line(8, (Exp(2), 6), (Exp(10), 1)), 12),
        (line(5, (rq.Lognormal(1, 1), "infinite"), (Exp(8), 1), (Fixed(0.5), 4)), 40),
        (line(6, (Exp(2), 6), (Exp(10), 1), (Exp(10), 1), (Exp(3), 4)), 9),
    ],
    ids=["own service", "downstream", "both at once", "heavy own service", "four hops"],
)
def test_a_stay_counts_every_cause(network, over):
    assert_right(simulate(network, Delay(over)), stay_in_tandem(network, over)[-1], cap=0.05)


def test_a_stay_that_is_one_long_service_needs_few_replications_for_a_tight_bar():
    network = line(25.6, (rq.Lognormal(1, 1), 80))
    right = stats.lognorm(math.log(2) ** 0.5, scale=0.5**0.5).sf(40)
    result = rq.estimate(network, Delay(40), method="guided", rel_error=0.003, seed=1)
    assert_right(result, right, cap=0.003)
    assert result.stages[-1].runs <= 256


def test_one_run_gives_the_whole_curve_of_a_delay():
    network = line(7, (Exp(2), 6), (Exp(10), 1))
    result, right = simulate(network, Delay(8), rel_error=0.01), stay_in_tandem(network, 8, 6400)
    assert [point.over for point in result.delays] == pytest.approx(np.arange(1, 33) / 4)
    for point in result.delays:
        assert_near(point.value, point.rel_error, right[round(point.over * 800)], cap=0.15)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_rough_curve_of_waits_leaves_out_the_points_that_it_hardly_saw(seed):
    """The right values are solved. Such points were once 25 times too low, with a bar of 11%."""
    network = single(rq.Exponential(25.6), rq.Hyperexponential([0.8, 0.2], [0.75, 2]), servers=32)
    question = Delay(1, waiting=True)
    right = {point.over: point.value for point in rq.estimate(network, question).delays}
    points = rq.estimate(network, question, method="guided", rel_error=0.1, seed=seed).delays
    assert len(points) > 5
    for point in points:
        assert_near(right[point.over], point.rel_error, point.value, cap=0.25)


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 16, 18, 25, 31])
@pytest.mark.long
def test_a_slice_of_the_calibration_on_engineers_models(seed):
    network, question, log10, _ = field_case(seed)
    assert_right(simulate(network, question, rel_error=0.07), 10**log10, cap=0.07)


@pytest.mark.parametrize("method", ["guided", "splitting"])
def test_a_long_service_among_those_ahead_is_not_missed(method):
    network = single(rq.Erlang(2, 1), rq.Hyperexponential([0.9, 0.1], [0.2, 1]))
    right = rq.estimate(network, Delay(10, waiting=True), method="exact").value
    assert_right(simulate(network, Delay(10, waiting=True), method, 0.025), right, cap=0.025)


@pytest.mark.parametrize("question", [Delay(200), Delay(200, waiting=True)])
def test_one_who_already_waits_when_a_very_long_service_starts_is_late_too(question):
    network = single(Exp(0.9), rq.Weibull(0.5, 0.5), capacity=5)
    right = rq.estimate(network, question, method="exact").value
    assert_right(simulate(network, question, "guided", 0.03), right, cap=0.03)


@pytest.mark.parametrize("question", [Delay(30), Delay(8, waiting=True)])
def test_a_delay_far_rarer_than_a_full_buffer(question):
    network = single(Fixed(0.3125), Exp(1), servers=4, capacity=14)
    right = rq.estimate(network, question, method="exact").value
    assert_right(simulate(network, question, "guided"), right, cap=0.05)


def test_a_fast_queue_behind_a_busy_one_does_not_fill_unseen():
    busy = rq.Queue("busy", arrivals=rq.Erlang(2, 1), service=Exp(1.18), routes={"fast": 0.6})
    network = rq.Network([busy, rq.Queue("fast", service=Exp(2.6), servers=2, capacity=8)])
    right = rq.estimate(network, Loss(watch="fast"), method="exact").value
    assert_right(simulate(network, Loss(watch="fast"), "guided", 0.03), right, cap=0.03)


def test_a_very_rare_wait_of_those_who_come_straight_back():
    network = single(Exp(1), rq.Erlang(2, 0.37), routes={"q": 0.11})
    right = rq.estimate(network, Delay(30, waiting=True), method="exact").value
    assert_right(simulate(network, Delay(30, waiting=True), "guided"), right, cap=0.05)


def test_a_very_rare_wait_behind_a_queue_that_turns_customers_away():
    first = rq.Queue("a", arrivals=Exp(1), service=Exp(1.3), capacity=4, routes={"b": 0.5})
    network, question = (
        rq.Network([first, rq.Queue("b", service=Exp(1))]),
        Delay(90, waiting=True, watch="b"),
    )
    right = rq.estimate(network, question, method="exact").value
    assert_right(simulate(network, question, "guided", 0.08), right, cap=0.08)


@pytest.mark.parametrize("rate", [1 / 64, 1 / 8])
def test_the_looks_do_not_keep_step_with_constant_service(rate):
    """In light traffic the content is even after every other event."""
    seen, shares = laws.arrivals_in_a_service(rate, Fixed(1), 40), [1 - rate]
    more = np.cumsum(seen[::-1])[::-1][1:]
    for n in range(1, 30):
        rising = shares[0] * more[n - 1] + sum(shares[j] * more[n - j] for j in range(1, n))
        shares.append(rising / seen[0])
    full = sum(shares[4:])
    result = simulate(single(Exp(rate), Fixed(1), capacity=4), Loss(), "guided", 0.03)
    assert_right(result, (1 - rate) * full / (1 - rate * full), cap=0.03)


def test_a_queue_that_is_flooded_from_upstream():
    result = simulate(tandem(1, 2, 8), Tail(40, watch="q2"), "guided")
    assert_right(result, 8.0**-40, cap=0.05)


@pytest.mark.parametrize("method", ["simulate", "crude"])
@pytest.mark.parametrize(
    ("network", "question", "right"),
    [
        (single(Fixed(1), Fixed(0.7)), Tail(1), 0.7),
        (single(Fixed(1), Fixed(1.25), capacity=30), Loss(), 0.2),
        (single(rq.Uniform(0.99, 1.01), Fixed(1.25), capacity=300), Loss(), 0.2),
        (single(Exp(1.1), rq.Erlang(2, 1), capacity=3000), Loss(), 1 / 11),
    ],
    ids=["periodic", "periodic and full", "nearly periodic", "slow to fill"],
)
def test_a_long_run_figure_forgets_its_start(method, network, question, right):
    assert_right(simulate(network, question, method, 0.02), right, cap=0.02)


@pytest.mark.parametrize("method", ["guided", "crude"])
def test_services_with_no_variance_are_flagged_where_runs_start_empty(method):
    network = single(Exp(1), rq.Lomax(1.15, 0.6), servers="infinite")
    result = simulate(network, Tail(4), method, 0.02)
    assert not result.reliable
    assert any("start empty" in warning for warning in result.warnings)
    assert_right(simulate(network, Tail(4), "simulate", 0.02), stats.poisson.sf(3, 4), cap=0.02)


@pytest.mark.parametrize(
    ("network", "question", "bound"),
    [
        (single(Exp(0.5), Exp(1), servers=9), Delay(20), math.exp(-20)),
        (single(Exp(2), rq.Lognormal(1, 1), servers=9), Tail(12), stats.poisson.sf(11, 2)),
        (single(Exp(2), Fixed(1), capacity=5), Loss(), 0.5),
    ],
)
def test_an_answer_below_a_simple_bound_is_never_shown(network, question, bound):
    def held(share):
        return within_bounds(Reading(math.log(share * bound), 0.01), Problem(network, question))

    assert [math.exp(held(share).log_value) / bound for share in (0.5, 0.99, 2)] == pytest.approx(
        [1, 1, 2], rel=1e-4
    )
    assert [bool(held(share).doubts) for share in (0.5, 0.99, 2)] == [True, False, False]


@pytest.mark.parametrize("seed", range(6))
def test_a_line_that_still_wanders_is_not_taken_for_settled(seed):
    """M/M/1 relaxes in 1 / (1 - sqrt(load))^2 services, which is twice as many events. Under two of
    these seeds, runs of a twentieth of that looked steady, and gave a tail 13 errors too low."""
    network = rq.Network([rq.Queue("q", arrivals="0.99/s", service="1s")])
    found = find_warm_up(Compiled(Problem(network, rq.Tail(100))), [], Session(seed))
    assert found.events > 0.95 * 2 / (1 - 0.99**0.5) ** 2
