"""Running the chosen methods in turn, until one's answer passes every check."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from rarequeue._api.candidate import Choice
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, Shortfall, beyond_shortfalls
from rarequeue._methods.base import Finding
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

if TYPE_CHECKING:
    from rarequeue._api.plain_track import PlainTrack

# The variance is infinite above a tail index of 0.5, and an estimate of the index errs by 0.05.
_SAFE_TAIL = 0.45
# The shares of the time left for the method that has proved the quickest, and for the short trial
# that compares a method with it.
_SECOND_SHARE, _TRIAL_SHARE = 0.95, 0.15
# A method that needs over `_SLOW` events is first compared with plain runs. Those win if they need
# at most `_PLAIN_FOR_A_PARTICLE` times as many events, since their events are cheaper and their
# forecast is surer.
_SLOW, _PLAIN_FOR_A_PARTICLE = 4e7, 4.0
# Plain runs go first unless they need this many times what a method spends before it can tell
# whether it is quicker. So a method that fails has added at most half to their time.
_AT_STAKE = 2.0
# Where a method is checked by a rough run of itself, the check takes about `_CHECKING` of the time
# that its tuning took. The answer keeps at least `_LEAST_SHARE` of the time that is left.
_CHECKING, _LEAST_SHARE = 0.8, 0.6
_RESERVE = 1.5  # times the forecast of the plain runs' time
_MOST_PLAIN_RATE = 4e7  # events in a second
_HOUR = 3600

_TOO_SLOW = "No method would reach the precision asked with the work allowed."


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
    Plain runs step in wherever they would be quicker than the choice whose turn it is.
    """
    attempts = _Attempts(problem, session)
    left = [c for c in choices if not c.beside and c.plain_events <= session.work_left]
    plain = next((each for each in choices if each.beside and session.tries_plain_runs), None)
    track, began = plain and _track(plain, problem, goal, session), session.work
    doubted: list[tuple[Finding, Choice]] = []
    to_beat = math.inf

    def is_reliable(finding: Finding, choice: Choice, events: int) -> bool:
        doubted.append((checked(finding, choice, problem, goal, events, session), choice))
        return not doubted[-1][0].reading.doubts

    def plainly(work: float, rival_warms_up: bool) -> bool:
        most = min(_MOST_PLAIN_RATE * min(session.max_seconds, _HOUR), session.work_left)
        events, work = session.events, min(work, most)
        found = track.answer_within(work, rival_warms_up) if track and work else None
        return bool(plain and found and is_reliable(found, plain, session.events - events))

    while left:
        choice = left.pop(0)
        if plainly(_AT_STAKE * choice.plain_events + session.work - began, choice.method._splits):
            return doubted[-1]
        names = " and ".join(dict.fromkeys(earlier.method.name for _, earlier in doubted))
        reason = choice.reason
        if names:
            choice = replace(choice, reason=f"{names} left doubt, and {choice.reason}")
        own = replace(goal, most_events=session.work_left, most_final_events=math.inf)
        share = choice.share if left or choice.checked_by else 1.0
        share = min(
            share, max(1 - choice.check_seconds / max(session.seconds_left, 1e-3), _LEAST_SHARE)
        )
        if left and not choice.resume:
            most = min(own.most_events, choice.most_events, to_beat)
            variance = min(choice.most_variance, goal.most_variance)
            own = replace(own, most_variance=variance, most_events=most)
        if track and not choice.resume:
            most = min(own.most_events, track.needed / _PLAIN_FOR_A_PARTICLE)
            own = replace(own, most_events=most, most_final_events=_SLOW)
        elif track:
            # Plain runs that can reach the goal keep the time for that.
            spare = 1 - _RESERVE * track.seconds_needed / max(session.seconds_left, 1e-3)
            share = min(share, spare) if spare > 0 else share
        with session.within_work(track.bounding if track else math.inf):
            latest = attempts.next(choice, own, share)
        if needed := latest.finding.events_needed:
            if needed <= min(to_beat, session.work_left):
                to_beat, resume = needed, latest.finding.resume
                plain_events = _PLAIN_FOR_A_PARTICLE * needed / _AT_STAKE
                checking = _CHECKING * latest.seconds * (choice.checked_by == choice.method.name)
                later = replace(
                    choice,
                    reason=reason,
                    resume=resume,
                    plain_events=plain_events,
                    check_seconds=checking or choice.check_seconds,
                )
                left.insert(sum(not each.resume for each in left), later)
            continue
        if is_reliable(latest.finding, latest.choice, latest.events):
            return doubted[-1]
        if latest.used_up_time or session.expired:
            break
    if not session.expired and plainly(_MOST_PLAIN_RATE * session.seconds_left, True):
        return doubted[-1]
    unknown = Finding(Reading(-math.inf, math.inf, (Shortfall(_TOO_SLOW),)))
    return _least_doubtful(doubted or [(unknown, choices[0])])


def _track(plain: Choice, problem: Problem, goal: Goal, session: Session) -> "PlainTrack":
    from rarequeue._api.plain_track import PlainTrack

    # Runs that would miss a shock give no bound.
    floor = -math.inf if plain.causes else goal.log_floor
    return PlainTrack(problem, Goal(goal.rel_error, log_floor=floor), session)


def _least_doubtful(found: list[tuple[Finding, Choice]]) -> tuple[Finding, Choice]:
    """Returns the most precise answer whose only fault is its precision. If there is none, it
    returns the last answer that has a value."""
    sound = [pair for pair in found if not beyond_shortfalls(pair[0].reading)]
    seen = [pair for pair in found if pair[0].reading.log_value > -math.inf]
    return min(sound, key=lambda pair: pair[0].reading.rel_error) if sound else (seen or found)[-1]


def checked(
    finding: Finding, choice: Choice, problem: Problem, goal: Goal, events: int, session: Session
) -> Finding:
    """Makes the checks that the choice calls for: against the shocks that its runs cannot have met,
    against the simple bounds, and against a second method. `events` is the cost of the finding,
    which sets the budget of the check."""
    below = finding.reading.log_interval[1] <= goal.log_floor
    if below and not choice.method._simulates:
        # A solver's bound is certain, and one so low is all that is wanted.
        return replace(finding, reading=replace(finding.reading, doubts=()))
    bounded = below and finding.reading.log_value == -math.inf
    if finding.above_ceiling or bounded or not choice.method._simulates:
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
