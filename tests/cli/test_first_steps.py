"""The commands that an engineer starts with."""

import base64
import csv
import errno
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import rarequeue as rq
from models import ROOT
from rarequeue._cli.main import main
from rarequeue._io.examples import examples

CALLS = "--arrivals 300/h --service 4min"


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(line))
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed.out + printed.err

    return command


def test_one_station_needs_no_file(run):
    """By Erlang's formula C, 25 agents answer 86.2% within 20 s, and 24 only 78.6%."""
    line = f"size {CALLS} --vary servers --over 20s --waiting --target 20%"
    said = run(line)
    assert said.startswith("Least number of servers for a target of 20%: 25\n")
    assert "waits more than 20 s at station) = 0.1378" in said
    assert "(1 in 7.3)" in said
    found = json.loads(run(f"{line} --json"))
    assert (found["setting"], found["setting_interval"]) == (25, [25, 25])


def test_times_and_rates_are_printed_in_fitting_units(run):
    """The stay is exponential with a mean of 20 ms, and ln(100) is 4.60517."""
    station = "--arrivals 50/s --service 10ms"
    assert "= 92.1034 ms" in run(f"percentile {station} --at p99")
    said = run(f"size {station} --vary arrivals.rate --over 100ms --target '1 in 100'")
    assert "Greatest arrival rate for a target of 1%: 53.95/s" in said
    assert "7.9% more than the model's 50/s" in said
    assert re.search(r"p99 +92.1 ms", run(f"summary {station} --seed 1 --rel-error 5%"))
    rows = run(f"sweep {station} --at 99 --vary service.mean=5ms:15ms:5ms --csv").splitlines()
    assert [row.split(",")[0] for row in rows[1:]] == ["0.005", "0.01", "0.015"]


def test_a_capacity_is_split_into_service_and_waiting_and_servers_are_suggested(run):
    said = run(
        "size --arrivals 6/s --service 1s --servers 10 --waiting-room 0 "
        "--measure loss --target 1e-6"
    )
    assert re.search(r"1e-06: 31\n.*\nThat is 10 in service and 21 waiting", said)
    assert "vary station.servers" in said


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"size {CALLS} --vary servers --over 20min --target 1e-4", "service alone exceeds 20 min"),
        (f"size {CALLS} --vary servers --target 1%", "--over 100ms"),
        (f"size {CALLS} --over 1s --target 1%", "--vary station.servers"),
        (f"size {CALLS} --vary servers --over 1s --target 20", "such as 1e-6, 1% or p99.99"),
        (f"size {CALLS} --servers 25 --target 1e-6 --method simulate", "--measure loss"),
        (f"delay {CALLS} --servers 25 --over 3/s", 'Give a time, such as "12 ms"'),
        ("loss --service 4min", "there is no model"),
        ("loss model.toml --servers 3", "both a model file and --servers"),
        ("example web-servise", 'Did you mean "web-service"'),
    ],
)
def test_bad_input_has_status_2_and_a_remedy(run, line, said):
    assert said in run(line, 2)


def test_every_example_is_shipped_with_a_comment_and_is_a_model(run, tmp_path):
    files = sorted((ROOT / "examples").glob("*.toml"))
    assert sorted(examples()) == sorted(file.stem for file in files)
    for file in files:
        (tmp_path / "copy.toml").write_text(text := run(f"example {file.stem}"))
        assert text.startswith("# ")
        assert rq.load(tmp_path / "copy.toml") == rq.load(file)
    assert "A web service" in run("example")


def test_help_leads_with_an_example_and_lists_no_methods(run):
    for command in ("", "size", "percentile", "delay", "fit"):
        said = run(f"{command} --help")
        assert f"rarequeue {command or 'size'} " in "".join(said.splitlines()[1:4])
        assert "subsolution" not in said


def test_a_report_opens_with_the_decision_and_says_what_makes_a_customer_late(run, tmp_path):
    first = rq.Queue("_前端", arrivals="9/s", service="500ms", servers=12, routes={"_db": 1})
    network = rq.Network([first, rq.Queue("_db", service="80ms")], caveats=["The log was <short>."])
    rq.save(network, tmp_path / "model.toml")
    run(
        "size model.toml --vary _db.service.mean --over 10s --target 1e-5 "
        "--path --report r.html --seed 1"
    )
    page = (tmp_path / "r.html").read_text()
    unbroken = r'<span class="n">9\d.\d+ ms</span>'
    assert re.search(rf"<h1>The mean service time at _db can be at most {unbroken} to meet", page)
    page = re.sub("</?span[^>]*>", "", page)
    assert "The largest part is the wait at _db." in page
    assert "The log was &lt;short&gt;." in page
    assert "9/s, at random (Poisson)" in page
    curve, path = (base64.b64decode(d).decode() for d in re.findall(r"base64,([^\"]+)", page)[:2])
    assert ">target<" in curve
    assert ">mean service time at _db (ms)<" in curve
    assert ">_前端<" in path


def test_a_size_takes_a_mean_and_prints_its_trials_as_csv(run):
    """By Erlang's formula C, 24 agents leave a mean wait of 17.9 s, and 23 one of 33.3 s."""
    lines = run(f"size {CALLS} --vary servers --measure wait --target 20s --csv").splitlines()
    rows = {row["servers"]: row for row in csv.DictReader(lines)}
    assert (rows["24"]["answer"], rows["23"]["answer"]) == ("True", "False")
    assert float(rows["24"]["value"]) == pytest.approx(17.884, rel=1e-4)


def test_the_red_box_of_a_report_holds_the_reasons_and_not_the_caveats(run, tmp_path):
    queue = rq.Queue("q", arrivals="1/s", service="500 ms")
    rq.save(rq.Network([queue], caveats=["The log was short."]), tmp_path / "model.toml")
    run("overflow model.toml --level 60 --method crude --runs 100 --report r.html", 3)
    page = (tmp_path / "r.html").read_text()
    box, rest = page.partition('<div class="verdict bad">')[2].split("</div>", 1)
    assert ("It did not happen" in box, "The log was short." in box) == (True, False)
    assert "<li>The log was short.</li>" in rest


def test_a_plot_that_fails_leaves_the_old_picture(run, tmp_path, monkeypatch):
    def fail(path, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "p.png").write_text("old")
    monkeypatch.setattr("pathlib.Path.write_bytes", fail)
    assert "Make room" in run(f"tail {CALLS} --servers 25 --level 40 --plot p.png", 2)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs a device that is always full")
def test_a_full_disk_is_no_fault_of_the_program():
    line = [sys.executable, "-m", "rarequeue", "example", "mm1"]
    with open("/dev/full", "w") as full:
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left on device" in done.stderr


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("check --arrivals 1/s --service 'lognormal p50=1ms p99=4ms'", 0, "1.194 ms"),
        ("delay --arrivals 8/s --service 'uniform low=1ms high=2ms' --over 1e30", 2, "shorter"),
        ("summary --arrivals 1e30/s --service 1e30/s --servers 2", 0, "0.5"),
        ("tail --arrivals 1e30/s --service 1e30/s --servers 2 --level 3 --method crude", 0, "±"),
        (
            "summary --arrivals 'deterministic value=1' --service 'deterministic value=1'",
            2,
            "nobody waits",
        ),
        ("check model.xml", 2, "is XML"),
    ],
)
def test_an_odd_input_gets_an_answer_or_its_true_cause(run, tmp_path, line, status, words):
    (tmp_path / "model.xml").write_text('<?xml version="1.0"?>\n<model/>')
    assert words in run(line, status)
