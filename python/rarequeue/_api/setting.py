"""The value of one parameter that just meets a target."""

import math
from dataclasses import replace
from typing import Any, Unpack

from rarequeue import _checks as check
from rarequeue._api.bounds import lower_bound
from rarequeue._api.estimate import estimate_fields
from rarequeue._api.options import Keywords, Options, with_options
from rarequeue._api.search.outcome import Outcome
from rarequeue._api.search.ranges import decided
from rarequeue._api.search.span import Span
from rarequeue._api.search.trials import Trials
from rarequeue._checks import CertainError, ImpossibleError, InputError
from rarequeue._inference.estimate import Setting, SettingPoint, figure_fields
from rarequeue._inference.reading import LOG_TEN, odds, scientific
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._model import units
from rarequeue._model.document import problem_document
from rarequeue._model.network import Network
from rarequeue._model.parameters import parameter
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Mean, MeanTime, Percentile, Question
from rarequeue._simulation.session import Session


@with_options
def size(
    network: Network,
    question: Question,
    *,
    vary: str,
    target: float | str,
    **keywords: Unpack[Keywords],
) -> Setting:
    """The value of the parameter `vary` at which the answer to `question` just meets `target`.

    Examples are the fewest "web.servers" and the highest "web.arrivals.rate". The names are those
    of `sweep`, and the options those of `estimate`. The network may be unstable as it is given.
    The target of a `Mean` is a time such as "20 s", or a number of customers.
    If no value meets the target, an `InputError` says why.
    """
    problem = Problem(network, question)
    options = Options(**keywords)
    session, _ = options.open(lambda: problem_document(problem))
    return find_setting(problem, vary, target, options.method, options.goal, session)


def checked_target(problem: Problem, target: Any) -> float:
    if not isinstance(problem.question, Mean):
        wanted = "a probability from 1e-300 to below 1, such as 1e-6, 1% or p99.99"
        return check.number("target", units.share(target), 1e-300, 1 - 1e-9, wanted)
    if problem.question.of == "content":
        return check.number("target", target, 1e-30, 1e30, "a number of customers above 0")
    with units.reading_in(problem.network.time_unit):
        return units.time("target", target)


def with_target_note(finding: Finding, problem: Problem, target: float) -> Finding:
    """A service level is usually stated the other way round."""
    if target <= 0.5 or isinstance(problem.question, Mean):
        return finding
    return finding.noted(
        f"The target is the share that may fail, so this lets {100 * target:.6g}% fail. If that "
        f"share is to succeed, give {100 * (1 - target):.6g}%."
    )


def find_setting(
    problem: Problem, vary: str, target: Any, method: str | Method, goal: Goal, session: Session
) -> Setting:
    if isinstance(problem.question, MeanTime | Percentile):
        raise InputError(
            f"the {problem.name} question gives a time, and a target is a probability. For a "
            'p99.9 under 100 ms, ask for a delay over "100 ms" with the target "p99.9".'
        )
    target = checked_target(problem, target)
    with check.at("vary"):
        varied = parameter(problem, check.instance("it", vary, str, "the name of a parameter"))
        span = Span.of_model(varied, problem.network, session)
    _require_within_bounds(span, target)
    found, trials, beyond = decided(span, math.log(target), method, goal)
    _require_reached(found, trials, target)
    finding, best = with_target_note(found.finding, problem, target), trials.best
    for outcome, own, _ in filter(None, (beyond, (found, trials, None))):
        (low, high), best = outcome.interval, own.best | best
        if outcome is not found:
            finding = replace(
                finding, reading=finding.reading.doubted(*outcome.finding.reading.doubts)
            )
        if span.counted and low < high and not finding.reading.doubts:
            safe = high if own.riskier < 0 else low
            finding = finding.noted(inseparable(f"{low:,} to {high:,}", f"{safe:,}"))
    readings = {at: best[at].reading for at in sorted(best) if best[at].smooth}
    return Setting(
        **estimate_fields(span.problem(found.setting), finding, found.choice, session),
        parameter=vary,
        setting=found.setting,
        setting_interval=found.interval,
        bound="least" if trials.riskier < 0 else "greatest",
        target=target,
        curve=tuple(SettingPoint(**figure_fields(r), setting=at) for at, r in readings.items()),
        up_to=beyond.outcome.setting if beyond else None,
        setting_unit=varied.unit(problem.network.time_unit),
    )


def inseparable(values: str, safe: str) -> str:
    return (
        f"The error bars cannot separate {values}: the target lies within them. {safe} is the safe "
        "choice; a smaller relative error may settle it."
    )


def _require_within_bounds(span: Span, target: float) -> None:
    """Raises an error, without any trial, if a simple lower bound exceeds the target at both ends
    of the span and at the model's own value."""
    bounds = []
    for setting in (span.ends[1], span.clipped(span.origin), span.ends[-1]):
        try:
            problem = span.problem(setting)
            bounds.append(lower_bound(problem.checked(), steps=1024))
        except CertainError:
            continue
        except ImpossibleError:
            return
        if bounds[-1].log_value <= math.log(target):
            return
    if bounds:
        least = min(bounds, key=lambda bound: bound.log_value)
        raise _out_of_reach(span, target, f"{least.finding}. {least.remedy}")


def _require_reached(found: Outcome, trials: Trials, target: float) -> None:
    span, trial = trials.span, found.stopped_at
    if all(each.refusal and each.gap < 0 for each in trials.made):
        raise InputError(str(trials.made[0].refusal))
    if not trial:
        return
    at = span.parameter.written(trial.setting, span.problem(trial.setting).network.time_unit)
    if trial.gap > 0:
        log10 = trial.reading.log_value / LOG_TEN
        seen = f"the probability is {scientific(log10)}" + (odds(log10) and f", or {odds(log10)}")
        if isinstance(asked := span.problem(trial.setting).question, Mean):
            seen = f"the mean {asked.of} is {scientific(log10)}"
        cause = trial.refusal or f"{seen}. Vary another parameter, or ease the target."
        raise _out_of_reach(span, target, f"even at {at}, {cause}")
    if span.counted or span.is_open(trials.riskier):
        raise InputError(
            f"every value of {span.parameter.name} that was tried meets the target of {target:g}, "
            f"as far as {at}. Vary another parameter, or tighten the target."
        )


def _out_of_reach(span: Span, target: float, cause: str) -> InputError:
    return InputError(f"no value of {span.parameter.name} meets the target of {target:g}: {cause}")
