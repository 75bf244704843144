"""Finding the level at which a probability crosses a target."""

import math

from rarequeue import _core
from rarequeue._api.attempts import checked
from rarequeue._api.candidate import Choice
from rarequeue._api.choice import choose, simplified
from rarequeue._api.search.search import Search
from rarequeue._api.search.span import Span
from rarequeue._api.search.trials import Trials
from rarequeue._inference.curve import Curve
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method, TiltMethod
from rarequeue._methods.exact.exact import Exact
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.parameters import Parameter
from rarequeue._model.problem import Problem
from rarequeue._model.regeneration import usual_content
from rarequeue._simulation.session import Session

_PILOT_RUNS = 4096
# Levels simulated above the expected answer, so that the noise cannot push it off the curve.
_HEADROOM = 2
_ROUGH = 0.05
# A curve that is found level by level has about this many points.
_POINTS = 24
_CHEAP_SEARCH = 2e7  # events

Found = tuple[Curve, Finding, Choice]


class LevelSearch:
    def __init__(
        self,
        problem: Problem,
        log_target: float,
        method: str | Method,
        goal: Goal,
        session: Session,
    ) -> None:
        self.log_target = log_target
        self.method, self.goal, self.session = method, goal, session
        self.lowest = problem.start_content + 1
        self.highest = (
            MOST_CUSTOMERS if problem.name == "loss" else int(min(problem.room, MOST_CUSTOMERS))
        )
        self.problem = simplified(problem.at_level(self.lowest).checked(), method)
        self.first_top = min(max(self.lowest, int(usual_content(problem))) + 8, self.highest)

    def run(self) -> Found:
        choices = self._choices(self.first_top, self.goal)
        if solved := self._by_station(choices[0]):
            return solved
        plain = self.problem.per_cycle and not (
            self.problem.network._bursty or self.problem.extended
        )
        if not plain or not isinstance(choices[0].method, TiltMethod):
            return self._level_by_level()
        with self.session.share_of_time(0.5):
            top = self._pilot_level()
        while isinstance((choice := self._choices(top, self.goal)[0]).method, TiltMethod):
            curve, finding = self._all_levels(choice.method, top, self.goal)
            stuck = curve.answer < top or top == self.highest or self.session.expired
            if curve.least_level is not None or stuck:
                answer = self.problem.at_level(curve.answer)
                events = self.session.events
                finding = checked(finding, choice, answer, self.goal, events, self.session)
                can_fall_back = choice.checked_by and not self.session.expired
                if finding.reading.doubts and can_fall_back:
                    break
                return curve, finding, choice
            top = min(curve.guess + _HEADROOM, self.highest)
        return self._level_by_level()

    def _by_station(self, choice: Choice) -> Found | None:
        """Finds the level by a single station's solver. Returns None unless that solver serves
        every level up to the answer."""
        exact, first = choice.method, self.problem.at_level(self.first_top)
        # A Markov queue is left to its closed forms.
        if not isinstance(exact, Exact) or first.network._markov:
            return None
        if not (station := exact._station(first)):
            return None
        from rarequeue._api.solved_levels import SolvedLevels

        levels, top = (
            SolvedLevels(station, self.log_target, self.goal, self.session),
            self.first_top,
        )
        while levels.add(self.lowest, top, 2) and {self.lowest, top} <= levels.readings.keys():
            curve = levels.curve
            if curve.least_level or top == self.highest:
                if curve.least_level and not levels.narrow(self.lowest, _POINTS):
                    return None
                return levels.curve, Finding(levels.curve.reading), choice
            top = min(max(curve.guess + _HEADROOM, top + top // 8), 8 * top, self.highest)
            cost = station.cost(top)
            if cost.megabytes > exact.max_megabytes or cost.seconds > self.session.max_seconds / 4:
                break
        return None

    def _choices(self, level: int, goal: Goal) -> list[Choice]:
        return choose(self.method, self.problem.at_level(level), goal, self.session.max_seconds / 8)

    def _pilot_level(self) -> int:
        """Returns a level just above the answer, from short runs."""
        top = self.first_top
        while isinstance(method := self._choices(top, self.goal)[0].method, TiltMethod):
            curve, _ = self._all_levels(method, top, Goal(None, _PILOT_RUNS))
            guess = min(curve.guess + _HEADROOM, self.highest)
            # A curve's slope may be extrapolated a short way beyond its end.
            near = guess - self.lowest <= 1.5 * (top - self.lowest)
            if near or curve.answer < top or self.session.expired:
                return guess
            top = min(guess, self.lowest + 8 * (top - self.lowest))
        return top

    def _all_levels(self, method: TiltMethod, top: int, goal: Goal) -> tuple[Curve, Finding]:
        """A run on its way to the top passes every lower level, so one stage gives them all."""
        tuned = method._tune(self.problem.at_level(top), self.session)

        def curve_of(tally: _core.Tally) -> Curve:
            return Curve.of(tally, self.lowest, self.log_target)

        def read(tally: _core.Tally) -> Reading:
            return curve_of(tally).reading.doubted(*tuned.read(tally).doubts)

        def separated(tally: _core.Tally) -> bool:
            return len(set(curve_of(tally).open_levels)) == 1

        tally, reading = sample(tuned.drawer("curve"), read, goal, separated)
        return curve_of(tally), tuned.conclude(tally, reading)

    def _level_by_level(self) -> Found:
        """Searches for the level and then fills in the curve, for a method that answers one level
        at a time."""
        levels = Parameter(self.first_top, self.problem.at_level, counted=True, name="the level")
        span = Span(levels, self.first_top, self.session, (self.lowest, self.highest))
        trials = Trials(span, self.log_target, self.method, self.session)
        found = Search(trials, self.goal, "probability").run()
        answer, (low, high) = int(found.setting), map(int, found.interval)
        points = _POINTS if self.session.events < _CHEAP_SEARCH else _POINTS // 4
        with self.session.share_of_time(0.5):
            for level in range(
                self.lowest, low - 1, math.ceil((answer - self.lowest + 1) / points)
            ):
                if level not in trials.best and not self.session.expired and not found.stopped_at:
                    trials.measure(level, self.goal if self.goal.runs else Goal(_ROUGH), 1)
        readings = {
            int(level): trial.reading
            for level, trial in trials.best.items()
            if trial.smooth and level <= high + 2 and not trial.finding.above_ceiling
        }
        readings[answer] = found.finding.reading
        curve = Curve(dict(sorted(readings.items())), self.log_target, (answer, (low, high)))
        return curve, found.finding, found.choice
