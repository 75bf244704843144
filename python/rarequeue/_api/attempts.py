"""Running the chosen methods in turn, until one's answer passes every check."""

import math
from dataclasses import dataclass, replace
from functools import partial

from rarequeue._api.candidate import Choice
from rarequeue._inference.stopping import Goal, beyond_shortfalls
from rarequeue._methods.base import Finding
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

# The variance is infinite above a tail index of 0.5, and an estimate of the index errs by 0.05.
_SAFE_TAIL = 0.45
# The shares of the time left for the method that has proved the quickest, and for the short trial
# that compares a method with it.
_SECOND_SHARE, _TRIAL_SHARE = 0.95, 0.15


@dataclass(frozen=True)
class _Attempt:
    choice: Choice
    goal: Goal
    # The share of the remaining time that the method was given.
    share: float
    finding: Finding
    events: int
    seconds: float
    cut_short: bool

    @property
    def seconds_needed(self) -> float:
        """The seconds that a fresh attempt would need to reach the goal. This is infinite if the
        method fell short for any reason other than time."""
        reading, wanted = self.finding.reading, self.goal.rel_error
        if not self.cut_short or beyond_shortfalls(reading) or not wanted:
            return math.inf
        return self.seconds * max(reading.rel_error / wanted, 1) ** 2

    @property
    def used_up_time(self) -> bool:
        return self.cut_short and self.share > 0.5


class _Attempts:
    """A method that is sound but too slow for its share is never given up for a slower one."""

    def __init__(self, problem: Problem, session: Session) -> None:
        self._problem, self._session = problem, session
        # The quickest attempt so far that lacked only time.
        self._slow: _Attempt | None = None

    def next(self, choice: Choice, goal: Goal, share: float) -> _Attempt:
        """Runs `choice`, and then an earlier choice again if that one has proved quicker."""
        racing = self._slow is not None and choice.method._simulates
        latest = self._run(choice, goal, _TRIAL_SHARE if racing else share)
        if not latest.cut_short or latest.used_up_time:
            return latest
        best = min(filter(None, (self._slow, latest)), key=lambda each: each.seconds_needed)
        if racing or best.seconds_needed <= _SECOND_SHARE * self._session.seconds_left:
            best = latest = self._run(best.choice, best.goal, _SECOND_SHARE)
        self._slow = best if best.seconds_needed < math.inf else None
        return latest

    def _run(self, choice: Choice, goal: Goal, share: float) -> _Attempt:
        session = self._session
        events, began = session.events, session.seconds
        answer = choice.resume or partial(choice.method._answer, self._problem)
        with session.share_of_time(share):
            finding = answer(goal, session)
            cut_short = session.expired
        spent = session.events - events, session.seconds - began
        return _Attempt(choice, goal, share, finding, *spent, cut_short)


def first_reliable(
    choices: list[Choice], problem: Problem, goal: Goal, session: Session
) -> tuple[Finding, Choice]:
    """Tries the choices in order, while time remains, and returns the first answer that is free of
    doubt. If none is, it returns the least doubtful one.

    A method whose pilots show it to be slow is put off until last. The others must then be quicker.
    """
    attempts, left = _Attempts(problem, session), list(choices)
    doubted: list[tuple[Finding, Choice]] = []
    to_beat = math.inf
    while left:
        choice = left.pop(0)
        if doubted:
            names = " and ".join(dict.fromkeys(earlier.method.name for _, earlier in doubted))
            choice = replace(choice, reason=f"{names} left doubt, and {choice.reason}")
        if left:
            most = min(choice.most_events, to_beat)
            variance = min(choice.most_variance, goal.most_variance)
            bounded = replace(goal, most_variance=variance, most_events=most)
            latest = attempts.next(choice, bounded, choice.share)
        else:
            latest = attempts.next(choice, goal, 1.0)
        if latest.finding.events_needed:
            if latest.finding.events_needed <= to_beat and choice.most_events < math.inf:
                to_beat = latest.finding.events_needed
                left.append(replace(choice, most_events=math.inf, resume=latest.finding.resume))
            continue
        finding = checked(latest.finding, latest.choice, problem, goal, latest.events, session)
        if not finding.reading.doubts:
            return finding, latest.choice
        doubted.append((finding, latest.choice))
        if latest.used_up_time or session.expired:
            break
    return _least_doubtful(doubted)


def _least_doubtful(found: list[tuple[Finding, Choice]]) -> tuple[Finding, Choice]:
    """Returns the most precise answer whose only fault is its precision. If there is none, it
    returns the last answer that has a value."""
    sound = [pair for pair in found if not beyond_shortfalls(pair[0].reading)]
    seen = [pair for pair in found if pair[0].reading.log_value > -math.inf]
    return min(sound, key=lambda pair: pair[0].reading.rel_error) if sound else (seen or found)[-1]


def checked(
    finding: Finding, choice: Choice, problem: Problem, goal: Goal, events: int, session: Session
) -> Finding:
    """Holds a finding against what its runs cannot have met, the simple bounds and a second
    method, as its choice demands. `events` is the cost of the finding, which sets the budget of the
    check."""
    if finding.above_ceiling or not choice.method._simulates:
        return finding
    if choice.causes or problem.given_start:
        from rarequeue._api.audit import audited

        finding = audited(finding, choice, problem, goal, events, session)
    if not (choice.checked_by or choice.bounded):
        return finding
    from rarequeue._api.bounds import within_bounds
    from rarequeue._api.cross_check import cross_checked

    finding = replace(finding, reading=within_bounds(finding.reading, problem))
    if finding.reading.doubts or not choice.checked_by:
        return finding
    one_tilt = choice.checked_by == "guided" and not choice.method._splits
    found = finding.reading.diagnostics
    if one_tilt and found and (index := found.pareto_k or 0) > _SAFE_TAIL:
        return finding.doubted(
            f"No theorem covers this tilt, and its weights may have no variance (tail index "
            f"{index:.2f}). Allow more time, so that method guided can answer."
        )
    return cross_checked(finding, problem, choice.checked_by, events * choice.check_share, session)
