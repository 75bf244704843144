"""The check by a second method. The right value is that of M/M/1."""

import math

import pytest

import rarequeue as rq
from models import single
from rarequeue import Exponential as Exp
from rarequeue._api.cross_check import cross_checked
from rarequeue._inference.reading import Reading
from rarequeue._methods.base import Finding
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
