"""Answers that happy-simulator 0.2.5 and LINE 3.0.8 gave, by bench/rivals/with_happy.py and
with_line_users.py."""

import numpy as np
import pytest
from scipy.linalg import null_space

import rarequeue as rq
from checks import assert_right
from models import single
from rarequeue import Exponential as Exp
from service_models import FOR_PEERS

# The share of the requests that failed or were late, and its relative error.
HAPPY = {"retries": (0.00543, 0.031), "hedge": (0.02953, 0.05), "checkout": (0.02924, 0.01)}


@pytest.mark.parametrize(
    "name", ["retries", "hedge", pytest.param("checkout", marks=pytest.mark.long)]
)
def test_the_failures_are_those_of_happy_simulator(name):
    right, error = HAPPY[name]
    found = rq.estimate(*FOR_PEERS[name], method="crude", rel_error=0.03, seed=1)
    assert_right(found, right, cap=0.03, right_rel_error=error)


def test_the_delay_of_closed_users_is_that_of_lines_chain():
    network = single(rq.Closed(10, Exp(1)), rq.Erlang(3, 0.15), servers=2)
    assert_right(rq.estimate(network, rq.Delay(0.6), rel_error=0.02, seed=1), 0.004207, cap=0.02)


def test_the_mean_of_a_layered_network_is_that_of_its_chain():
    """LINE's layered solver is an approximation, and gives 0.2286, which is 13% more."""
    states = [(present, calling) for present in range(13) for calling in range(min(present, 3) + 1)]
    rates = np.zeros((len(states),) * 2)
    for row, (present, calling) in enumerate(states):
        moves = {
            (present + 1, calling): 12 - present,
            (present, calling + 1): 10 * (min(present, 3) - calling),
            (present - 1, calling - 1): 20 * (calling > 0),
        }
        rates[row] = [moves.get(state, 0) for state in states]
    (weights,) = null_space((rates - np.diag(rates.sum(axis=1))).T).T
    content = np.average([present for present, _ in states], weights=weights)
    users = rq.Closed(12, Exp(1))
    web = rq.Queue("web", arrivals=users, service=Exp(10), servers=3, calls=[{"to": "db"}])
    network = rq.Network([web, rq.Queue("db", service=Exp(20))])
    found = rq.estimate(network, rq.Mean("delay"), rel_error=0.005, seed=1)
    assert_right(found, content / (12 - content), cap=0.005)
