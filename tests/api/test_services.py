"""Models with calls in files, in searches and on the command line."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor

import pytest

import rarequeue as rq
from checks import assert_near
from models import EXAMPLES, example
from rarequeue import Exponential as Exp
from rarequeue._cli.main import main
from service_models import client

LEAF = rq.Queue("leaf", service=Exp(1), servers="infinite")
TIMED = rq.Network([client(Exp(2), {"to": "leaf", "timeout": 3}), LEAF])
ROUGH = {"rel_error": 0.05, "seed": 1}


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(*words):
        with pytest.raises(SystemExit) as ending:
            main([str(word) for word in words])
        return ending.value.code, *capsys.readouterr()

    return command


@pytest.mark.parametrize("name", ["checkout", "search", "load-test"])
@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_file_and_a_pickle_keep_the_calls(tmp_path, name, suffix):
    rq.save(example(name), tmp_path / f"model.{suffix}")
    assert rq.load(tmp_path / f"model.{suffix}") == example(name)
    assert pickle.loads(pickle.dumps(example(name))) == example(name)


def test_the_times_of_calls_and_users_are_in_the_networks_unit():
    call = {"to": "LEAF", "timeout": "2 s", "retries": 1, "backoff": "uniform low=0 high=1s"}
    root = rq.Queue("root", arrivals={"a": rq.Closed(3, "1 min")}, calls={"a": [[call]]})
    root = rq.Network([root, LEAF], classes=["a"], time_unit="ms").queues[0]
    ((own,),) = root.calls["a"]
    assert (own["to"], own["timeout"], own["backoff"].high) == ("leaf", 2000, 1000)
    assert root.arrivals["a"].think.mean == pytest.approx(60_000)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('calls = [{ to = "a", chance = 0.1 }]', "form a loop"),
        ('calls = [{ to = "back" }]', "form a loop"),
        ('calls = [{ to = "c" }]', 'unknown queue "c"'),
        ("calls = [{ timeout = 1 }]", r'calls\[0\]: "to" is missing'),
        ('calls = [[{ to = "b", retry = 1 }]]', r'calls\[0\]\[0\]: .*Did you mean "retries"'),
        ('calls = [{ to = "b", fanout = 2, quorum = 3 }]', "could never succeed"),
        ('calls = [{ to = "b", fanout = 3 }]', "there are 2"),
        ('calls = [{ to = "b", fanout = 1001 }]', "1 to 1,000"),
        ('calls = [{ to = "b", retries = 101 }]', "0 to 100"),
        ('calls = [{ to = "b", timeout = 0 }]', "timeout is 0"),
        ('calls = [{ to = "b", cancel = "yes" }]', "true or false"),
        ('calls = { gold = [{ to = "b" }] }', "is no class"),
        ('calls = { to = "b" }', "Give a list"),
        ('calls = "300/h"', '"arrivals"'),
        ('while_calling = "release"', "there are no calls"),
        ('timeout = "1 s"', "can mean two things"),
    ],
)
def test_a_bad_call_is_refused(tmp_path, keys, words):
    others = '[queues.b]\nservice = "1 s"\nreplicas = 2\n'
    others += '[queues.back]\nservice = "1 s"\nroutes = { a = 0.1 }'
    (tmp_path / "m.toml").write_text(
        f'[queues.a]\narrivals = "1/s"\nservice = "1 ms"\n{keys}\n{others}'
    )
    with pytest.raises(rq.InputError, match=words):
        rq.load(tmp_path / "m.toml")


def test_calls_that_lie_too_deep_are_refused():
    nested = [rq.Queue(str(i), calls=[{"to": str(i + 1)}]) for i in range(32)]
    with pytest.raises(rq.InputError, match="more than 32 deep"):
        rq.Network([client(Exp(1), {"to": "0"}), *nested, rq.Queue("32", service=Exp(1))])


@pytest.mark.parametrize(
    ("users", "think", "keys", "words"),
    [
        (100_001, "1 s", {}, "1 to 100,000"),
        (5, 0, {"capacity": 2}, "without end"),
        (5, "1 s", {"batch": 2}, "one request at a time"),
        (5, rq.Schedule([1, 2], 1), {}, "law of a time"),
    ],
)
def test_bad_users_are_refused(users, think, keys, words):
    with pytest.raises(rq.InputError, match=words):
        rq.Network([rq.Queue("q", arrivals=rq.Closed(users, think), service="1 s", **keys)])


def test_a_storm_that_outgrows_the_limit_ends_with_a_message():
    wide = [
        rq.Queue(str(i), servers="infinite", calls=[{"to": str(i + 1), "fanout": 1000}])
        for i in range(3)
    ]
    network = rq.Network(
        [client(Exp(1), {"to": "0"}), *wide, rq.Queue("3", service=Exp(1), servers="infinite")]
    )
    with pytest.raises(rq.InputError, match="tries"):
        rq.estimate(network, rq.Delay(5), max_seconds=20, seed=1)


def test_a_size_finds_a_timeout():
    found = rq.size(TIMED, rq.Failure(), vary="client.calls.leaf.timeout", target=0.01, **ROUGH)
    low, high = found.setting_interval
    assert_near(found.setting, (high - low) / 3.92 / found.setting, 4.60517, cap=0.02)
    assert (found.bound, found.setting_unit) == ("least", "s")


def test_a_sweep_varies_a_key_that_the_call_leaves_out():
    found = rq.sweep(TIMED, rq.Failure(), {"client.calls.leaf.retries": [0, 1]}, **ROUGH)
    for point, right in zip(found.points, (0.049787, 0.0024788), strict=True):
        assert_near(point.estimate.value, point.estimate.rel_error, right, cap=0.05)


def test_the_sensitivity_to_a_timeout():
    found = rq.sensitivity(TIMED, rq.Failure(), rel_error=0.01, seed=1).elasticities
    (own,) = (each for each in found if each.parameter == "client.calls.leaf.timeout")
    assert_near(own.elasticity, own.error / 3, -3, cap=0.1)


def test_workers_and_a_checkpoint_give_the_same_digits(tmp_path):
    asked = TIMED, rq.Incident({"leaf.speed": 0}, lasting=2, until=5)
    here = rq.estimate(*asked, **ROUGH)
    with ProcessPoolExecutor(1) as pool:
        there = rq.estimate(*asked, **ROUGH, executor=pool, checkpoint=tmp_path / "work")
    resumed = rq.estimate(*asked, **ROUGH, checkpoint=tmp_path / "work")
    assert (
        (here.value, here.timeline)
        == (there.value, there.timeline)
        == (resumed.value, resumed.timeline)
    )


def test_check_shows_how_calls_multiply_the_traffic(run):
    stock = json.loads(run("check", EXAMPLES / "checkout.toml", "--json")[1])["queues"]["stock"]
    assert (stock["arrival_rate"], stock["visits"], stock["most_visits"]) == pytest.approx(
        (1200, 4, 8), rel=1e-3
    )


def test_a_report_draws_the_calls_and_names_the_one_that_failed(run, tmp_path):
    api = rq.Queue(
        "api", service=rq.Deterministic(1), servers="infinite", calls=[{"to": "leaf", "timeout": 3}]
    )
    rq.save(rq.Network([client(Exp(2), {"to": "api"}), api, LEAF]), tmp_path / "m.toml")
    assert run("failure", "m.toml", "--report", "r.html", "--rel-error", "0.1", "--seed", 1)[0] == 0
    page = (tmp_path / "r.html").read_text().replace('<span class="n">', "").replace("</span>", "")
    assert page.count('class="call"') == 2
    assert "of them, the call from api to leaf is what failed" in page
    assert "its own service at leaf</td><td>3 s" in page
    assert "its own service at api</td><td>1 s" in page
