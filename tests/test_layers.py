import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import rarequeue as rq
from rarequeue._methods.registry import METHODS
from rarequeue._model.problem import Problem


def test_no_import_goes_upward_or_in_a_cycle():
    """The contracts stand in pyproject.toml."""
    script = "from importlinter.cli import lint_imports_command as run; run(['--no-cache'])"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert "3 kept, 0 broken" in done.stdout, done.stdout + done.stderr


def test_every_method_refuses_a_key_that_it_does_not_list():
    @dataclass(frozen=True)
    class Newer(rq.Queue):
        colour: str | None = None

    queue = Newer(
        "a", arrivals=rq.Exponential(rate=1), service=rq.Exponential(rate=2), colour="red"
    )
    network = rq.Network([queue])
    for kind in METHODS.values():
        method = kind(rq.Tilt()) if kind.name == "static" else kind()
        questions = rq.Overflow(5), rq.Crossing(5, by=1), rq.Tail(5), rq.Delay(1)
        question = next(each for each in questions if isinstance(each, kind._questions))
        assert method._why_not(Problem(network, question)) == "it does not take colour"
