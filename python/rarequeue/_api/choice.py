"""Which method runs. The choice rests on the model alone, never on the clock."""

from rarequeue import _checks as check
from rarequeue._api.candidate import Choice
from rarequeue._checks import InputError
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._methods.exact.exact import Exact
from rarequeue._methods.registry import METHODS
from rarequeue._model.problem import Problem
from rarequeue._model.regeneration import seldom_empty, usual_content
from rarequeue._model.shapes import not_one_path

CHOICES = ("auto", "simulate")
NAMES = (*CHOICES, *METHODS)
_QUICK_SOLVE = 0.03  # seconds


def simplified(problem: Problem, method: str | Method) -> Problem:
    """Drops the queues that cannot affect the answer, unless the result has to report a tilt for
    the whole network."""
    solves = isinstance(method, Exact) or (isinstance(method, str) and method == "exact")
    automatic = isinstance(method, str) and method in CHOICES and problem.network._markov
    return problem.reduced() if solves or automatic or problem.long_run else problem


def choose(method: str | Method, problem: Problem, goal: Goal, seconds: float) -> list[Choice]:
    """The method to run within `seconds`, and those to fall back on if its answer is in doubt."""
    if problem.name == "mean":
        return [_for_mean(method, problem, goal)]
    choices = _unforced(method, problem, goal, seconds)
    if not any(choice.method._needs_forcing(problem) for choice in choices):
        return choices
    from rarequeue._api.forcing import NAME, with_forcing

    named = (
        None
        if isinstance(method, str) and check.one_of("method", method, NAMES) in CHOICES
        else choices[0].method
    )

    def for_calm(calm: Problem, own: Goal) -> list[Choice]:
        # A method may have no use in a calm regime, such as where the event is not rare.
        unfit = named and named._why_not(calm)
        return _unforced("simulate" if unfit else method, calm, own, seconds / 4)

    return with_forcing(choices, problem, for_calm, named.name if named else NAME)


def is_quickly_solved(problem: Problem) -> bool:
    problem, exact = problem.reduced(), Exact()
    return not exact._why_not(problem) and exact._seconds(problem) < _QUICK_SOLVE


def _for_mean(method: str | Method, problem: Problem, goal: Goal) -> Choice:
    from rarequeue._methods.means.mean import FixedMean, SimulatedMean, fixed_mean

    name = method.name if isinstance(method, Method) else check.one_of("method", method, NAMES)
    if (name == "exact" or (name == "auto" and not goal.runs)) and fixed_mean(problem) is not None:
        return Choice(FixedMean(), "it follows from the model")
    if name not in (*CHOICES, "crude"):
        raise InputError(f"method {name} does not give this mean. Method crude does.")
    return Choice(SimulatedMean(), "a mean is no rare event")


def _unforced(method: str | Method, problem: Problem, goal: Goal, seconds: float) -> list[Choice]:
    if not isinstance(method, Method):
        if (method := check.one_of("method", method, NAMES)) in CHOICES:
            # A user who sets the number of runs is asking for a simulation.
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
    if objection := not_one_path(problem):
        raise InputError(
            f"no method applies: {objection}. Change the question, or use an mmpp law."
        )
    exact = Exact()
    solvable = seconds > 0 and not exact._why_not(problem)
    forecast = exact._seconds(problem) if solvable else float("inf")
    solve = [Choice(exact, "the model is small enough to solve")] if forecast <= seconds / 2 else []
    if solve and (not forecast or seldom_empty(problem)):
        return solve
    _require_ending(problem)
    from rarequeue._api.simulations import around

    return around(solve, forecast, problem, goal)


def _require_ending(problem: Problem) -> None:
    if (finding := seldom_empty(problem)) and problem.level > usual_content(problem):
        raise InputError(
            f"{finding} Watch a few queues, and end the cycle when they empty (watched-empty), "
            "or ask for the tail."
        )
