"""Stations in lanes. Right values: formulas, solved stations, and the general simulator."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarequeue as rq
from checks import BAND, assert_right
from models import series, single
from rarequeue import Delay, Loss, Tail
from rarequeue import Deterministic as Fixed
from rarequeue import Exponential as Exp
from rarequeue._methods.long_run.plain import PlainRuns
from rarequeue._model.problem import Problem
from rarequeue._simulation.lanes import not_a_tandem
from reference.stations import station, stay_in_tandem

SKEWED = rq.Hyperexponential([0.9, 0.1], [0.5, 5.5])


def ask(network, question, method="twisting", rel_error=0.03, **options):
    return rq.estimate(network, question, method=method, rel_error=rel_error, seed=1, **options)


def in_lanes(network, question, rel_error=0.01):
    assert not_a_tandem(Problem(network, question)) is None
    return ask(network, question, "crude", rel_error)


def test_plain_stays_in_a_line_are_independent_ones(kernel):
    network = series(Exp(3), (Exp(1), 5, 1), (Exp(5), 1, 1), (rq.Erlang(2, 0.6), 3, 0))
    result, right = in_lanes(network, Delay(8)), stay_in_tandem(network, 8)
    assert_right(result, right[-1], cap=0.01)
    assert len(result.delays) == 32
    for point in result.delays:
        exact = np.interp(point.over, np.linspace(0, 8, len(right)), right)
        assert point.value == pytest.approx(exact, rel=BAND * point.rel_error + 1e-4)


def test_those_who_leave_a_line_early_count_too(kernel):
    network = series(Exp(1), (Exp(2), 1, 0.25), (Exp(0.75), 1, 0))
    both = 2 * math.exp(-0.5 * 5) - math.exp(-5)
    assert_right(in_lanes(network, Delay(5)), 0.75 * math.exp(-5) + 0.25 * both, cap=0.01)
    wait = in_lanes(network, Delay(3, waiting=True, watch="q1"))
    assert_right(wait, math.exp(-0.5 * 3) / 3, cap=0.01)


@settings(max_examples=6)
@given(
    st.sampled_from([Exp(1), rq.Erlang(3, 1), Fixed(1)]),
    st.lists(
        st.tuples(st.integers(1, 12), st.sampled_from([0.0, 1.5]), st.sampled_from([1, 0.6])),
        min_size=2,
        max_size=3,
    ),
)
def test_a_line_with_overtaking_agrees_with_the_general_simulator(arrivals, stops):
    laws = [rq.Lognormal(0.7 * c, cv * c) if cv else Fixed(0.7 * c) for c, cv, _ in stops]
    laws[0] = rq.Gamma(0.7, laws[0].mean)
    onward = [*(on for *_, on in stops[:-1]), 0]
    network = series(arrivals, *zip(laws, [c for c, *_ in stops], onward, strict=True))
    question = Delay(1.3 * sum(law.mean for law in laws))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PlainRuns, "lanes", lambda *_: None)
        general = ask(network, question, "crude", 0.01)
    assert_right(
        in_lanes(network, question), general.value, cap=0.01, right_rel_error=general.rel_error
    )


@pytest.mark.parametrize(("work", "method"), [(9, "crude"), (30, "crude"), (2.5, "twisting")])
def test_a_loss_with_no_waiting_room_is_erlangs_under_any_law(kernel, work, method):
    network = single(Exp(work), rq.Lognormal(1, 0.8), servers=12, capacity=12)
    right = stats.poisson.pmf(12, work) / stats.poisson.cdf(12, work)
    assert_right(ask(network, Loss(), method), right, cap=0.03)


@pytest.mark.parametrize("level", [3, 6, 11])
def test_a_plain_tail_below_at_and_above_the_servers_is_erlangs(level):
    weights = np.cumprod([1, *(4 / np.minimum(np.arange(1, 200), 6))])
    result = in_lanes(single(Exp(4), Exp(1), servers=6), Tail(level))
    assert_right(result, weights[level:].sum() / weights.sum(), cap=0.01)


def test_a_departure_goes_before_an_arrival_at_the_same_instant():
    # A service of 1 ends as the next customer comes, and so the server is free for it.
    network = single(rq.Empirical([1, 2]), Fixed(1), capacity=1)
    assert ask(network, Loss(), "crude", max_seconds=0.3).value == 0


@pytest.mark.parametrize(
    ("rate", "service", "servers", "over"),
    [
        (12.8, SKEWED, 16, 12),
        (90, rq.Erlang(2, 1), 100, 0.8),
        (0.95, rq.Erlang(2, 1), 1, 200),
        (6.4, Fixed(1), 8, 6),
        (4, Fixed(1), 20, 0),
        (0.7, rq.Lognormal(1, 1), 1, 80),
    ],
)
def test_a_twisted_wait(rate, service, servers, over):
    solved = station(Exp(rate), service, servers)
    right = solved.waits(np.array([0, over]))[-1] if over else solved.contents(servers)[-1]
    network = single(Exp(rate), service, servers=servers)
    assert_right(ask(network, Delay(over, waiting=True)), right, cap=0.03)


@pytest.mark.parametrize(
    ("rate", "service", "servers", "over"),
    [(12.8, SKEWED, 16, 70), (0.6, rq.Lognormal(1, 1.1), 1, 80), (0.5, Exp(1), 1, 1300)],
)
def test_a_twisted_stay_and_its_curve(rate, service, servers, over):
    network = single(Exp(rate), service, servers=servers)
    result = ask(network, Delay(over))
    assert len(result.delays) > 8
    assert_right(result, stay_in_tandem(network, over)[-1], cap=0.03)
    for point in result.delays[:-1:6]:
        right = stay_in_tandem(network, point.over)[-1]
        assert point.value == pytest.approx(right, rel=BAND * point.rel_error)


@pytest.mark.parametrize(
    ("rate", "service", "servers", "level"),
    [(7, rq.Erlang(2, 1), 10, 60), (0.02, Fixed(1), 1, 5)],
)
def test_a_twisted_tail(rate, service, servers, level):
    right = station(Exp(rate), service, servers).contents(level)[-1]
    assert_right(ask(single(Exp(rate), service, servers=servers), Tail(level)), right, cap=0.03)


def test_a_twisted_tail_far_below_the_servers_is_poissons():
    network = single(Exp(5), rq.Erlang(2, 1), servers=60)
    assert_right(ask(network, Tail(20)), stats.poisson.sf(19, 5), cap=0.03)


def test_a_twisted_loss_under_renewal_arrivals_is_that_of_the_chain(kernel):
    network = single(rq.Erlang(3, 0.4), SKEWED, servers=4, capacity=90)
    right = rq.estimate(network, Loss(), method="exact").value
    assert_right(ask(network, Loss()), right, cap=0.03)


def test_a_twist_gives_the_same_digits_on_any_threads():
    asked = single(Exp(3), rq.Lognormal(1, 1), servers=4), Delay(9, waiting=True)
    one, three = (ask(*asked, rel_error=0.1, threads=threads) for threads in (1, 3))
    assert (one.value, one.rel_error) == (three.value, three.rel_error)


@pytest.mark.parametrize(
    ("network", "question", "words"),
    [
        (single(rq.MMPP([1, 2], [[-1, 1], [1, -1]]), Exp(3)), Tail(40), "mmpp"),
        (single(rq.Erlang(2, 1), Exp(3)), Tail(40), "Poisson"),
        (single(Exp(1), Exp(3), capacity=50), Delay(9), "capacity"),
        (single(Exp(1), Exp(3), routes={"q": 0.2}), Tail(40), "in tandem"),
        (single(Exp(2), Exp(1), capacity=50), Loss(), "not rare"),
        (single(Exp(1), Exp(3), patience=Exp(1)), Tail(40), "patience"),
    ],
)
def test_twisting_refuses_by_name_what_it_cannot_run(network, question, words):
    with pytest.raises(rq.InputError, match=words):
        ask(network, question)
