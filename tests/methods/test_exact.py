"""Right values: the chain written out state by state, embedded chains, and plain simulation."""

import math

import pytest
from hypothesis import given

import rarequeue as rq
from checks import assert_near
from models import LAWS, TANGLE, example, single, tandem
from rarequeue import Exponential as Exp
from rarequeue._methods.exact.chain_plan import plan_chain
from rarequeue._model.problem import Problem
from rarequeue._solvers.chains.chain import build_chain
from rarequeue._solvers.chains.solve import solve
from reference import chains, laws, simulator
from strategies import markov_cases

PHASES = rq.Network(
    [
        rq.Queue(
            "a",
            arrivals=rq.Hyperexponential([0.7, 0.3], [1, 4]),
            service=LAWS["coxian"],
            servers=2,
            routes={"b": 0.7, "a": 0.1},
        ),
        rq.Queue(
            "b",
            arrivals=rq.Erlang(2, 4),
            service=LAWS["hyperexponential"],
            servers=2,
            capacity=3,
            routes={"a": 0.2},
        ),
    ]
)


def exact(network, level, **options):
    result = rq.estimate(network, rq.Overflow(level, **options), method="exact")
    assert (result.reliable, result.rel_error, result.runs) == (True, 0, 0)
    return result


@pytest.mark.long
@given(markov_cases())
def test_markov_networks_match_the_written_out_chain(case):
    result = rq.estimate(*case, method="exact")
    right = chains.overflow(*case, truncate=120)
    assert result.value == pytest.approx(right, rel=1e-6, abs=0)
    assert result.interval[0] * (1 - 1e-9) <= right <= result.interval[1] * (1 + 1e-9)


@pytest.mark.parametrize("name", ["erlang", "long erlang", "hyperexponential", "coxian"])
def test_phase_type_service_matches_the_embedded_chain(name):
    right = chains.mg1_overflow(laws.arrivals_in_a_service(0.5, LAWS[name]), 20)
    assert exact(single(Exp(0.5), LAWS[name]), 20).value == pytest.approx(right, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "question",
    [rq.Overflow(5), rq.Overflow(3, watch="b", start={"a": 3, "b": 1}, until="watched-empty")],
)
@pytest.mark.long
def test_a_phase_type_network_matches_the_plain_simulator(question):
    share, error = simulator.simulate(PHASES, question, 60_000, seed=1)
    assert_near(share, error, rq.estimate(PHASES, question, method="exact").value, cap=0.013)


@pytest.mark.parametrize(
    ("network", "question"), [(PHASES, rq.Overflow(4, watch="a")), (TANGLE, rq.Overflow(12))]
)
def test_states_are_counted_right_and_both_solvers_agree(network, question):
    plan = plan_chain(Problem(network, question))
    chain = build_chain(plan.space)
    assert plan.space.states == len(chain.start)
    assert plan.space.moves_per_state * plan.space.states >= len(chain.columns)
    one, other = (
        solve(chain, question.level, 1, direct, lambda: False) for direct in (True, False)
    )
    assert one.low == pytest.approx(other.low, abs=1e-8)


@pytest.mark.parametrize("level", [300, 700])
@pytest.mark.parametrize("direct", [True, False])
def test_relative_accuracy_holds_at_and_beyond_the_least_double(level, direct):
    # A Coxian law that is exponential in disguise, so that the chain has to be solved.
    network = single(Exp(0.1), rq.Coxian([2, 1], [0.5]))
    plan = plan_chain(Problem(network, rq.Overflow(level)))
    for decay in (plan.decay, 0):
        solution = solve(build_chain(plan.space), level, decay, direct, lambda: False)
        assert solution.low == pytest.approx(math.log(9) - level * math.log(10), abs=1e-8)
    assert exact(network, level).log10 == pytest.approx(math.log10(9) - level, abs=1e-8)


def test_a_network_keeps_its_accuracy_at_1e_minus_300():
    network = tandem(0.01, 1, 1)
    right = chains.overflow(network, rq.Overflow(152))
    assert right < 1e-299
    assert exact(network, 152).value == pytest.approx(right, rel=1e-7, abs=0)


def test_a_truncated_queue_gives_bounds_that_hold():
    problem = Problem(tandem(1, 2, 3), rq.Overflow(20, watch="q2"))
    right = math.log(chains.overflow(problem.network, problem.question, truncate=150))
    solution = solve(
        build_chain(plan_chain(problem, stretch=0.3).space), 20, 1, True, lambda: False
    )
    assert solution.high < right - 1e-3
    assert math.exp(right) <= math.exp(solution.high) + math.exp(solution.truncation)


def test_one_queue_has_a_closed_form_at_any_level():
    assert exact(single(Exp(1), Exp(10)), 10**6).log10 == pytest.approx(math.log10(9) - 10**6)
    pool = single(Exp(4), Exp(1), servers=6, capacity=30, routes={"q": 0.2})
    right = chains.overflow(pool, rq.Overflow(30, start={"q": 4}))
    assert exact(pool, 30, start={"q": 4}).value == pytest.approx(right)


@pytest.mark.parametrize(
    ("network", "level", "words"),
    [
        (example("five-equal"), 80, r"30,872,016 states, .* MB .* Method reversal does"),
        (example("five-equal"), 10**6, "more than a billion states"),
        (example("feedback"), 5, 'queue "cpu" has a uniform law .* Method ce does'),
    ],
)
def test_what_cannot_be_solved_is_refused_before_it_is_built(network, level, words):
    with pytest.raises(rq.InputError, match=words):
        exact(network, level)
