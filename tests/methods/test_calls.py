"""Calls and closed users, against published results, formulas, and models that mean the same."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarequeue as rq
from checks import assert_figure, assert_near, assert_right
from rarequeue import Deterministic, Lognormal
from rarequeue import Exponential as Exp
from service_models import Draw, chance_of_failing, client, lognormal_tail

PLAIN = {"method": "crude", "rel_error": 0.02, "seed": 1}
LEAF = rq.Queue("leaf", service=Lognormal(1, 1.5), servers="infinite")


def assert_plain(network, question, right, **options):
    assert_right(rq.estimate(network, question, **PLAIN | options), right, cap=0.02)


def exactly(question, *queues, **keys):
    return rq.estimate(rq.Network(queues, **keys), question, method="exact").value


def test_a_fork_join_of_two_has_the_mean_of_flatto_and_hahn():
    shards = rq.Queue("shard", service=Exp(1), replicas=2)
    network = rq.Network([client(Exp(0.6), {"to": "shard", "fanout": 2}), shards])
    assert_plain(network, rq.Mean("delay"), (12 - 0.6) / (8 * (1 - 0.6)), rel_error=0.005)


def test_redundancy_has_the_mean_of_gardner_and_others():
    call = {"to": "shard", "fanout": 2, "quorum": 1, "cancel": True}
    network = rq.Network([client(Exp(2), call), rq.Queue("shard", service=Exp(1), replicas=4)])
    assert_plain(network, rq.Mean("delay"), 0.85, rel_error=0.003)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"retries": 2, "backoff": 1.0},
        {"hedge": 1.0},
        {"hedge": 0.5, "retries": 1, "cancel": True},
        {"fanout": 5, "quorum": 3},
        {"times": 3, "chance": 0.4},
    ],
    ids=str,
)
def test_a_call_fails_as_its_formula_says(keys):
    call = {"to": "leaf", "timeout": 1.5, **keys}
    right = chance_of_failing(call, lognormal_tail(1, 1.5))
    assert_plain(rq.Network([client(Exp(2), call), LEAF]), rq.Failure(), right)


def test_backoffs_grow_by_their_factor():
    call = {"to": "leaf", "timeout": 1, "retries": 3, "backoff": 2, "backoff_factor": 3}
    network = rq.Network([client(Exp(1), call), replace(LEAF, service=Deterministic(5))])
    found = rq.estimate(network, rq.Percentile(50), **PLAIN)
    assert found.value == pytest.approx(4 + 2 + 6 + 18)


def test_a_budget_limits_the_retries():
    call = {"to": "leaf", "timeout": 1, "retries": 3, "retry_budget": "25%"}
    network = rq.Network([client(Exp(1), call), replace(LEAF, service=Deterministic(5))])
    (found,) = rq.summary(network, rel_error=0.05, seed=1).calls
    assert_figure(found.retries, 0.25)
    assert (found.failure.value, found.wasted.value) == pytest.approx((1, 1))


def test_a_reply_at_the_instant_of_the_timeout_is_in_time():
    call = {"to": "leaf", "timeout": 2}
    network = rq.Network([client(Exp(1), call), replace(LEAF, service=rq.Empirical([2, 2, 2, 3]))])
    assert_plain(network, rq.Failure(), 0.25)


def test_an_optional_call_only_delays():
    calls = [[{"to": "leaf", "timeout": 1, "optional": True}, {"to": "fixed"}]]
    fixed = rq.Queue("fixed", service=Deterministic(0.5), servers="infinite")
    network = rq.Network([client(Exp(1), *calls), LEAF, fixed])
    assert_plain(network, rq.Failure(0.8), lognormal_tail(1, 1.5)(0.8))
    with pytest.raises(rq.InputError, match="none can fail"):
        rq.estimate(network, rq.Failure())


@pytest.mark.parametrize("cancel", [False, True])
def test_a_timeout_leaves_the_work_to_be_done_unless_it_cancels(cancel):
    """With cancelling, it is Barrer's queue with a limit on the whole stay."""
    call, load = {"to": "api", "timeout": 4, "cancel": cancel}, 0.7
    late = math.exp(-4 * (1 - load))
    right = late * (1 - load) / (1 - load * late) if cancel else late
    network = rq.Network([client(Exp(load), call), rq.Queue("api", service=Exp(1))])
    assert_plain(network, rq.Failure(), right)


def test_a_caller_that_releases_its_server_is_a_tandem():
    first = rq.Queue("a", arrivals=Exp(1.5), service=Exp(1), servers=2, routes={"b": 1})
    second = rq.Queue("b", service=Exp(2))
    caller = replace(first, routes={}, calls=[{"to": "b"}], while_calling="release")
    assert_plain(rq.Network([caller, second]), rq.Delay(10), exactly(rq.Delay(10), first, second))


