"""The summary, and what makes a customer late, against formulas."""

import math

import numpy as np
import pytest
from scipy import integrate

import rarequeue as rq
from checks import assert_near
from rarequeue._api.path import causes_of_lateness
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session


def assert_figures(row, **right):
    for name, value in right.items():
        figure = getattr(row, name)
        assert_near(figure.value, max(figure.rel_error, 1e-7), value, cap=0.03)


def test_a_pool_with_impatience_has_the_figures_of_its_birth_death_chain():
    queue = rq.Queue("q", arrivals="4/s", service="1s", patience="2s", servers=4, capacity=8)
    found = rq.summary(rq.Network([queue]), rel_error=0.03, seed=1)
    present = np.arange(9)
    waiting = np.maximum(present - 4, 0)
    chances = np.cumprod([1, *4 / (np.minimum(present, 4) + waiting / 2)[1:]])
    chances /= chances.sum()
    admitted, served = 4 * (1 - chances[-1]), chances @ (present - waiting)
    assert found.reliable
    assert_figures(
        found.queues[0],
        throughput=served,
        load=1,
        content=chances @ present,
        wait=chances @ waiting / admitted,
        waiting=chances[4:-1].sum() / (1 - chances[-1]),
        loss=1 - served / 4,
    )
    assert_figures(found.delays[0], mean=chances @ present / admitted)
    assert rq.Summary.from_json(found.to_json()) == found
    assert len(found.to_pandas()) == 14


def test_classes_wait_as_cobhams_formula_says():
    keys = {"arrivals": {"gold": "0.2/s", "bronze": "0.3/s"}, "discipline": "priority"}
    queue = rq.Queue("q", **keys, service=rq.Uniform(0, 2))
    found = rq.summary(rq.Network([queue], classes=["gold", "bronze"]), rel_error=0.03, seed=1)
    residual = 0.5 * (4 / 3) / 2
    waits = {"gold": residual / 0.8, "bronze": residual / 0.8 / 0.5}
    waits[None] = 0.4 * waits["gold"] + 0.6 * waits["bronze"]
    assert [row.customer_class for row in found.queues] == [None, "gold", "bronze"]
    for row, delay, rate in zip(found.queues, found.delays, (0.5, 0.2, 0.3), strict=True):
        wait = waits[row.customer_class]
        assert_figures(row, throughput=rate, wait=wait, waiting=0.5, content=rate * (wait + 1))
        assert_figures(delay, mean=wait + 1)
        assert 1 < delay.percentiles["50"].value < wait + 1
        assert (row.loss.value, row.loss.rel_error) == (0, 0)


def test_rare_chances_and_percentiles_come_from_the_other_methods():
    first = rq.Queue("a", arrivals="1/s", service="1s", servers="infinite", routes={"b": 1})
    network = rq.Network([first, rq.Queue("b", service="1s", servers=14)])
    found = rq.summary(network, rel_error=0.03, seed=1)
    assert found.queues[0].wait.value == 0
    erlang_c = math.exp(-1) / math.factorial(14) * 14 / 13
    assert found.queues[1].waiting.value == pytest.approx(erlang_c, rel=0.45)
    assert list(found.delays[0].percentiles) == ["50", "90", "99", "99.9", "99.99", "99.999"]
    for at, figure in found.delays[0].percentiles.items():
        beyond = math.exp(-figure.value) * (1 + figure.value)
        assert beyond == pytest.approx(1 - float(at) / 100, rel=0.01)


def test_a_mean_with_no_variance_is_left_out():
    network = rq.Network([rq.Queue("q", arrivals="0.3/s", service=rq.Lomax(2.5, 1.5))])
    found = rq.summary(network, rel_error=0.1, max_seconds=3, seed=1)
    assert (found.queues[0].wait, found.delays[0].mean) == (None, None)
    assert any("no sound error bar" in warning for warning in found.warnings)


def test_a_late_customers_wait_is_that_of_the_formula_for_one_server():
    """In M/M/1 the wait is 0 or exponential, and the service is independent of it."""
    load, over = 0.4, 12
    network = rq.Network([rq.Queue("q", arrivals=rq.Exponential(load), service="1s")])
    wait, service = causes_of_lateness(Problem(network, rq.Delay(over)), Session(1)).times.values()
    short = integrate.quad(lambda w: w * load * (1 - load) * math.exp(load * (w - over)), 0, over)
    assert wait == pytest.approx(short[0] + over * load, rel=0.02)
    assert wait + service == pytest.approx(over)


def test_a_late_customers_services_are_those_of_the_formula_for_two_pure_delays():
    keys = {"service": "1s", "servers": "infinite"}
    line = [rq.Queue("a", arrivals="1/s", routes={"b": 1}, **keys), rq.Queue("b", **keys)]
    causes = causes_of_lateness(Problem(rq.Network(line), rq.Delay(10)), Session(1))
    assert causes.times == {
        "the wait at a": 0,
        "its own service at a": pytest.approx(60 / 11, rel=0.05),
        "the wait at b": 0,
        "its own service at b": pytest.approx(50 / 11, rel=0.05),
    }
