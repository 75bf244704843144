"""A fitted model must be as risky as its log. Right values: the laws that the log was drawn from,
and a replay that is written here."""

import heapq
import json
import os
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from rarequeue import _core
from rarequeue._cli.main import main
from rarequeue._data.memory import steady_chance
from rarequeue._io.logs.log_file import read_log
from rarequeue._io.logs.options import LogFormat

QUICK = {"seed": 1, "resamples": 0, "max_seconds": 30}
MONDAY = np.datetime64("2024-01-15T00:00:00", "ms")


def waits(times, services, servers, room=np.inf):
    free, starts, found = [-np.inf] * servers, [], []
    for time, service in zip(times, services, strict=True):
        starts = [start for start in starts if start > time]
        if free[0] > time and len(starts) >= room:
            found.append(np.nan)
            continue
        starts.append(max(time, free[0]))
        heapq.heapreplace(free, starts[-1] + service)
        found.append(starts[-1] - time)
    return np.array(found)


def drawn(rates, step, seed=1):
    generator = np.random.default_rng(seed)
    steps = np.repeat(np.arange(len(rates)), generator.poisson(np.asarray(rates) * step))
    return np.sort(steps + generator.random(len(steps))) * step, generator


def stamps(times):
    return MONDAY + (times * 1e3).astype("timedelta64[ms]")


def assert_as_risky(fit, times, services, servers, over, factor):
    seen = np.mean(waits(times, services, servers) > over)
    found = rq.estimate(fit.network, rq.Delay(over, waiting=True), rel_error=0.05, seed=1)
    assert found.reliable, found.warnings
    assert seen > 0.01
    assert 1 / factor < found.value / seen < factor


@given(st.integers(0, 99), st.integers(1, 6), st.sampled_from([0, 1, 3, np.inf]))
def test_the_replay_matches_a_plain_one_and_gives_back_its_services(seed, servers, room):
    generator = np.random.default_rng(seed)
    times, services = np.cumsum(generator.exponential(1, 60)), generator.exponential(servers, 60)
    found = _core.replay(times, services, servers, room, np.zeros(0))
    assert found == pytest.approx(waits(times, services, servers, room), nan_ok=True)
    stays = waits(times, services, servers) + services
    assert _core.recover_services(times, stays, servers) == pytest.approx(services)


def test_response_times_give_the_services_and_are_noticed_if_given_as_those():
    times, generator = drawn([1], 5000)
    services = generator.gamma(2, 1.2, len(times))
    log = {"t": times, "took": waits(times, services, 3) + services}
    fit = rq.fit(log, "t", response="took", servers=3, **QUICK)
    assert fit.network.queues[0].service.mean == pytest.approx(services.mean())
    assert "--response" in rq.fit(log, "t", "took", servers=3, **QUICK).warnings[0]
    with pytest.raises(rq.InputError, match="It takes 3 servers or more"):
        rq.fit(log, "t", response="took", **QUICK)


@pytest.mark.parametrize("stamped", ["start", "end"])
@pytest.mark.parametrize("load", [0.3, 0.85])
def test_a_clock_of_whole_seconds_still_gives_the_load(stamped, load):
    times, generator = drawn([20], 1000)
    services = generator.gamma(2, load / 10, len(times))
    stays = waits(times, services, 4) + services
    log = {"t_s": np.floor(times + stays * (stamped == "end")), "took_s": stays}
    arrivals = "t_s - took_s" if stamped == "end" else "t_s"
    found = read_log(log, LogFormat(arrivals, response="took_s"), 4)
    assert found.services.mean() == pytest.approx(services.mean(), rel=0.03)
    assert found.services.std() == pytest.approx(services.std(), rel=0.2)
    assert any("too coarse" in note for note in found.notes)


def hang_ups(patience_of):
    times, generator = drawn([1 / 30], 240_000)
    talks, patiences = generator.exponential(240, len(times)), patience_of(generator, len(times))
    free, rows = [0.0] * 7, []
    for time, talk, patience in zip(times, talks, patiences, strict=True):
        if served := (wait := max(0, free[0] - time)) <= patience:
            heapq.heapreplace(free, time + wait + talk)
        rows.append((time, min(wait, patience), "agent" if served else "gone", talk * served))
    return dict(zip(("t_s", "wait_s", "outcome", "talk_s"), zip(*rows, strict=True), strict=True))


