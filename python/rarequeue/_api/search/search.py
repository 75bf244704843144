"""The search itself: rough trials from an approximate start, and precise ones only at the answer.

The probability is taken to rise or fall steadily with the parameter. A count is settled by its own
value and its neighbour's. Anything finer is settled by a line through the trials near the target.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from rarequeue._api.candidate import Choice
from rarequeue._api.search.trials import Trial, Trials
from rarequeue._inference.reading import Z_95, Reading, percent
from rarequeue._inference.root import Root
from rarequeue._inference.stopping import Goal, Shortfall
from rarequeue._methods.base import Finding
from rarequeue._methods.exact.exact import Exact

# None of these can change what a trial estimates.
_ROUGH = 0.1
_ROUGH_SHARE, _FINE_SHARE = 0.5, 0.9  # of the time left
_MOST_TRIALS = 150
_MOST_DOUBTFUL = 3
# A solve that is forecast to take less is repeated until the root is this close, in the log.
_QUICK_SOLVE, _EXACT = 0.1, 2e-7

# The goal's relative error is that of the probability at the answer, or that of the setting itself.
# For a decision it is the probability's too, but a count that is beyond doubt needs no more runs.
Aim = Literal["probability", "setting", "decision"]


@dataclass(frozen=True)
class Outcome:
    setting: float
    # What the error leaves open, the lower first.
    interval: tuple[float, float]
    finding: Finding  # at the setting
    choice: Choice
    # The standard error of the setting, if it comes from a line.
    spread: float | None = None
    # The trial at the end of the span, if the target lies beyond it.
    stopped_at: Trial | None = None


class Search:
    def __init__(self, trials: Trials, goal: Goal, aim: Aim) -> None:
        self.trials, self.span, self.session = trials, trials.span, trials.session
        self.goal, self.aim = goal, aim
        self.rough = Goal(_ROUGH * trials.reach, log_ceiling=trials.log_target + trials.reach)
        self._stalls = 0
        self._width = math.inf

    def run(self) -> Outcome:
        trials = self.trials
        trials.measure(self.span.clipped(trials.guess(0)), self.rough, _ROUGH_SHARE)
        while not (outcome := self._step()):
            pass
        if len(trials.directions) > 1:
            doubt = (
                f"The probability both rises and falls with {self.span.parameter.name}, so other "
                "values may meet the target too. Look at the whole curve by sweep."
            )
            outcome = replace(outcome, finding=outcome.finding.doubted(doubt))
        return outcome

    def _try(self, setting: float, goal: Goal) -> Outcome | None:
        """The outcome as it stands, if no more trials can be made."""
        if self._ended:
            return self._unfinished()
        self.trials.measure(setting, goal, _ROUGH_SHARE if goal is self.rough else _FINE_SHARE)
        return None

    def _step(self) -> Outcome | None:
        trials, root = self.trials, self.trials.root
        if not self.span.riskier and len(trials.made) == 1:
            # Only a second trial can tell which way the probability rises.
            return self._try(self.span.next_to(trials.made[0].setting), self.rough)
        if end := self._beyond_an_end():
            # The approximation alone does not show that the other settings are no better.
            own = self.span.clipped(self.span.origin)
            if end.gap > 0 and own not in trials.best:
                return self._try(own, self.rough)
            return replace(self._of(end), stopped_at=end) if end.sound else self._unfinished()
        close = 0.0 if self.span.counted else trials.reach / 20
        near = [t for t in trials.made if t.smooth and (not t.clear or abs(t.gap) < close)]
        by_line = not self.span.counted or self._is_fine_grained(near)
        if by_line and not root and near and len(trials.made) - trials.made.index(near[0]) <= 3:
            # The slope needs a point some way off.
            side = -1 if len(trials.made) % 2 else 1
            setting = self.span.clipped(trials.guess(0.8 * side * trials.reach))
            if setting not in trials.best:
                return self._try(setting, self.rough)
        if by_line and (root or not self.span.counted):
            return self._step_by_line(root)
        return self._step_by_counts()

    def _is_fine_grained(self, near: list[Trial]) -> bool:
        """Whether, at the target, rough trials cannot tell a count from the next."""
        if not near or near[-1].solved:
            return False
        span, count = self.span, near[-1].setting
        own = span.approximation(count)
        steps = [abs(span.approximation(span.clipped(count + side)) - own) for side in (1, -1)]
        if math.isnan(own) or not all(steps):
            return count > 1 / _ROUGH**2
        return max(steps) < _ROUGH * self.trials.reach

    def _beyond_an_end(self) -> Trial | None:
        """The riskiest setting if it meets the target, or the safest if all miss it."""
        best, side = self.trials.best, self.trials.riskier
        risky, safe = (best.get(self.span.ends[each]) for each in (side, -side))
        if safe and safe.clear and all(trial.gap > 0 for trial in best.values()):
            return safe
        least_count = self.span.counted and side < 0
        return risky if risky and risky.gap <= 0 and risky.clear and not least_count else None

    def _step_by_counts(self) -> Outcome | None:
        trials, side = self.trials, self.trials.riskier
        missing, meeting = trials.bracket(list(trials.best.values()))
        last = missing.setting - side if missing else self.span.ends[side]
        if not meeting or meeting.setting != last:
            guess = self._safely(trials.guess(0))
            return self._try(self._inside(guess, missing, meeting), self.rough)
        settled = self.aim == "decision" and all(
            each.certain for each in filter(None, (missing, meeting))
        )
        if not (settled or self._meets(meeting, self.goal)):
            return self._try(meeting.setting, self.goal)
        closer = Goal(self.goal.rel_error / 3) if self.goal.rel_error else self.goal
        for goal in (self.goal, closer):
            for trial in filter(None, (missing, meeting)):
                if not (trial.shown or trial.clear or self._meets(trial, goal) or self._ended):
                    trials.measure(trial.setting, goal, _ROUGH_SHARE)
                    return None
        safer = self.span.clipped(meeting.setting - side)
        if not meeting.shown and safer not in trials.best and not self._ended:
            return self._try(safer, self.rough)
        outcome = self._of(meeting)
        if missing and not missing.sound:
            doubt = f"At {missing.setting:g}, which seems to miss the target: "
            return replace(
                outcome, finding=outcome.finding.doubted(doubt + missing.reading.doubts[0])
            )
        return outcome

    @property
    def _ended(self) -> bool:
        made = self.trials.made
        doubtful = sum(trial.smooth and not trial.sound and not trial.clear for trial in made)
        return self.session.expired or doubtful >= _MOST_DOUBTFUL or len(made) >= _MOST_TRIALS

    def _meets(self, trial: Trial, goal: Goal) -> bool:
        """Whether that goal has been reached at the trial's setting, or has been tried for."""
        tried = any(t.goal == goal for t in self.trials.made if t.setting == trial.setting)
        return tried or (trial.sound and (trial.solved or trial.error <= (goal.rel_error or 0)))

    def _step_by_line(self, root: Root | None) -> Outcome | None:
        trials = self.trials
        missing, meeting = trials.bracket([trial for trial in trials.best.values() if trial.clear])
        if root and (anchor := self._anchor(root)) and self._is_precise(root, anchor):
            return self._of_line(root, anchor)
        if missing and meeting and self._is_jump(missing, meeting):
            return self._of(meeting)
        if not root or root.error > 3 * _ROUGH * trials.reach:
            return self._try(self._inside(trials.guess(0), missing, meeting), self.rough)
        setting = self._inside(root.place, missing, meeting)
        if setting != self.span.clipped(root.place):
            return self._try(setting, self.rough)
        if not self.goal.rel_error:
            return self._try(setting, self.goal)
        # What is known already counts. From far away, the root is first approached.
        lacking = max(self._wanted(root) ** -2 - root.error**-2, 0) + 1e-9
        error = max(0.93 / math.sqrt(lacking), root.error / 5, 1e-6)
        return self._try(setting, Goal(min(error, _ROUGH * trials.reach)))

    def _wanted(self, root: Root) -> float:
        """The error in the log of the probability that meets the goal."""
        asked = self.goal.rel_error or math.inf
        wanted = asked * abs(root.slope * root.place) if self.aim == "setting" else asked
        return min(max(wanted, 1e-9), _ROUGH * self.trials.reach)

    def _anchor(self, root: Root) -> Trial | None:
        """The best trial that is at the root. A line alone could be drawn across a jump."""
        leeway = 2 * self._wanted(root) + self.span.counted * abs(root.slope)
        near = [t for t in self.trials.made if t.smooth and abs(t.gap) <= 4 * t.error + leeway]
        return min(near, key=lambda trial: math.hypot(trial.error, trial.gap / 4), default=None)

    def _is_precise(self, root: Root, anchor: Trial) -> bool:
        if anchor.solved:
            quick = Exact()._seconds(self.span.problem(anchor.setting).reduced()) < _QUICK_SOLVE
            wanted = max(2 * anchor.error, _EXACT if quick else self._wanted(root))
            return max(root.error, abs(anchor.gap) / 1000) <= wanted
        if not self.goal.rel_error:
            return any(trial.goal == self.goal for trial in self.trials.made)
        return anchor.sound and root.error <= self._wanted(root)

    def _is_jump(self, missing: Trial, meeting: Trial) -> bool:
        """Whether the probability leaps over the target between two settings that are as close as
        was asked."""
        close = 1e-7 if missing.solved and meeting.solved else (self.goal.rel_error or 0.01) / 2
        width = abs(missing.setting - meeting.setting)
        leaps = abs(missing.gap - meeting.gap) > 4 * self.trials.reach or self.aim == "setting"
        narrow = leaps and width <= close * meeting.setting * (1 if self.aim == "setting" else 0.01)
        return narrow or self.span.adjacent(missing.setting, meeting.setting)

    def _inside(self, guess: float, missing: Trial | None, meeting: Trial | None) -> float:
        """The guess if it is inside the bracket and has been narrowing it, or else a safe step."""
        span, side = self.span, self.trials.riskier
        if missing and meeting:
            low, high = sorted((missing.setting, meeting.setting))
            stalled = high - low > self._width / 2 and self.trials.made[-1].clear
            self._stalls, self._width = (self._stalls + 1) * stalled, high - low
            if span.counted and low <= guess <= high:
                guess = min(max(guess, low + 1), high - 1)
            if low < guess < high and self._stalls < 3:
                return span.clipped(guess)
            self._stalls = 0
            middle = span.clipped(span.between(low, high))
            return low + 1 if middle in (low, high) else middle
        if not (known := missing or meeting):
            return span.clipped(guess)
        outward = side if meeting else -side
        steps = sum(trial.clear for trial in self.trials.made)
        furthest = span.scaled(known.setting, 2.0 ** (outward * min(2 ** (steps - 1), 60)))
        if span.counted:
            guess += outward * (guess == known.setting and known.smooth and abs(known.gap) < 3)
            furthest = span.clipped(furthest + outward * (furthest == known.setting))
        flat = [t for t in self.trials.made if t.smooth and t.setting * 2 <= known.setting]
        if outward > 0 and known.smooth and any(not known.differs(trial) for trial in flat):
            return span.ends[outward]
        # A delay's own curve may reach across the target, and then the guess is no leap.
        across = guess > 0 and len({point.gap > 0 for point in self.trials.points}) > 1
        onward = outward * (guess - known.setting) > 0 and (
            across or outward * (furthest - guess) > 0
        )
        return span.clipped(guess) if onward else furthest

    def _of(self, trial: Trial) -> Outcome:
        """The interval reaches to the trials that were shown to lie on either side."""
        span, side = self.span, self.trials.riskier
        missing, meeting = self.trials.bracket([t for t in self.trials.best.values() if t.shown])
        ends = (
            missing.setting - side * span.counted if missing else self._end(side),
            meeting.setting if meeting else self._end(-side),
        )
        low, high = min(*ends, trial.setting), max(*ends, trial.setting)
        if span.counted:
            low, high = span.clipped(low), span.clipped(high)
        return Outcome(trial.setting, (low, high), trial.finding, trial.choice)

    def _safely(self, place: float) -> float:
        """A count is rounded to the side that meets the target."""
        if self.span.counted:
            side = -self.trials.riskier
            place = side * math.ceil(side * min(max(place, -1), 1e9) - 1e-9)
        return self.span.clipped(place)

    def _end(self, side: int) -> float:
        return (math.inf if side > 0 else 0) if self.span.is_open(side) else self.span.ends[side]

    def _of_line(self, root: Root, anchor: Trial) -> Outcome:
        error = max(root.error, anchor.error) if anchor.solved else root.error
        error = 0.0 if anchor.solved and error <= 2.5 * _EXACT else error
        margin = Z_95 * error / abs(root.slope)
        setting, low, high = (self._safely(root.place + each) for each in (0, -margin, margin))
        log_value = self.trials.log_target + min(root.slope * (setting - root.place), 0)
        doubts = tuple(d for d in anchor.reading.doubts if not isinstance(d, Shortfall))
        reading = Reading(log_value, error, doubts, diagnostics=anchor.reading.diagnostics)
        finding = replace(anchor.finding, reading=reading)
        return Outcome(setting, (low, high), finding, anchor.choice, error / abs(root.slope))

    def _unfinished(self) -> Outcome:
        trials, root = self.trials, self.trials.root
        if root and not self.span.counted and (anchor := self._anchor(root)):
            outcome = self._of_line(root, anchor)
            reached = root.spread / abs(root.place) if self.aim == "setting" else root.error
            doubt = (
                f"The search ended at a relative error of {percent(reached)}. Allow more time, or "
                "ask for less precision."
            )
        else:
            seen = [trial for trial in trials.best.values() if trial.reading.rel_error < math.inf]
            missing, meeting = trials.bracket(seen)
            outcome = self._of(meeting or missing or trials.made[-1])
            doubt = "The search ended before it found where the target is met. Allow more time."
            others = [t.reading.doubts[0] for t in trials.made if not t.sound and t.reading.doubts]
            if others and not outcome.finding.reading.doubts:
                outcome = replace(
                    outcome, finding=outcome.finding.noted(f"One trial: {others[-1]}")
                )
        return replace(outcome, finding=outcome.finding.doubted(Shortfall(doubt)))
