"""Splitting that learns. Whatever its network says, its mean must be right, so its waves are also
run under networks that are random. The right values are from `exact`, or else from plain runs."""

import math

import numpy as np
import pytest

import rarequeue as rq
from checks import assert_near, assert_right
from models import every_rule, line, single, tandem
from rarequeue import Exponential as Exp
from rarequeue import _core
from rarequeue._inference.ratio import read_ratio
from rarequeue._methods.learned.steps import Steps
from rarequeue._methods.learned.value import Weights
from rarequeue._methods.learned.waves import Waves
from rarequeue._methods.long_run.warm_up import find_warm_up
from rarequeue._model.problem import Problem
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session

ERLANG = rq.Erlang(2, 1)
PREEMPTED = rq.Network(
    [
        rq.Queue(
            "q", arrivals={"a": Exp(0.3), "b": Exp(0.3)}, service=ERLANG, discipline="preemptive"
        )
    ],
    classes=["a", "b"],
)
AGING = {"up": rq.Erlang(3, 20), "down": rq.Erlang(2, 2)}
RUSH = rq.Schedule([0.2, 1.2], 5, service_factors=[1.5, 0.6])
ANY_NETWORK = {
    "timed services": (single(Exp(2), ERLANG, servers=3), rq.Tail(6), "exact"),
    "shared clock": (line(2, (Exp(1), 3), (Exp(4), 1)), rq.Delay(2.5), "crude"),
    "heavy tail": (single(Exp(0.5), rq.Lognormal(1, 1.5), capacity=4), rq.Loss(), "exact"),
    "lattice": (
        single(rq.Deterministic(1), rq.Empirical([1, 1, 2, 3]), servers=2, capacity=3),
        rq.Loss(),
        "crude",
    ),
    "preempted": (PREEMPTED, rq.Delay(5, customer_class="b"), "crude"),
    "aging outages": (single(ERLANG, Exp(2), breakdowns=AGING), rq.Tail(4), "exact"),
    "schedule": (single(RUSH, rq.Uniform(0.5, 1.5), capacity=3), rq.Loss(), "crude"),
    "every rule": (
        every_rule("priority", "two-choices", lambda m: rq.Erlang(2, m)),
        rq.Loss(),
        "crude",
    ),
    "many branches": (
        single(Exp(0.05), Exp(1), batch={"sizes": [*range(1, 21)], "probs": [0.05] * 20}),
        rq.Overflow(24),
        "exact",
    ),
    "window": (single(ERLANG, Exp(1)), rq.Crossing(5, after=3, by=9), "exact"),
    "passages": (single(ERLANG, Exp(1.3)), rq.MeanTime(5), "exact"),
}


def quick_or_long(names, *quick):
    return [pytest.param(name, marks=[] if name in quick else [pytest.mark.long]) for name in names]


@pytest.mark.parametrize("name", quick_or_long(ANY_NETWORK, "heavy tail", "lattice", "preempted"))
def test_the_mean_is_right_under_a_random_importance_step_and_tilt(name):
    network, question, method = ANY_NETWORK[name]
    model, session = Compiled(Problem(network, question).checked()), Session(1, 1)
    waves, rng = Waves(model, find_warm_up(model, [], session)), np.random.default_rng(1)
    read = _core.observable_counts(model.core, model.measure)[-1]
    outputs = _core.Channels(model.core, model.measure).count + 2
    hidden = rng.normal(0, 1, (2 * read + 1, _core.UNITS)) / math.sqrt(read)
    hidden[0:-1:2] = 0
    last = rng.normal(0, 0.1, (outputs, _core.UNITS))
    last[1, 0] += 1
    bounds = np.array([(-1, 1), (0, 2), *[(-0.25, 0.25)] * (outputs - 2)])
    ensemble = waves.ensemble(waves.design(400)._replace(spacing=2))._replace(
        network=Weights(np.arange(read), np.ones(read), hidden, last, *bounds.T),
        marking=0.7,
        boost=0.05,
        severity=0.5,
        defended=[-1, 0, 1],
        defensive_share=0.1,
        least_tail=1e-2,
        expected_score=0.01,
    )
    runs = 60
    found = read_ratio(session.run_with(waves.simulate(ensemble), runs, block_runs=1))
    right = rq.estimate(network, question, method=method, rel_error=0.01, seed=2, threads=1)
    value = math.exp(-found.log_value if name == "passages" else found.log_value)
    assert_near(value, found.rel_error, right.value, cap=0.04, right_rel_error=right.rel_error)


def test_a_return_is_the_mean_over_the_children_of_what_they_scored():
    """One start has one step, which is copied twice. One copy scores 4 and ends."""
    rows = [
        [0, 0, 1, 0, 1, 1, 0, 0],
        [1, 1, 1, 1, 0.5, 1, 0, 0],
        [1, 2, 1, 4, 1, 0, 0, 0],
        [2, 2, 1, 0, 1, 1, 0, 0],
    ]
    steps = Steps.of(np.ravel(rows), observables=1, channels=0)
    found = steps.returns(np.array([9.0, 3.0, 7.0, 2.0]), np.ones(4))
    assert found[1:] == pytest.approx([0.5 * (1 + (4 + 2) / 2), 4, 2])


