"""The check by a second method. The right value is that of M/M/1."""

import math

import pytest

import rarequeue as rq
from models import single
from rarequeue import Exponential as Exp
from rarequeue._api.cross_check import cross_checked
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding
from rarequeue._methods.learned.value import Value
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session


@pytest.mark.parametrize(
    ("factor", "words"), [(2, "may be biased"), (0.5, "missing a way"), (1, "")]
)
def test_only_a_wrong_value_is_doubted(factor, words):
    problem = Problem(single(Exp(0.5), Exp(1)), rq.Tail(20))
    claimed = Finding(Reading(math.log(factor * 0.5**20), 0.01))
    doubts = cross_checked(claimed, problem, "splitting", 3e6, Session(1, 1)).reading.doubts
    assert [words in doubt for doubt in doubts] == [True] * bool(words)


def test_a_closer_look_does_not_start_from_what_the_answer_has_learned(monkeypatch):
    problem, session = Problem(single(Exp(0.5), Exp(1)), rq.Tail(20)), Session(1, 1)
    rq.methods.Splitting()._answer(problem, Goal(0.1), session)
    assert session.lessons
    monkeypatch.setattr(Value, "adopt", lambda *_: pytest.fail("the check took the answer's fit"))
    claimed = Finding(Reading(math.log(2 * 0.5**20), 0.01))
    assert cross_checked(claimed, problem, "splitting", 3e6, session).reading.doubts
