"""The examples in the README and the manual."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import rarequeue as rq
from checks import assert_near
from models import ROOT
from rarequeue._api.choice import NAMES
from rarequeue._cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_the_examples_run(page, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for language, text in re.findall(r"```(toml|console)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "console":
            run_commands(text, capsys)
        elif extended := re.match(r"# Add to (\S+)", text):
            Path(extended[1]).write_text(Path(extended[1]).read_text() + text)
        else:
            (tmp_path / "model.toml").write_text(text)
            assert rq.load(tmp_path / "model.toml").queues
    assert doctest.testfile(str(page), module_relative=False).failed == 0


def run_commands(text, capsys):
    """A line that is no command must be among those that the last one printed."""
    printed = []
    for line in text.splitlines():
        if not line.startswith("$"):
            assert line in printed
            continue
        _, program, *arguments = shlex.split(line)
        if program == "python":
            subprocess.run([sys.executable, *arguments], check=True)
            continue
        arguments, file = (arguments[:-2], arguments[-1]) if ">" in arguments else (arguments, None)
        with pytest.raises(SystemExit) as ending:
            main(arguments if arguments[0] in ("check", "example") else [*arguments, "--seed", "1"])
        assert ending.value.code == 0, line
        printed = capsys.readouterr().out.splitlines()
        if file:
            Path(file).write_text("\n".join(printed))


@each_page
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_method_is_in_the_manual():
    text = (ROOT / "docs" / "methods.md").read_text()
    assert [name for name in NAMES if f"`{name}`" not in text] == []


@pytest.mark.long
def test_one_command_reproduces_the_papers_tables():
    script = ROOT / "examples" / "paper_tables.py"
    shown = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, check=True
    ).stdout
    assert all(f"Table {number}:" in shown for number in range(1, 5))
    assert "Least buffer for 1e-10: 22 (22)" in shown
    finals = re.findall(r"final.*?(\S+e-\d+) \((\S+)\) +(\S+) \((\S+)\)", shown)
    assert len(finals) == 5
    for ours, printed, our_error, printed_error in (map(float, row) for row in finals):
        assert our_error <= 0.05
        # The last term allows for printing three digits.
        assert abs(ours / printed - 1) <= 4.5 * (our_error**2 + printed_error**2) ** 0.5 + 0.003


@pytest.mark.long
def test_one_command_reproduces_ridders_experiments():
    line = [sys.executable, ROOT / "examples" / "ridder_experiments.py", "10"]
    shown = subprocess.run(line, capture_output=True, text=True, check=True).stdout
    rows = re.findall(r"^ +10 +\S+ +(\S+) +\S+ +\S+ +\S+ +(\S+) +(\S+)%", shown, re.MULTILINE)
    assert len(rows) == 4
    for conditional, tuned, percent in (map(float, row) for row in rows):
        assert_near(tuned, percent / 100, conditional, cap=0.03, right_rel_error=0.01)


def test_one_command_runs_the_self_similar_study():
    line = [sys.executable, ROOT / "examples" / "self_similar_study.py", "--buffers", "25"]
    shown = subprocess.run(line, capture_output=True, text=True, check=True).stdout
    losses = [float(value) for value in re.findall(r"\| (\S+e-\d+)", shown)]
    assert (len(losses), "not reliable" in shown) == (5, False)
    assert losses == sorted(losses)
    assert losses[0] == pytest.approx(0.5**26, rel=0.01)
