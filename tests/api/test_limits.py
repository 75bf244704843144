"""The time limit, and what is left when something cannot be had."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import rarequeue as rq
from models import EXAMPLES, MM1
from rarequeue._api import findings
from rarequeue._api.attempts import first_reliable
from rarequeue._api.candidate import Choice
from rarequeue._api.points import Effort, answers
from rarequeue._cli.main import main
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, Shortfall
from rarequeue._methods.base import Finding, Method
from rarequeue._model.problem import Problem
from rarequeue._simulation import session as sessions


@pytest.fixture
def clock(monkeypatch):
    """Time passes only when a test says so."""
    now = [0.0]
    monkeypatch.setattr(sessions, "time", type("Clock", (), {"perf_counter": lambda: now[0]}))
    return now


def taking(clock, seconds):
    class Slow(Method):
        """It reaches its goal in so many seconds."""

        name, _questions = f"{seconds} s", (rq.Overflow,)

        def _answer(self, problem, goal, session):
            spent = min(seconds, session.seconds_left)
            clock[0] += spent
            doubts = (Shortfall("Time ran out."),) * (spent < seconds)
            return Finding(Reading(-9, goal.rel_error * (seconds / spent) ** 0.5, doubts))

    return Slow()


@pytest.mark.parametrize("limit", [8, 15, 25, 60, 600])
def test_a_method_that_is_on_course_is_not_given_up_for_a_slower_one(clock, limit):
    choices = [Choice(taking(clock, 6), "", 0.1), Choice(taking(clock, 500), "")]
    problem, session = Problem(MM1, rq.Overflow(9)), sessions.Session(1, 1, limit)
    finding, choice = first_reliable(choices, problem, Goal(0.01), session)
    assert (choice.method.name, finding.reading.doubts) == ("6 s", ())


def test_questions_that_share_a_limit_end_within_it(clock):
    effort = Effort(taking(clock, 4), Goal(0.01), 10, shared=True)
    found = answers([Problem(MM1, rq.Overflow(9))] * 30, effort, sessions.Session(1, 1, 10))
    assert (len(found), 9 < clock[0] <= 10) == (30, True)


def run(capsys, *words):
    with pytest.raises(SystemExit):
        main([*map(str, words), "--json"])
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


def test_an_extra_that_runs_out_of_memory_does_not_lose_the_answer(monkeypatch, capsys):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(findings, "differences", exhausted)
    record, said = run(capsys, "overflow", EXAMPLES / "mm1.toml", "--level", 20, "--sensitivity")
    assert record["value"] == pytest.approx(5.826e-8, rel=1e-3)
    assert "no sensitivity: memory ran out" in said


def test_a_queue_with_a_comma_in_its_name_can_be_watched(tmp_path, capsys):
    pair = {"arrival_rates": [1, 0], "service_rates": [2, 4], "names": ["disk, slow", "disk"]}
    rq.save(rq.Network.from_matrix([[0, 1], [0, 0]], **pair), model := tmp_path / "model.toml")
    for watch, right in (("disk, slow", 1 / 2), ("disk", 1 / 4), ("disk,disk, slow", 5 / 8)):
        record, _ = run(capsys, "tail", model, "--level", 1, "--watch", watch)
        assert record["value"] == pytest.approx(right)


def test_scipy_laws_take_numpy_numbers_and_refuse_arrays():
    law = stats.erlang(np.int64(3), loc=np.int64(0), scale=np.array(2.0))
    assert rq.Queue("q", service=law).service == rq.Erlang(3, 6)
    with pytest.raises(rq.InputError, match="Give one number"):
        rq.Queue("q", service=stats.expon(scale=[1, 2]))


def test_the_command_can_catch_ctrl_c_before_anything_slow_is_imported():
    code = "import sys, rarequeue._cli.main; print({'numpy', 'click'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_path_ends_as_the_plain_runs_that_reach_the_level_do():
    generator, ends = np.random.default_rng(1), []
    for _ in range(60_000):
        first, second = 1, 0
        while first < 6 and first + second:
            draw = generator.random() * (1 + 2 + 1 / 0.3)
            if draw < 1:
                first += 1
            elif draw < 3 and first:
                first, second = first - 1, second + 1
            elif draw >= 3 and second:
                second -= 1
        ends += [second] * (first == 6)
    network = rq.Network.from_matrix(
        [[0, 1], [0, 0]], arrival_rates=[1, 0], service_rates=[2, 1 / 0.3]
    )
    path = rq.typical_path(network, rq.Overflow(6, watch="q1"), seed=1)
    assert path.contents["q2"][-1] == pytest.approx(np.mean(ends), abs=0.1)
    assert "q2 stays short." in path.story
