"""Models that are meant to mislead the tilt of the leading request, and the sharing of what
neighbours have learned. Each right value is a formula, a solve, or a plain run."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from scipy import integrate, stats

import rarequeue as rq
from checks import assert_right
from models import single
from rarequeue import Exponential as Exp
from rarequeue import Lognormal
from rarequeue._methods.learned.value import Value
from rarequeue.methods import Splitting
from service_models import chance_of_failing, client, lognormal_tail

TAIL = lognormal_tail(1, 1.5)
LEAF = rq.Queue("leaf", service=Lognormal(1, 1.5), servers="infinite")
STEADY = rq.Queue("steady", arrivals=Exp(0.2), service=rq.Deterministic(149), servers="infinite")
RETRIED = {"to": "leaf", "timeout": 12, "retries": 2, "backoff": rq.Uniform(0, 3)}
QUORUM = {"to": "leaf", "fanout": 5, "quorum": 3, "timeout": 15}
SLOW = rq.Queue("slow", service=Lognormal(30, 30), servers="infinite")


def beside(*queues):
    return rq.Network([*queues, LEAF])


def unqueued(service, **keys):
    return single(Exp(1), service, servers="infinite", **keys)


def beyond_sum(time):
    """The chance that a leaf's service and an Erlang one together take longer than that."""
    density = stats.gamma(2, scale=0.5).pdf
    return integrate.quad(lambda own: density(own) * TAIL(time - own), 0, time)[0]


BY_FORMULA = {
    "hedge": (
        beside(client(Exp(1), {"to": "leaf", "hedge": 3})),
        rq.Delay(35),
        TAIL(35) * TAIL(32),
    ),
    "tries that timed out are the oldest": (
        beside(client(Exp(1), RETRIED)),
        rq.Failure(),
        chance_of_failing(RETRIED, TAIL),
    ),
    "quorum": (beside(client(Exp(1), QUORUM)), rq.Failure(), chance_of_failing(QUORUM, TAIL)),
    "a whole batch leads": (
        beside(client(Exp(0.3), {"to": "leaf", "hedge": 3}, batch=6)),
        rq.Delay(30),
        TAIL(30) * TAIL(27),
    ),
    "the leader is never late": (
        beside(STEADY, client(Exp(0.2), {"to": "leaf"})),
        rq.Delay(150),
        TAIL(150) / 2,
    ),
    "any of twelve services may fail": (
        rq.Network(
            [
                client(Exp(1), [RETRIED | {"to": f"leaf {n}"} for n in range(12)]),
                *(replace(LEAF, name=f"leaf {n}") for n in range(12)),
            ]
        ),
        rq.Failure(),
        12 * chance_of_failing(RETRIED, TAIL),
    ),
    "the leader's slow call is optional": (
        beside(client(Exp(1), [RETRIED, {"to": "slow", "timeout": 60, "optional": True}]), SLOW),
        rq.Failure(),
        chance_of_failing(RETRIED, TAIL),
    ),
    "the timeout is random": (
        beside(client(Exp(1), RETRIED | {"timeout": rq.Uniform(8, 24)})),
        rq.Failure(),
        (integrate.quad(TAIL, 8, 24)[0] / 16) ** 3,
    ),
    "it is late during its retry": (
        beside(client(Exp(1), {"to": "leaf", "timeout": 15, "retries": 1})),
        rq.Delay(25),
        TAIL(15) * TAIL(10),
    ),
    "it times out just as it is late": (
        beside(client(Exp(1), {"to": "leaf", "timeout": 60})),
        rq.Failure(60),
        TAIL(60),
    ),
    "its time is up within most steps": (
        beside(client(Exp(0.05), {"to": "leaf", "timeout": 0.2, "retries": 60})),
        rq.Failure(),
        TAIL(0.2) ** 61,
    ),
    "it is late before its last call": (
        beside(
            client(Exp(1), {"to": "leaf"}, {"to": "last"}),
            rq.Queue("last", service=rq.Erlang(2, 1), servers="infinite"),
        ),
        rq.Delay(80),
        beyond_sum(80),
    ),
    "it stays long after it is late": (unqueued(rq.Lomax(2.5, 1.5)), rq.Delay(300), 201**-2.5),
    "it loops on a shared clock": (
        unqueued(Exp(2), routes={"q": 0.5}),
        rq.Delay(16),
        math.exp(-16),
    ),
    "its hazard begins at infinity": (
        unqueued(rq.Gamma(0.2, 1)),
        rq.Delay(60),
        stats.gamma(0.2, scale=5).sf(60),
    ),
    "its hazard ends at infinity": (unqueued(rq.Uniform(5, 6)), rq.Delay(5.998), 2e-3),
    "its hazard has a gap": (
        unqueued(rq.Mixture([0.999, 0.001], [rq.Uniform(0, 2), rq.Shifted(Exp(1), 9)])),
        rq.Delay(16),
        0.001 * math.exp(-7),
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n == "hedge" else [pytest.mark.long]) for n in BY_FORMULA]
)
def test_a_late_request_is_found_whoever_leads(name):
    network, question, right = BY_FORMULA[name]
    found = rq.estimate(network, question, method="splitting", rel_error=0.04, seed=1)
    assert_right(found, right, cap=0.04)