@pytest.mark.parametrize(
    "keys",
    [
        {"discipline": "preemptive"},
        {"discipline": "sharing", "service": rq.Erlang(2, 1)},
        {"patience": Exp(0.5)},
        {"replicas": 2, "balance": "shortest", "capacity": 2},
        {"breakdowns": {"up": Exp(0.1), "down": Exp(1)}},
        {"when_full": "block", "capacity": 2},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_a_try_is_a_customer_like_any_other(keys):
    arrivals, classes = {"gold": Exp(0.3), "tin": Exp(0.5)}, ["gold", "tin"]
    queue = rq.Queue("q", **{"service": Exp(1), "capacity": 4, **keys})
    question = rq.Loss(watch="q", customer_class="tin")
    right = exactly(question, replace(queue, arrivals=arrivals), classes=classes)
    network = rq.Network([client(arrivals, {"to": "q"}), queue], classes=classes)
    assert_plain(network, rq.Failure(customer_class="tin"), right)


@pytest.mark.parametrize("service", [Exp(1), rq.Erlang(2, 1)], ids=["one clock", "a clock each"])
@pytest.mark.parametrize("discipline", ["fcfs", "preemptive", "sharing"])
def test_a_cancelled_try_leaves_from_wherever_it_stands(service, discipline):
    """Each customer is at the queue for just as long as its caller waits, by Little's law."""
    call = {"to": "q", "timeout": Exp(0.3), "cancel": True}
    back = rq.Queue("back", service=Exp(1.2), capacity=1, when_full="block")
    onward = {} if discipline == "sharing" else {"back": 1}
    queue = rq.Queue("q", service=service, servers=2, discipline=discipline, routes=onward)
    arrivals = {"gold": Exp(0.7), "tin": Exp(0.9)}
    network = rq.Network([client(arrivals, call), queue, back], classes=list(arrivals))
    held = rq.Tail(when="client.content == q.content + back.content")
    assert rq.estimate(network, held, method="crude", runs=8, seed=1).value == pytest.approx(1)


def test_a_failure_with_no_calls_is_a_loss_or_a_late_stay():
    """Of those who wait longer than a time, some give up later."""
    desk = rq.Queue("q", arrivals=Exp(2), service=Exp(1), servers=2, capacity=3)
    lost, late = (exactly(each, desk) for each in (rq.Loss(), rq.Delay(0.5, waiting=True)))
    assert_plain(rq.Network([desk]), rq.Failure(0.5, waiting=True), lost + (1 - lost) * late)
    assert rq.estimate(rq.Network([desk]), rq.Failure()).value == lost


def test_a_summary_has_each_call():
    call = {"to": "leaf", "timeout": 1, "retries": 1}
    network = rq.Network([client(Exp(2), call), replace(LEAF, service=Exp(1))])
    found, late = rq.summary(network, rel_error=0.02, seed=1), math.exp(-1)
    (own,) = found.calls
    for figure, right in (
        (own.latency, (1 - late) * (1 + late)),
        (own.failure, late**2),
        (own.tries, 1 + late),
        (own.retries, late),
        (own.wasted, 2 * late),
        (found.delays[0].failure, late**2),
    ):
        assert_figure(figure, right)
    assert rq.Summary.from_json(found.to_json()).calls == found.calls


def test_a_load_counts_the_time_that_a_server_is_held():
    calls = [{"to": "leaf", "times": 2}]
    api = rq.Queue("api", arrivals=Exp(1), service=Exp(1), servers=4, calls=calls)
    assert rq.Network([api, LEAF]).loads()["api"] == pytest.approx(0.75)
    assert_figure(rq.summary(rq.Network([api, LEAF]), rel_error=0.02, seed=1).queues[0].load, 0.75)
    with pytest.raises(rq.InputError, match=r"load is 1\.5"):
        rq.estimate(rq.Network([replace(api, servers=2), LEAF]), rq.Delay(1))


def test_splitting_finds_a_rare_failure_of_a_hedged_call():
    call = {"to": "leaf", "timeout": 20, "hedge": 3, "cancel": True}
    network = rq.Network([client(Exp(0.5), call), LEAF])
    found = rq.estimate(network, rq.Failure(), method="splitting", rel_error=0.1, seed=1)
    assert_right(found, chance_of_failing(call, lognormal_tail(1, 1.5)), cap=0.1)


def test_a_rare_call_is_forced():
    slow = rq.Queue("slow", service=Deterministic(100), servers="infinite")
    calls = [{"to": "slow", "chance": 1e-9}, {"to": "leaf"}]
    network = rq.Network([client(Exp(2), *calls), slow, replace(LEAF, service=Exp(0.6))])
    found = rq.estimate(network, rq.Delay(40), rel_error=0.05, seed=1)
    assert_right(found, 1e-9 + math.exp(-24), cap=0.05)
    assert "calls from" in found.shocks[0].cause


def mean_value_analysis(users, think, demands):
    """The throughput and the contents of single servers (Reiser and Lavenberg)."""
    contents = np.zeros(len(demands))
    for present in range(1, users + 1):
        stays = np.multiply(demands, 1 + contents)
        throughput = present / (think + stays.sum())
        contents = throughput * stays
    return throughput, contents


def two_tiers(users, think):
    web = rq.Queue("web", arrivals=rq.Closed(users, think), service=Exp(4), routes={"db": 0.8})
    return rq.Network([web, rq.Queue("db", service=Exp(3))])


@pytest.mark.parametrize(("users", "think"), [(1, 2), (30, 10), (7, 0), (100_000, 26_000)])
def test_closed_users_are_solved_as_by_mean_value_analysis(users, think):
    throughput, contents = mean_value_analysis(users, think, [1 / 4, 0.8 / 3])
    network = two_tiers(users, think and Exp(mean=think))
    found = rq.estimate(network, rq.Mean("content", watch="db"))
    assert (found.method, found.value) == ("exact", pytest.approx(contents[1], rel=1e-6))
    busy = rq.estimate(network, rq.Tail(1, watch="web"), method="exact")
    assert busy.value == pytest.approx(throughput / 4, rel=1e-6)


@pytest.mark.parametrize("think", [Exp(0.1), Lognormal(10, 20), Deterministic(10), 0], ids=str)
def test_closed_users_are_simulated_to_their_solved_values(think):
    network = two_tiers(30 if think else 4, think)
    for question in (rq.Tail(3, watch="db"), rq.Delay(0.5, waiting=True, watch="db")):
        assert_plain(network, question, rq.estimate(network, question, method="exact").value)


def test_a_user_who_is_turned_away_thinks_again():
    """That is Engset's formula."""
    weights = [math.comb(9, busy) * 0.5**busy for busy in range(4)]
    desk = rq.Queue("q", arrivals=rq.Closed(10, "2 s"), service="1 s", servers=3, waiting_room=0)
    assert_plain(rq.Network([desk]), rq.Loss(), weights[-1] / sum(weights))


def storm(rate):
    call = {"to": "api", "timeout": 0.6, "retries": 3, "backoff": rq.Uniform(0, 0.1)}
    return rq.Network([client(Exp(rate), call), rq.Queue("api", service=Exp(50), servers=4)])


@pytest.mark.long
def test_retries_that_can_keep_a_network_congested_give_it_two_regimes():
    """Until a try times out, it is M/M/4."""
    found = rq.estimate(storm(185), rq.Delay(0.05), rel_error=0.05, seed=1)
    right = exactly(rq.Delay(0.05), replace(storm(185).queues[1], arrivals=Exp(185)))
    assert_right(found, right, cap=0.05)
    assert "two regimes" in found.warnings[0]
    tipping = found.tipping
    plain = rq.estimate(storm(185), rq.MeanTime(tipping.level), method="crude", runs=64, seed=2)
    assert_near(
        tipping.value, tipping.rel_error, plain.value, cap=0.2, right_rel_error=plain.rel_error
    )


def test_an_answer_that_depends_on_where_the_usual_regime_ends_is_flagged():
    """A request fails only after four timeouts, and so only as the network tips over."""
    call = {"to": "api", "timeout": 20, "retries": 3}
    network = rq.Network([client(Exp(0.55), call), rq.Queue("api", service=Exp(1))])
    found = rq.estimate(network, rq.Failure(), rel_error=0.1, seed=1)
    assert found.rel_error <= 0.1
    assert not found.reliable
    assert any("That is so often" in warning for warning in found.warnings)


def test_a_budget_of_retries_leaves_one_regime():
    (root, api), budget = storm(150).queues, {"retry_budget": 0.1}
    network = rq.Network([replace(root, calls=[{**root.calls[0], **budget}]), api])
    assert rq.estimate(network, rq.Delay(0.1), rel_error=0.05, seed=1).tipping is None


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_every_request_of_any_model_ends(seed):
    """A request that was forgotten would keep an incident's run from ending."""
    network = Draw(np.random.default_rng(seed)).mixed_network()
    question = rq.Incident({"db.speed": 0, "shard.replicas": 1}, lasting=20, until=30, over=1)
    found = rq.estimate(network, question, method="crude", runs=4, seed=seed, threads=1)
    assert found.timeline[-1].arrivals.value > 0
    assert 0 < found.value < 100


def test_a_budget_is_drained_before_a_run_counts():
    """Every first attempt is late with the chance 1/e, and the budget pays for a tenth of one."""
    call = {"to": "leaf", "timeout": 1, "retries": 1, "retry_budget": 0.1}
    network = rq.Network([client(Exp(0.5), call), replace(LEAF, service=Exp(1))])
    found = rq.estimate(network, rq.Failure(), method="splitting", rel_error=0.01, seed=1)
    assert_right(found, math.exp(-1) - 0.1 * (1 - math.exp(-1)), cap=0.01)
