"""The search itself: rough trials from an approximate start, and precise ones only at the answer.

The probability is taken to rise or fall steadily with the parameter. A count is settled by its own
value and its neighbour's. Anything finer is settled by a line through the trials near the target.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from rarequeue._api.search.bracketing import Bracketing
from rarequeue._api.search.outcome import Outcome, at_trial, on_line
from rarequeue._api.search.trials import SLOPE_STEP, Trial, Trials
from rarequeue._inference.reading import EXACT
from rarequeue._inference.root import Root
from rarequeue._inference.stopping import Goal, Shortfall
from rarequeue._methods.base import Finding
from rarequeue._methods.exact.exact import Exact
from rarequeue._model.units import percent

# None of these can change what a trial estimates.
_ROUGH = 0.1
_ROUGH_SHARE, _FINE_SHARE = 0.5, 0.9  # of the time left
_MOST_TRIALS = 150
_MOST_DOUBTFUL = 3
_MOST_LEAP = 8
# A solve that is forecast to take less is repeated until the root is this close, in the log.
_QUICK_SOLVE, _EXACT = 0.1, EXACT / 2.5

# The goal's relative error is that of the probability at the answer, or that of the setting itself.
# For a decision it is the probability's too, but a count that is beyond doubt needs no more runs.
Aim = Literal["probability", "setting", "decision"]


class Search:
    def __init__(self, trials: Trials, goal: Goal, aim: Aim) -> None:
        self.trials, self.span, self.session = trials, trials.span, trials.session
        self.goal, self.aim = goal, aim
        ceiling, floor = trials.log_target + trials.reach, trials.log_target - trials.reach
        if aim == "decision" and self.span.counted:
            # A count needs only the side of the target, and no slope.
            floor = trials.log_target - _ROUGH * trials.reach
        error = _ROUGH * trials.reach
        # A rough trial is to need no more runs than were asked of the answer.
        variance = (goal.runs or math.inf) * error**2
        self.rough = Goal(
            error,
            most_variance=variance,
            log_ceiling=ceiling,
            log_floor=floor,
            lower_levels=goal.lower_levels,
        )
        self._inside = Bracketing(trials).inside

    def run(self) -> Outcome:
        trials = self.trials
        # A delay's first trial brings its own curve, and is often the last.
        share = _FINE_SHARE if self.aim == "setting" else _ROUGH_SHARE
        if (first := self.span.clipped(trials.guess(0))) not in trials.best:
            trials.measure(first, self.rough, share)
        while not (outcome := self._step()):
            pass
        if len(trials.directions) > 1:
            return outcome.doubted(
                f"The value both rises and falls with {self.span.parameter.name}, so other "
                "values may meet the target too. Look at the whole curve by sweep."
            )
        return outcome

    def _try(self, setting: float, goal: Goal) -> Outcome | None:
        """Makes one more trial and returns None. If none can be made, it returns the outcome so
        far."""
        if self._ended:
            return self._unfinished()
        largest = max(trial.setting for trial in self.trials.made)
        if self.trials.may_flatten and 0 < _MOST_LEAP * largest < setting:
            # If the trials lie on a plateau, the line through them overshoots, so the move is
            # capped.
            setting, goal = self.span.clipped(_MOST_LEAP * largest), self.rough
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
            return (
                replace(at_trial(self.trials, end), stopped_at=end)
                if end.sound
                else self._unfinished()
            )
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
        # The approximation knows nothing of shocks.
        if math.isnan(own) or not all(steps) or self.trials.may_flatten:
            return count > 1 / _ROUGH**2
        return max(steps) < _ROUGH * self.trials.reach

    def _beyond_an_end(self) -> Trial | None:
        """Returns a trial that shows the target to lie beyond the span: the riskiest setting if it
        meets the target, or the safest if every setting misses it."""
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
            guess = trials.safely(trials.guess(0))
            return self._try(self._inside(guess, missing, meeting), self.rough)
        settled = self.aim == "decision" and meeting.certain
        if not (settled or self._meets(meeting, self.goal)):
            return self._try(meeting.setting, self.goal)
        closer = replace(self.goal, rel_error=self.goal.rel_error and self.goal.rel_error / 3)
        for goal in (self.goal, closer):
            for trial in filter(None, (missing, meeting)):
                if not (trial.shown or trial.clear or self._meets(trial, goal) or self._ended):
                    trials.measure(trial.setting, goal, _ROUGH_SHARE)
                    return None
        safer = self.span.clipped(meeting.setting - side)
        if not meeting.shown and safer not in trials.best and not self._ended:
            return self._try(safer, self.rough)
        meeting = self._valued(meeting) if settled else meeting
        outcome = at_trial(self.trials, meeting)
        if missing and not missing.sound:
            place = f"At {missing.setting:g}, which seems to miss the target"
            return outcome.doubted(f"{place}: {missing.reading.doubts[0]}")
        return outcome

    def _valued(self, trial: Trial) -> Trial:
        """The count is decided, so its chance need not be precise. If it has only a bound, a value
        is worth the spare work."""
        if not (trial.smooth or trial.solved or self.session.expired):
            with self.session.within_work(self.goal.spare_work):
                goal = replace(self.rough, log_floor=-math.inf)
                self.trials.measure(trial.setting, goal, _ROUGH_SHARE)
            valued = self.trials.made.pop()
            trial = (
                valued if valued.certain and valued.gap < 0 and not valued.reading.doubts else trial
            )
            self.trials.made.append(trial)
        imprecise = trial.goal.shortfall(trial.reading, 0)
        return replace(trial, finding=_without(trial.finding, imprecise.__contains__))

    @property
    def _ended(self) -> bool:
        made = self.trials.made
        doubtful = sum(trial.smooth and not trial.sound and not trial.clear for trial in made)
        return self.session.expired or doubtful >= _MOST_DOUBTFUL or len(made) >= _MOST_TRIALS

    def _meets(self, trial: Trial, goal: Goal) -> bool:
        """Whether the trials at that setting meet the goal, or one was already made with that
        goal."""
        tried = any(t.goal == goal for t in self.trials.made if t.setting == trial.setting)
        return tried or (trial.sound and (trial.solved or trial.error <= (goal.rel_error or 0)))

    def _step_by_line(self, root: Root | None) -> Outcome | None:
        trials = self.trials
        missing, meeting = trials.bracket([trial for trial in trials.best.values() if trial.clear])
        if root and (anchor := self._anchor(root)) and self._is_precise(root, anchor):
            if (beyond := self._unseen_side(root)) is not None:
                return self._try(beyond, Goal(min(self._wanted(root), _ROUGH * trials.reach)))
            if self.aim == "setting" and not (root.has_known_slope or anchor.solved):
                return self._try_beside(root)
            return on_line(self.trials, root, anchor)
        if missing and meeting and self._is_jump(missing, meeting):
            return at_trial(self.trials, meeting)
        if not root or root.error > 3 * _ROUGH * trials.reach:
            return self._try(self._inside(trials.guess(0), missing, meeting), self.rough)
        setting = self._inside(root.place, missing, meeting)
        far = root.spread > _ROUGH * abs(root.place) and not self._is_tried(root)
        if far or setting != self.span.clipped(root.place):
            return self._try(setting, self.rough)
        if not self.goal.rel_error:
            return self._try(setting, self.goal)
        # The new trial needs only the precision that the earlier trials lack.
        lacking = max(self._wanted(root) ** -2 - root.error**-2, 0) + 1e-9
        error = max(0.93 / math.sqrt(lacking), root.error / 5, 1e-6)
        return self._try(setting, replace(self.goal, rel_error=min(error, _ROUGH * trials.reach)))

    def _try_beside(self, root: Root) -> Outcome | None:
        """Makes a trial for the slope, on each side in turn."""
        step = SLOPE_STEP * root.place * (-1) ** len(self.trials.made)
        error = min(abs(root.slope * step) / 5, _ROUGH * self.trials.reach)
        return self._try(self.span.clipped(root.place + step), Goal(max(error, 1e-6)))

    def _unseen_side(self, root: Root) -> float | None:
        """A setting to try on a side of the root that has no clear trial, if the curve may flatten
        there."""
        trials = self.trials
        for side, end in zip((trials.riskier, -trials.riskier), trials.clear_bracket, strict=True):
            furthest = max(side * (trial.setting - root.place) for trial in trials.made)
            step = max(4 * min(self._wanted(root), _ROUGH) / abs(root.slope), 2 * furthest)
            setting = self.span.clipped(root.place + side * step)
            if trials.may_flatten and not end and setting not in trials.best:
                return setting
        return None

    def _is_tried(self, root: Root) -> bool:
        return any(abs(t.setting - root.place) < root.spread / 2 for t in self.trials.made)

    def _wanted(self, root: Root) -> float:
        """The error in the log of the probability that meets the goal."""
        asked = self.goal.rel_error or math.inf
        wanted = asked * abs(root.slope * root.place) if self.aim == "setting" else asked
        return min(max(wanted, 1e-9), _ROUGH * self.trials.reach)

    def _anchor(self, root: Root) -> Trial | None:
        """Returns the best trial that lies at the root. One is needed, because a fitted line could
        cross a jump in the probability."""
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

    def _unfinished(self) -> Outcome:
        trials, root = self.trials, self.trials.root
        if root and not self.span.counted and (anchor := self._anchor(root)):
            reached = root.spread / abs(root.place) if self.aim == "setting" else root.error
            outcome = on_line(trials, root, anchor)
            doubt = f"The search ended at a relative error of {percent(reached)}."
        else:
            seen = [trial for trial in trials.best.values() if trial.reading.rel_error < math.inf]
            missing, meeting = trials.bracket(seen)
            outcome = at_trial(trials, meeting or missing or trials.made[-1])
            if self.aim == "setting" and trials.points:
                (low, high), guess = outcome.interval, trials.guess(0)
                outcome = replace(outcome, setting=min(max(guess, low), high))
            doubt = "The search ended before it found where the target is just met."
        if self.session.expired:
            # The search's own warning of too little time replaces that of its last trial.
            finding = _without(outcome.finding, lambda doubt: "Allow more time" in doubt)
            outcome = replace(outcome, finding=finding)
        return outcome.doubted(Shortfall(f"{doubt} Allow more time, or ask for less precision."))


def _without(finding: Finding, is_needless: Callable[[str], bool]) -> Finding:
    doubts = tuple(doubt for doubt in finding.reading.doubts if not is_needless(doubt))
    return replace(finding, reading=replace(finding.reading, doubts=doubts))
