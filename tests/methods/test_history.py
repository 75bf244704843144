"""The way to the event, and a late customer's itinerary, where no importance function is made by
hand."""

import math

import numpy as np
import pytest
from scipy import integrate

import rarequeue as rq
from models import single
from rarequeue._api.path import causes_of_lateness
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

Exp = rq.Exponential


def causes(network, over, queue):
    found = causes_of_lateness(Problem(network, rq.Delay(over)).checked(), Session(1, 2, 60))
    return found.times[f"the wait at {queue}"], found.times[f"its own service at {queue}"]


@pytest.mark.parametrize("replicas", [1, 2])
def test_a_late_customers_wait_is_that_of_the_formula_for_one_server(replicas):
    # At the rates 1 and 2, the wait has the density exp(-w) / 2, and the stay the tail exp(-t).
    over = 12
    within = integrate.quad(lambda w: w * math.exp(-w - 2 * (over - w)) / 2, 0, over)[0]
    waited = over / 2 + within * math.exp(over)
    wait, service = causes(single(Exp(replicas), Exp(2), replicas=replicas), over, "q")
    assert wait + service == pytest.approx(over)
    assert service == pytest.approx(over - waited, rel=0.1)


def test_one_who_is_turned_away_later_keeps_its_itinerary():
    # Nobody waits at the first queue, and the second turns half away and serves the rest at once.
    first = rq.Queue("far", arrivals=Exp(1), service=Exp(1), servers="infinite", routes={"end": 1})
    last = rq.Queue("end", service=Exp(1e4), rate_limit={"rate": 1, "burst": 1})
    found = causes(rq.Network([first, last]), 15, "far")
    assert found == pytest.approx((0, 15), abs=0.01)


def test_the_path_under_a_further_key_is_that_of_the_reversed_queue():
    # On the way up M/M/1 swaps its rates, so its content grows by their difference, which is 1.
    limited = single(Exp(1), Exp(2), rate_limit={"rate": 1000, "burst": 1000})
    path = rq.typical_path(limited, rq.Tail(30), seed=1)
    contents = path.contents["q"]
    assert contents[-1] == pytest.approx(30, abs=1)
    middle = slice(3, -4)
    assert np.polyfit(path.times[middle], contents[middle], 1)[0] == pytest.approx(1, abs=0.15)
