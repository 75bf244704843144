"""The right values are sums over every content, one by one."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarequeue._model.birth_death import BirthDeath
from rarequeue._model.dynamics import Dynamics


def chances(rate, leaving, most):
    logs = np.append(0, np.cumsum([math.log(rate / leaving(n)) for n in range(1, most + 1)]))
    weights = np.exp(np.maximum(logs - logs.max(), -700))
    return weights / weights.sum(), -logs.max() - math.log(weights.sum())


@given(
    st.floats(0.05, 3),
    st.integers(1, 30),
    st.integers(0, 200),
    st.sampled_from([0, 0.1, 5]),
    st.lists(st.floats(0.5, 2), min_size=1, max_size=4),
    st.booleans(),
)
def test_its_figures_are_those_of_the_whole_chain(load, servers, room, hazard, speeds, sharing):
    def leaving(present):
        serving = present if sharing else min(present, servers)
        speed = speeds[min(serving, len(speeds)) - 1]
        return min(present, servers) * speed + (present - serving) * hazard

    dynamics = Dynamics(servers, servers + room, True, speeds=speeds, sharing=sharing)
    law = BirthDeath(dynamics, load * servers, 1.0, hazard)
    right, log_empty = chances(load * servers, leaving, servers + room)
    contents, close = np.arange(len(right)), {"rel": 1e-6, "abs": 1e-290}
    assert law.log_empty == pytest.approx(log_empty)
    assert law.full == pytest.approx(right[-1], **close)
    assert law.content == pytest.approx(right @ contents, rel=1e-4)
    assert law.waiting == pytest.approx(right @ np.maximum(contents - servers, 0), rel=1e-4)
    assert law.at_least(contents * 1.0) == pytest.approx(np.cumsum(right[::-1])[::-1], **close)


@pytest.mark.parametrize(("work", "servers"), [(0.999, 1), (20_000, 20_200), (30_000, math.inf)])
def test_an_endless_queue_is_summed_whole(work, servers):
    law = BirthDeath(Dynamics(servers, math.inf, True), work, 1.0)
    right, log_empty = chances(work, lambda present: min(present, servers), 60_000)
    assert law.log_empty == pytest.approx(log_empty, rel=1e-9)
    assert law.content == pytest.approx(right @ np.arange(len(right)), rel=1e-6)
    assert law.full == 0


@pytest.mark.parametrize("work", [1e9, 1e30, 1e60])
def test_a_vast_pool_has_a_poisson_content(work):
    law = BirthDeath(Dynamics(math.inf, math.inf, True), work, 1.0)
    assert (law.content, law.log_empty) == pytest.approx((work, -work), rel=1e-6)
