"""Plain runs of whole periods, which give a figure for each step of a queue's shifts."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._methods.long_run.calendar import common_period
from rarequeue._methods.long_run.usual_regime import keep_to_usual_regime
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT
from rarequeue._methods.shocks.causes import Causes
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Failure, Loss, Mean, Tail
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import Design
from rarequeue._simulation.session import Session

_RUNS, _FEWEST_RUNS = 16, 8  # in a batch, and in all
_LONGEST_RUN = 2e6  # in events, unless one period has more
_ENOUGH_SHOCKS = 100


class ByStep:
    """A customer counts in the step in which it came."""

    def __init__(self, problem: Problem, queue: int, warm_up: float, session: Session) -> None:
        question, self._warm_up, self._session = problem.question, warm_up, session
        self._averages = isinstance(question, Mean)
        timed = question._chance() if isinstance(question, Mean) else question
        lost = isinstance(question, Loss) and question.cause in (None, "abandoned")
        if not (lost or isinstance(timed, Delay | Failure) or isinstance(question, Tail)):
            raise InputError(
                "it cannot be held in each step of the shifts. Give a delay, a wait, a failure, a "
                "tail, or a loss of any cause or of those who give up."
            )
        self.model = model = Compiled(replace(problem, question=timed))
        keep_to_usual_regime(model, session)
        stepped = next(place for place, own in enumerate(model.timetables) if own.queue == queue)
        model.measure = model.measure._replace(stepped=stepped)
        if lost:
            model.measure = model.measure._replace(score=_core.Score.waits, failures=True)
        self._period, self.events = common_period(model), 0.0
        self.least_events = _FEWEST_RUNS * self._period * model.event_rate
        # For each run, the scores and what they are shares of.
        self._rows: Reals = np.zeros((0, 2, len(model.timetables[stepped].speeds)))
        self._time = 0.0

    def extend_to(self, events: float) -> None:
        """Makes more runs, until they have about so many events in all."""
        model, session = self.model, self._session
        if self.events > 0.8 * events or session.expired:
            return
        lap, wanted = self._period * model.event_rate, events - self.events
        laps = max(
            round(min(wanted / _RUNS, _LONGEST_RUN) / lap),
            math.ceil(4 * self._warm_up / self._period),
            1,
        )
        runs = max(round(wanted / (laps * lap)), 2 if self.events else _FEWEST_RUNS)
        lengths = Design(warm_up=self._warm_up, window=laps * self._period, period=self._period)
        simulate = partial(_core.run_plain, model.core, model.measure, lengths)
        tally = session.run_with(simulate, runs, event_limit=EVENT_LIMIT, block_runs=1)
        scores, bases, times = np.moveaxis(
            tally.run_statistics.reshape(tally.runs, 3, self._rows.shape[2]), 1, 0
        )
        bases = (
            np.full(bases.shape, lengths.window / bases.shape[1])
            if model.problem.name == "tail"
            else bases
        )
        rows = np.stack([times if self._averages else scores, bases], axis=1)
        self._rows = np.concatenate([self._rows, rows])
        self.events += runs * laps * lap
        self._time += tally.runs * lengths.window

    @property
    def runs(self) -> int:
        return len(self._rows)

    @property
    def bases(self) -> Reals:
        return self._rows[:, 1].sum(axis=0)

    @property
    def values(self) -> Reals:
        return self._rows[:, 0].sum(axis=0) / np.maximum(self.bases, 1e-300)

    @property
    def errors(self) -> Reals:
        """Standard ones. Runs that agree, as when none has scored, may have missed an episode."""
        residuals = self._rows[:, 0] - self.values * self._rows[:, 1]
        spread = np.sqrt((residuals**2).sum(axis=0) * self.runs / max(self.runs - 1, 1))
        counted = not self._averages and self.model.problem.name != "tail"
        return np.hypot(spread, counted) / np.where(self.bases > 0, self.bases, np.inf)

    @property
    def doubts(self) -> list[str]:
        """Whole periods meet every peak of a timetable, but maybe not the other shocks."""
        causes = Causes(self.model, self._averages)
        return [
            f"The runs for each step have met too few of {cause.name}, so the values may be too "
            "low. Ask each objective's own question of the whole period, which forces them."
            for cause in causes.found
            if not cause.shock.period and causes.long_run_rate(cause) * self._time < _ENOUGH_SHOCKS
        ][:1]
