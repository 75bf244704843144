"""A few runs through each sampler and engine: short enough to repeat under the sanitizers."""

import numpy as np
import pytest

import rarequeue as rq
from checks import assert_near
from engines import TANGLE_TILT, each_layout, run
from models import HEAVY, LAWS, TANGLE, every_rule, example, single

EVERY_LAW = {**LAWS, **HEAVY, "deterministic": rq.Deterministic(0.8)}


@each_layout
def test_the_curve_counts_the_runs_that_reached_each_level(kernel, layout):
    cases = [(TANGLE, TANGLE_TILT)]
    for name, law in EVERY_LAW.items():
        tilt = rq.Tilt(services={"q": 0.1}) if name in LAWS else None
        cases.append((single(rq.Exponential(1.5), law, servers=2), tilt))
    for network, tilt in cases:
        tally = run(network, rq.Overflow(5), 600, tilt, layout, curve=True, statistics=True)
        reached = np.cumsum(tally.peaks[::-1])[::-1]
        assert [sums.count for sums in tally.curve[2:]] == reached[2:].tolist()
        assert tally.curve[5].sum == pytest.approx(tally.overflowed.sum)


@pytest.mark.parametrize(
    ("model", "question", "method"),
    [
        ("pool", rq.Crossing(90, by=2), "conditional"),
        ("pool", rq.Crossing(90, by=2), rq.methods.PiecewiseCrossEntropy(iterations=0)),
        ("mm1", rq.Crossing(8, by=20), "regenerative"),
        ("tandem", rq.Overflow(6, watch="second"), "reversal"),
        ("tandem", rq.Overflow(6), rq.methods.Subsolution(thickness=1)),
        ("tandem", rq.Overflow(6), "stochastic-approximation"),
        ("tandem", rq.Overflow(3), rq.methods.Splitting(population=8)),
        ("feedback", rq.Delay(20), rq.methods.Guided(population=8)),
        ("tandem", rq.Tail(5, watch="second"), "reversal"),
        ("mm1", rq.Delay(20), "twisting"),
        ("mm1", rq.Tail(9), "twisting"),
        ("tandem", rq.Delay(12), "twisting"),
        ("tandem", rq.Delay(2), "crude"),
    ],
)
def test_a_final_stage_makes_the_runs_asked(kernel, model, question, method):
    result = rq.estimate(example(model), question, method=method, runs=300, seed=1)
    assert result.stages[-1].runs == 300
    assert 0 < result.value < 1


@pytest.mark.parametrize(
    ("discipline", "balance", "question"),
    [
        ("fcfs", "random", rq.Loss()),
        ("priority", "round-robin", rq.Delay(2, waiting=True, watch="front", customer_class="b")),
        ("preemptive", "two-choices", rq.Delay(5)),
        ("sharing", "shortest", rq.Delay(4, customer_class="a")),
    ],
)
def test_particles_under_every_rule_score_what_plain_runs_do(discipline, balance, question):
    network = every_rule(discipline, balance, lambda mean: rq.Gamma(2, mean))
    plain, split = (
        rq.estimate(network, question, method=method, runs=64, seed=1)
        for method in ("crude", rq.methods.Guided(population=40))
    )
    assert_near(
        split.value, split.rel_error, plain.value, cap=0.15, right_rel_error=plain.rel_error
    )


def test_the_chain_of_every_rule_gives_what_plain_runs_do():
    asked = (
        every_rule("preemptive", "shortest", lambda mean: rq.Exponential(mean=mean)),
        rq.Crossing(3, by=1),
    )
    plain = rq.estimate(*asked, method="crude", runs=16, seed=1)
    assert_near(plain.value, plain.rel_error, rq.estimate(*asked, method="exact").value, cap=0.05)
