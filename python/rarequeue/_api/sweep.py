"""One question over a grid of parameters."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from rarequeue import _checks as check
from rarequeue._api.choice import NAMES
from rarequeue._api.options import Keywords, Options, with_options
from rarequeue._api.points import Effort, answers, said_once
from rarequeue._checks import InputError
from rarequeue._inference.estimate import Estimate
from rarequeue._inference.record import FORMAT, Record
from rarequeue._methods.base import Method
from rarequeue._model import units
from rarequeue._model.document import problem_document
from rarequeue._model.network import Network
from rarequeue._model.parameters import parameter
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Question
from rarequeue._simulation.session import Session

if TYPE_CHECKING:
    from rarequeue._api.executors import Workers

MOST_POINTS = 10_000


@dataclass(frozen=True)
class Point:
    """One point of a sweep. It has an `estimate`, or an `error` that says why there is none."""

    parameters: dict[str, Any]
    estimate: Estimate | None
    error: str | None


@dataclass(frozen=True, repr=False)
class Sweep(Record):
    points: tuple[Point, ...]
    reliable: bool
    warnings: tuple[str, ...]
    seed: int
    format: int = FORMAT
    units: tuple[str, ...] = ()  # of each parameter, such as "s", "per s" or ""

    def __repr__(self) -> str:
        flag = "" if self.reliable else ", NOT ALL RELIABLE"
        return f"<Sweep of {', '.join(self.points[0].parameters)}: {len(self.points)} points{flag}>"

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                **point.parameters,
                **(point.estimate._rows()[0] if point.estimate else {"reliable": False}),
                "warnings": point.error
                or " ".join(point.estimate.warnings if point.estimate else ()),
            }
            for point in self.points
        ]


@with_options
def sweep(
    network: Network,
    question: Question,
    vary: Mapping[str, Sequence[Any]],
    **keywords: Unpack[Keywords],
) -> Sweep:
    """Answers `question` for every combination of the values in `vary`.

    Its keys are such as "level", "cpu.servers", "cpu.service.mean" or "cpu.routes.disk". The
    options are those of `estimate`, and `max_seconds` is for each point.
    """
    problem, options = Problem(network, question), Options(**keywords)
    effort = Effort(options.method, options.goal, options.max_seconds)
    session, workers = options.open(lambda: problem_document(problem))
    return swept(problem, vary, effort, session, workers)


def swept(
    problem: Problem,
    vary: Mapping[str, Sequence[Any]],
    effort: Effort,
    session: Session,
    workers: "Workers | None" = None,
) -> Sweep:
    if not isinstance(effort.method, Method):
        check.one_of("method", effort.method, NAMES)
    axes = {
        name: check.listed(name, values, 1, MOST_POINTS)
        for name, values in check.by_name("vary", vary).items()
    }
    if not axes or (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(
            f"the sweep has {count if axes else 0:,} points. Give 1 to {MOST_POINTS:,}."
        )
    with check.at("vary"), units.reading_in(problem.network.time_unit):
        axes = {name: _as_numbers(problem, name, values) for name, values in axes.items()}
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    results = answers(
        [partial(_at_parameters, problem, own) for own in grid], effort, session, workers
    )
    if all(isinstance(result, str) for result in results) and not session.interrupted:
        raise InputError(f"no point has an answer. At the first: {results[0]}")
    points = tuple(
        Point(parameters, None, result)
        if isinstance(result, str)
        else Point(parameters, result, None)
        for parameters, result in zip(grid, results, strict=True)
    )
    warnings = said_once(
        ("At " + ", ".join(f"{name} = {value}" for name, value in point.parameters.items()), doubt)
        for point in points
        if (doubt := next(iter(point.estimate._doubts), None) if point.estimate else point.error)
    )
    notes = *session.notes, *problem.network._standing_caveats
    own = tuple(parameter(problem, name).unit(problem.network.time_unit) for name in axes)
    return Sweep(points, not warnings, (*warnings, *notes), session.seed, units=own)


def _as_numbers(problem: Problem, name: str, values: Sequence[Any]) -> list[Any]:
    power = parameter(problem, name).power
    return [
        units.amount(name, value, power, lambda _, plain: plain)
        if power and isinstance(value, str)
        else units.share(value)
        for value in values
    ]


def _at_parameters(problem: Problem, parameters: dict[str, Any]) -> Problem:
    for name, value in parameters.items():
        problem = parameter(problem, name).at(value)
    return problem
