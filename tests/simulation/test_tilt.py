import math

import numpy as np
import pytest

import rarequeue as rq
from checks import assert_near
from models import MM1, TANGLE, example, single


def test_means_go_there_and_back():
    network = example("feedback")
    tilt = rq.Tilt.from_means(network, arrivals={"cpu": 5}, services={"disk": 3})
    assert tilt.arrivals["cpu"] == pytest.approx(0.2 - 2 / 5)
    assert tilt.means(network)["services"] == pytest.approx({"cpu": 5 / 3, "disk": 3})
    assert rq.Tilt(**tilt.to_dict()) == tilt


@pytest.mark.parametrize(
    ("tilt", "words"),
    [
        ({"services": {"a": 1.2}}, "theta below 1.2"),
        ({"services": {"a": math.nan}}, "services.a is nan"),
        ({"services": {"a": -1e80}}, "too extreme"),
        ({"services": {"z": 0.1}}, 'unknown queue "z"'),
        ({"arrivals": {"c": 0.1}}, '"c" has none'),
        ({"routes": {"a": {"b": 0.9}}}, 'route to "c" gets probability 0'),
        ({"routes": {"c": {"c": 1}}}, "leaving gets probability 0"),
        ({"routes": {"c": {"c": 0.2, "a": 0.1}}}, "rules it out"),
    ],
)
def test_a_tilt_that_would_bias_the_answer_is_refused(tilt, words):
    with pytest.raises(rq.InputError, match=words):
        rq.run_batch(TANGLE, rq.Overflow(5), 10, tilt=rq.Tilt(**tilt))


def test_a_deterministic_time_has_no_tilt():
    network = single(rq.Exponential(0.5), rq.Deterministic(1))
    with pytest.raises(rq.InputError, match="deterministic"):
        rq.run_batch(network, rq.Overflow(5), 10, tilt=rq.Tilt(services={"q": 0.1}))
    with pytest.raises(rq.InputError, match="mean of 2"):
        rq.Tilt.from_means(network, services={"q": 2})


def test_a_batch_holds_the_estimate_the_statistics_and_each_run():
    tilt = rq.Tilt.from_means(MM1, arrivals={"q": 1 / 0.7}, services={"q": 1 / 0.3})
    batch = rq.run_batch(MM1, rq.Overflow(20), 20_000, tilt=tilt, seed=1, keep_runs=True)
    weights = np.exp(batch.run_log_weights)
    assert math.exp(batch.log_weight_sum) == pytest.approx(weights.sum(), rel=1e-9, abs=0)
    assert math.exp(batch.log_square_sum) == pytest.approx(weights @ weights, rel=1e-9, abs=0)
    error = weights.std() / weights.mean() / math.sqrt(batch.runs)
    assert_near(weights.mean(), error, (4 / 3) / ((7 / 3) ** 20 - 1), cap=0.007)
    assert batch.overflows == batch.peaks[20] == np.count_nonzero(weights)
    assert batch.counts["arrivals"]["q"] - batch.routes["q"][None] == pytest.approx(19)


def test_a_batch_with_no_overflow_sums_to_nothing():
    batch = rq.run_batch(MM1, rq.Overflow(200), 100, seed=1)
    assert (batch.overflows, batch.log_weight_sum, batch.run_peaks) == (0, -math.inf, None)
