import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest

import rarequeue as rq
from models import EXAMPLES, example
from rarequeue._edges.cli import main
from rarequeue._methods.registry import METHODS
from reference import chains


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.chdir(EXAMPLES)

    def run(line):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        return ending.value.code, *capsys.readouterr()

    return run


def test_json_is_the_python_result_and_nothing_else(command):
    flags = "--watch disk --start cpu=2,disk=1 --until watched-empty --runs 2e3 --seed 3 --json"
    status, out, _ = command(f"overflow feedback.toml --level 9 {flags}")
    question = rq.Overflow(9, watch="disk", start={"cpu": 2, "disk": 1}, until="watched-empty")
    result = rq.estimate(example("feedback"), question, runs=2000, seed=3)
    assert {**json.loads(out), "seconds": 0} == {**result.to_dict(), "seconds": 0}
    assert status == (0 if result.reliable else 3)


def test_the_text_shows_the_value_the_interval_and_the_stages(command):
    status, out, err = command("overflow feedback.toml --level 50 --seed 1 --method ce")
    assert (status, err) == (0, "")
    for words in ("e-25 ±", "95% interval", "pilot", "final", "disk: route to cpu"):
        assert words in out


def test_size_prints_the_level_and_the_curve(command):
    status, out, _ = command("size feedback.toml --target 1e-10 --seed 1")
    assert status == 0
    assert "target of 1e-10: 22" in out
    assert next(line for line in out.splitlines() if "<- least" in line).split()[0] == "22"


def test_check_prints_the_loads(command):
    status, out, _ = command("check five-nodes.toml")
    assert (status, out.splitlines()[-3].split()[-1]) == (0, "0.2")
    record = json.loads(command("check feedback.toml --json")[1])
    assert record["queues"]["disk"] == pytest.approx({"arrival_rate": 0.2, "load": 0.5})


def test_check_shows_an_unstable_queue_and_keeps_its_name_as_text(command, tmp_path):
    text = (EXAMPLES / "mm1.toml").read_text().replace("0.3", "0.9").replace("server", '"[red]x"')
    (tmp_path / "m.toml").write_text(text)
    status, out, err = command(f"check {tmp_path}/m.toml")
    assert (status, "[red]x" in out) == (2, True)
    assert 'm.toml: queue "[red]x": load is 1.286' in err


def test_compare_sets_each_method_that_applies_beside_the_exact_value(command):
    ask = "compare tandem.toml --level 12 --seconds 0.05 --seed 1"
    status, out, _ = command(ask)
    assert status == 0
    for words in ("exactly", "reversal", "error² × s", "Not run: map, because it needs"):
        assert words in out
    record = json.loads(command(f"{ask} --json")[1])
    ran = {entry["estimate"]["method"] for entry in record["entries"]}
    assert ran | {"exact"} | set(record["skipped"]) == set(METHODS)
    assert {"map", "h-transform", "conditional"} <= set(record["skipped"])
    assert len(ran) == 12
    assert record["exact"]["value"] == pytest.approx(
        chains.overflow(example("tandem"), rq.Overflow(12))
    )


def test_crossing_takes_a_window(command):
    status, out, _ = command("crossing pool.toml --level 200 --after 5 --by 5.5 --seed 1")
    assert (status, "first reaches 200 at a time in (5, 5.5]) = 1.5" in out) == (0, True)
    compared = json.loads(command("compare mm1.toml --level 9 --by 50 --seconds 0.1 --json")[1])
    assert [entry["estimate"]["method"] for entry in compared["entries"]] == [
        *("guided", "splitting", "regenerative"),
        "crude",
    ]


def test_a_state_dependent_tilt_is_described(command):
    ask = "overflow tandem.toml --level 25 --method heuristic --option range=4 --runs 5000"
    assert "The tilt depends on the state: range 4" in command(ask)[1]
    assert json.loads(command(f"{ask} --json")[1])["tilt"] == {"parameters": {"range": 4}}


def test_a_saved_result_serves_as_a_tilt(command, tmp_path):
    ask = "overflow feedback.toml --level 20 --seed 1 --json"
    saved = command(f"{ask} --method ce --option pilot-level=4")[1]
    (tmp_path / "saved.json").write_text(saved)
    first, again = json.loads(saved), json.loads(command(f"{ask} --tilt {tmp_path}/saved.json")[1])
    assert (first["stages"][0]["level"], again["method"]) == (4, "static")
    assert again["tilt"]["services"] == first["tilt"]["services"]


def test_an_unreliable_answer_is_printed_with_status_three(command):
    status, out, err = command("overflow mm1.toml --level 50 --method crude --runs 1000")
    assert (status, "NOT RELIABLE" in out) == (3, True)
    assert err.startswith("warning: None of 1,000 runs")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("overflow none.toml --level 5", "none.toml: cannot be read"),
        ("overflow . --level 5", "cannot be read"),
        ("overflow mm1.toml", "--level"),
        ("overflow mm1.toml --level 1", "level is 1"),
        ("overflow mm1.toml --level 5 --start server", "as in q1=3"),
        ("overflow mm1.toml --level 5 --runs many", 'runs is "many"'),
        ("overflow mm1.toml --level 5 --method ce --option pilot=3", 'mean "pilot_runs"'),
        ("overflow mm1.toml --level 5 --option pilot_level=3", "Name a method"),
        ("overflow mm1.toml --level 5 --tilt mm1.toml", 'unknown key "queues"'),
        ("crossing pool.toml --level 200 --after 6 --by 5", "after is 6"),
        ("size mm1.toml --target 2", "target is 2"),
    ],
)
def test_bad_input_gets_one_message_and_status_two(command, line, words):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert words in err
    assert err.lower().count("error:") == 1


def test_a_terminal_gets_a_progress_bar_on_standard_error():
    terminal, device = pty.openpty()
    line = [sys.executable, "-m", "rarequeue", "overflow", EXAMPLES / "feedback.toml"]
    with subprocess.Popen(
        [*line, "--level", "20", "--json", "--seed", "1"],
        stdout=subprocess.PIPE,
        stderr=device,
        env={**os.environ, "TERM": "xterm", "COLUMNS": "100"},
    ) as process:
        os.close(device)
        drawn = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(terminal, 4096):
                drawn += chunk
        os.close(terminal)
        assert json.load(process.stdout)["reliable"]
    assert b"runs" in drawn
