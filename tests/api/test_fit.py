"""Logs are drawn from known laws by NumPy, so the right fit is known."""

import math

import numpy as np
import pytest

import rarequeue as rq
from models import single
from rarequeue._data.memory import Counts, bursty_fits, excess_dispersion
from rarequeue._data.renewal import Sample, ranked
from rarequeue._data.replay import Replay
from rarequeue._simulation.noise import Noise

SIZE = 30_000
DRAWS = {
    "Exponential": lambda g: g.exponential(2, SIZE),
    "Erlang": lambda g: g.gamma(3, 1, SIZE),
    "Gamma": lambda g: g.gamma(0.5, 1, SIZE),
    "Uniform": lambda g: g.uniform(1, 3, SIZE),
    "Deterministic": lambda g: np.full(SIZE, 0.1),
    "Hyperexponential": lambda g: g.exponential(np.where(g.random(SIZE) < 0.1, 12, 1)),
    "Lognormal": lambda g: g.lognormal(0, 1, SIZE),
    "Lomax": lambda g: g.pareto(3, SIZE),
    "Weibull": lambda g: g.weibull(0.6, SIZE),
    "Coxian": lambda g: g.exponential(0.15, SIZE) + g.exponential(1, SIZE),
}


def fit(folder, times, services, **options):
    rows = "".join(f"{t:.6f},{s:.6f}\n" for t, s in zip(times, services, strict=True))
    (folder / "log.csv").write_text("at,took\n" + rows)
    return rq.fit(folder / "log.csv", "at", "took", **{"seed": 1, "resamples": 0, **options})


def modulated(rates, lengths, generator):
    """The times of Poisson arrivals whose rate is constant for each of those lengths."""
    work = np.append(0, np.cumsum(rates * lengths))
    points = np.sort(generator.uniform(0, work[-1], generator.poisson(work[-1])))
    return np.interp(points, work, np.append(0, np.cumsum(lengths)))


@pytest.mark.parametrize("name", DRAWS)
def test_the_true_law_is_ranked_first(name):
    times = DRAWS[name](np.random.default_rng(1))
    best = ranked(Sample.of(times))[0]
    assert (type(best.law).__name__, best.misfit < 3) == (name, True)
    assert [own.law.mean for own in ranked(Sample.of(times))] == pytest.approx(
        [times.mean()] * len(ranked(Sample.of(times))), rel=0.005
    )


@pytest.mark.parametrize("name", DRAWS)
def test_independent_gaps_are_not_taken_for_bursts(name):
    gaps = DRAWS[name](np.random.default_rng(2))
    assert excess_dispersion(Counts.of(np.append(0, np.cumsum(gaps))), gaps)[1] > 1e-4


def test_bursts_get_an_mmpp_and_a_warning_and_a_renewal_law_understates_them(tmp_path):
    generator = np.random.default_rng(1)
    lengths = (generator.exponential(size=(1200, 2)) * [80, 20]).ravel()
    times = modulated(np.tile([0.2, 1.2], 1200), lengths, generator)
    services = generator.exponential(0.7, len(times))
    found = fit(tmp_path, times, services)
    law = found.network.queues[0].arrivals
    assert law.rates == pytest.approx((0.2, 1.2), rel=0.2)
    assert np.diag(law.generator) == pytest.approx([-1 / 80, -1 / 20], rel=0.3)
    assert "would understate the risk, so mmpp is used" in found.warnings[0]
    assert all(0.6 < row.observed / row.model < 1.6 for row in found.replay if row.observed > 0.005)
    assert (
        "understates the risk"
        in fit(tmp_path, times, services, arrival_law="exponential").warnings[-1]
    )


@pytest.mark.parametrize("hurst", [0.7, 0.85])
def test_long_memory_gets_fgn_and_its_hurst_parameter(hurst):
    generator = np.random.default_rng(1)
    rates = 5 + 1.5 * Noise(hurst, 2**16).draw(1, generator)[0, : 2**16]
    times = modulated(np.maximum(rates, 0), np.ones(2**16), generator)
    law = bursty_fits(Counts.of(times))[0].law
    assert law.hurst == pytest.approx(hurst, abs=0.04)
    assert law.sd * (100 / law.slot) ** (law.hurst - 1) == pytest.approx(
        1.5 * 100 ** (hurst - 1), rel=0.1
    )


@pytest.mark.parametrize("servers", [1, 3])
def test_the_replay_of_a_long_log_has_the_tail_of_its_model(servers):
    generator = np.random.default_rng(1)
    times, services = (
        np.cumsum(generator.exponential(1, 300_000)),
        generator.exponential(servers / 2, 300_000),
    )
    contents = Replay(times, services, servers).values("content")
    network = single(rq.Exponential(1), rq.Exponential(2 / servers), servers=servers)
    for level in (1, 3, 5):
        assert np.mean(contents >= level) == pytest.approx(
            rq.estimate(network, rq.Tail(level)).value, rel=0.05
        )


@pytest.mark.long
def test_the_bootstrap_has_the_spread_of_the_delta_method(tmp_path):
    # In M/M/1 the tail is load^level, and the log of the load has the variance 2 / rows.
    generator, rows = np.random.default_rng(1), 2000
    times, services = np.cumsum(generator.exponential(1, rows)), generator.exponential(0.5, rows)
    laws = {"arrival_law": "exponential", "service_law": "exponential"}
    result = fit(tmp_path, times, services, resamples=40, max_seconds=100, **laws)
    found = result.bootstrap
    assert found.level == math.ceil(math.log(1e-6) / math.log(result.load))
    width = 2 * 1.645 * found.level * math.sqrt(2 / rows) / math.log(10)
    assert found.log10_interval[1] - found.log10_interval[0] == pytest.approx(width, rel=0.45)
    assert found.level_interval[0] < found.level < found.level_interval[1] <= found.level + 4
    assert rq.Fit.from_json(result.to_json()).network == result.network


def test_an_empirical_fit_is_tilted_and_warns(tmp_path):
    generator = np.random.default_rng(1)
    times, services = np.cumsum(generator.exponential(1, 500)), generator.uniform(0, 1, 500)
    network = fit(tmp_path, times, services, service_law="empirical").network
    assert network.queues[0].service.values == pytest.approx(np.sort(services), abs=1e-6)
    result = rq.estimate(network, rq.Overflow(30), method="simulate", seed=1)
    assert (result.method, result.reliable, "beyond its data" in result.warnings[0]) == (
        "ce",
        True,
        True,
    )


def test_an_overloaded_or_correlated_log_is_fitted_with_warnings(tmp_path):
    times = np.cumsum(np.random.default_rng(1).exponential(1, 500))
    services = 3 + np.sin(np.arange(500) / 9)
    warnings = " ".join(fit(tmp_path, times, services, arrival_law="exponential").warnings)
    assert "Service times are correlated" in warnings
    assert "grow without bound" in warnings
