"""Workers and checkpoints must not change a digit."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import rarequeue as rq
from models import EXAMPLES, MM1, TANGLE, example
from rarequeue import _core
from rarequeue._api import checkpoint, executors
from rarequeue._cli.main import main
from rarequeue._simulation.session import Session

FEEDBACK = example("feedback"), rq.Overflow(50)
# Even on a fast machine, this job is saved several times before it ends.
LONG = {"method": "ce", "runs": 6_000_000, "seed": 1}


def digits(result):
    return {**result.to_dict(), "seconds": 0, "warnings": []}


@pytest.fixture
def tasks(monkeypatch):
    """Every batch is sent away, and the tasks are listed."""
    sent, submit = [], executors.Workers.submit

    def listing(workers, *arguments):
        sent.append(submit(workers, *arguments))
        return sent[-1]

    monkeypatch.setattr(executors, "_HEAD_START", 0)
    monkeypatch.setattr(executors.Workers, "submit", listing)
    return sent


def when(condition, act):
    def wait():
        while not condition():
            time.sleep(0.002)
        act()

    thread = threading.Thread(target=wait, daemon=True)
    thread.start()
    return thread


@pytest.mark.parametrize(
    ("network", "question", "method"),
    [
        (*FEEDBACK, "auto"),
        (TANGLE, rq.Overflow(9), "state-ce"),
        (TANGLE, rq.Delay(9), "guided"),
        (MM1, rq.Tail(9), "restart"),
        (MM1, rq.Crossing(9, by=50), "regenerative"),
        (example("tandem"), rq.Overflow(9), "subsolution"),
        (example("pool"), rq.Crossing(90, by=2), rq.methods.PiecewiseCrossEntropy(iterations=1)),
        (example("self-similar"), rq.Tail(8), "burst"),
    ],
)
def test_every_sampler_gives_the_same_digits_on_an_executor(tasks, network, question, method):
    options = {"method": method, "rel_error": 0.15, "seed": 1}
    with ThreadPoolExecutor(2) as pool:
        away = rq.estimate(network, question, executor=pool, **options)
    assert digits(away) == digits(rq.estimate(network, question, **options))
    assert tasks
    assert not any(task.exception() for task in tasks)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_a_dask_cluster_gives_the_same_digits_though_a_worker_is_killed(tasks, capsys):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        vary = {"level": [10, 20, 30, 40]}
        sweeps = [
            rq.sweep(*FEEDBACK, vary, rel_error=0.05, seed=1, executor=e) for e in (client, None)
        ]
        assert len(tasks) == 4
        ask = [
            "overflow",
            str(EXAMPLES / "feedback.toml"),
            *["--level", "10", "--rel-error", "0.05", "--json"],
        ]
        with pytest.raises(SystemExit):
            main(
                [
                    *ask,
                    "--seed",
                    str(sweeps[0].points[0].estimate.seed),
                    "--scheduler",
                    cluster.scheduler_address,
                ]
            )
        assert json.loads(capsys.readouterr().out)["value"] == sweeps[1].points[0].estimate.value

        victim, before = next(iter(client.run(os.getpid).values())), len(tasks)
        killer = when(lambda: len(tasks) > before + 36, lambda: os.kill(victim, signal.SIGKILL))
        away = rq.estimate(*FEEDBACK, executor=client, **LONG)
        assert not killer.is_alive()
    assert (away.reliable, digits(away)) == (True, digits(rq.estimate(*FEEDBACK, **LONG)))
    assert [digits(p.estimate) for p in sweeps[0].points] == [
        digits(p.estimate) for p in sweeps[1].points
    ]


def test_a_broken_pool_leaves_the_work_to_be_done_here(tasks):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        victim = pool.submit(os.getpid).result()
        when(lambda: len(tasks) > 8, lambda: os.kill(victim, signal.SIGKILL))
        away = rq.estimate(*FEEDBACK, executor=pool, seed=1)
    assert digits(away) == digits(rq.estimate(*FEEDBACK, seed=1))
    assert "A worker failed" in away.warnings[0]


@pytest.mark.long
def test_a_killed_job_resumes_to_the_same_digits(tmp_path, monkeypatch):
    file = tmp_path / "job"
    ask = f"--level 50 --method ce --runs {LONG['runs']} --seed 1 --threads 1 --checkpoint {file}"
    line = [sys.executable, "-m", "rarequeue", "overflow", EXAMPLES / "feedback.toml", *ask.split()]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
        # A final stage's line is far longer than the file that tuning leaves.
        when(lambda: file.exists() and file.read_bytes().count(b"\n") > 14, process.kill).join(60)
    assert process.returncode == -signal.SIGKILL
    whole, starts, carry = rq.estimate(*FEEDBACK, **LONG), [], _core.Request.go_on_from
    monkeypatch.setattr(
        _core.Request,
        "go_on_from",
        lambda request, earlier: (starts.append(earlier.runs), carry(request, earlier)),
    )
    assert digits(rq.estimate(*FEEDBACK, checkpoint=file, **{**LONG, "seed": None})) == digits(
        whole
    )
    assert min(starts) > 0


@pytest.mark.parametrize("kept", [0, 0.001, 0.3, 0.9, 1])
def test_a_half_written_file_loses_only_its_end(tmp_path, kept):
    file = tmp_path / "job"
    first = rq.estimate(*FEEDBACK, seed=1, checkpoint=file)
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    for _ in range(2):
        size = file.stat().st_size
        assert digits(rq.estimate(*FEEDBACK, seed=1, checkpoint=file)) == digits(first)
    assert file.stat().st_size == size


def test_a_file_that_is_not_this_jobs_is_refused_and_left_alone(tmp_path, monkeypatch):
    file, other = tmp_path / "job", tmp_path / "notes"
    other.write_text("mine")
    rq.estimate(*FEEDBACK, seed=1, checkpoint=file)
    stored = file.read_bytes()
    for network, level, options, words in [
        (MM1, 50, {}, "another model"),
        (FEEDBACK[0], 51, {}, "another model or question"),
        (FEEDBACK[0], 50, {"seed": 2}, "made with seed 1"),
        (FEEDBACK[0], 50, {"checkpoint": other}, "not a checkpoint"),
        (FEEDBACK[0], 50, {"checkpoint": tmp_path}, "cannot serve"),
    ]:
        with pytest.raises(rq.InputError, match=words):
            rq.estimate(network, rq.Overflow(level), **{"checkpoint": file, **options})
    monkeypatch.setattr(checkpoint, "FORMAT", 0)
    with pytest.raises(rq.InputError, match="has format 1"):
        rq.estimate(*FEEDBACK, checkpoint=file)
    assert (file.read_bytes(), other.read_text()) == (stored, "mine")


@pytest.mark.parametrize("row", [[], [1e300] * 20, [0.0] * 10 + [5], [0.0] * 21])
def test_a_row_that_is_no_tally_is_refused(row):
    with pytest.raises(ValueError, match="stored"):
        _core.Tally.unflatten(row)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_with_no_worker_leaves_the_work_to_this_process():
    asked = {"method": "ce", "rel_error": 0.003, "seed": 1}
    network = rq.Network([rq.Queue("q", arrivals=rq.Exponential(1), service=rq.Exponential(2))])
    quiet = {"processes": False, "dashboard_address": None}
    with LocalCluster(n_workers=0, **quiet) as cluster, Client(cluster) as client:
        result = rq.estimate(network, rq.Overflow(30), executor=client, **asked)
        swept = rq.sweep(network, rq.Overflow(30), {"level": [9, 12, 15, 18]}, executor=client)
    assert (result.reliable, swept.reliable) == (True, True)
    assert result.value == rq.estimate(network, rq.Overflow(30), **asked).value
    assert "no live worker" in swept.warnings[0]


@pytest.mark.filterwarnings("ignore")
def test_an_adaptive_cluster_with_no_worker_is_asked_for_one():
    quiet = {"processes": False, "dashboard_address": None}
    with LocalCluster(n_workers=0, **quiet) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="20ms")
        workers = executors.Workers(client, Session())
        assert not workers.are_live()
        client.wait_for_workers(1, timeout=30)
