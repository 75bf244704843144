"""Which method runs. The choice rests on the model alone, never on the clock."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rarequeue import _checks as check
from rarequeue._checks import InputError
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._methods.conditional import Conditional, upcrossings
from rarequeue._methods.cross_entropy import CrossEntropy
from rarequeue._methods.crude import Crude
from rarequeue._methods.exact import Exact
from rarequeue._methods.markov_additive import MarkovAdditive
from rarequeue._methods.pool import Pool
from rarequeue._methods.regenerative import Regenerative
from rarequeue._methods.registry import METHODS
from rarequeue._methods.reversal import Reversal
from rarequeue._methods.shapes import not_tiltable
from rarequeue._methods.splitting import Splitting
from rarequeue._methods.state_cross_entropy import StateCrossEntropy
from rarequeue._methods.subsolution import Subsolution
from rarequeue._model.questions import Problem
from rarequeue._model.regeneration import seldom_empty, usual_content

CHOICES = ("auto", "simulate")
NAMES = (*CHOICES, *METHODS)

# How long a solve may be forecast to take and still come first. Reversal is as sure as a solve, so
# against it only speed counts; the tilts are not, so against them a solve is worth a wait.
_SOLVE_BEFORE_REVERSAL = 0.03
_SOLVE_BEFORE_TILT = 5.0
_SECONDS_PER_EVENT = 1.5e-8
_MANY_UPCROSSINGS = 10


@dataclass(frozen=True)
class Choice:
    method: Method
    reason: str


def simplified(problem: Problem, method: str | Method) -> Problem:
    """Smaller, where no tilt has to be reported for the whole network."""
    solves = isinstance(method, Exact) or (isinstance(method, str) and method == "exact")
    automatic = isinstance(method, str) and method in CHOICES and problem.network._markov
    return problem.reduced() if solves or automatic else problem


def choose(method: str | Method, problem: Problem, goal: Goal, seconds: float) -> list[Choice]:
    """The method to run within `seconds`, and those to fall back on if its answer is in doubt."""
    if not isinstance(method, Method):
        if check.one_of("method", method, NAMES) in CHOICES:
            # Whoever sets the number of runs asks for a simulation.
            may_solve = method == "auto" and goal.runs is None
            return _automatic(problem, goal, seconds if may_solve else -1)
        method = METHODS[method]()
    if objection := method._why_not(problem):
        other = _automatic(problem, goal, seconds)[0].method
        raise InputError(
            f"method {method.name} does not apply: {objection}. Method {other.name} does."
        )
    if method._simulates:
        _require_ending(problem)
    return [Choice(method, "it was asked for")]


def _automatic(problem: Problem, goal: Goal, seconds: float) -> list[Choice]:
    exact = Exact()
    solvable = seconds > 0 and not exact._objection(problem)
    forecast = exact._seconds(problem) if solvable else float("inf")
    solve = [Choice(exact, "the model is small enough to solve")] if forecast <= seconds / 2 else []
    if solve and seldom_empty(problem):
        return solve
    _require_ending(problem)
    simulations = list((_for_cycles if problem.per_cycle else _for_windows)(problem))
    patience = _SOLVE_BEFORE_TILT
    if isinstance(simulations[0].method, Conditional):
        patience = -1.0
    elif isinstance(simulations[0].method, Reversal):
        network = problem.network
        visits = network._traffic.offered.sum() / network._outside_rates.sum()
        events = problem.level * visits / max(1 - network._traffic.loads.max(), 1e-6) ** 2
        runs = 1 / (goal.rel_error or 0.01) ** 2
        patience = max(_SOLVE_BEFORE_REVERSAL, _SECONDS_PER_EVENT * events * runs)
    return solve + simulations if forecast <= patience else simulations + solve


def _for_windows(problem: Problem) -> Iterator[Choice]:
    if not Conditional()._why_not(problem):
        if upcrossings(Pool.of(problem))[0] < math.log(_MANY_UPCROSSINGS):
            yield Choice(Conditional(), "nobody waits in this queue, so nothing needs tuning")
        else:
            yield Choice(Crude(), "the level is crossed often in the window")
    elif objection := Regenerative()._why_not(problem):
        yield Choice(Crude(), f"regenerative does not apply: {objection}")
    else:
        yield Choice(Regenerative(), "the window is made of independent busy cycles")


def _for_cycles(problem: Problem) -> Iterator[Choice]:
    if problem.level <= usual_content(problem):
        yield Choice(Crude(), "the level is no more than the usual content")
    elif objection := not_tiltable(problem):
        yield Choice(Crude(), objection)
    elif not problem.network._markov:
        yield Choice(CrossEntropy(), "not every time is exponential, and it serves any law")
    elif not Reversal()._objection(problem):
        yield Choice(Reversal(), "the network has product form, so nothing needs tuning")
    else:
        if not MarkovAdditive()._objection(problem):
            yield Choice(
                MarkovAdditive(), "it is proven efficient for the second queue of a tandem"
            )
        elif not problem.until_watched_empty and not Subsolution()._objection(problem):
            yield Choice(Subsolution(), "its tilt follows every way for a Jackson network to fill")
        else:
            yield Choice(StateCrossEntropy(), "it learns a tilt for any Markov network")
        yield Choice(Splitting(), "it does not depend on a good tilt")


def _require_ending(problem: Problem) -> None:
    if (finding := seldom_empty(problem)) and problem.level > usual_content(problem):
        raise InputError(
            f"{finding} Watch a few queues, and end the cycle when they empty (watched-empty)."
        )
