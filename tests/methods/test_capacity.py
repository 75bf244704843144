"""Shifts, autoscalers, groups, links and limits by class, against values found in other ways."""

import ciw
import numpy as np
import pytest
from scipy import stats

import rarequeue as rq
from capacity_models import capacity_case
from checks import assert_figure, assert_near, assert_right
from models import single
from rarequeue import Exponential as Exp
from reference import capacity

PLAIN = {"method": "crude", "seed": 1}
SCALER = {"min": 1, "max": 8, "target": 1.5, "every": 2, "startup": 3.5, "cooldown": 6}


def link(name="q", **keys):
    return rq.Queue(name, **{"bandwidth": 1000, **keys})


def test_shifts_interrupt_nobody_and_begin_no_service_beyond_their_count():
    rates, counts = [1, 3, 2], [0, 5, 2]
    model = single(rq.Schedule(rates, 2), Exp(1), servers={"counts": counts, "step": 2}, capacity=8)
    right = np.average(capacity.shift_losses(rates, counts, 2, 8), weights=rates)
    assert_right(rq.estimate(model, rq.Loss(), rel_error=0.01, seed=1), right, cap=0.01)


def test_ciw_agrees_on_shifts():
    def theirs():
        return ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(1.5)],
            service_distributions=[ciw.dists.Uniform(0.2, 1)],
            number_of_servers=[ciw.Schedule([3, 0, 1, 0], [4, 5, 9, 10])],
        )

    def late_share(seed):
        ciw.seed(seed)
        run = ciw.Simulation(theirs())
        run.simulate_until_max_time(400)
        return np.mean([own.waiting_time > 0.5 for own in run.get_all_records()])

    shares = [late_share(seed) for seed in range(12)]
    found = rq.estimate(rq.from_ciw(theirs()), rq.Delay(0.5, waiting=True), rel_error=0.01, seed=1)
    assert stats.sem(shares) < 0.04 * np.mean(shares)
    assert_right(found, np.mean(shares), cap=0.01, right_rel_error=0.04)


def test_an_autoscaler_follows_its_description():
    runs = np.array([capacity.autoscaled_run(2.5, SCALER, 2500, seed) for seed in range(8)])
    errors = stats.sem(runs) / runs.mean(axis=0)
    found = rq.summary(single(Exp(2.5), Exp(1), autoscale=SCALER), rel_error=0.02, seed=1).queues[0]
    assert errors.max() < 0.025
    for figure, right, error in zip(
        (found.content, found.replicas), runs.mean(axis=0), errors, strict=True
    ):
        assert_near(figure.value, figure.rel_error, right, cap=0.02, right_rel_error=error)


def test_an_autoscaler_with_no_range_is_so_many_replicas():
    model = single(Exp(1.5), Exp(1), autoscale=SCALER | {"min": 3, "max": 3})
    assert_right(rq.estimate(model, rq.Delay(4), rel_error=0.02, **PLAIN), np.exp(-2), cap=0.02)


def test_groups_are_solved_as_their_chain_is():
    model = single(Exp(1.2), Exp(1), group_times=[1, 1.1, 1.3], capacity=40)
    found = rq.estimate(model, rq.Loss(), method="exact")
    assert found.value == pytest.approx(capacity.group_loss(1.2, [1, 1.1, 1.3], 40), rel=1e-6)


@pytest.mark.parametrize("rate", [0.3, 2, 4])
def test_dynamic_batching_stays_just_below_inoues_bound(rate):
    """Inoue, "Queueing Analysis of GPU-Based Inference Servers with Dynamic Batching"."""
    fixed, each = 1.0, 0.15
    load, times = rate * each, (fixed + each * np.arange(1, 81)).tolist()
    light = (each + fixed) / 2 * (1 + 2 * rate * fixed + (1 - rate * fixed) / (1 + load))
    bound = min(light, 1.5 * fixed + each / 2 * (load + 2) / (1 + load)) / (1 - load)
    model = single(Exp(rate), rq.Deterministic(1), group_times=times)
    found = rq.estimate(model, rq.Mean("delay"), rel_error=0.003, seed=1)
    right = capacity.group_stay(rate, fixed, each, 80)
    assert 0.95 * bound < right <= bound
    assert_right(found, right, cap=0.003)


