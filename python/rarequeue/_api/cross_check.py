"""Holding an answer against a rough one by another method.

The weights of a sample say nothing of a path that it never took. A method that misses a way to the
event comes out too low, and one that remembers its start may err either way. A clear disagreement
in either direction is a doubt.
"""

import math
from dataclasses import replace

from rarequeue._api.candidate import Checker
from rarequeue._inference.estimate import Check, figure_fields
from rarequeue._inference.reading import LOG_TEN, Reading, scientific
from rarequeue._inference.stopping import Goal, Shortfall
from rarequeue._methods.base import Finding
from rarequeue._methods.splitting.splitting import Guided, Splitting
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

_ERRORS = 4.5
# By Markov's inequality, an unbiased estimate exceeds this multiple of the true value with a chance
# of at most one over it.
_FAR = 50
# A check that rests on fewer effective runs is often far too low, with a small error bar.
_SOUND = 20
# Even a sound check now and then misses its few large weights, since its tuning is brief. So one
# that is lower is made again with full tuning, to that error, within so many times the work.
_CLOSER_ERROR, _CLOSER_LOOK = 0.05, 10


def cross_checked(
    finding: Finding, problem: Problem, name: Checker, work: float, session: Session
) -> Finding:
    """Checks by the method of that name, if it applies. `work` is its budget."""
    method = Guided() if name == "guided" else Splitting()
    if method._why_not(problem):
        return finding
    sign = -1 if problem.name == "mean-time" else 1
    before = session.work
    other = method._rough(problem, work, session)
    if other is None:
        return finding.doubted(
            Shortfall(f"No time was left to check this value by method {name}. Allow more time.")
        )
    if _is_soundly_below(other, finding.reading, sign):
        with session.within_work(_CLOSER_LOOK * (session.work - before)), session.without_lessons():
            closer = method._answer(problem, Goal(_CLOSER_ERROR), session).reading
        other = closer if _is_sound(closer) else other
    finding = replace(finding, check=Check(**figure_fields(other), method=name))
    too_low = other.log_value > -math.inf and _exceeds(other, finding.reading, sign)
    if not (too_low or _is_soundly_below(other, finding.reading, sign)):
        return finding
    fault = "missing a way to the event" if too_low else "biased"
    return finding.doubted(
        f"A check by method {name} gives {scientific(other.log_value / LOG_TEN)}, which disagrees: "
        f"this method may be {fault}. Allow more time, or try that one."
    )


def _is_sound(check: Reading) -> bool:
    return bool(check.diagnostics and check.diagnostics.effective_runs >= _SOUND)


def _is_soundly_below(other: Reading, own: Reading, sign: int) -> bool:
    return _is_sound(other) and _exceeds(own, other, sign)


def _exceeds(other: Reading, own: Reading, sign: int) -> bool:
    excess = sign * (other.log_value - own.log_value)
    if excess <= 0 or excess > math.log(_FAR):
        return excess > 0
    share = math.exp(-excess)
    return 1 - share > _ERRORS * math.hypot(other.rel_error, share * own.rel_error)
