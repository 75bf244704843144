"""Which method runs."""

from rarequeue import _checks as check
from rarequeue._checks import InputError
from rarequeue._methods.base import Method
from rarequeue._methods.cross_entropy import CrossEntropy
from rarequeue._methods.registry import METHODS
from rarequeue._model.questions import Problem

CHOICES = ("auto", "simulate")
NAMES = (*CHOICES, *METHODS)


def choose(method: str | Method, problem: Problem) -> tuple[Method, str]:
    """The method to run, and why."""
    if not isinstance(method, Method):
        if check.one_of("method", method, NAMES) in CHOICES:
            return CrossEntropy(), "it tunes itself, and applies to every network"
        method = METHODS[method]()
    if objection := method._objection(problem):
        raise InputError(
            f"method {method.name} does not apply: {objection}. "
            f"Method {choose('auto', problem)[0].name} does."
        )
    return method, "it was asked for"