def test_those_who_hang_up_give_the_patience_and_still_count_as_load():
    log = hang_ups(lambda generator, size: 150 * generator.weibull(2, size))
    options = {"abandoned": "outcome == 'gone'", "waited": "wait_s", **QUICK}
    fit = rq.fit(log, "t_s", "talk_s", servers=7, **options)
    patience = fit.network.queues[0].patience
    assert (patience.shape, patience.scale) == pytest.approx((2, 150), rel=0.07)
    assert fit.load == pytest.approx(8 / 7, rel=0.05)
    lost = rq.estimate(fit.network, rq.Loss(), seed=1)
    assert lost.value == pytest.approx(np.mean(np.array(log["outcome"]) == "gone"), rel=0.08)
    assert lost.reliable
    unnamed = read_log(log, LogFormat("t_s", "talk_s"), 7)
    assert unnamed.services.mean() == pytest.approx(240, rel=0.05)
    assert "--abandoned" in unnamed.notes[0]


@pytest.mark.long
def test_a_fixed_patience_is_found_and_wrong_servers_are_noticed():
    log = hang_ups(lambda _, size: np.full(size, 60.0))
    fit = rq.fit(
        log, "t_s", "talk_s", servers=11, abandoned="talk_s == 0", waited="wait_s", **QUICK
    )
    assert fit.network.queues[0].patience == rq.Deterministic(60)
    assert "Check the number of servers" in fit.warnings[-1]


@pytest.mark.parametrize(
    "rates", [np.linspace(2, 4, 60), [3] * 45 + [4] * 15], ids=["a climb", "a step"]
)
def test_a_rate_that_changes_within_a_short_log_becomes_a_schedule(rates):
    times, generator = drawn(rates, 30)
    services = generator.gamma(2, 5, len(times))
    fit = rq.fit(times, services, servers=42, **QUICK)
    assert isinstance(fit.network.queues[0].arrivals, rq.Schedule)
    assert_as_risky(fit, times, services, 42, 0.5, 2)


@pytest.mark.parametrize("shape", [0.3, 1, 4])
def test_the_test_for_a_changing_rate_keeps_its_level(shape):
    gaps = np.random.default_rng(1).gamma(shape, size=(2000, 500))
    assert 0.005 < np.mean([steady_chance(own) < 0.05 for own in gaps]) < 0.05 + 0.022


def test_batches_are_told_from_a_coarse_clock():
    epochs, generator = drawn([1 / 30], 60_000)
    times = np.repeat(epochs.round(), generator.choice([2, 8], len(epochs)))
    services = generator.exponential(5, len(times))
    fit = rq.fit(times, services, servers=3, **QUICK)
    assert fit.network.queues[0]._dynamics.mean_batch == pytest.approx(5, rel=0.1)
    assert_as_risky(fit, times, services, 3, 8, 1.3)
    coarse = drawn([5], 2000)[0].round()
    assert rq.fit(coarse, np.full(len(coarse), 0.1), **QUICK).network.queues[0].batch == 1


