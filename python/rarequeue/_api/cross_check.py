"""Holding an answer against a rough one by another method.

The weights of a sample say nothing of a path that it never took. A method that misses a way to the
event comes out too low, so the test is whether the other method finds clearly more.
"""

import math
from dataclasses import replace

from rarequeue._inference.estimate import Check, figure_fields
from rarequeue._inference.reading import LOG_TEN, Reading, scientific
from rarequeue._inference.stopping import Shortfall
from rarequeue._methods.base import Finding
from rarequeue._methods.particles.climb import rough_climb
from rarequeue._methods.particles.climber import Recipe
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

_ERRORS = 4.5
# By Markov's inequality, an unbiased estimate is this many times too high once in as many, at most.
_FAR = 50


def cross_checked(
    finding: Finding, problem: Problem, tilted: bool, work: float, session: Session
) -> Finding:
    """`tilted` picks `guided` over `splitting` for the check, and `work` is its budget."""
    name = "guided" if tilted else "splitting"
    other = rough_climb(problem, work, session, Recipe(True, tilting=tilted, branching=True))
    if other is None:
        return finding.doubted(
            Shortfall(f"No time was left to check this value by method {name}. Allow more time.")
        )
    finding = replace(finding, check=Check(**figure_fields(other), method=name))
    sign = -1 if problem.name == "mean-time" else 1
    if other.log_value == -math.inf or not _exceeds(other, finding.reading, sign):
        return finding
    return finding.doubted(
        f"A check by method {name} gives {scientific(other.log_value / LOG_TEN)}, which disagrees: "
        "this method may be missing a way to the event. Allow more time, or try that one."
    )


def _exceeds(other: Reading, own: Reading, sign: int) -> bool:
    excess = sign * (other.log_value - own.log_value)
    if excess <= 0 or excess > math.log(_FAR):
        return excess > 0
    share = math.exp(-excess)
    return 1 - share > _ERRORS * math.hypot(other.rel_error, share * own.rel_error)
