import contextlib
import csv
import html
import json
import os
import pty
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest

import rarequeue as rq
from models import EXAMPLES, example
from rarequeue._cli.main import main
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
    assert len(ran) == 13
    assert record["exact"]["value"] == pytest.approx(
        chains.overflow(example("tandem"), rq.Overflow(12))
    )


def test_crossing_takes_a_window(command):
    status, out, _ = command("crossing pool.toml --level 200 --after 5 --by 5.5 --seed 1")
    assert (status, "first reaches 200 at a time in (5 s, 5.5 s]) = 1.5" in out) == (0, True)
    compared = json.loads(command("compare mm1.toml --level 9 --by 50 --seconds 0.1 --json")[1])
    assert [entry["estimate"]["method"] for entry in compared["entries"]] == [
        *("guided", "splitting", "regenerative"),
        "crude",
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tail mm1.toml --level 10", "holds 10 or more) = 2.09041e-04"),
        ("loss bursty.toml --rel-error 0.1 --seed 1", "is lost) = "),
        ("delay mm1.toml --over 50 --waiting", "waits more than 50 s at server) = 8.83352e-10"),
        ("mean-time mm1.toml --level 2", "reaches 2 = 14.4444"),
        ("size mm1.toml --target 1e-3 --measure loss", "Least capacity for a target of 0.1%: 8"),
        ("sweep mm1.toml --question tail --vary level=2:6:2", "6   0.00619640"),
        ("tail mm1.toml --level 10 --sensitivity --path --seed 1", "server fills, to about"),
    ],
)
def test_each_question_has_its_command(command, line, words):
    status, out, _ = command(line)
    assert (status, words in out) == (0, True), out


def test_users_names_stay_text_in_a_report_a_plot_and_a_table(command, tmp_path):
    name = "=<script>$^$&"
    rq.save(
        rq.Network([replace(example("mm1").queues[0], name=name)]), model := tmp_path / "m.toml"
    )
    files = f"--report {tmp_path}/r.html --plot {tmp_path}/p.svg"
    status, out, _ = command(
        f"overflow {model} --level 9 --method ce --watch {name} --sensitivity {files} --json"
    )
    record, page = json.loads(out), (tmp_path / "r.html").read_text()
    assert (status, len(record["sensitivity"]["elasticities"])) == (0, 2)
    assert (page.count("<img"), "<script" in page, "http" in page) == (4, False, False)
    assert html.escape(name) in page
    assert f"--json --seed {record['seed']}</pre>" in page
    assert ElementTree.parse(tmp_path / "p.svg").getroot().tag.endswith("svg")
    out = command(f"sweep {model} --level 5 --vary {name}.service.rate=1,2 --csv")[1]
    header, *rows = csv.reader(out.splitlines())
    assert (header[0], [row[0] for row in rows]) == (f"'{name}.service.rate", ["1", "2"])


def test_fit_prints_a_model_file_and_nothing_else_on_standard_output(command, tmp_path):
    (tmp_path / "log").write_text("gap\n" + "2\n" * 20)
    status, out, err = command(f"fit {tmp_path}/log --arrivals gap --gaps")
    (tmp_path / "m.toml").write_text(out)
    assert (status, rq.load(tmp_path / "m.toml").queues[0].arrivals) == (0, rq.Deterministic(2))
    assert "stand-in" in err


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
    assert err.startswith("warning: It did not happen in any of 1,000 runs")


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
        ("loss mm1.toml", "nobody is lost"),
        ("tail mm1.toml --level 5 --report mm1.toml", "which is an input"),
        ("tail mm1.toml --level 5 --plot none/p.png", "cannot be written"),
        ("sweep mm1.toml --vary level=9:2", "is no range"),
        ("fit mm1.toml --arrivals time", 'unknown column "time"'),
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


@pytest.mark.parametrize(
    "line",
    [
        "size tandem.toml --level 9 --target 1% --vary first.servers --vary second.servers",
        "tail tandem.toml --level 9 --level=10",
    ],
)
def test_a_flag_that_takes_one_value_is_refused_twice(command, line):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert "is given 2 times" in err


def test_the_path_and_the_report_give_the_share_of_a_shock(command, tmp_path):
    outage = {"up": rq.Exponential(1e-7), "down": rq.Exponential(mean=100)}
    queue = rq.Queue("q", arrivals="0.3/s", service="1 s", capacity=14, breakdowns=outage)
    rq.save(rq.Network([queue]), model := tmp_path / "outage.toml")
    page = tmp_path / "page.html"
    status, out, _ = command(f"loss {model} --path --report {page} --seed 1")
    assert status == 0
    for text in (out, html.unescape(re.sub("<[^>]*>", "", page.read_text()))):
        assert re.search(r'Outages of queue "q" cause (9\d|100)% of it', text)
