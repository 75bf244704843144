"""One mean, as a question of its own."""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._checks import InputError
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.means.census import Layout, Ratio, least_moment
from rarequeue._methods.means.fixed import Fixed
from rarequeue._methods.means.taking import Aims, take_census
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Mean
from rarequeue._simulation.session import Session

_UNSEEN = "Too few customers waited in the runs for a mean. Allow more time, or ask for a delay."


def fixed_mean(problem: Problem) -> float | None:
    """The mean, if it follows from the model alone."""
    question, fixed = problem.question, Fixed(problem.network)
    assert isinstance(question, Mean)
    if question.of == "delay":
        return fixed.mean_stay()
    classes = Layout(problem.network, np.zeros(0)).classes(question.customer_class)
    rows = [fixed.of_queue(place, classes) for place in _places(problem)]
    return (
        math.fsum(row[question.of] for row in rows) if all(question.of in r for r in rows) else None
    )


@dataclass(frozen=True)
class FixedMean(Method):
    name = "exact"
    _simulates = False

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        mean = fixed_mean(problem)
        return Finding(Reading(math.log(mean) if mean else -math.inf, 0.0))


@dataclass(frozen=True)
class SimulatedMean(Method):
    name = "crude"

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        if (shape := least_moment(problem.network)) <= 4:
            raise InputError(
                f"a Lomax law has shape {shape:g}, and at 4 or less a simulated mean has no sound "
                "error bar. Ask for the share of the delays that exceed some time."
            )
        aims = Aims(lambda census: [_ratio(problem, census.layout)])
        census, doubts = take_census(Problem(problem.network, Delay(0)), aims, goal, session)
        if not census:
            return Finding(Reading(-math.inf, math.inf, doubts, (-math.inf, math.inf)))
        reading = census.read(_ratio(problem, census.layout)).doubted(*doubts)
        return Finding(reading.doubted(_UNSEEN) if math.isinf(reading.rel_error) else reading)


def _places(problem: Problem) -> list[int]:
    return [int(place) for place in np.flatnonzero(problem.watched & problem.fed)]


def _ratio(problem: Problem, layout: Layout) -> Ratio:
    question = problem.question
    assert isinstance(question, Mean)
    kind = question.customer_class
    if question.of == "delay":
        ratios = [layout.stay(kind)]
    else:
        ratios = [layout.of_queue(place, kind)[question.of] for place in _places(problem)]
    overs, unders = zip(*filter(None, ratios), strict=True)
    return np.sum(overs, axis=0), unders[0]