RARE = {
    "light traffic": (single(Exp(0.01), rq.Deterministic(1), capacity=4), rq.Loss()),
    "own service": (single(Exp(6), Exp(1), servers=10), rq.Delay(22)),
    "unstable": (single(Exp(2), ERLANG), rq.Crossing(30, by=8)),
    "rare branch": (
        single(Exp(0.3), Exp(1), batch={"sizes": [1, 9], "probs": [0.9997, 3e-4]}, capacity=25),
        rq.Loss(),
    ),
    "a start": (tandem(1, 2.2, 2), rq.Overflow(50, start={"q1": 20, "q2": 3})),
    "first passage": (single(rq.Erlang(3, 1), rq.Erlang(3, 0.8), servers=2), rq.MeanTime(11)),
    "deep": (single(Exp(0.5), ERLANG), rq.Tail(170)),
}


@pytest.mark.parametrize("name", quick_or_long(RARE, "light traffic"))
def test_it_learns_the_way_to_a_rare_event(name):
    found = rq.estimate(*RARE[name], method="splitting", rel_error=0.03, seed=1)
    assert_right(found, rq.estimate(*RARE[name], method="exact").value, cap=0.03)


@pytest.mark.long
def test_it_takes_over_where_guided_is_slow():
    found = rq.estimate(*RARE["a start"], method="simulate", seed=1)
    assert (found.method, found.check.method) == ("splitting", "guided")
    assert_right(found, rq.estimate(*RARE["a start"], method="exact").value, cap=0.01)


def full_share(load, capacity):
    """Of M/M/1 with that capacity."""
    return (1 - load) * load**capacity / (1 - load ** (capacity + 1))


def test_a_loss_within_a_few_events_is_found_beside_one_that_takes_hundreds():
    quick = rq.Queue("quick", arrivals=Exp(0.02), service=Exp(1), capacity=5)
    slow = rq.Queue("slow", arrivals=Exp(0.7), service=Exp(1), capacity=60)
    found = rq.estimate(
        rq.Network([quick, slow]), rq.Loss(), method="splitting", rel_error=0.04, seed=1
    )
    assert_right(found, (0.02 * full_share(0.02, 5) + 0.7 * full_share(0.7, 60)) / 0.72, cap=0.04)


@pytest.mark.long
def test_a_slow_loss_is_found_beside_one_that_takes_a_few_events():
    pool = rq.Queue("pool", arrivals=Exp(5), service=Exp(1), servers=24, capacity=24)
    slow = rq.Queue("slow", arrivals=Exp(0.9), service=Exp(1), capacity=175)
    terms = [5**busy / math.factorial(busy) for busy in range(25)]
    right = (5 * terms[-1] / sum(terms) + 0.9 * full_share(0.9, 175)) / 5.9
    found = rq.estimate(
        rq.Network([pool, slow]), rq.Loss(), method="splitting", rel_error=0.04, seed=1
    )
    assert_right(found, right, cap=0.04)


@pytest.mark.long
@pytest.mark.parametrize(
    ("network", "question", "right"),
    [
        # Under sharing the content is that of M/M/1.
        (
            single(Exp(0.5), Exp(1), discipline="sharing"),
            rq.Tail(200),
            0.5**200,
        ),
        # Each replica is M/M/1, and fills on its own.
        (
            single(Exp(2), Exp(1), replicas=4, capacity=90),
            rq.Loss(),
            full_share(0.5, 90),
        ),
        # Each step is so long that the queue is in that step's own steady state.
        (
            single(rq.Schedule([0.2, 0.5, 0.3], 1e7), Exp(1)),
            rq.Tail(20),
            (0.2**20 + 0.5**20 + 0.3**20) / 3,
        ),
    ],
    ids=["deep", "one-replica", "slow-schedule"],
)
def test_a_long_way_and_a_slow_environment_are_learned(network, question, right):
    found = rq.estimate(network, question, method="splitting", rel_error=0.04, seed=1)
    assert_right(found, right, cap=0.04)


def test_an_overflow_is_right_where_its_starts_differ_in_pace():
    """It would be 4% low if a particle took its first step's length from another start."""
    quick = rq.Queue("quick", arrivals=Exp(0.3), service=Exp(30), capacity=5)
    network = rq.Network([quick, rq.Queue("slow", arrivals=Exp(0.2), service=Exp(1))])
    question = rq.Overflow(6, watch="slow")
    found = rq.estimate(network, question, method="splitting", rel_error=0.005, seed=1)
    assert_right(found, rq.estimate(network, question, method="exact").value, cap=0.005)
