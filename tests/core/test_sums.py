"""The inner loops of the single-station solvers, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from rarequeue import _core

generators = st.integers(0, 10**6).map(np.random.default_rng)
sizes = st.integers(0, 40)


@given(generators, sizes, sizes)
def test_a_renewal_equation_is_a_recursive_filter(generator, band, count):
    kernel, forcing = generator.random(band) / max(band, 1), generator.random(count + 1)
    right = signal.lfilter([1], np.append(1, -kernel), forcing)
    np.testing.assert_allclose(_core.solve_renewal(kernel, forcing, 0), right, rtol=1e-12)
    resumed = _core.solve_renewal(kernel, np.append(right[:band], forcing[band:]), band)
    np.testing.assert_allclose(resumed, right, rtol=1e-12)


@given(generators, sizes, sizes, sizes)
def test_moments_lose_nothing_by_skipping_points(generator, points, first, count):
    logs, weights = np.sort(generator.normal(0, 5, points + 1)), generator.normal(0, 99, points + 1)
    right = special.logsumexp(weights + np.arange(first, first + count)[:, None] * logs, axis=1)
    np.testing.assert_allclose(_core.log_moments(logs, weights, first, count), right, atol=1e-11)


@given(generators, sizes)
def test_sojourns_invert_the_generator(generator, size):
    rates, leaks = generator.random((size, size)), generator.random(size) + 0.01
    right = np.linalg.inv(np.diag(rates.sum(axis=1) + leaks) - rates)
    np.testing.assert_allclose(_core.sojourns(rates, leaks), right, rtol=1e-10)


def test_decayed_sums_run_backward():
    assert _core.decayed_sums([0.5, 0.25, 9], [1, 2, 4]).tolist() == [2.5, 3, 4]


@pytest.mark.parametrize(
    "call",
    [
        lambda: _core.log_moments([], [], 0, 1),
        lambda: _core.log_moments([1, 0], [0, 0], 0, 1),
        lambda: _core.log_moments([0], [np.nan], 0, 1),
        lambda: _core.log_moments([0], [0], 0, 10**12),
        lambda: _core.sojourns(np.ones((2, 3)), [1, 1]),
        lambda: _core.decayed_sums([1], [1, 2]),
    ],
)
def test_arrays_that_do_not_fit_are_refused(call):
    with pytest.raises(ValueError, match=r"moments|square|decay"):
        call()
