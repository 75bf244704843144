"""A percentile of the delay: the time at which the chance of a longer one meets its target."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rarequeue._api.candidate import Choice
from rarequeue._api.choice import CHOICES, is_quickly_solved
from rarequeue._api.search.search import Search
from rarequeue._api.search.span import Span
from rarequeue._api.search.trials import Trials
from rarequeue._checks import LARGEST
from rarequeue._inference.reading import EXACT, Z_95, Reading
from rarequeue._inference.stopping import DEFAULT_REL_ERROR, Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.crude import Crude
from rarequeue._model import units
from rarequeue._model.parameters import parameter
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Percentile
from rarequeue._model.shapes import not_one_path
from rarequeue._simulation.session import Session

# Plain runs get so many events at the default precision, and their share of the time.
_PLAIN_EVENTS, _PLAIN_SHARE = 5e7, 0.5
# Plain runs need at least this many events, divided by the share beyond the percentile.
_EVENTS_PER_LATE = 100


def _plain_events(goal: Goal) -> float:
    """The events up to which plain runs are the way to a percentile."""
    return _PLAIN_EVENTS * DEFAULT_REL_ERROR / (goal.rel_error or DEFAULT_REL_ERROR)


def long_delay(problem: Problem) -> Problem:
    """A question like those that the search for this percentile will ask."""
    assert isinstance(problem.question, Percentile)
    time = min(20 * float(problem.network._buffers.means.max()), LARGEST)
    return Problem(problem.network, problem.question._delay(time))


def find_percentile(
    problem: Problem, method: str | Method, goal: Goal, session: Session
) -> tuple[Finding, Choice]:
    """Reads it from plain runs if they suffice, and otherwise searches from what they have seen."""
    question, network = problem.question, problem.network
    assert isinstance(question, Percentile)
    beyond, known = units.beyond(question.at), []
    longest = long_delay(problem)
    plain = isinstance(method, Crude) or method == Crude.name
    automatic = method in CHOICES and not (method == "auto" and is_quickly_solved(longest))
    reachable = _EVENTS_PER_LATE / beyond < _plain_events(goal) and not not_one_path(longest)
    if goal.rel_error and (plain or automatic) and reachable:
        from rarequeue._methods.means.taking import Aims, take_census

        aims = Aims(None, [(question.customer_class, beyond)], _plain_events(goal))
        with session.share_of_time(_PLAIN_SHARE):
            asked = Problem(network, question._delay(0))
            census, doubts = take_census(asked, aims, goal, session)
        if census and not doubts:
            curve = census.survival(question.customer_class)
            reading, known = curve.percentile(beyond), list(curve.points())
            if reading.rel_error <= goal.rel_error:
                reason = "it was asked for" if plain else "plain runs see such delays often enough"
                return _noting_no_delay(Finding(reading), question), Choice(Crude(), reason)
    return searched_percentile(problem, method, goal, session, known)


def searched_percentile(
    problem: Problem,
    method: str | Method,
    goal: Goal,
    session: Session,
    known: Sequence[tuple[float, Reading]],
) -> tuple[Finding, Choice]:
    """`known` has the chances of some shorter delays."""
    question, network = problem.question, problem.network
    assert isinstance(question, Percentile)
    times = parameter(Problem(network, question._delay(0)), "over")
    span = Span(times, float(network._buffers.means[network._buffers.fed].max()), session)
    trials = Trials(span, math.log(units.beyond(question.at)), method, session)
    trials.know(known)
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
    # The check and the stages hold probabilities, which a reader would take for times.
    finding = replace(finding, reading=reading, check=None, stages=())
    return _noting_no_delay(finding, question), found.choice


def _noting_no_delay(finding: Finding, question: Percentile) -> Finding:
    if finding.reading.log_value > -math.inf or finding.reading.rel_error:
        return finding
    return finding.noted(f"At least {question.at:.15g}% of the customers are not delayed at all.")


def _log(time: float) -> float:
    return math.log(time) if time else -math.inf
