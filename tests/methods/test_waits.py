"""Waits that are scored from a table, and not by following a customer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaincc

import rarequeue as rq
from checks import assert_right
from models import single
from rarequeue._methods.particles.waits import wait_table
from rarequeue._model.problem import Problem
from rarequeue._simulation.machine import Machine


def queue(service, servers=1, **options):
    return single(rq.Erlang(2, 2 * service.mean / servers), service, servers=servers, **options)


def table(network, over):
    return wait_table(Machine(Problem(network, rq.Delay(over, waiting=True))))


@given(st.integers(1, 5), st.floats(0, 400))
def test_the_table_of_an_erlang_law_holds_gamma_tails(k, over):
    found = table(queue(rq.Erlang(k, 1)), over)
    phases_left = k * np.arange(1, len(found) + 1)[:, None] - np.arange(k)
    np.testing.assert_allclose(found, gammaincc(phases_left, k * over), rtol=1e-9, atol=1e-280)
    np.testing.assert_allclose(found[-1], 1, rtol=1e-9)


@pytest.mark.parametrize(
    "network",
    [queue(rq.Uniform(0, 2)), queue(rq.Erlang(2, 1), 2), queue(rq.Exponential(1e9))],
    ids=["no phases", "several servers with phases", "too many ticks"],
)
def test_some_laws_have_no_table(network):
    assert table(network, 50) is None


@pytest.mark.parametrize("method", ["guided", "splitting"])
@pytest.mark.parametrize(
    ("network", "over"),
    [
        (queue(rq.Exponential(1), 3), 6),
        (queue(rq.Hyperexponential([0.8, 0.2], [0.5, 3])), 60),
        (queue(rq.Coxian([2, 0.5], [0.3]), routes={"q": 0.2}), 50),
        (queue(rq.Erlang(3, 1), capacity=6), 14),
        (queue(rq.Exponential(1)), 0),
    ],
)
def test_a_wait_matches_the_solved_chain(method, network, over):
    question = rq.Delay(over, waiting=True)
    right = rq.estimate(network, question, method="exact").value
    result = rq.estimate(network, question, method=method, rel_error=0.03, seed=1)
    assert_right(result, right, cap=0.03)
