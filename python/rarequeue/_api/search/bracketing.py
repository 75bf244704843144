"""The safeguards on a guess: bisection inside a bracket, and ever longer steps to find one."""

import math

from rarequeue._api.search.trials import Trial, Trials

# After so many guesses that have not halved the bracket, it is bisected.
_MOST_STALLS = 3


class Bracketing:
    def __init__(self, trials: Trials) -> None:
        self.trials, self.span = trials, trials.span
        self._stalls, self._width = 0, math.inf

    def inside(self, guess: float, missing: Trial | None, meeting: Trial | None) -> float:
        """Returns the guess if it is sound, and otherwise a safe step. The bracket's ends are the
        trial `missing` the target and the one `meeting` it."""
        if missing and meeting:
            if self.span.counted and missing.smooth and not (meeting.smooth or meeting.solved):
                # The trial that meets the target gave only a bound. The next one lies nearer to the
                # trial that misses, where the event is commoner and so cheaper.
                guess = round((2 * missing.setting + meeting.setting) / 3)
            return self._between(guess, *sorted((missing.setting, meeting.setting)))
        if known := missing or meeting:
            return self._beyond(guess, known, self.trials.riskier * (1 if meeting else -1))
        return self.span.clipped(guess)

    def _between(self, guess: float, low: float, high: float) -> float:
        span = self.span
        stalled = high - low > self._width / 2 and self.trials.made[-1].clear
        self._stalls, self._width = (self._stalls + 1) * stalled, high - low
        if span.counted and low <= guess <= high:
            guess = min(max(guess, low + 1), high - 1)
        if low < guess < high and self._stalls < _MOST_STALLS:
            return span.clipped(guess)
        self._stalls = 0
        middle = span.clipped(span.between(low, high))
        return low + 1 if span.counted and middle in (low, high) else middle

    def _is_yet_to_change(self, earlier: float, known: Trial) -> bool:
        """Whether the approximation is flat from `earlier` to `known`, as the trials were, but
        changes further on."""
        before, now, last = map(
            self.span.approximation, (earlier, known.setting, self.span.ends[1])
        )
        return abs(now - before) < known.error and abs(last - now) > 1

    def _beyond(self, guess: float, known: Trial, side: int) -> float:
        span, trials = self.span, self.trials
        far_back = [t for t in trials.made if t.smooth and 2 * t.setting <= known.setting]
        alike = [trial.setting for trial in far_back if not known.differs(trial)]
        if side > 0 and known.smooth and alike and not self._is_yet_to_change(alike[0], known):
            # Doubling the setting has not changed the probability, so go to the end.
            return span.ends[side]
        flat = [
            t.setting for t in trials.made if t.smooth and known.smooth and not known.differs(t)
        ]
        if known.clear and (
            plateau := max((side * (known.setting - at) for at in flat), default=0)
        ):
            # The trials are alike over that width, whatever the approximation says.
            guess = side * max(side * guess, side * known.setting + 2 * plateau)
        steps = sum(trial.clear for trial in trials.made)
        furthest = span.scaled(known.setting, 2.0 ** (side * min(2 ** (steps - 1), 60)))
        if span.counted:
            guess += side * (guess == known.setting and known.smooth)
            furthest = span.clipped(furthest + side * (furthest == known.setting))
        # A delay's curve may have points on both sides of the target. The guess is then an
        # interpolation, and needs no safeguard.
        across = guess > 0 and len({point.gap > 0 for point in trials.points}) > 1
        onward = side * (guess - known.setting) > 0 and (across or side * (furthest - guess) > 0)
        return span.clipped(guess) if onward else furthest
