"""Slow and rare causes. Each right value comes from a formula or a chain, never from runs."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarequeue as rq
from checks import assert_near, assert_right
from models import HEAVY, LAWS, MM1, single, tandem
from rarequeue import Deterministic as Fixed
from rarequeue import Exponential as Exp
from rarequeue._arrays import expected_stays
from rarequeue._inference.stopping import Goal
from rarequeue._methods.long_run.flows import flow_doubts
from rarequeue._methods.means.taking import Aims, take_census
from rarequeue._methods.shocks.bands import time_bands
from rarequeue._methods.shocks.causes import Causes
from rarequeue._model.problem import Problem
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.session import Session


def bursty(rates, entering, leaving):
    return rq.MMPP(rates, [[-entering, entering], [leaving, -leaving]])


def rare_batch(size, chance):
    return {"sizes": [1, size], "probs": [1 - chance, chance]}


def simulated(network, question, method="simulate", **options):
    return rq.estimate(network, question, method=method, rel_error=0.04, seed=1, **options)


def census(network):
    """The figures of the first queue as runs see them, though the model may fix some."""
    aims = Aims(lambda seen: [seen.layout.of_queue(0, None)["content"]])
    found, doubts = take_census(Problem(network, rq.Delay(0)), aims, Goal(0.03), Session(1, 2, 60))
    assert not doubts
    return {name: found.read(ratio) for name, ratio in found.layout.of_queue(0, None).items()}


def solved(network, question):
    return rq.estimate(network, question, method="exact").value


OUTAGE = {"up": Exp(1e-7), "down": Exp(mean=100)}
SHOCKED = {
    "burst": single(bursty([0.3, 2], 1e-7, 1e-2), Exp(1), capacity=14),
    "outage": single(Exp(0.3), Exp(1), capacity=14, breakdowns=OUTAGE),
    "batch": single(Exp(0.3), Exp(1), capacity=14, batch=rare_batch(40, 3e-7)),
    "long service": single(Exp(0.3), rq.Hyperexponential([1 - 3e-7, 3e-7], [1, 100]), capacity=14),
}
QUESTIONS = [
    rq.Tail(11),
    rq.Loss(),
    rq.Delay(16, waiting=True),
    rq.MeanTime(13),
    rq.Overflow(13),
    rq.Crossing(13, by=300),
]


@pytest.mark.parametrize("question", QUESTIONS, ids=lambda question: type(question).__name__)
@pytest.mark.parametrize("shock", SHOCKED)
def test_each_kind_of_shock_counts_in_each_question(shock, question):
    result = simulated(SHOCKED[shock], question, "guided")
    assert_right(result, solved(SHOCKED[shock], question), cap=0.04)
    assert len(result.shocks) == 1


@pytest.mark.parametrize(
    ("method", "shock", "question"),
    [
        ("crude", "outage", rq.Loss()),
        ("splitting", "batch", rq.Tail(11)),
        ("restart", "burst", rq.Loss()),
    ],
)
def test_a_named_method_meets_the_shocks_too(method, shock, question):
    result = simulated(SHOCKED[shock], question, method)
    assert_right(result, solved(SHOCKED[shock], question), cap=0.04)
    assert result.method == method


def test_twisting_meets_a_rare_mode_of_the_service():
    network = single(Exp(0.5), rq.Hyperexponential([1 - 1e-7, 1e-7], [1, 300]))
    question = rq.Delay(20, waiting=True)
    assert_right(simulated(network, question, "twisting"), solved(network, question), cap=0.04)


def test_phases_that_outlast_any_run_are_mixed_by_their_shares():
    network = single(bursty([0.3, 0.8], 1e-9, 1e-7), Exp(1))
    result = simulated(network, rq.Tail(6))
    assert_right(result, (100 * 0.3**6 + 0.8**6) / 101, cap=0.04)
    assert result.shocks[0].share == pytest.approx(0.8**6 / (100 * 0.3**6 + 0.8**6), abs=0.05)


def test_a_weekly_peak_of_ten_minutes_is_met():
    network = single(rq.Schedule([1] * 500 + [3] + [1] * 507, 600), Fixed(1), servers="infinite")
    right = (1007 * stats.poisson.sf(7, 1) + stats.poisson.sf(7, 3)) / 1008
    assert_right(simulated(network, rq.Tail(8)), right, cap=0.04, right_rel_error=1e-3)


def test_a_window_that_may_hold_several_outages_is_answered_plainly():
    """The right value is from the chain."""
    network = single(Exp(1), Exp(5), capacity=20, breakdowns={"up": Exp(4e-5), "down": Exp(0.01)})
    question = rq.Crossing(12, by=6000)
    right = rq.estimate(network, question, method="exact").value
    assert right > 0.15
    assert_right(simulated(network, question), right, cap=0.04)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_split_calm_runs_do_not_hide_a_heavy_tail(seed):
    """Long stays come from one long service. The right value mixes the solves of the two phases."""
    rates, law, question = [0.5, 0.7], rq.Lognormal(1, 0.92), rq.Delay(79)
    network = single(rq.MMPP(rates, [[-3e-8, 3e-8], [1e-6, -1e-6]]), law)
    weights = np.multiply(rates, [1e-6, 3e-8])
    parts = [rq.estimate(single(Exp(rate), law), question, method="exact").value for rate in rates]
    found = rq.estimate(network, question, method="simulate", rel_error=0.04, seed=seed)
    assert_right(found, weights @ parts / weights.sum(), cap=0.04, right_rel_error=2e-3)


def test_maintenance_keeps_its_quiet_hour():
    calendar = {"up": Fixed(23.5 * 3600), "down": Fixed(1800)}
    arrivals = rq.Schedule([2] * 23 + [0.1], 3600)
    network = single(arrivals, Exp(100), servers="infinite", breakdowns=calendar)
    right = 0.1 * 1200 / (3600 * (2 * 23 + 0.1))
    assert_right(simulated(network, rq.Delay(600, waiting=True)), right, cap=0.04)


def test_a_nightly_job_holds_up_the_other_class():
    arrivals, service = {"user": Exp(5), "job": Fixed(86400)}, {"user": Exp(100), "job": Fixed(600)}
    network = rq.Network([rq.Queue("q", arrivals=arrivals, service=service)], classes=list(service))
    result = simulated(network, rq.Delay(60, waiting=True, customer_class="user"))
    # The backlog of 600 falls at the rate 0.95.
    assert_right(result, 540 / 0.95 / 86400, cap=0.04, right_rel_error=1e-3)


def test_a_rare_route_to_a_slow_queue_is_taken():
    front = rq.Queue("a", arrivals=Exp(1), service=Exp(5), routes={"b": 1e-7})
    network = rq.Network([front, rq.Queue("b", service=Exp(mean=1e4), servers="infinite")])
    right = math.exp(-16) + 1e-7 * math.exp(-4e-4)
    assert_right(simulated(network, rq.Delay(4), "guided"), right, cap=0.04)


def test_a_summary_counts_one_service_in_ten_million():
    rare, long = 1e-7, 2000
    law = rq.Hyperexponential([1 - rare, rare], [1, long])
    found = census(single(Exp(0.5), law))
    right = 0.5 * (1 - rare + rare * long**2) / (1 - 0.5 * law.mean)
    assert_near(math.exp(found["wait"].log_value), found["wait"].rel_error, right, cap=0.03)


def test_a_summary_counts_day_and_night():
    network = single(bursty([0.2, 2], 1e-6, 3e-6), Exp(10))
    flow = census(network)["throughput"]
    assert_near(math.exp(flow.log_value), flow.rel_error, 0.75 * 0.2 + 0.25 * 2, cap=0.03)


def test_a_size_allows_for_the_burst():
    network = single(bursty([2, 6], 1e-6, 1e-3), Exp(1), servers=5, waiting_room=0)
    asked = {"vary": "servers", "target": 1.5e-4, "seed": 1}
    found = rq.size(network, rq.Loss(), method="simulate", rel_error=0.05, **asked)
    assert found.reliable
    assert found.setting == rq.size(network, rq.Loss(), method="exact", **asked).setting == 11


def test_a_percentile_beyond_the_plateau_of_an_outage_is_found():
    outage = {"up": Exp(1e-6), "down": Fixed(500)}
    network = single(Exp(1), Exp(100), servers="infinite", breakdowns=outage)
    result = simulated(network, rq.Percentile(99.99, waiting=True))
    # The last 400 of each outage hold a share of 4e-4 of the arrivals.
    assert_right(result, 500 - 1e-4 * (1e6 + 500), cap=0.04)


def test_the_path_names_each_shock_with_its_share():
    path = rq.typical_path(SHOCKED["outage"], rq.Loss(), seed=1)
    calm = solved(single(Exp(0.3), Exp(1), capacity=14), rq.Loss())
    right = 1 - calm / solved(SHOCKED["outage"], rq.Loss())
    assert path.shocks[0].share == pytest.approx(right, abs=0.02)
    assert path.shocks[0].cause in " ".join(path.story).lower()


def test_threads_do_not_change_a_forced_answer_and_json_keeps_it():
    one, two = (simulated(SHOCKED["burst"], rq.Loss(), threads=count) for count in (1, 2))
    assert (one.value, one.shocks, one.method) == (two.value, two.shocks, "forcing")
    assert rq.Estimate.from_json(one.to_json()).shocks == one.shocks


def test_a_shock_that_cannot_be_forced_is_bounded_and_named():
    question = rq.Crossing(11, by=40, start={"q": 1})
    result = rq.estimate(SHOCKED["outage"], question, method="guided", rel_error=0.1, seed=1)
    assert not result.reliable
    assert "outages" in " ".join(result.warnings)


def test_a_shock_that_cannot_matter_leaves_a_plain_question_reliable():
    question = rq.Crossing(2, by=60, start={"q": 1})
    result = simulated(SHOCKED["outage"], question)
    assert_right(result, solved(SHOCKED["outage"], question), cap=0.04)


def test_a_rare_recovery_from_the_start_is_not_passed_over():
    question = rq.MeanTime(30, watch="q2", start={"q1": 55})
    result = simulated(tandem(0.3, 8, 1), question)
    assert not result.reliable
    assert "rare recovery" in result.warnings[0]


def test_runs_that_bring_the_wrong_flow_are_doubted():
    assert flow_doubts(MM1, 63.3, 39.8, 0.015)
    assert not flow_doubts(MM1, 63.3, 62.0, 0.015)


@pytest.mark.parametrize("law", [*LAWS.values(), *HEAVY.values()], ids=[*LAWS, *HEAVY])
def test_a_model_with_one_time_scale_has_no_shock(law):
    assert not Causes(Lowering(Problem(single(Exp(0.5), law), rq.Tail(9))))


@given(st.sampled_from([*LAWS.values(), *HEAVY.values()]), st.floats(0, 1.3))
def test_the_bands_of_a_law_cover_it_once(law, start):
    core = Lowering(Problem(single(Exp(0.1), law), rq.Tail(3))).activities[0].law
    lows, highs, chances = np.transpose(list(time_bands(core, start)))
    assert chances.sum() == pytest.approx(1)
    assert (chances > 0).all()
    assert (lows[1:] >= highs[:-1]).all()


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_the_stays_of_a_chain_are_the_inverse_of_its_rates(size, seed):
    rng = np.random.default_rng(seed)
    moves, exits = rng.random((size, size)), 0.01 + rng.random(size)
    right = np.linalg.inv(np.diag(moves.sum(axis=1) + exits) - moves)
    assert expected_stays(moves, exits) == pytest.approx(right)
    assert expected_stays(moves, 1e-200 * exits) @ (1e-200 * exits) == pytest.approx(1)
