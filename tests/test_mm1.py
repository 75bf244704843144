"""The closed forms against sums over the gambler's walk, and the paper's findings on pilots."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from checks import assert_right
from models import MM1, single
from rarequeue import mm1
from reference import chains

RIGHT = (4 / 3) / ((7 / 3) ** 20 - 1)
loads = st.floats(0.05, 0.95)


def visits(up, down, level):
    """Entry (i, j): the sum over the walks from i + 1 to j + 1 of the product of their steps."""
    steps = np.diag([up] * (level - 2), 1) + np.diag([down] * (level - 2), -1)
    return np.linalg.inv(np.eye(level - 1) - steps)


@given(st.floats(0.05, 3), st.integers(2, 40))
def test_the_probability_is_that_of_the_solved_chain(load, level):
    right = chains.overflow(single(rq.Exponential(load), rq.Exponential(1)), rq.Overflow(level))
    assert mm1.overflow_probability(load, 1, level) == pytest.approx(right, rel=1e-9, abs=0)


def test_the_probability_is_the_papers():
    assert f"{mm1.overflow_probability(0.3, 0.7, 20):.3e}" == "5.826e-08"
    assert mm1.overflow_probability(1, 1, 8) == pytest.approx(1 / 8)


@given(loads, st.integers(3, 15))
def test_the_cross_entropy_optimum_counts_the_steps_of_overflowing_walks(load, level):
    green = visits(load / (1 + load), 1 / (1 + load), level)
    steps = green[0] @ green[:, -1] / green[0, -1]
    right = (steps + level - 1) / (steps - level + 1)
    assert mm1.cross_entropy_load(load, 1, level) == pytest.approx(right, rel=1e-7)


@given(loads)
def test_the_optimal_tilt_is_unstable_at_every_level_and_falls_to_the_exchanged_rates(load):
    tilted = [mm1.cross_entropy_load(load, 1, level) for level in range(2, 60)]
    assert tilted[0] == math.inf
    assert all(higher > lower > 1 / load for higher, lower in pairwise(tilted))
    assert mm1.cross_entropy_load(load, 1, 10**6) == pytest.approx(1 / load, rel=1e-4)


@pytest.mark.parametrize("tilted_load", [0.5, 7 / 3, 3.45])
def test_the_variance_is_the_sum_over_walks(tilted_load):
    up, down = 0.09 * (1 + tilted_load) / tilted_load, 0.49 * (1 + tilted_load)
    right = visits(up, down, 20)[0, -1] * up / RIGHT**2 - 1
    assert mm1.relative_variance(0.3, 0.7, 20, tilted_load) == pytest.approx(right)


def test_least_variance_lies_below_cross_entropy_and_they_meet():
    gaps = [
        mm1.cross_entropy_load(0.3, 0.7, level) / mm1.minimum_variance_load(0.3, 0.7, level) - 1
        for level in (5, 20, 200)
    ]
    assert 0 < gaps[2] < gaps[1] < gaps[0]
    assert gaps[2] < 0.01


def test_a_pilot_must_reach_level_seven_for_a_finite_variance():
    assert mm1.least_robust_pilot_level(0.3, 0.7, 20) == 7
    assert mm1.relative_variance(0.3, 0.7, 20, mm1.cross_entropy_load(0.3, 0.7, 6)) == math.inf


def errors_by_round(pilot_level, pilot_runs):
    """The median, over seeds, of the relative error in each round of 1,000 runs, as in table 1."""
    method = rq.methods.CrossEntropy(
        pilot_level=pilot_level, pilot_runs=pilot_runs, stage_runs=1000, iterations=6
    )
    results = [
        rq.estimate(MM1, rq.Overflow(20), method=method, runs=20_000, seed=seed)
        for seed in range(15)
    ]
    rounds = [[s.rel_error for s in result.stages if s.name == "tune"] for result in results]
    return results[0], np.median(rounds, axis=0)


def test_a_high_pilot_settles_at_once_and_a_low_one_takes_more_rounds():
    high, high_errors = errors_by_round(8, 10_000)
    low, low_errors = errors_by_round(2, 100)
    best = math.sqrt(
        mm1.relative_variance(0.3, 0.7, 20, mm1.cross_entropy_load(0.3, 0.7, 20)) / 1000
    )
    assert high_errors[1] < 1.2 * best
    assert low_errors[1] > 2 * best
    assert low_errors[-1] < 1.2 * best
    assert_right(high, RIGHT, cap=0.008)
    assert_right(low, RIGHT, cap=0.008)


def test_tuning_refuses_an_overloaded_queue():
    with pytest.raises(rq.InputError, match="below the service rate"):
        mm1.cross_entropy_load(1, 1, 5)
