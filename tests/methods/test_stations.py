"""Single stations by `exact`, against 400-digit references, the chain builder and the simulator."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, seed, settings
from hypothesis import strategies as st
from scipy import stats

import rarequeue as rq
from checks import assert_near
from models import line, single
from rarequeue import Delay, Loss, MeanTime, Overflow, Tail
from rarequeue import Deterministic as Fixed
from rarequeue import Exponential as Exp
from rarequeue._inference.stopping import Goal
from rarequeue._methods.exact.chain_answer import by_chain
from rarequeue._methods.exact.station_answer import by_station
from rarequeue._model.phases import Phases
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session
from rarequeue._solvers.stations.choice import station_for
from rarequeue._solvers.stations.exponential_servers import ExponentialServers
from rarequeue._solvers.stations.one_server import OneServer
from rarequeue._solvers.stations.phase_type import PhaseType
from reference import precise
from reference.stations import station, stay_in_tandem

SKEWED = rq.Hyperexponential([0.9, 0.1], [0.5, 5.5])
BURSTY = rq.MMPP([0.1, 0.5], [[-0.25, 0.25], [1, -1]])
LOGGED = rq.Empirical([0, 0.25, 0.25, 1.5, 3])


def solve(network, question, **options):
    result = rq.estimate(network, question, method="exact", **options)
    assert result.reliable, result.warnings
    return result


def assert_nine_digits(result, right):
    log10 = float(precise.mp.log10(right))
    assert abs(result.log10 - log10) * math.log(10) < 1e-9
    if abs(log10) < 300:
        assert result.interval[0] <= right <= result.interval[1]
        assert result.interval[1] / result.interval[0] < 1 + 1e-8


def far(right):
    assert not 1e-100 < right < 1e100
    return right


@pytest.mark.parametrize(
    ("rate", "law", "level"),
    [
        (0.5, Fixed(1), 200),
        (1 / 64, Fixed(1), 60),
        (0.25, rq.Gamma(0.4, 1), 270),
        (0.25, rq.Gamma(37.5, 1), 120),
        (0.375, rq.Uniform(0.5, 1.5), 160),
        (0.125, rq.Uniform(0, 2), 100),
        (0.125, LOGGED, 130),
        (0.03125, rq.Lognormal(1, 0.25), 70),
        (0.0625, rq.Lomax(130.5, 129.5), 110),
    ],
)
def test_one_server_keeps_nine_digits_beyond_1e_minus_100(rate, law, level):
    right = precise.OneServer(rate, law, level)
    endless = single(Exp(rate), law)
    assert_nine_digits(
        solve(single(Exp(rate), law, capacity=level), Loss()), far(right.loss(level))
    )
    assert_nine_digits(solve(endless, Tail(level)), far(right.tail(level)))
    overflow, mean_time = right.passage(level, 3)
    assert_nine_digits(solve(endless, Overflow(level, start={"q": 3})), far(overflow))
    assert_nine_digits(solve(endless, MeanTime(level)), far(mean_time))


@pytest.mark.parametrize("rate", [0.7, 1, 1.25, 40])
@pytest.mark.parametrize(
    "law", [Fixed(1), rq.Lomax(1.25, 0.25), rq.Gamma(0.01, 1), rq.Lognormal(1, 30)]
)
def test_one_server_at_any_load_and_under_a_wild_tail(rate, law):
    right, network = precise.OneServer(rate, law, 20), single(Exp(rate), law, capacity=20)
    overflow, mean_time = right.passage(20, 1)
    assert_nine_digits(solve(network, Loss()), right.loss(20))
    assert_nine_digits(solve(network, Tail(20)), right.loss(20))
    assert_nine_digits(solve(network, Overflow(20)), overflow)
    assert_nine_digits(solve(network, MeanTime(20)), mean_time)


@pytest.mark.parametrize("law", [rq.Lognormal(1, 1), rq.Lognormal(1, 0.2), rq.Weibull(0.6, 0.7)])
def test_laws_with_no_formula_agree_with_another_quadrature(law):
    right = station(Exp(0.7), law, 1)
    assert solve(single(Exp(0.7), law), Tail(60)).value == pytest.approx(
        right.contents(60)[-1], 1e-5
    )
    result, wait = (
        solve(single(Exp(0.7), law), Delay(40, waiting=True)),
        right.waits(np.array([0, 40])),
    )
    assert result.value == pytest.approx(wait[-1], 1e-4)
    assert result.rel_error < 1e-3


def test_a_tail_that_no_one_tilt_can_hold_is_found_in_logs():
    network = single(Exp(0.01), rq.Lognormal(1, 0.125), capacity=2000)
    right = precise.OneServer(0.01, rq.Lognormal(1, 0.125), 30)
    assert_nine_digits(solve(network, Tail(30)), right.tail(30))
    assert -5000 < solve(network, Loss()).log10 < -1000


def test_a_bursty_pool_keeps_nine_digits_beyond_1e_minus_100():
    service = rq.Hyperexponential([0.75, 0.25], [0.25, 1])
    right, network = precise.BurstyPool(BURSTY, service, 130), single(BURSTY, service, servers=2)
    limited = single(BURSTY, service, servers=2, capacity=130)
    assert_nine_digits(solve(limited, Loss()), far(right.loss()))
    assert_nine_digits(solve(limited, Tail(1)), right.tail(1))
    assert_nine_digits(solve(limited, Tail(127)), right.tail(127))
    assert_nine_digits(solve(network, Tail(100)), right.tail(100))
    assert_nine_digits(solve(network, MeanTime(130)), far(right.mean_time(130)))


def test_waits_keep_nine_digits_beyond_1e_minus_100():
    right = far(precise.two_branch_wait(0.25, SKEWED, 1600))
    assert_nine_digits(solve(single(Exp(0.25), SKEWED), Delay(1600, waiting=True)), right)
    limited = single(Exp(0.25), SKEWED, capacity=900)
    assert_nine_digits(solve(limited, Delay(1600, waiting=True)), right)
    right = far(precise.constant_wait(0.5, 190.25))
    for capacity in (None, 300):
        network = single(Exp(0.5), Fixed(1), capacity=capacity)
        assert_nine_digits(solve(network, Delay(190.25, waiting=True)), right)
        assert_nine_digits(solve(network, Delay(191.25)), right)


@pytest.mark.parametrize(
    ("rate", "servers", "level"),
    [(0.99, 1, 40), (1.9999, 2, 40), (2, 5, 160), (6, 25, 140), (39.5, 40, 30)],
)
def test_constant_service_at_several_servers_keeps_nine_digits(rate, servers, level):
    result = solve(single(Exp(rate), Fixed(1), servers=servers), Tail(level))
    assert_nine_digits(result, precise.constant_tail(rate, servers, level))


def test_regular_arrivals_keep_nine_digits_beyond_1e_minus_100():
    found = precise.regular_arrivals(2, 3, 44)
    assert_nine_digits(
        solve(single(Fixed(2), Exp(1), servers=3, capacity=44), Loss()), far(found[-1])
    )
    right = precise.mp.fsum(found[30:]) / 2 / 3
    assert_nine_digits(solve(single(Fixed(2), Exp(1), servers=3), Tail(31)), right)


def phase_laws(mean):
    return st.sampled_from(
        [
            rq.Erlang(3, mean),
            rq.Hyperexponential([0.8, 0.2], [mean / 2, 3 * mean]),
            rq.Coxian([2 / mean, 0.8 / mean], [0.4]),
            Exp(mean=mean),
        ]
    )


@st.composite
def asked(draw, arrivals, services, most_servers):
    """`arrivals` takes the mean gap. Only a queue with a capacity is overloaded."""
    servers, room = draw(st.integers(1, most_servers)), draw(st.sampled_from([None, 1, 7, 12]))
    load = draw(st.floats(0.2, 1.6 if room else 0.8))
    source, capacity = draw(arrivals(1 / (load * servers))), room and servers + room
    level = draw(st.integers(3, max(capacity or 14, 3)))
    over = draw(st.floats(0, 6))
    questions = [Delay(over, waiting=True), Delay(over + 0.1), *[Loss()] * bool(room)]
    if level <= (capacity or level):
        questions += [
            Tail(level),
            MeanTime(level),
            Overflow(level),
            Overflow(level, start={"q": 2}),
        ]
    network = single(source, draw(services), servers=servers, capacity=capacity)
    return Problem(network, draw(st.sampled_from(questions))).checked()


def sources(gap):
    bursty = rq.MMPP([0.5 / gap, 3 / gap], [[-0.25, 0.25], [1, -1]])
    return st.one_of(phase_laws(gap), st.just(bursty))


def log_by(solver):
    return by_station(solver, Goal(0.01), Session()).reading


@settings(max_examples=80)
@given(asked(sources, phase_laws(1), 4))
def test_the_solver_agrees_with_the_chain_builder(problem):
    if problem.name == "delay" and problem.network._servers[0] > 1:
        problem = Problem(problem.network, replace(problem.question, waiting=True))
    right = by_chain(problem, 500, Goal(0.01), Session()).reading
    assert right.rel_error < 1e-6
    assert log_by(station_for(problem)).log_value == pytest.approx(right.log_value, abs=2e-6)


@settings(max_examples=60)
@given(
    asked(
        lambda gap: st.just(Exp(mean=gap)), st.sampled_from([rq.Erlang(2, 1), rq.Erlang(9, 1)]), 1
    )
)
def test_one_server_by_quadrature_has_the_value_by_phases_in_its_interval(problem):
    found, right = log_by(OneServer(problem)), solve(problem.network, problem.question)
    low, high = found.log_interval
    assert low - 1e-11 <= right.log10 * math.log(10) <= high + 1e-11
    assert high - low < (2e-3 if problem.name == "delay" else 1e-8)


@settings(max_examples=80)
@given(
    asked(lambda gap: st.sampled_from([rq.Erlang(2, gap), rq.Erlang(7, gap)]), st.just(Exp(1)), 6)
)
def test_exponential_servers_by_quadrature_agree_with_those_by_phases(problem):
    queue = problem.network.queues[0]
    right = log_by(PhaseType(problem, Phases.of(queue.arrivals), Phases.of(queue.service)))
    assert log_by(ExponentialServers(problem)).log_value == pytest.approx(
        right.log_value, abs=1e-10
    )


@settings(max_examples=25)
@given(st.floats(0.1, 0.95), st.floats(0.01, 25), st.sampled_from([None, 5, 40]), st.booleans())
def test_a_lattice_has_the_formula_for_constant_service_in_its_interval(load, over, room, waiting):
    question = Delay(over, waiting=waiting)
    right = solve(single(Exp(load), Fixed(1), capacity=room), question)
    found = rq.estimate(
        single(Exp(load), rq.Empirical([1, 1]), capacity=room),
        question,
        method="exact",
        rel_error=0.05,
    )
    assert found.reliable
    assert found.interval[0] <= right.value <= found.interval[1]


def general_laws(mean):
    return st.sampled_from(
        [
            Fixed(mean),
            rq.Lognormal(mean, mean),
            rq.Uniform(0, 2 * mean),
            rq.Lomax(4, 3 * mean),
            rq.Weibull(2, mean / math.gamma(1.5)),
            rq.Empirical([0.2 * mean, 0.3 * mean, 2.5 * mean]),
        ]
    )


# Hypothesis would take its seed from the test's own text, and so draw other models after any edit.
# About one of these in thirty is too slow for `guided`; the manual's page on methods says which.
@seed(
    0x3A84870022B47B9CDF02A08D28DB6A7F44D4CEE7B3292C79 << 192
    | 0x24A0E20AA8CEBF1A32658A0CCE207054F2B3CDD312B5DC73
)
@settings(max_examples=30)
@given(
    st.one_of(
        asked(lambda gap: st.just(Exp(mean=gap)), general_laws(1), 1),
        asked(general_laws, st.just(Exp(1)), 5),
        asked(sources, phase_laws(1), 4),
    )
)
def test_the_solver_agrees_with_the_simulator(problem):
    right = solve(problem.network, problem.question)
    method = "crude" if 1e-3 < right.value < 1e3 else "guided"
    # Hypothesis draws another in its place, and fails if it finds too few.
    assume(right.value)
    found = rq.estimate(problem.network, problem.question, method=method, rel_error=0.03, seed=1)
    assert_near(found.value, found.rel_error, right.value, cap=0.03, right_rel_error=1e-3)


@pytest.mark.parametrize(
    ("rate", "service", "servers", "over"),
    [(25.6, SKEWED, 32, 5), (108, rq.Erlang(2, 1), 120, 0.8), (7.2, Fixed(1), 8, 6.3)],
)
def test_a_pool_has_the_whole_curve_of_its_wait(rate, service, servers, over):
    result = solve(single(Exp(rate), service, servers=servers), Delay(over, waiting=True))
    right = station(Exp(rate), service, servers).waits(np.linspace(0, over, 33))
    assert [point.value for point in result.delays] == pytest.approx(right[1:], rel=1e-3)


@pytest.mark.parametrize("first", [12, "infinite"])
def test_a_line_may_have_several_servers_at_its_ends(first):
    network = line(8, (Exp(1), first), (Exp(10), 1), (Exp(4), 3))
    assert solve(network, Delay(20)).value == pytest.approx(stay_in_tandem(network, 20)[-1], 1e-4)


def test_overtaking_in_the_middle_of_a_line_is_refused():
    with pytest.raises(rq.InputError, match="several servers only at its ends"):
        solve(line(8, (Exp(10), 1), (Exp(4), 3), (Exp(10), 1)), Delay(20))


def test_a_first_queue_is_solved_whatever_follows_it():
    network = line(0.5, (Fixed(1), 1), (rq.Lognormal(1, 1), 2))
    right = precise.OneServer(0.5, Fixed(1), 40)
    assert_nine_digits(rq.estimate(network, Tail(40, watch="q0")), right.tail(40))
    result = rq.estimate(network, Overflow(40, watch="q0", until="watched-empty"))
    assert_nine_digits(result, right.passage(40, 1)[0])


def test_where_nobody_waits_the_stay_is_the_service():
    network = single(rq.Erlang(2, 0.1), rq.Lognormal(1, 1), servers=20, capacity=20)
    right = stats.lognorm(math.log(2) ** 0.5, scale=0.5**0.5).sf(300)
    assert solve(network, Delay(300)).value == pytest.approx(right, 1e-9)
    assert solve(single(Exp(1), LOGGED, servers="infinite"), Delay(0.25)).value == pytest.approx(
        0.4
    )


def test_only_one_who_neither_waits_nor_needs_service_has_no_delay():
    assert solve(single(Exp(0.25), LOGGED), Delay(0)).value == pytest.approx(1 - 0.75 * 0.2)
    assert solve(single(Exp(0.25), LOGGED), Delay(0, waiting=True)).value == pytest.approx(0.25)
    assert solve(single(Exp(0.25), rq.Lognormal(1, 1), capacity=3), Delay(0)).value == 1


def test_a_wait_that_cannot_happen_has_chance_zero():
    result = solve(single(Exp(0.5), Fixed(1), capacity=4), Delay(3, waiting=True))
    assert result.interval == (0, 0)
    assert rq.Estimate.from_json(result.to_json()) == result


@pytest.mark.parametrize("measure", ["loss", "tail", "overflow"])
@pytest.mark.parametrize(
    "network",
    [
        single(Exp(0.9), Fixed(1)),
        single(Fixed(0.1), Exp(1), servers=12),
        single(Exp(25.6), SKEWED, servers=32),
    ],
)
def test_a_size_is_the_least_level_that_meets_the_target(network, measure):
    def at(level):
        if measure == "loss":
            return solve(rq.Network([replace(network.queues[0], capacity=level)]), Loss()).value
        return solve(network, (Tail if measure == "tail" else Overflow)(level)).value

    size = rq.size_buffer(network, 1e-9, measure=measure)
    assert (size.method, size.runs, size.reliable) == ("exact", 0, True)
    assert at(size.level) <= 1e-9 < at(size.level - 1)
    assert len(size.curve) >= 20
    for point in size.curve[:: len(size.curve) // 4]:
        assert point.value == pytest.approx(at(point.level), 1e-9)


def test_a_solve_that_is_too_large_is_refused_before_it_starts():
    network = single(Exp(180), rq.Erlang(4, 1), servers=200)
    with pytest.raises(rq.InputError, match=r"method exact does not apply"):
        solve(network, Delay(1))
    with pytest.raises(rq.InputError, match=r"level by level needs about [\d,]+ MB"):
        rq.estimate(
            single(Exp(180), SKEWED, servers=200),
            Delay(1),
            method=rq.methods.Exact(max_megabytes=1),
        )


def test_a_solve_that_runs_out_of_time_says_so_and_ends_its_thread():
    before = set(threading.enumerate())
    network = single(Exp(0.9), rq.Lomax(2.5, 1.5), capacity=10**6)
    result = rq.estimate(network, Loss(), method="exact", max_seconds=0.05)
    assert not result.reliable
    assert "no value in the time allowed" in result.warnings[0]
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_a_delay_beyond_the_range_of_its_solver_is_flagged():
    network = single(Exp(0.1), rq.Uniform(0, 2))
    result = rq.estimate(network, Delay(500), method="exact")
    assert not result.reliable
    assert "1e-280" in result.warnings[0]