def test_a_tilt_does_not_outlast_the_leading_request():
    """One that did would give these runs more than twice the error."""
    network, question, right = BY_FORMULA["tries that timed out are the oldest"]
    found = rq.estimate(network, question, method=Splitting(population=72), runs=64, seed=1)
    assert_right(found, right, cap=0.025)


OUTAGES = {"up": Exp(mean=40), "down": Lognormal(2, 2)}
BY_ANOTHER_METHOD = {
    "another's service is to blame": (single(Exp(0.5), rq.Lomax(4, 3)), 300, "asmussen-kroese"),
    "sharing": (single(Exp(0.6), Lognormal(1, 1), discipline="sharing"), 40, "crude"),
    "outages": (single(Exp(1), Lognormal(1, 1), servers=2, breakdowns=OUTAGES), 25, "crude"),
}


@pytest.mark.long
@pytest.mark.parametrize("name", BY_ANOTHER_METHOD)
def test_a_long_stay_is_that_of_another_method(name):
    network, over, method = BY_ANOTHER_METHOD[name]
    found = rq.estimate(network, rq.Delay(over), method="splitting", rel_error=0.03, seed=1)
    right = rq.estimate(network, rq.Delay(over), method=method, rel_error=0.015, seed=2)
    assert_right(found, right.value, cap=0.03, right_rel_error=right.rel_error)


@pytest.mark.long
def test_a_point_of_a_sweep_finds_a_cause_that_the_first_point_lacks():
    """The second queue loses next to nobody at first, and most of those who are lost at the end."""
    first = rq.Queue("first", arrivals=Exp(0.5), service=Exp(1), capacity=25)
    second = rq.Queue("second", arrivals=Exp(0.3), service=Exp(1), capacity=60)
    capacities = [60, 16, 14, 13]
    effort = {"method": "splitting", "rel_error": 0.04, "seed": 1}
    found = rq.sweep(
        rq.Network([first, second]), rq.Loss(), {"second.capacity": capacities}, **effort
    )

    def lost(load, capacity):
        return load * (1 - load) * load**capacity / (1 - load ** (capacity + 1))

    for point, capacity in zip(found.points, capacities, strict=True):
        assert_right(point.estimate, (lost(0.5, 25) + lost(0.3, capacity)) / 0.8, cap=0.04)


def test_later_points_start_from_the_first_and_give_the_same_digits_on_workers(monkeypatch):
    adopted, adopt = [], Value.adopt
    monkeypatch.setattr(Value, "adopt", lambda *given: adopted.append(adopt(*given)))
    asked = single(Exp(0.5), Exp(1)), rq.Delay(20), {"over": [20, 22]}
    effort = {"method": "splitting", "rel_error": 0.05, "seed": 1}
    with ThreadPoolExecutor(1) as pool:
        here, there = (rq.sweep(*asked, **effort, executor=each) for each in (None, pool))
    assert len(adopted) == 2
    for one, other in zip(here.points, there.points, strict=True):
        assert one.estimate.value == other.estimate.value
        assert_right(one.estimate, math.exp(-one.parameters["over"] / 2), cap=0.05)
