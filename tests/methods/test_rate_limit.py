"""A token bucket. The tokens that it lacks are the customers of an M/D/1/K queue, which `exact`
solves. Other right values are from a bucket that is written out here."""

from dataclasses import replace

import numpy as np
import pytest

import rarequeue as rq
from checks import assert_right
from models import single
from rarequeue import Exponential as Exp
from rarequeue._model.dynamics import Gate


def limited(rate, burst, arrivals=0.8, **keys):
    keys = {"servers": "infinite", "rate_limit": {"rate": rate, "burst": burst}, **keys}
    law = arrivals if isinstance(arrivals, rq.Distribution) else Exp(arrivals)
    return single(law, keys.pop("service", rq.Lognormal(1, 1)), **keys)


def bucket(rate, burst, arrivals=0.8):
    return single(Exp(arrivals), rq.Deterministic(1 / rate), capacity=burst)


def solved(network, question):
    return rq.estimate(network, question, method="exact").value


def test_a_rare_loss_is_that_of_constant_service():
    found = rq.estimate(limited(1, 40), rq.Loss(), rel_error=0.05, seed=1)
    assert found.method == "splitting"
    assert_right(found, solved(bucket(1, 40), rq.Loss()), cap=0.05)


def test_the_spent_tokens_are_its_content():
    found = rq.estimate(limited(1, 6), rq.Tail(when="spent >= 4"), rel_error=0.02, seed=1)
    assert_right(found, solved(bucket(1, 6), rq.Tail(4)), cap=0.02)


def test_the_causes_of_a_loss_are_those_of_a_bucket_that_fills_steadily():
    """One server with no room to wait stands behind it, and a token is spent even if it is busy."""
    rng, count = np.random.default_rng(1), 400_000
    gaps, services = rng.gamma(0.5, 1, count).tolist(), rng.exponential(0.3, count).tolist()
    tokens, busy, lost = 3.0, 0.0, {"limited": 0, "full": 0}
    for gap, service in zip(gaps, services, strict=True):
        tokens, busy = min(tokens + 1.5 * gap, 3), busy - gap
        if tokens < 1:
            lost["limited"] += 1
            continue
        tokens -= 1
        lost["full"] += busy > 0
        busy = busy if busy > 0 else service
    model = limited(1.5, 3, rq.Gamma(0.5, 0.5), service=Exp(mean=0.3), servers=1, capacity=1)
    for cause, number in (*lost.items(), (None, sum(lost.values()))):
        found = rq.estimate(model, rq.Loss(cause=cause), rel_error=0.01, seed=1)
        assert_right(found, number / count, cap=0.01, right_rel_error=2 / number**0.5)


def test_replicas_share_one_bucket_and_the_refused_spill():
    front = replace(limited(1, 3, replicas=3).queues[0], spill={"spare": 1})
    model = rq.Network([front, rq.Queue("spare", service=Exp(1e3), servers="infinite")])
    found = rq.estimate(model, rq.Tail(1, watch="spare"), rel_error=0.02, seed=1)
    assert_right(found, 0.8 * solved(bucket(1, 3), rq.Loss()) / 1e3, cap=0.02, right_rel_error=1e-3)


def test_those_who_are_there_from_the_start_need_no_token():
    question = rq.Crossing(6, by=0.1, start={"q": 5})
    model = limited(1, 1, 2, service=rq.Deterministic(1))
    found = rq.estimate(model, question, rel_error=0.02, seed=1)
    assert_right(found, 1 - np.exp(-0.2), cap=0.02)


@pytest.mark.parametrize(("load", "burst"), [(0.5, 1), (0.9, 7), (1, 30), (3, 4)])
def test_the_traffic_equations_let_through_what_the_bucket_does(load, burst):
    lost = solved(bucket(1, burst, load), rq.Loss())
    assert Gate(1, burst).passing(load) == pytest.approx(1 - lost, rel=1e-6)


def test_a_limit_can_keep_a_queue_stable():
    rq.estimate(limited(0.7, 2, 5, servers=1), rq.Tail(2), rel_error=0.2, seed=1)
    with pytest.raises(rq.InputError, match="grows without bound"):
        rq.estimate(limited(1.5, 2, 5, servers=1), rq.Tail(2))


def test_retries_that_a_limit_cannot_clear_are_refused():
    front = replace(limited(0.7, 2).queues[0], spill={"orbit": 1})
    orbit = rq.Queue("orbit", service=Exp(1), servers="infinite", routes={"q": 1})
    with pytest.raises(rq.InputError, match="Raise the limit"):
        rq.estimate(rq.Network([front, orbit]), rq.Tail(9))


def test_a_rate_is_read_in_the_networks_unit(tmp_path):
    queue = rq.Queue("q", arrivals="1/s", service="1 s", rate_limit={"rate": "2/s", "burst": 5})
    network = rq.Network([queue], time_unit="min")
    assert network.queues[0].rate_limit == {"rate": 120, "burst": 5}
    (tmp_path / "m.toml").write_text(
        'time_unit = "min"\n[queues.q]\narrivals = "1/s"\nservice = "1 s"\n'
        'rate_limit = { Rate = "2/s", burst = "5" }\n'
    )
    assert rq.load(tmp_path / "m.toml") == network


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"rate_limit": {"rate": 1}}, 'both "rate" and "burst"'),
        ({"rate_limit": {"rate": 1, "burst": 0.5}}, "burst is 0.5"),
        ({"rate_limit": {"rate": "2 s", "burst": 1}}, 'such as "300/h"'),
        ({"rate_limit": 100}, "rate_limit"),
        ({"capacity": 2, "when_full": "block"}, "turns nobody away"),
        ({"spill": {"q": 1}}, "form a loop"),
    ],
)
def test_a_limit_with_no_meaning_is_refused(keys, said):
    with pytest.raises(rq.InputError, match=said):
        limited(1, 2, **keys)


@pytest.mark.long
def test_a_rare_flash_crowd_drains_the_bucket():
    """A crowd lasts for so long that it loses what it would for ever, but for the tokens that it
    finds. The usual traffic loses next to none."""
    crowd = rq.MMPP([0.2, 3], [[-1e-9, 1e-9], [1e-3, -1e-3]])
    found = rq.estimate(limited(1, 14, crowd), rq.Loss(), rel_error=0.02, seed=1)
    right = 1e-9 * 2000 * np.exp(-14 / 2000) / 0.2
    assert_right(found, right, cap=0.02, right_rel_error=1e-3)
