"""Right values: numerical integration of each density, in reference.laws."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from checks import BAND
from models import LAWS
from rarequeue import _core
from rarequeue._simulation.graph import lowered_law
from reference.laws import expect

THETAS = (-1.5, 0.0, 0.3)
AGES = (0.05, 0.25, 0.6, 0.85, 1.2)
each_law = pytest.mark.parametrize("name", LAWS)


@cache
def tilted(name, theta):
    """The transform, the first two moments, and the survival at AGES."""
    law = LAWS[name]
    mass, first, second = expect(law, lambda x: math.exp(theta * x) * x ** np.arange(3))
    tails = [expect(law, lambda x: math.exp(theta * x), age) for age in AGES]
    return mass, first / mass, second / mass, np.array(tails) / mass


@each_law
@pytest.mark.parametrize("theta", THETAS)
def test_cumulant_mean_and_survival_match_the_integrals(name, theta):
    mass, mean, _, survival = tilted(name, theta)
    law = lowered_law(LAWS[name])
    assert law.cumulant(theta) == pytest.approx(math.log(mass), abs=1e-7)
    assert law.mean(theta) == pytest.approx(mean, rel=1e-7)
    assert law.mean(0) == pytest.approx(LAWS[name].mean, rel=1e-12)
    got = [law.tilted(theta).log_survival(age) for age in AGES]
    assert got == pytest.approx(np.log(survival), abs=1e-6)


@each_law
@pytest.mark.parametrize("theta", THETAS)
def test_draws_follow_the_tilted_law(kernel, name, theta):
    _, mean, square, survival = tilted(name, theta)
    count = 400_000
    draws = lowered_law(LAWS[name]).tilted(theta).draw(count, 1, kernel)
    assert abs(draws.mean() - mean) <= BAND * math.sqrt((square - mean**2) / count)
    for age, share in zip(AGES, np.minimum(survival, 1), strict=True):
        error = math.sqrt(share * (1 - share) / count)
        assert abs((draws >= age).mean() - share) <= BAND * error + 2 / count


def test_draws_keep_their_far_tail_and_are_not_correlated(kernel):
    count = 8_000_000
    draws = _core.gamma(1, 1).draw(count, 2, kernel)
    expected = count * math.exp(-11)
    assert abs((draws > 11).sum() - expected) <= BAND * math.sqrt(expected)
    for lag in (1, 2, 4, 8, 16):
        assert abs(np.mean((draws[lag:] - 1) * (draws[:-lag] - 1))) <= BAND / math.sqrt(count)


@given(st.sampled_from(list(LAWS)), st.floats(-20, 0.49))
def test_the_inverses_undo_the_mean_and_the_cumulant(name, theta):
    law = lowered_law(LAWS[name])
    assert law.theta_for_mean(law.mean(theta)) == pytest.approx(theta, abs=1e-8)
    assert law.theta_for_cumulant(law.cumulant(theta)) == pytest.approx(theta, abs=1e-8)


@given(st.floats(1e-3, 1e4), st.floats(1e-3, 3))
def test_gamma_survival_matches_scipy(shape, age):
    right = stats.gamma(shape, scale=1 / shape).logsf(age)
    got = _core.gamma(shape, 1).log_survival(age)
    assert got == pytest.approx(right, rel=1e-8, abs=1e-9) if right > -700 else got < -699


def test_coxian_survival_holds_for_rates_far_apart_and_far_in_the_tail():
    law = _core.coxian([1e9, 1e-3], [0.25])
    assert law.log_survival(2e6) == pytest.approx(math.log(0.25) - 2000, rel=1e-12)


def test_a_phase_that_never_happens_does_not_limit_the_tilt():
    assert _core.coxian([2, 0.1], [0]).theta_limit == 2
    assert _core.hyperexponential([1, 0], [0.5, 10]).theta_limit == 2


def test_a_mean_outside_the_range_has_no_tilt():
    with pytest.raises(ValueError, match="no tilt"):
        _core.uniform(1, 2).theta_for_mean(2.5)
    assert not _core.discrete([3.0]).tiltable
