"""Every method that applies, on the same problem and for the same time."""

from dataclasses import dataclass

from rarequeue._api.estimate import answer
from rarequeue._inference.estimate import Estimate
from rarequeue._inference.record import FORMAT
from rarequeue._inference.stopping import Goal
from rarequeue._methods.registry import METHODS
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Progress, Session

# The exact solve is only the reference, so it gets this many times a method's budget.
_SOLVE_ALLOWANCE = 15


@dataclass(frozen=True)
class Entry:
    estimate: Estimate
    # The squared relative error times the seconds, tuning included. Lower is better.
    work_normalised_variance: float
    standard_errors_off: float | None


@dataclass(frozen=True)
class Comparison:
    exact: Estimate | None
    entries: tuple[Entry, ...]
    skipped: dict[str, str]
    format: int = FORMAT


def compare(
    problem: Problem,
    seconds: float,
    seed: int | None,
    threads: int | None,
    progress: Progress | None,
) -> Comparison:
    seed = Session(seed, threads, seconds).seed
    exact, entries, skipped = None, [], {}
    for name, kind in METHODS.items():
        method = kind()
        if objection := method._why_not(problem):
            skipped[name] = objection
            continue
        budget = seconds * (1 if method._simulates else _SOLVE_ALLOWANCE)
        session = Session(seed, threads, budget, progress and _labelled(progress, name))
        result = answer(problem, method, Goal(None), session)
        if method._simulates:
            variance = result.rel_error**2 * result.seconds
            entries.append(Entry(result, variance, _errors_off(result, exact)))
        elif result.reliable:
            exact = result
        else:
            skipped[name] = "it did not finish in time"
    return Comparison(exact, tuple(entries), skipped)


def _labelled(progress: Progress, name: str) -> Progress:
    return lambda stage, done, expected: progress(f"{name}: {stage}", done, expected)


def _errors_off(result: Estimate, exact: Estimate | None) -> float | None:
    if exact is None or result.rel_error == float("inf"):
        return None
    return float(1 - 10 ** min(exact.log10 - result.log10, 300)) / result.rel_error
