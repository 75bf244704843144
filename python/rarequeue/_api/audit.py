"""Bounds on what the runs of a method have not met: a shock, or a recovery from their start."""

import math
from dataclasses import replace
from typing import Any

from rarequeue._api.candidate import Choice
from rarequeue._inference.reading import LOG_TEN
from rarequeue._inference.stopping import Goal, Shortfall
from rarequeue._methods.base import Finding
from rarequeue._methods.shocks.causes import Causes
from rarequeue._methods.shocks.forcing import most_of
from rarequeue._methods.shocks.scales import Cause
from rarequeue._methods.splitting.splitting import Guided, Splitting
from rarequeue._model.problem import Problem
from rarequeue._model.units import percent
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.session import Session

# Runs that expect this many of something have met enough for their error bar to count it.
_ENOUGH = 30
# At least this share of a splitting method's events are those of plain runs.
_PLAIN_SHARE = 0.1
# A recovery is no rare cause if it makes the time less than this many times longer.
_FAR_LONGER = 10
_BUILD_UP = 10
_ROUGH_EVENTS = 1e6


def audited(
    finding: Finding, choice: Choice, problem: Problem, goal: Goal, events: int, session: Session
) -> Finding:
    """Doubts a finding if what its runs have not met may add more than half of its error, unless
    the precision that was asked leaves room to count that in the error."""
    if finding.reading.doubts:
        return finding
    model = choice.causes.model if choice.causes else Lowering(problem)
    time = events / model.event_rate
    if choice.causes:
        plain = _PLAIN_SHARE if len(finding.stages) > 1 else 1
        finding = _against_shocks(finding, choice.causes, plain * time, goal)
    if problem.name == "mean-time" and problem.given_start:
        return _against_recovery(finding, problem, time, session)
    return finding


def _against_shocks(finding: Finding, causes: Causes, time: float, goal: Goal) -> Finding:
    model, reading = causes.model, finding.reading
    most, name = most_of(model), model.problem.name
    # The answer is turned into a score for each unit of time. For that, an overflow is taken to
    # need `_BUILD_UP` events for each customer of its level.
    cycle = _BUILD_UP * model.problem.level / model.event_rate
    episode = model.problem.window[1] if name in ("crossing", "incident") else cycle
    sign, base = (-1, 1.0) if name == "mean-time" else (1, float(most(1, 0)[0]))
    score = math.exp(max(sign * reading.log_value, -600))
    score *= 1 / episode if model.problem.episodic else base

    def bound(cause: Cause) -> float:
        rate, total, beyond = causes.long_run_rate(cause), 0.0, 0.0
        if model.problem.episodic:
            rate = causes.chance_by(cause, episode) / episode
        for size in reversed(cause.sizes):
            beyond += size.band.chance
            if rate * beyond * time < _ENOUGH:
                total += rate * size.band.chance * most(causes.length(size), size.customers)[0]
        return total / score

    bounds = [bound(cause) for cause in causes.found]
    if sum(bounds) <= reading.rel_error / 2:
        return finding
    if (wider := reading.widened(sum(bounds))).rel_error <= (goal.rel_error or 0):
        return replace(finding, reading=replace(wider, bounds=None))
    cause = causes.found[bounds.index(max(bounds))]
    effect = percent(sum(bounds)) if sum(bounds) < 1 else "more than all of it"
    return finding.doubted(
        f"The runs have seen too little of {cause.name}, which may change the value by {effect}. "
        "Allow more time, or ask for less precision."
    )


def _against_recovery(finding: Finding, problem: Problem, time: float, session: Session) -> Finding:
    """A run that recovers from its start then needs as long as one from the empty network does.
    Runs that took far less time in all cannot tell how often that happens."""
    asked: Any = problem.question
    empty = Problem(problem.network, replace(asked, start=None))
    if not empty.fed[empty.watched].any():
        return finding
    method = Splitting() if Guided()._why_not(empty) else Guided()
    if (rough := method._rough(empty, _ROUGH_EVENTS, session)) is None:
        return finding.doubted(
            Shortfall("No time was left to look for a rare recovery. Allow more.")
        )
    log_time = rough.log_value if rough.rel_error < math.inf else math.inf
    reading = finding.reading
    if log_time < max(
        reading.log_value + math.log(_FAR_LONGER), math.log(time * reading.rel_error)
    ):
        return finding
    known = f"about 1e{log_time / LOG_TEN:.0f} {problem.network.time_unit}"
    return finding.doubted(
        "The runs from this start soon reached the level, but from the empty network that takes "
        f"{known if log_time < math.inf else 'far longer'}. So a rare recovery may make the mean "
        "far longer. Ask for a crossing, or use method exact."
    )
