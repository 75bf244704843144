import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from checks import BAND
from rarequeue._inference.guard import tail_index
from rarequeue._inference.ratio import skew_of_mean
from rarequeue._inference.reading import Reading, scientific
from rarequeue._inference.stopping import Goal, sample


@pytest.mark.parametrize("index", [0.2, 0.5, 1.0])
@pytest.mark.parametrize("lattice", [0, 0.5])
def test_the_tail_index_of_pareto_quantiles_is_found_with_or_without_ties(index, lattice):
    log_weights = -index * np.log((np.arange(100_000) + 0.5) / 100_000)
    if lattice:
        log_weights = np.floor(log_weights / (lattice * index)) * lattice * index
    assert tail_index(log_weights[:1024], 100_000) == pytest.approx(index, rel=0.05)


def test_equal_weights_have_no_tail():
    assert tail_index(np.full(1024, -700.0), 5000) == 0


@given(st.floats(-3000, 0), st.floats(1e-6, 5))
def test_an_interval_holds_its_value_and_stays_a_probability(log_value, rel_error):
    low, high = Reading(log_value, rel_error).log_interval
    assert low <= log_value <= high <= 0


def test_numbers_print_from_their_logarithms():
    shown = [scientific(x) for x in (-500 + math.log10(2.5), math.log10(9.999e-8), -1, -math.inf)]
    assert shown == ["2.50e-500", "1.00e-07", "0.100", "0"]


@dataclass
class Draws:
    values: np.ndarray

    @property
    def runs(self):
        return len(self.values)

    def merge(self, other):
        self.values = np.append(self.values, other.values)

    def read(self):
        mean = self.values.mean()
        error = self.values.std() / math.sqrt(self.runs) / mean
        return Reading(math.log(mean), error, skew=skew_of_mean(self.values - mean))


def test_skewed_runs_do_not_stop_too_low_and_too_sure():
    rng, sigma = np.random.default_rng(1), 1.5

    def errors_off():
        def draw(count, *_):
            return Draws(rng.lognormal(-(sigma**2) / 2, sigma, count))

        _, reading = sample(draw, Draws.read, Goal(0.05), first_batch=64)
        assert reading.rel_error <= 0.05
        return (1 - math.exp(-reading.log_value)) / reading.rel_error

    off = np.array([errors_off() for _ in range(1000)])
    # An honest interval lies too low 2.5% of the time.
    assert (off < -1.96).mean() < 0.025 + BAND * math.sqrt(0.025 / 1000)
    assert off.min() > -BAND