def test_limits_by_class_are_solved_as_their_product_form_is():
    queue = rq.Queue(
        "q",
        arrivals={"gold": Exp(2), "bronze": Exp(5)},
        service=Exp(1),
        servers=14,
        waiting_room=0,
        class_limits={"bronze": 4},
    )
    model = rq.Network([queue], classes=["gold", "bronze"])
    found = rq.estimate(model, rq.Loss(customer_class="gold"), method="exact")
    assert found.value == pytest.approx(capacity.first_class_loss((2, 5), (14, 4), 14), rel=1e-6)


def test_bytes_leave_a_buffer_as_they_are_sent():
    model = rq.Network([link(arrivals=Exp(0.8), size=rq.Gamma(2, 1000), buffer=4500)])
    right = capacity.link_loss(0.8, stats.gamma(2, scale=0.5).sf, 4.5, 1000)
    assert_right(rq.estimate(model, rq.Loss(), rel_error=0.01, seed=1), right, cap=0.01)


def test_a_rare_large_packet_is_met_beside_a_rare_backlog():
    """Each causes about half of the losses."""
    rare = 1e-8
    size = rq.Mixture([1 - rare, rare], [rq.Gamma(3, 1000), rq.Uniform(15_000, 25_000)])

    def longer(time):
        return stats.gamma(3, scale=1 / 3).sf(time) + rare * stats.uniform(15, 10).sf(time)

    model = rq.Network([link(arrivals=Exp(0.5), size=size, buffer=22_000)])
    found = rq.estimate(model, rq.Loss(), rel_error=0.05, seed=1)
    assert_right(found, capacity.link_loss(0.5, longer, 22), cap=0.05)


def test_a_packet_keeps_its_size_from_link_to_link():
    """In light traffic its stay is then twice one exponential time, and not the sum of two."""
    first = link("a", arrivals=Exp(1e-4), size=Exp(mean=1000), routes={"b": 1})
    found = rq.estimate(rq.Network([first, link("b")]), rq.Delay(6), rel_error=0.02, **PLAIN)
    assert_right(found, np.exp(-3), cap=0.02, right_rel_error=1e-3)


def test_a_link_is_busy_for_its_share_of_the_bandwidth():
    sizes = rq.Empirical([125, 1250], weights=[3, 1])
    model = rq.Network([link(arrivals="2/ms", size=sizes, bandwidth="10 Mb/s")])
    assert model.loads()["q"] == pytest.approx(0.65)
    assert_figure(rq.summary(model, rel_error=0.02, seed=1).queues[0].load, 0.65, cap=0.02)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"servers": {"counts": [0, 0], "step": 1}}, "all 0"),
        ({"servers": {"counts": [1, 2]}}, '"step"'),
        ({"autoscale": SCALER | {"min": 9}}, "max is 8"),
        ({"autoscale": {"max": 3}}, '"target" is missing'),
        ({"autoscale": SCALER, "replicas": 2}, "replicas"),
        ({"group_times": [1, 0]}, r"group_times\[1\]"),
        ({"group_times": [1, 2], "discipline": "sharing"}, "nobody waits for a group"),
        ({"class_limits": {"gold": 2}}, "gold"),
        ({"buffer": "64 KiB"}, "no bandwidth"),
        ({"size": "1500 B", "bandwidth": "1 Gb/s"}, "both service and bandwidth"),
    ],
)
def test_a_key_with_no_meaning_is_refused(keys, said):
    with pytest.raises(rq.InputError, match=said):
        single(Exp(0.5), Exp(1), **keys)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_rare_events_of_seeded_models(seed):
    case = capacity_case(seed)
    found = rq.estimate(case.network, case.question, method="simulate", rel_error=0.05, seed=1)
    assert_right(found, 10**case.log10, cap=0.05, right_rel_error=case.rel_error)


def test_a_backlog_that_lasts_into_the_next_period_is_counted():
    """A tenth of these losses need one. Nobody serves in the first step."""
    rates, counts = [1.55, 0.71, 2.73], [0, 1, 6]
    servers = {"counts": counts, "step": 12}
    network = single(rq.Schedule(rates, 12), Exp(1), servers=servers, capacity=45)
    found = rq.estimate(network, rq.Loss(), method="splitting", rel_error=0.015, seed=1)
    right = np.average(capacity.shift_losses(rates, counts, 12, 45), weights=rates)
    assert_right(found, right, cap=0.015)
