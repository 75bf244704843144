"""A tilt that moves down a tandem. Right values: the chain of phases, and plain simulation."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarequeue as rq
from checks import BAND, assert_right
from models import example, series, tandem
from rarequeue import Deterministic as Fixed
from rarequeue import Erlang, Overflow
from rarequeue import Exponential as Exp

SKEWED = rq.Hyperexponential([0.8, 0.2], [0.35, 2.1])


def singles(arrivals, *services):
    onward = [*(1 for _ in services[1:]), 0]
    return series(arrivals, *((law, 1, on) for law, on in zip(services, onward, strict=True)))


EQUAL = singles(Erlang(2, 1), Erlang(2, 0.5), Erlang(2, 0.5))


def ask(network, level, rel_error=0.02, method="switching", **options):
    return rq.estimate(
        network, Overflow(level), method=method, rel_error=rel_error, seed=1, **options
    )


def solved(network, level):
    return ask(network, level, method="exact").value


def test_simulate_takes_it_for_equal_loads(kernel):
    result = ask(EQUAL, 40, method="simulate")
    assert result.method == "switching"
    assert_right(result, solved(EQUAL, 40), cap=0.02)


@pytest.mark.parametrize(
    ("network", "level"),
    [
        (singles(Exp(1), Erlang(2, 0.8), Erlang(2, 0.5)), 50),
        (singles(Exp(1), Erlang(2, 0.4), SKEWED), 70),
        (singles(Erlang(2, 1), Exp(1.6), Erlang(2, 0.65), Exp(1.7)), 25),
        (rq.Network(singles(Exp(1), Erlang(3, 0.3), Erlang(2, 0.5)).queues[::-1]), 25),
        (tandem(1, 2, 2, 2, 2), 20),
        (EQUAL, 2),
    ],
)
def test_it_agrees_with_the_chain_wherever_the_bottleneck_is(network, level):
    assert_right(ask(network, level, 0.03), solved(network, level), cap=0.03)


@settings(max_examples=5)
@given(
    st.sampled_from([Exp(1), rq.Uniform(0, 2), rq.Gamma(0.6, 1)]),
    st.lists(
        st.sampled_from([Fixed(0.7), rq.Uniform(0.2, 1), rq.Empirical([0.1, 0.5, 1.4]), SKEWED]),
        min_size=2,
        max_size=3,
    ),
)
def test_laws_with_no_phases_agree_with_plain_cycles(arrivals, services):
    network = singles(arrivals, *services)
    plain = ask(network, 6, method="crude")
    assert_right(ask(network, 6), plain.value, cap=0.02, right_rel_error=plain.rel_error)


def test_one_run_sizes_every_level():
    size = rq.size_buffer(EQUAL, 1e-12, method="switching", rel_error=0.02, seed=1)
    assert solved(EQUAL, size.level) <= 1e-12 < solved(EQUAL, size.level - 1)
    assert len(size.curve) > 20
    for point in size.curve[1::5]:
        right = solved(EQUAL, point.level)
        assert point.value == pytest.approx(right, rel=BAND * point.rel_error)


def test_it_gives_the_same_digits_on_any_threads():
    one, three = (ask(EQUAL, 20, 0.05, threads=threads) for threads in (1, 3))
    assert (one.value, one.rel_error) == (three.value, three.rel_error)


@pytest.mark.parametrize(
    ("network", "question", "words"),
    [
        (example("feedback"), Overflow(20), "in tandem"),
        (singles(Exp(1), Exp(2), rq.Lognormal(0.5, 1)), Overflow(20), "lognormal"),
        (series(Exp(1), (Exp(2), 2, 1), (Exp(2), 1, 0)), Overflow(20), "several servers"),
        (EQUAL, Overflow(20, watch="q1"), "every queue watched"),
        (tandem(1, 2, 3, capacities=[9, None]), Overflow(20), "room for the whole level"),
        (singles(rq.Uniform(1, 2), Fixed(0.5), Fixed(0.7)), Overflow(20), "no tilt"),
    ],
)
def test_it_refuses_by_name_what_it_cannot_run(network, question, words):
    with pytest.raises(rq.InputError, match=words):
        rq.estimate(network, question, method="switching")
