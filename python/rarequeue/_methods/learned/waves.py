"""Waves of particles: their sizes, and the call of the core. `cpp/learned/ensemble.hpp` has the
estimator."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from rarequeue import _core
from rarequeue._methods.learned.steps import Floats, Steps, row_width
from rarequeue._methods.learned.value import Weights
from rarequeue._methods.long_run.calendar import in_time
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT, WarmUp
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Schedule
from rarequeue._simulation.session import Session

_MOST_KEPT = 4e6  # numbers, in the rows of one batch of pilots
_LARGEST_WAVE = 1024
_MAIN_RUN_SHARE = 0.1  # of the particles' work
_STEP_COST = 10  # in events, beside one for each observable


class Ensemble(NamedTuple):
    """The core's record of that name. With these defaults it explores."""

    main_run: Schedule
    spacing: int
    population: int
    network: Weights
    marking: float = 1e-4
    log_usual: float = 0.0
    usual: Sequence[float] | Floats = ()
    expected_score: float = 0.0
    boost: float = 0.3
    severity: float = 1.0
    defended: Sequence[int] = (0,)
    defensive_share: float = 1.0
    least_tail: float = 1e-280
    soft_budget: float = math.inf
    most_kept: float = 0.0


class Waves:
    def __init__(self, model: Compiled, settling: WarmUp) -> None:
        self.model, self._settling = model, settling
        self._channels = _core.Channels(model.core)
        self._observables = _core.observable_count(model.core, model.measure)
        # The events of a step in a usual state, and those of all the particles of one start.
        self.step = max(min(settling.events / 200, settling.events_per_episode / 4), 4.0)
        self.work_per_start = 100 * self.step

    @property
    def most_rows(self) -> float:
        return _MOST_KEPT / row_width(self._observables, self._channels.count)

    def schedule(self, starts: float) -> Schedule:
        """The main run that gives about so many starts. Its lengths are in events."""
        seen = self._settling
        cost = self.step + _STEP_COST + self._observables
        spacing = max(round(_MAIN_RUN_SHARE * self.work_per_start / cost), 1)
        if self.model.problem.episodic:
            each = 1 + seen.events_per_episode / self.step / spacing
            return Schedule(episodes=math.ceil(starts / each), spacing=spacing)
        return Schedule(warm_up=seen.events, window=starts * spacing * self.step, spacing=spacing)

    def ensemble(self, schedule: Schedule) -> Ensemble:
        main_run = in_time(self.model, schedule, self._settling.event_time)
        flat = Weights.flat(self._channels.count, self.step)
        return Ensemble(main_run, round(schedule.spacing), _LARGEST_WAVE, flat)

    def simulate(self, ensemble: Ensemble) -> Simulate:
        return partial(_core.run_ensemble, self._channels, self.model.measure, ensemble)

    def pilot(
        self, ensemble: Ensemble, starts: float, runs: int, session: Session
    ) -> tuple[_core.Tally, Steps]:
        """Runs a wave of about so many `starts` in each run, and keeps its steps."""
        kept = ensemble._replace(population=round(2 * starts), most_kept=_MOST_KEPT / runs)
        tally = session.run_with(self.simulate(kept), runs, event_limit=EVENT_LIMIT, block_runs=1)
        return tally, Steps.of(tally.run_statistics, self._observables, self._channels.count)
