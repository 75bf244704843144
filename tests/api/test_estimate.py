import json
import math
import pickle

import pytest

import rarequeue as rq
from models import MM1, example, single

QUESTION = rq.Overflow(20)


def test_only_the_runs_after_tuning_count():
    result = rq.estimate(MM1, QUESTION, method="ce", runs=5000, seed=1)
    final = result.stages[-1]
    assert (final.name, final.runs) == ("final", 5000)
    assert (result.value, result.rel_error) == (final.value, final.rel_error)
    assert result.runs >= sum(stage.runs for stage in result.stages) > 5000


@pytest.mark.parametrize("asked", [0.01, 0.002])
def test_it_stops_soon_after_the_precision_asked(asked):
    result = rq.estimate(MM1, QUESTION, method="ce", rel_error=asked, seed=1)
    assert 0.85 * asked < result.rel_error <= asked
    low, high = result.interval
    assert (high - low) / 2 / result.value == pytest.approx(1.96 * result.rel_error, rel=1e-3)


@pytest.mark.parametrize("goal", [{"rel_error": 1e-6}, {"runs": 10**14}])
def test_the_time_limit_ends_it_with_a_flag(goal):
    result = rq.estimate(MM1, QUESTION, method="ce", max_seconds=0.2, seed=1, **goal)
    assert not result.reliable
    assert "time" in result.warnings[-1]


def test_a_drawn_seed_is_reported_and_repeats_the_result():
    first = rq.estimate(example("feedback"), QUESTION, runs=2000)
    assert (
        rq.estimate(example("feedback"), QUESTION, runs=2000, seed=first.seed).value == first.value
    )


def test_seeing_nothing_gives_a_bound_and_never_zero_plus_or_minus_zero():
    result = rq.estimate(MM1, rq.Overflow(60), method="crude", runs=10_000, seed=1)
    assert (result.value, result.rel_error, result.reliable) == (0, math.inf, False)
    assert result.interval[1] == pytest.approx(3e-4, rel=0.01)
    assert json.loads(result.to_json())["rel_error"] is None


def test_a_level_that_the_laws_rule_out_is_flagged():
    network = single(rq.Uniform(2, 3), rq.Uniform(0, 1))
    result = rq.estimate(network, rq.Overflow(5), runs=1000, max_seconds=4, seed=1)
    assert not result.reliable
    assert "laws may rule it out" in result.warnings[0]


def test_a_result_has_the_documented_fields_a_short_repr_and_pickles():
    result = rq.estimate(example("feedback"), rq.Overflow(50), method="ce", seed=1)
    assert set(json.loads(result.to_json())) == {
        *("value", "log10", "rel_error", "interval", "reliable", "warnings", "method", "reason"),
        *("kernel", "seed", "runs", "events", "seconds", "stages", "tilt", "format"),
        *("efficiency_ratio", "diagnostics", "check", "distribution", "delays", "shocks"),
        *("time_unit", "tipping", "timeline", "recovery"),
        "quantity",
    }
    assert repr(result).startswith("<Estimate 3.")
    assert len(repr(result)) < 60
    assert pickle.loads(pickle.dumps(result)) == result


def test_an_empirical_law_brings_a_warning():
    result = rq.estimate(single(rq.Exponential(1), rq.Empirical([0.1, 0.9])), QUESTION, seed=1)
    assert result.reliable
    assert "beyond its data" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "cee"}, 'Did you mean "ce"'),
        ({"method": 3}, "unknown method 3"),
        ({"method": rq.methods.CrossEntropy(pilot_level=1)}, "does not apply: pilot_level is 1"),
        ({"rel_error": 0}, "rel_error is 0"),
        ({"rel_error": 0.1, "runs": 100}, "give one"),
        ({"runs": -5}, "runs is -5"),
        ({"seed": -1}, "seed is -1"),
        ({"threads": 0}, "threads is 0"),
        ({"max_seconds": math.nan}, "max_seconds is nan"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(rq.InputError, match=words):
        rq.estimate(MM1, QUESTION, **options)


def test_a_kernel_that_cannot_run_is_refused(monkeypatch):
    monkeypatch.setenv("RAREQUEUE_KERNEL", "sse9")
    with pytest.raises(rq.InputError, match="RAREQUEUE_KERNEL"):
        rq.estimate(MM1, QUESTION)
