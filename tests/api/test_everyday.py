"""Plain questions: overloaded queues, common chances, and searches that must not give up."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarequeue as rq
from checks import assert_figure, assert_near, assert_right
from feature_models import Draw
from models import example, single
from rarequeue import Deterministic, Lognormal
from rarequeue import Exponential as Exp

ROUGH = {"rel_error": 0.05, "seed": 1}


def test_a_pool_that_is_too_small_loses_its_excess_after_a_long_timeout():
    network = single(Exp(750), Lognormal(0.005, 0.005), servers=3, patience=Deterministic(30))
    found = rq.estimate(network, rq.Loss(), rel_error=0.01, seed=1)
    assert_right(found, 1 - 600 / 750, cap=0.01)
    assert found.events < 2e7


@pytest.mark.parametrize(
    ("patience", "wait"),
    [
        # In the fluid limit, the share 1 / load outlasts the wait of those who are served.
        (Exp(mean=10), 10 * (1 - 1 / 1.5)),
        (rq.Uniform(0, 12), 4 - 4**2 / 24),
    ],
    ids=["one clock", "a deadline each"],
)
def test_customers_give_up_from_a_line_of_thousands(patience, wait):
    network = single(Exp(900), Exp(60), servers=10, patience=patience)
    found = rq.estimate(network, rq.Mean("wait"), rel_error=0.02, seed=1)
    assert_right(found, wait, cap=0.02, right_rel_error=1e-3)


def test_a_queue_behind_an_overloaded_one_gets_what_that_one_serves():
    keys = {"servers": 10, "patience": Deterministic(5), "routes": {"b": 1}}
    first = rq.Queue("a", arrivals=Exp(1300), service=Exp(100), **keys)
    found = rq.summary(rq.Network([first, rq.Queue("b", service=Exp(1250))]), **ROUGH)
    assert found.reliable
    assert_figure(found.queues[1].content, 0.8 / 0.2)


def test_an_urgent_class_does_not_feel_the_overload_of_the_other():
    keys = {"servers": 10, "discipline": "priority", "patience": {"b": Deterministic(5)}}
    queue = rq.Queue("q", arrivals={"a": Exp(600), "b": Exp(700)}, service=Exp(100), **keys)
    _, urgent, other = rq.summary(rq.Network([queue], classes=["a", "b"]), **ROUGH).queues
    assert_figure(urgent.wait, 1 / (1000 - 600))
    assert_figure(other.loss, 1 - 400 / 700)


def test_auto_takes_plain_runs_where_they_are_quick_and_wastes_none():
    arrivals = rq.Schedule([4, 7, 5], 20)
    network = single(arrivals, rq.Uniform(0.5, 1.5), servers=2, replicas=4, balance="shortest")
    auto, crude = (rq.estimate(network, rq.Delay(2), method=m, **ROUGH) for m in ("auto", "crude"))
    assert (auto.method, auto.reliable) == ("crude", True)
    assert auto.events <= 1.5 * crude.events


def test_what_the_model_fixes_is_exact():
    found = rq.summary(single(Deterministic(3600), Deterministic(3540)), seed=1)
    (queue,), (delay,) = found.queues, found.delays
    figures = [queue.wait, queue.waiting, queue.content, delay.mean, *delay.percentiles.values()]
    assert [each.value for each in figures] == pytest.approx([0, 0, 3540 / 3600, *[3540] * 7])
    assert found.reliable
    assert not any(each.rel_error for each in figures)


def test_a_percentile_on_an_atom_is_that_atom():
    network = single(Exp(3), rq.Empirical([1] * 989 + [7] * 11), servers="infinite")
    found = rq.summary(network, **ROUGH).delays[0].percentiles
    assert [found[at].value for at in ("50", "90", "99", "99.9")] == pytest.approx([1, 1, 7, 7])


def test_a_figure_that_is_out_of_reach_gets_a_bound():
    """A wait needs nine in service, whom arrivals that lie 0.1 apart bring only very seldom."""
    network = single(rq.Uniform(0.1, 0.5), rq.Uniform(0, 1), servers=9, replicas=1, speeds=[1])
    found = rq.summary(network, **ROUGH)
    waiting = found.queues[0].waiting
    assert found.reliable
    assert math.isinf(waiting.rel_error)
    assert 0 < waiting.interval[1] < 0.01


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_percentiles_stand_in_order_and_agree_with_the_mean(seed):
    draw = Draw(np.random.default_rng(seed), True, ("patience", "classes", "replicas", "batch"))
    found = rq.summary(draw.network(), rel_error=0.1, seed=seed)
    for delay in found.delays:
        times = [figure.value for figure in delay.percentiles.values()]
        assert times == sorted(times)
        # Each share of the customers stays at least as long as the percentile below it.
        shares = np.diff([*map(float, delay.percentiles), 100]) / 100
        assert shares @ times < delay.mean.value * (1 + 4.5 * delay.mean.rel_error)


def test_a_chance_too_small_to_write_meets_any_target():
    network = single(Exp(7500), Exp(200), servers=30, patience=Deterministic(30))
    found = rq.size(network, rq.Loss(), vary="servers", target=1e-6, seed=1)
    assert (found.setting, found.reliable) == (38, True)


def test_a_count_at_which_the_event_cannot_happen_is_settled_by_a_bound():
    """Two servers work off a full room of ten in 5 at most, and one can take 10."""
    network = single(Exp(1.6), rq.Uniform(0.5, 1), waiting_room=10, speeds=[1])
    found = rq.size(network, rq.Delay(5.5, waiting=True), vary="servers", target=0.01, **ROUGH)
    assert (found.setting, found.reliable, found.value) == (2, True, 0)
    assert found.interval[1] <= 0.01


@pytest.mark.parametrize(
    "keys",
    [
        {"arrivals": rq.MMPP([5, 30], [[-1e-6, 1e-6], [1e-3, -1e-3]]), "waiting_room": 5},
        {"breakdowns": {"up": Exp(1e-5), "down": Exp(0.01)}, "waiting_room": 30},
    ],
    ids=["burst", "outage"],
)
def test_no_bound_hides_a_rare_cause_from_a_size(keys):
    network = rq.Network([rq.Queue("q", **{"arrivals": Exp(5), **keys}, service=Exp(1), servers=6)])
    asked = {"vary": "servers", "target": 1.1e-3}
    right = rq.size(network, rq.Loss(), method="exact", **asked)
    found = rq.size(network, rq.Loss(), method="simulate", **asked, **ROUGH)
    assert found.setting_interval[0] <= right.setting <= found.setting_interval[1]
    assert found.setting_interval[1] - found.setting_interval[0] <= 1


def test_where_servers_slow_down_a_size_gives_both_ends():
    speeds = [1] * 12 + [0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3]

    def loss(servers):
        serving = np.minimum(np.arange(1, 41), servers)
        weights = np.cumprod(8 / (serving * np.take(speeds, serving - 1, mode="clip")))
        return weights[-1] / (1 + weights.sum())

    meeting = [servers for servers in range(1, 41) if loss(servers) <= 1e-4]
    network = single(Exp(8), Exp(1), speeds=speeds, capacity=40)
    found = rq.size(network, rq.Loss(), vary="servers", target=1e-4)
    assert (found.setting, found.up_to) == (meeting[0], meeting[-1])


def test_a_size_for_a_mean_is_that_of_pollaczek_and_khinchine():
    network = single(Exp(0.3), Lognormal(1, 1))
    found = rq.size(network, rq.Mean("wait"), vary="arrivals.rate", target=2, **ROUGH)
    low, high = found.setting_interval
    assert_near(found.setting, (high - low) / 3.92 / found.setting, 2 / 3, cap=0.03)
    assert (found.quantity, found.setting_unit) == ("mean wait (s)", "per s")


def test_a_target_above_a_half_is_explained():
    network = single("300/h", "4 min")
    found = rq.size(network, rq.Delay(20, waiting=True), vary="servers", target="80%")
    assert "share that may fail" in found.warnings[0]


def test_only_a_model_that_can_tip_over_is_searched_for_a_second_regime():
    backup = rq.Queue("backup", service=Exp(1), servers=2, waiting_room=0)
    front = rq.Queue("q", arrivals=Exp(1), service=Exp(2), capacity=3, spill={"backup": 1})
    assert not rq.Network([front, backup])._may_tip
    assert example("retry-storm")._may_tip


def test_a_sweep_says_each_warning_once():
    found = rq.sweep(single(Exp(8), Exp(1)), rq.Tail(30), {"servers": [5, 6, 7, 9]})
    (warning,) = found.warnings
    assert warning.startswith("At servers = 5, and likewise at 2 more: ")


def test_a_caveat_about_one_number_of_servers_goes_with_that_number():
    caveats = ["The log was short.", "With 2 servers, the model understates the risk."]
    for servers, kept in ((2, caveats), (3, caveats[:1])):
        network = rq.Network(single(Exp(1), Exp(1), servers=servers).queues, caveats=caveats)
        assert list(rq.estimate(network, rq.Tail(9)).warnings) == kept
