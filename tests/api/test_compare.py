"""The right values are from `exact`."""

import math

import pytest

import rarequeue as rq
from checks import BAND, assert_near
from models import MM1, single, tandem

PAIR, FULL = tandem(1, 2, 3), rq.Overflow(20)


@pytest.fixture(scope="module")
def state_tilt():
    return rq.estimate(PAIR, FULL, method="subsolution", rel_error=0.2, seed=1).tilt


def test_it_takes_names_objects_and_tilts(state_tilt):
    static = rq.estimate(PAIR, FULL, method="static", runs=100, seed=1).tilt
    given = ["static", static, state_tilt, rq.methods.Reversal(), "twisting"]
    found = rq.compare(PAIR, FULL, given, seconds=0.3, seed=1)
    assert [entry.name for entry in found.entries] == [
        *("static", "static 2", "state tilt", "reversal")
    ]
    assert list(found.skipped) == ["twisting"]
    for entry in found.entries[2:]:
        assert_near(entry.estimate.value, entry.estimate.rel_error, found.exact.value, cap=0.1)
        assert abs(entry.standard_errors_off) < BAND
    assert rq.Comparison.from_json(found.to_json()).to_dict() == found.to_dict()
    assert found.to_pandas()["name"].tolist() == [entry.name for entry in found.entries]


def test_a_table_names_the_entries():
    found = rq.compare(MM1, rq.Overflow(5), {"exact": "crude"}, seconds=0.05, seed=1)
    assert [(entry.name, entry.estimate.method) for entry in found.entries] == [("exact", "crude")]
    assert found.exact.method == "exact"


@pytest.mark.parametrize(
    ("question", "methods", "words"),
    [
        (FULL, "crude", "Give a list"),
        (FULL, [], "Give 1 to"),
        (FULL, ["crud"], 'Did you mean "crude"'),
        (FULL, [3], "a name, a method object or a tilt"),
        (rq.Percentile(99), None, "Ask for a delay"),
    ],
)
def test_it_refuses_what_it_cannot_compare(question, methods, words):
    with pytest.raises(rq.InputError, match=words):
        rq.compare(PAIR, question, methods)


@pytest.mark.parametrize("model", [PAIR, tandem(1, 2.1, 3)], ids=["its own", "other rates"])
def test_a_batch_runs_under_the_state_tilt_of_a_result(state_tilt, model):
    batch = rq.run_batch(model, FULL, 40_000, tilt=state_tilt, seed=1, keep_runs=True)
    error = math.sqrt(math.exp(batch.log_square_sum - 2 * batch.log_weight_sum) - 1 / batch.runs)
    right = rq.estimate(model, FULL, method="exact").value
    assert_near(math.exp(batch.log_weight_sum) / batch.runs, error, right, cap=0.03)
    assert (batch.run_log_weights > -math.inf).sum() == batch.overflows


@pytest.mark.parametrize(
    ("model", "question", "words"),
    [
        (MM1, FULL, "other queues or routes"),
        (tandem(rq.Erlang(2, 1), 2, 3), FULL, "exponential times"),
        (PAIR, rq.Crossing(20, by=5), "only an overflow"),
        (single(rq.Exponential(1), rq.Exponential(2), batch=2, capacity=30), FULL, "batch"),
    ],
)
def test_a_state_tilt_is_refused_where_it_does_not_fit(state_tilt, model, question, words):
    with pytest.raises(rq.InputError, match=words):
        rq.run_batch(model, question, 10, tilt=state_tilt)
