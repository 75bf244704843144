"""Every engine and layout, on every kernel, against the solved chain or the plain simulator."""

import math
from functools import cache

import numpy as np
import pytest

import rarequeue as rq
from checks import assert_near
from engines import TANGLE_TILT, assert_mean, each_layout, run
from models import LAWS, MM1, TANGLE, example, single, tandem
from rarequeue._inference.reading import mean_weight
from reference import chains, laws, simulator

QUESTIONS = {
    "total": rq.Overflow(7),
    "watched": rq.Overflow(4, watch=["b", "c"]),
    "elsewhere": rq.Overflow(4, watch="c", start={"a": 3, "c": 1}, until="watched-empty"),
    "not yet filled": rq.Overflow(3, watch="c", until="watched-empty"),
}


@cache
def solved(name):
    return chains.overflow(TANGLE, QUESTIONS[name])


@each_layout
@pytest.mark.parametrize("clocks", [False, True])
@pytest.mark.parametrize("tilt", [None, TANGLE_TILT], ids=["plain", "tilted"])
@pytest.mark.parametrize("name", QUESTIONS)
def test_markov_runs_match_the_solved_chain(kernel, name, tilt, clocks, layout):
    tally = run(TANGLE, QUESTIONS[name], 100_000, tilt, layout, clocks=clocks)
    assert_mean(tally.overflowed, tally.runs, solved(name), cap=0.016)


MIXED = rq.Network(
    [
        rq.Queue(
            "a",
            arrivals=rq.Gamma(0.6, 2),
            service=LAWS["uniform"],
            capacity=3,
            routes={"b": 0.7, "a": 0.1},
        ),
        rq.Queue("b", arrivals=rq.Erlang(2, 3), service=LAWS["coxian"], servers=2, routes={"c": 1}),
        rq.Queue("c", service=LAWS["hyperexponential"], servers="infinite", routes={"d": 0.5}),
        rq.Queue("d", arrivals=rq.Uniform(1, 9), service=LAWS["empirical"], routes={"e": 0.5}),
        rq.Queue("e", service=rq.Deterministic(0.9), routes={"a": 0.2}),
    ]
)
MIXED_TILT = rq.Tilt(
    arrivals={"a": -0.06, "b": -0.08, "d": -0.05},
    services={"a": 0.2, "b": 0.08, "c": 0.05, "d": 0.1},
    routes={"c": {"d": 0.55}},
)
MIXED_QUESTIONS = [rq.Overflow(6), rq.Overflow(4, watch=["b", "c"], start={"a": 2, "b": 3})]


@cache
def simulated(index):
    return simulator.simulate(MIXED, MIXED_QUESTIONS[index], 25_000, seed=1)


@each_layout
@pytest.mark.parametrize("tilt", [None, MIXED_TILT], ids=["plain", "tilted"])
@pytest.mark.parametrize("index", [0, 1])
def test_general_laws_match_the_plain_simulator(kernel, index, tilt, layout):
    right, error = simulated(index)
    assert error < 0.011
    tally = run(MIXED, MIXED_QUESTIONS[index], 150_000, tilt, layout)
    assert_mean(tally.overflowed, tally.runs, right, cap=0.008, right_rel_error=error)


@cache
def embedded(name, level):
    return chains.mg1_overflow(laws.arrivals_in_a_service(0.5, LAWS[name]), level)


@each_layout
@pytest.mark.parametrize("name", LAWS)
def test_a_tilted_queue_matches_its_embedded_chain_at_every_level(kernel, name, layout):
    network = single(rq.Exponential(0.5), LAWS[name])
    tilt = large_deviations(name)
    tally = run(network, rq.Overflow(12), 40_000, tilt, layout, curve=True, clocks=True)
    assert_mean(tally.overflowed, tally.runs, embedded(name, 12), cap=0.02)
    assert_mean(tally.curve[5], tally.runs, embedded(name, 5), cap=0.02)


@cache
def large_deviations(name):
    network = single(rq.Exponential(0.5), LAWS[name])
    return rq.estimate(network, rq.Overflow(12), method="static", runs=2, seed=1).tilt


def test_running_clocks_of_a_strongly_tilted_source_keep_the_variance_finite(kernel):
    # Weighing the whole of each running draw would have infinite variance: the rates are tripled.
    source = {"arrivals": rq.Exponential(0.5), "service": rq.Exponential(1e6), "routes": {"q": 1}}
    sink = rq.Queue("q", service=rq.Exponential(3))
    network = rq.Network([rq.Queue("a", **source), rq.Queue("b", **source), sink])
    tilt = rq.Tilt(arrivals={"a": -1, "b": -1}, services={"q": 2})
    tally = run(network, rq.Overflow(20, watch="q"), 50_000, tilt, clocks=True)
    assert_mean(tally.overflowed, tally.runs, 2 / (3**20 - 1), cap=0.0033)


