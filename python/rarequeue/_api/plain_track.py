"""Plain runs beside the other methods, so that `auto` is never much slower than they are.

They are made only as far as is needed to tell whether they would be the quicker way, and they are
kept. To tell that costs a small share of what the other way costs.
"""

import math

from rarequeue._inference.reading import effective_runs
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding
from rarequeue._methods.long_run.plain import PlainRuns, Replications
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

# To meet the goal, plain runs need about 1 / error² independent scores. So they are tried on the
# part of the allowed work that should hold `_EXPECTED` scores, and are given up if it holds none.
_EXPECTED = 5
# This share of the work, up to so many events, is spent in any case, to see further ahead.
_SLIGHT, _MOST_SLIGHT = 0.03, 2e6
_WARM_UPS = 100  # about so many are made in all


class PlainTrack:
    """Its work is counted in events of the general simulator."""

    def __init__(self, problem: Problem, goal: Goal, session: Session) -> None:
        assert goal.rel_error
        self._problem, self._goal, self._session = problem, goal, session
        self._squared, self._seconds = goal.rel_error**2, 0.0
        self._made: Replications | None = None
        self._longest = 0.0  # of the warm-ups that have been tried
        self._over = False
        self.needed = math.inf  # the forecast of the work that is left
        self.bounding = math.inf  # the work that may show the value to lie below the goal's floor

    @property
    def seconds_needed(self) -> float:
        made = self._made
        return self.needed * self._seconds / made.work if made and made.work else math.inf

    def answer_within(self, work: float, rival_warms_up: bool) -> Finding | None:
        """Returns the answer if it is forecast to take no more than that work. If the rival method
        needs the same warm-ups, their cost is left out, except for the time that a customer takes
        to become late."""
        if not (made := self._begun(math.inf if rival_warms_up else work / _WARM_UPS)):
            return None
        model = made.runs.model
        own = model.measure.over * model.event_rate if rival_warms_up else made.runs.settling.events
        if _WARM_UPS * own / made.speed > work:
            return None
        if found := self._probe(made, work):
            self._over = True
            return found
        if self.needed > work:
            return None
        self._over, self.needed = True, math.inf
        return made.finished(self._goal)

    def _begun(self, longest: float) -> Replications | None:
        if not self._made and not self._over and longest > self._longest:
            runs, self._longest = PlainRuns.prepared(self._problem, self._session, longest), longest
            if runs and runs.settling.settled and not runs.settling.doubts:
                self._made = Replications(runs, self._goal, self._session)
            if runs and runs.settling.settled:
                self._session.shared[self._problem] = runs.settling
        return None if self._over else self._made

    def _probe(self, made: Replications, work: float) -> Finding | None:
        """Makes the forecasts. It returns a bound below the goal's floor, if that comes first. The
        runs find one even where the event cannot happen, and so no other method would ever end."""
        seen, floor = made.runs.settling, self._goal.log_floor
        enough = max(_EXPECTED * self._squared * work, min(_SLIGHT * work, _MOST_SLIGHT))
        if seen.plain_cost < math.inf and not made.work:
            self.needed = seen.plain_cost / self._squared / made.speed
            return None
        while not self._session.expired:
            begun = made.tally.runs > 1
            high = begun and made.reading.log_value > floor - math.log(2)
            self.bounding = math.inf if high else made.work_to_bound(floor)
            if made.is_telling:
                self.needed = made.work * max(made.reading.rel_error**2 / self._squared - 1, 0)
            if begun and self.needed > made.work and made.bound.log_interval[1] <= floor:
                return Finding(made.bound)
            expected = enough * (1 + effective_runs(made.tally.overflowed) / 2)
            if max(self.bounding, made.work) <= work and self.bounding < self.needed:
                more = max(self.bounding - made.work, made.work / 4)
                more = min(more, max(enough, made.work))
            elif not made.is_telling and max(made.work, seen.watched_events) < expected:
                more = max(enough - made.work, made.work)
            else:
                break
            began = self._session.seconds
            made.add(more)
            self._seconds += self._session.seconds - began
        return None
