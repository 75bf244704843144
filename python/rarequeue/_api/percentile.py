"""A percentile of the delay: the time at which the chance of a longer one meets its target."""

import math
from dataclasses import replace

from rarequeue._api.candidate import Choice
from rarequeue._api.search.search import Search
from rarequeue._api.search.span import Span
from rarequeue._api.search.trials import Trials
from rarequeue._inference.reading import EXACT, Z_95
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._model import units
from rarequeue._model.parameters import parameter
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Percentile
from rarequeue._simulation.session import Session


def find_percentile(
    problem: Problem, method: str | Method, goal: Goal, session: Session
) -> tuple[Finding, Choice]:
    question, network = problem.question, problem.network
    assert isinstance(question, Percentile)
    times = parameter(Problem(network, question._delay(0)), "over")
    span = Span(times, float(network._buffers.means[network._buffers.fed].max()), session)
    trials = Trials(span, math.log(units.beyond(question.at)), method, session)
    found = Search(trials, goal, "setting").run()
    time, (low, high), finding = found.setting, found.interval, found.finding
    if found.stopped_at and time:
        finding = finding.doubted(
            f"The percentile lies beyond {network._time(time)}, where the search ends. Ask for a "
            "lower one, or use a law with a lighter tail."
        )
    spread = (high - low) / Z_95 if found.spread is None else found.spread
    rel_error = spread / time if time else math.inf if spread else 0.0
    reading = replace(
        finding.reading,
        log_value=_log(time),
        rel_error=0.0 if rel_error < EXACT else rel_error,
        bounds=(_log(low), _log(high)),
    )
    if not time and not spread:
        finding = finding.noted(
            f"At least {question.at:.15g}% of the customers are not delayed at all."
        )
    # The check and the stages hold probabilities, which a reader would take for times.
    return replace(finding, reading=reading, check=None, stages=()), found.choice


def _log(time: float) -> float:
    return math.log(time) if time else -math.inf