@pytest.mark.parametrize("clocks", [False, True])
def test_weights_far_below_the_least_double_are_kept(kernel, clocks):
    tilt = rq.Tilt(arrivals={"q": -0.4}, services={"q": 0.4})
    tally = run(MM1, rq.Overflow(1500), 2000, tilt, clocks=clocks)
    reading = mean_weight(tally.overflowed, tally.runs)
    log_right = math.log(4 / 3) - 1500 * math.log(7 / 3)
    assert log_right < math.log(10) * -500
    assert_near(math.exp(reading.log_value - log_right), reading.rel_error, 1, cap=0.021)


@each_layout
@pytest.mark.parametrize("clocks", [False, True])
def test_statistics_give_the_closed_form_cross_entropy_optimum(kernel, clocks, layout):
    tilt = rq.Tilt(arrivals={"q": -0.4}, services={"q": 0.4})
    wanted = dict.fromkeys(["statistics", "keep_runs", "keep_statistics"], True)
    tally = run(MM1, rq.Overflow(10), 50_000, tilt, layout, clocks=clocks, **wanted)
    rows = tally.run_statistics.reshape(tally.runs, -1)[tally.run_peaks == 10]
    assert tally.statistics / tally.overflowed.sum == pytest.approx(rows.mean(axis=0))
    load = rq.mm1.cross_entropy_load(0.3, 0.7, 10)
    departures = 9 / (load - 1)
    steps = 9 + 2 * departures
    right = [departures, departures + 9, steps, steps, departures, departures + 9]
    for column, value in zip(rows.T, right, strict=True):
        assert_near(
            column.mean(), column.std() / column.mean() / len(rows) ** 0.5, value, cap=0.007
        )


@pytest.mark.parametrize("name", ["feedback", "five-nodes"])
def test_one_seed_gives_the_same_digits_on_any_number_of_threads(kernel, name):
    results = [
        rq.estimate(example(name), rq.Overflow(12), method="ce", runs=9000, seed=7, threads=threads)
        for threads in (1, 2, 5)
    ]
    records = [{**result.to_dict(), "seconds": 0} for result in results]
    assert records[0] == records[1] == records[2]
    assert results[0].kernel == kernel


def test_seeds_and_batches_give_different_runs(kernel):
    streams = [{"seed": 1}, {"seed": 2}, {"seed": 1, "batch": 1}]
    events = [run(MM1, rq.Overflow(9), 512, keep_runs=True, **s).run_events for s in streams]
    blocks = np.concatenate(events).reshape(-1, 256)
    assert len({block.tobytes() for block in blocks}) == 6


@each_layout
@pytest.mark.parametrize("runs", [1, 3, 17, 257])
def test_every_run_is_counted_once(kernel, runs, layout):
    tally = run(MIXED, rq.Overflow(5), runs, layout=layout, keep_runs=True)
    assert tally.runs == tally.peaks.sum() == len(tally.run_events) == runs
    assert tally.run_events.min() >= 1
    assert tally.run_events.sum() == tally.events


def test_a_run_that_meets_the_event_limit_is_reported(kernel):
    tally = run(MM1, rq.Overflow(10, start={"q": 5}), 1000, event_limit=4)
    assert (tally.cut_off.count, tally.events, tally.overflowed.count) == (1000, 4000, 0)


@each_layout
def test_departures_go_first_at_one_instant(kernel, layout):
    # Each customer leaves just as the next one comes; three times 0.1 exceeds 0.3 by rounding.
    tick = rq.Deterministic
    queue = run(
        tandem(tick(0.3), tick(0.1), tick(0.1), tick(0.1)), rq.Overflow(2), 50, None, layout
    )
    assert queue.overflowed.count == 0
    line = tandem(tick(100), tick(0.7), tick(0.7))
    handed_on = run(line, rq.Overflow(2, watch="q2", start={"q1": 20}), 50, None, layout)
    assert handed_on.overflowed.count == 0
    slower = tandem(tick(100), tick(0.7), tick(0.7001))
    assert run(slower, rq.Overflow(2, watch="q2", start={"q1": 2}), 50).overflowed.count == 50