def test_requests_that_are_smaller_when_they_come_faster_get_service_factors():
    phases = 1 + 0.5 * np.sin(np.arange(40) / 3)
    times, generator = drawn(4 * phases, 100)
    services = generator.gamma(4, 1, len(times)) / phases[(times // 100).astype(int)] ** 0.7
    fit = rq.fit(times, services, servers=22, **QUICK)
    assert fit.network.queues[0].arrivals.service_factors
    assert_as_risky(fit, times, services, 22, 0.5, 1.6)
    assert all(row.model is not None for row in (*fit.replay, *fit.waits))


@pytest.mark.long
@pytest.mark.parametrize("weekend", [1, 0.4])
def test_a_daily_or_weekly_shape_is_found_in_counts_with_its_variation(weekend):
    generator = np.random.default_rng(1)
    levels = np.tile([1] * 5 + [weekend] * 2, 6) * (1 + 0.1 * generator.standard_normal(42))
    day = 100 * np.exp(-(((np.arange(48) - 28) / 6) ** 2))
    counts = generator.poisson(np.outer(levels, day).ravel())
    log = {"at": stamps(1800.0 * np.arange(len(counts))), "calls": counts}
    fit = rq.fit(log, "at", "3 min", counts="calls", servers=14, **QUICK)
    assert fit.shape.period == ("day" if weekend == 1 else "week")
    assert fit.shape.peak_at % 86400 == pytest.approx(14 * 3600, abs=3600)
    assert fit.shape.day_to_day == pytest.approx(0.1, rel=0.35)
    assert fit.load == pytest.approx(counts.mean() / 1800 * 180 / 14, rel=0.02)
    assert (fit.trials[0].arrivals.endswith("each day's level"), fit.trials[0].factor < 1.4) == (
        True,
        True,
    )
    assert "--counts calls" in " ".join(
        rq.fit({k: own[:48] for k, own in log.items()}, "at", **QUICK).warnings
    )


def test_each_class_has_its_own_laws_and_rare_values_are_joined():
    times, generator = drawn([1], 6000)
    kinds = generator.choice(["read", "write"], len(times), p=[0.8, 0.2]).astype(object)
    kinds[:24] = [f"odd {i}" for i in range(24)]
    services = np.where(kinds == "write", 2.0, generator.exponential(0.2, len(times)))
    fit = rq.fit(arrivals=times, service=services, by=kinds, **QUICK)
    (queue,) = fit.network.queues
    assert fit.network.classes == ("read", "write", "other")
    assert queue.service["write"] == rq.Deterministic(2)
    assert queue.arrivals["write"].mean == pytest.approx(5, rel=0.1)
    assert_as_risky(fit, times, services, 1, 2, 1.3)


@pytest.fixture(scope="module")
def rush():
    """A steady law, forced on a log with one rush."""
    times, generator = drawn([1] * 30 + [4] + [1] * 30, 100)
    services = generator.exponential(2, len(times))
    return rq.fit(times, services, servers=6, arrival_law="exponential", **QUICK), times, services


def test_an_answer_that_the_log_contradicts_is_not_reliable(rush, tmp_path):
    fit, times, services = rush
    rq.save(fit.network, tmp_path / "model.toml")
    network = rq.load(tmp_path / "model.toml")
    assert network == fit.network == pickle.loads(pickle.dumps(fit)).network
    assert rq.Fit.from_json(fit.to_json()).network == network
    size = rq.size_buffer(network, 1e-4, measure="loss")
    assert np.isnan(waits(times, services, 6, size.level - 6)).mean() > 5e-3
    questions = (
        rq.Delay(10, waiting=True),
        rq.Percentile(99.9, waiting=True),
        rq.Tail(30),
        rq.MeanTime(40),
    )
    for result in (size, *(rq.estimate(network, question) for question in questions)):
        assert not result.reliable
        assert "contradicts this answer" in result.warnings[0]
        assert set(network.caveats) <= set(result.warnings)
    assert rq.estimate(network, rq.Tail(2)).reliable


def test_the_evidence_lapses_when_the_traffic_is_changed(rush):
    found = rq.sweep(rush[0].network, rq.Tail(30), {"server.service.mean": [1.5]})
    assert found.reliable
    assert set(rush[0].network.caveats) <= set(found.warnings)


def run(capsys, *words):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, words)))
    return ending.value.code, *capsys.readouterr()


@pytest.fixture
def calls(tmp_path):
    times, generator = drawn([1], 300)
    ends = times + generator.exponential(0.3, len(times))
    rows = (
        f"{i},{a},{a},{b}\n"
        for i, (a, b) in enumerate(zip(stamps(times), stamps(ends), strict=True))
    )
    (tmp_path / "calls.csv").write_text("id,arrived,start,end\n" + "".join(rows))
    return tmp_path / "calls.csv"


def test_with_no_columns_it_lists_them_and_proposes_a_command(calls, capsys):
    status, _, said = run(capsys, "fit", calls)
    assert (status, "2  arrived  times, such as" in said) == (2, True)
    assert "--arrivals arrived --service 'end - start'" in said


def test_out_replaces_only_what_fit_wrote_and_keeps_its_mode_and_links(calls, capsys, monkeypatch):
    model, link, twin = (calls.with_name(name) for name in ("model.toml", "link.toml", "twin.toml"))
    model.write_text(mine := '[queues.a]\narrivals = "1/s"\nservice = "0.5 s"\n')
    model.chmod(0o640)
    link.symlink_to(model)
    ask = (
        "--arrivals",
        "arrived",
        "--service",
        "end - start",
        "--resamples",
        0,
        "--json",
        "--out",
        link,
    )
    status, _, said = run(capsys, "fit", calls, *ask)
    assert (status, "--force" in said, model.read_text()) == (2, True, mine)
    assert run(capsys, "fit", calls, *ask, "--force")[0] == 0
    assert (link.is_symlink(), model.stat().st_mode & 0o777) == (True, 0o640)
    os.link(model, twin)
    with calls.open() as piped:
        monkeypatch.setattr("sys.stdin", piped)
        status, printed, _ = run(capsys, "fit", "-", *ask, "--servers", 2)
    assert (status, rq.load(twin).queues[0].servers) == (0, 2)
    assert json.loads(printed)["rows"] == len(calls.read_text().splitlines()) - 1
