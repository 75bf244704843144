"""The pilots of `splitting`: waves that explore, and then rounds that follow the fit and mend it.

Each problem is explored afresh, since it may have a way to the event that its neighbours lack. Only
the fit starts from theirs. No constant here can change an estimate's mean.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rarequeue import _core
from rarequeue._arrays import log_sum
from rarequeue._inference.ratio import read_ratio
from rarequeue._methods.learned.exploration import Exploration
from rarequeue._methods.learned.fit import MARKING, Fit
from rarequeue._methods.learned.steps import Steps
from rarequeue._methods.learned.waves import Ensemble, Waves
from rarequeue._methods.long_run.steered import Brief, Pilots
from rarequeue._methods.long_run.warm_up import WarmUp
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Design
from rarequeue._simulation.session import Session

_RUNS = 6
_ROWS = 60_000  # the steps of a round
_ROWS_FOR_A_BATCH, _FEWEST_BATCHES = 460, 30
_ROUGH_SHARE = 0.3  # of those, for a rough answer
_FEWEST_STARTS, _FEWEST_FINAL_STARTS = 24, 72
# A wave needs a start for each so many steps of the path to the event, or it may never score.
_STEPS_FOR_A_START = 6
_NEARLY_ALL = 0.85  # of the rows that a round can keep
_MOST_ROUNDS, _MORE_ROUNDS = 30, 5  # before the final runs; and between two batches of them
_FIT_COST = 6e6  # in events
# The rounds have settled when their error is below the first, and two in a row differ by less than
# the second. They then go on only while the final runs would cost more than so many of them, and
# so many times all of them.
_SETTLED, _AGREEING, _WORTH, _FINAL_OVER_TUNING = 0.25, 0.5, 6.0, 3.0
# The share of the particles that are defensive, and the severity of the resampling. Both are
# lenient, since the states in which h is too low give the weights their tail.
_DEFENSIVE_SHARE, _SEVERITY = 0.3, 0.35
# If customers come in a smaller share of the events, the particles count them, not the main run.
_SELDOM = 1e-3
_BOOST, _LEAST_TAIL = 0.025, 1e-4


class _Round(NamedTuple):
    steps: Steps
    log_score: float
    stood_for: float  # steps of the main run
    whole: bool


class Learner(Pilots):
    _fit: Fit | None = None
    _round_work = math.inf
    _costs: Sequence[float] = ()  # of the latest rounds

    def run(self, settling: WarmUp, brief: Brief, session: Session) -> None:
        self._waves = waves = Waves(self.model, settling)
        self._rng, found = session.generator(), Exploration(waves)
        found.run(session)
        if not found.scoring or session.expired:
            return
        share = 1.0 if brief.thorough else _ROUGH_SHARE
        self._fewest = max(share * _FEWEST_FINAL_STARTS, _FEWEST_STARTS)
        self._rows, self._rows_per_start = min(share * _ROWS, waves.most_rows / 2), 150.0
        batches = max(round(self._rows / _ROWS_FOR_A_BATCH), _FEWEST_BATCHES)
        # A rough answer checks a thorough one, so neither starts from what the other has learned.
        self._lessons, self._kind = session.lessons, (brief.thorough, *waves.shape)
        start = self._lessons.get(self._kind) if self.learning else None
        self._fit = fit = Fit(found, batches, MARKING * settling.events, start, session)
        counts = self.model.problem.name in ("loss", "delay", "failure")
        self._weighs_base = counts and settling.base_per_event < _SELDOM
        # The measure's own observable gets a third of the turns.
        self._defended = [-1, *found.pushed, *[0] * (len(found.pushed) // 2)]
        spent, waves.step, waves.offers = 0.0, fit.step, fit.offers
        for _ in range(_MOST_ROUNDS if brief.thorough and self.learning else 1):
            earlier = self.latest
            if not (latest := self._round(session)):
                return
            spent += self._round_work
            reading = self.latest
            if brief.ceiling.is_exceeded_with(reading):
                return
            self._learn(latest)
            if self.has_spent(spent, settling, brief):
                return
            steady = latest.whole and abs(reading.log_value - earlier.log_value) < _AGREEING
            needed = self.cost / brief.rel_error**2
            enough = needed < max(_WORTH * self._round_work, _FINAL_OVER_TUNING * spent)
            if steady and reading.rel_error < _SETTLED and enough:
                return

    def improve(self, events: float, session: Session) -> None:
        """A few waves seldom show the tail of the weights, so the rounds may have ended early."""
        for _ in range(_MORE_ROUNDS * self.learning):
            if events < _WORTH * self._round_work or not (latest := self._round(session)):
                return
            self._learn(latest)
            events -= _WORTH * self._round_work

    def _round(self, session: Session) -> _Round | None:
        """Runs a pilot. It returns None if time runs out, or no particle takes a step."""
        waves, rows, rows_per_start = self._waves, self._rows, self._rows_per_start
        pairs = round(rows / rows_per_start / _FEWEST_STARTS / 2)
        runs = min(2 * max(pairs, 1), _RUNS)
        fitting = _NEARLY_ALL * waves.most_rows / runs / rows_per_start
        thick = min(rows_per_start / _STEPS_FOR_A_START, fitting / 1.3)
        starts = max(rows / runs / rows_per_start, _FEWEST_STARTS, thick)
        ensemble = self._ensemble(design := waves.design(starts))
        tally, steps = waves.pilot(ensemble, runs, session)
        if session.expired or len(steps) == steps.starts:
            return None
        reading, warming = read_ratio(tally), _core.MEAN_STAGGER * design.warm_up * runs
        events = max(tally.events - warming, tally.particle_work)
        self.note(tally, reading, events - tally.particle_work)
        # Waves that ran out of rows would have gone on, and scored more.
        whole = len(steps) < _NEARLY_ALL * waves.most_rows
        particles = runs * ensemble.population / (1 if whole else 2)
        self._rows_per_start = len(steps) / particles
        waves.work_per_start = tally.particle_work / particles
        # The few runs of one round tell their variance only roughly.
        self._costs = costs = [*self._costs[-2:], reading.rel_error**2 * events]
        self.cost = self.raw_cost = sorted(costs)[1] if len(costs) == 3 else costs[-1]
        session.work += _FIT_COST
        self._round_work = tally.events + _FIT_COST
        stood_for = steps.starts * ensemble.spacing
        return _Round(steps, log_sum(tally.log_scores), stood_for, whole)

    def _learn(self, latest: _Round) -> None:
        if self._fit and self.learning:
            self._fit.add(latest.steps, latest.log_score, latest.stood_for, latest.whole)
            self._waves.step, self._waves.offers = self._fit.step, self._fit.offers
            self._lessons[self._kind] = self._fit.value.weights(tilted=True)

    @property
    def can_steer(self) -> bool:
        return self._fit is not None

    @property
    def rise(self) -> float:
        assert self._fit
        return self._fit.value.log_range[1] - self._fit.log_usual

    def sized(self, work: float) -> Design:
        starts = self.population or max(work / self._waves.whole_work_per_start, self._fewest)
        return self._waves.design(starts)

    def simulate(self, design: Design) -> Simulate:
        return self._waves.simulate(self._ensemble(design))

    def _ensemble(self, design: Design) -> Ensemble:
        waves, fit = self._waves, self._fit
        assert fit
        starts = waves.starts_in(design)
        return waves.ensemble(design)._replace(
            network=fit.value.weights(self.learning),
            marking=MARKING,
            memory=fit.memory,
            log_usual=fit.log_usual,
            usual=fit.usual,
            weighs_base=self._weighs_base,
            expected_score=math.exp(min(fit.log_score, fit.log_usual + math.log(MARKING / 2))),
            boost=_BOOST,
            severity=_SEVERITY,
            defended=self._rng.permutation(self._defended).tolist(),
            defensive_share=_DEFENSIVE_SHARE,
            least_tail=_LEAST_TAIL,
            soft_budget=2 * design.warm_up + 20 * starts * waves.work_per_start + 1e7,
        )
