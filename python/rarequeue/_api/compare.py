"""Several methods on the same problem, each for the same time."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from rarequeue import _checks as check
from rarequeue._api.estimate import answer
from rarequeue._checks import InputError
from rarequeue._inference.estimate import Estimate
from rarequeue._inference.record import FORMAT, Record
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._methods.dynamic_tilts.steered import Given
from rarequeue._methods.exact.exact import Exact
from rarequeue._methods.registry import METHODS
from rarequeue._methods.static_tilts.static import Static
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Question
from rarequeue._simulation.session import Progress, Session
from rarequeue._simulation.state_tilt import StateTilt
from rarequeue._simulation.tilt import Tilt

# The exact solve is only the reference, so it gets this many times a method's budget.
_SOLVE_ALLOWANCE = 15
_MOST_METHODS = 1000

Entrant: TypeAlias = str | Method | Tilt | StateTilt


@dataclass(frozen=True)
class Entry:
    estimate: Estimate
    # The squared relative error times the seconds, tuning included. Lower is better.
    work_normalised_variance: float
    standard_errors_off: float | None
    name: str = ""


@dataclass(frozen=True, repr=False)
class Comparison(Record):
    """An entry for each method that ran, in the order given. `skipped` says why the rest did
    not."""

    exact: Estimate | None
    entries: tuple[Entry, ...]
    skipped: dict[str, str]
    format: int = FORMAT

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(entry.name for entry in self.entries) or 'no method'}>"

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "name": entry.name,
                **entry.estimate._row(),
                "standard_errors_off": entry.standard_errors_off,
                "work_normalised_variance": entry.work_normalised_variance,
                "reliable": entry.estimate.reliable,
            }
            for entry in self.entries
        ]

    def _caption(self) -> list[str]:
        return [f"Not run: {name}, because {why}." for name, why in self.skipped.items()]


def compare(
    network: Network,
    question: Question,
    methods: Collection[Entrant] | Mapping[str, Entrant] | None = None,
    *,
    seconds: float = 2.0,
    seed: int | None = None,
    threads: int | None = None,
) -> Comparison:
    """Runs each method for `seconds`, beside the exact value if there is one.

    `methods` holds names, objects of `rarequeue.methods`, and tilts. As a table, it gives each a
    name of your own. The default is every method that applies.
    """
    problem = Problem(network, question).checked()
    return compared(problem, methods, seconds, seed, threads, None)


def compared(
    problem: Problem,
    methods: Collection[Entrant] | Mapping[str, Entrant] | None,
    seconds: float,
    seed: int | None,
    threads: int | None,
    progress: Progress | None,
) -> Comparison:
    if problem.name == "percentile":
        raise InputError(
            "the methods answer a delay, and a percentile is searched for. Ask for a delay over "
            "some time."
        )
    seed = Session(seed, threads, check.positive("seconds", seconds)).seed
    entrants = _named(list(METHODS) if methods is None else methods)
    if all(method._simulates for method in entrants.values()):
        entrants[_unused("exact", entrants)] = Exact()
    exact, results, skipped = None, {}, {}
    for name, method in entrants.items():
        if objection := method._why_not(problem):
            skipped[name] = objection
            continue
        budget = seconds * (1 if method._simulates else _SOLVE_ALLOWANCE)
        session = Session(seed, threads, budget, progress and _labelled(progress, name))
        result = answer(problem, method, Goal(None), session)
        if method._simulates:
            results[name] = result
        elif result.reliable:
            exact = result
        else:
            skipped[name] = "it did not finish in time"
    entries = (
        Entry(result, result.rel_error**2 * result.seconds, _errors_off(result, exact), name)
        for name, result in results.items()
    )
    return Comparison(exact, tuple(entries), skipped)


def _named(given: object) -> dict[str, Method]:
    table = check.by_name("methods", given) if isinstance(given, Mapping) else None
    listed = check.listed("methods", given if table is None else table.values(), 1, _MOST_METHODS)
    methods, found = list(map(_method, listed)), dict[str, Method]()
    for name, method in zip(table or [each.name for each in methods], methods, strict=True):
        found[_unused(name, found)] = method
    return found


def _unused(name: str, taken: Collection[str]) -> str:
    """A name that is taken gets a number."""
    numbered = (f"{name} {number}" for number in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)


def _method(given: object) -> Method:
    if isinstance(given, str):
        return METHODS[check.one_of("method", given, METHODS)]()
    if isinstance(given, Tilt):
        return Static(given)
    if isinstance(given, StateTilt):
        return Given(given)
    return check.instance("a method", given, Method, "a name, a method object or a tilt")


def _labelled(progress: Progress, name: str) -> Progress:
    return lambda stage, done, expected: progress(f"{name}: {stage}", done, expected)


def _errors_off(result: Estimate, exact: Estimate | None) -> float | None:
    if exact is None or result.rel_error == float("inf"):
        return None
    return float(1 - 10 ** min(exact.log10 - result.log10, 300)) / result.rel_error
