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
from rarequeue._simulation.records import Design
from rarequeue._simulation.session import Session

_MOST_KEPT = 6e6  # numbers, in the rows of one batch of pilots
_MAIN_RUN_SHARE = 0.1  # of the particles' work
# The main run's events between two starts are the square root of its warm-up times the work of one
# start, over this number.
_WARM_UPS_APART = 200
_SHORT_PERIOD = 4  # warm-ups, within which a backlog may last from one period into the next
_CYCLES_IN_A_WARM_UP = 60
# A wave that explores counts the level at an incident's end over so many events, but over no more
# than this share of the time.
_BLUR_EVENTS, _BLUR_SHARE = 64, 0.1
_MOST_STEPS = 200  # of such an episode
_READ_PER_EVENT = 20  # the most clocks and observables that a step reads for each of its events
_STEP_COST = 10  # in events, beside one for each observable


class Ensemble(NamedTuple):
    """The core's record of that name. With these defaults it explores."""

    main_run: Design
    spacing: int
    population: int
    network: Weights
    marking: float = 1e-4
    memory: float = math.inf
    log_usual: float = 0.0
    usual: Sequence[float] | Floats = ()
    weighs_base: bool = False
    expected_score: float = 0.0
    boost: float = 0.3
    severity: float = 1.0
    defended: Sequence[int] = (0,)
    defensive_share: float = 1.0
    least_tail: float = 1e-280
    soft_budget: float = math.inf
    most_kept: float = 0.0

    @property
    def explores(self) -> bool:
        """A wave explores when all its particles are defensive."""
        return self.defensive_share == 1


class Waves:
    def __init__(self, model: Compiled, settling: WarmUp) -> None:
        self.model, self._settling = model, settling
        self.channels = _core.Channels(model.core, model.measure)
        # So many of the observables, from the first, describe the whole network, or its customers.
        counts = _core.observable_counts(model.core, model.measure)
        self.of_network, self.of_customers, self._observables = counts
        self.has_horizon = model.problem.window[1] < math.inf
        self.remembers_period = 0 < model.problem.network._period <= _SHORT_PERIOD * settling.time
        # The events of an episode. The warm-up may have ended before a long window did.
        self._episode = settling.events_per_episode
        if self.has_horizon:
            self._episode = max(self._episode, model.problem.window[1] / settling.event_time)
        # The events of a step in a usual state, and those of all the particles of one start.
        self.step = max(min(settling.events / 200, settling.events_per_episode / 4), 4.0)
        self.work_per_start = 100 * self.step
        # The main run offers so many starts for each particle of a wave.
        self.offers = 1.0

    @property
    def shortest_step(self) -> float:
        """The fewest events of a step. They must be worth redrawing every clock and reading every
        observable. Where only an episode's end scores, a pilot must also be able to get there."""
        model, buffers = self.model, self.model.buffers
        timed = [not law._memoryless for law in buffers.services]
        clocks = float(model.problem.network._traffic.flows * buffers.means @ timed)
        clocks += sum(
            law.users for law in buffers.populations.values() if not law.think._memoryless
        )
        waits = model.measure.score == _core.Score.aftermath
        return max(
            (clocks + self._observables) / _READ_PER_EVENT, waits * self._episode / _MOST_STEPS, 1.0
        )

    @property
    def shape(self) -> tuple[str, int, int]:
        """Problems of one shape can share a value network."""
        return self.model.problem.name, self._observables, self.channels.count

    @property
    def most_rows(self) -> float:
        return _MOST_KEPT / row_width(self._observables, self.channels.count)

    @property
    def whole_work_per_start(self) -> float:
        """With the main run's."""
        return self.work_per_start + self.offers * self._spacing * self.step

    @property
    def _spacing(self) -> int:
        """Starts that lie within the network's memory of each other tell little more than one does.
        The length of a busy cycle varies so much that it counts as a long memory."""
        seen, cycles = self._settling, self.model.problem.per_cycle
        memory = max(seen.events, _CYCLES_IN_A_WARM_UP * seen.events_per_episode * cycles)
        apart = math.sqrt(memory * self.work_per_start / _WARM_UPS_APART)
        cost = self.step + _STEP_COST + self._observables
        return max(round(max(_MAIN_RUN_SHARE * self.work_per_start, apart) / cost), 1)

    def design(self, starts: float) -> Design:
        """The main run that keeps about so many starts. Its lengths are in events."""
        starts *= self.offers
        spacing, steps = self._spacing, self._episode / self.step
        if not self.model.problem.episodic:
            window = starts * spacing * self.step
            return Design(warm_up=self._settling.events, window=window, spacing=spacing)
        spacing = min(max(spacing, math.ceil(steps / starts)), 2**30)
        return Design(episodes=max(round(starts / (1 + steps / spacing)), 1), spacing=spacing)

    def starts_in(self, design: Design) -> float:
        events = design.window + design.episodes * self._episode
        return (design.episodes + events / self.step / design.spacing) / self.offers

    def ensemble(self, design: Design) -> Ensemble:
        main_run = in_time(self.model, design, self._settling.event_time)
        population = min(math.ceil(self.starts_in(design)), _core.MOST_STARTS)
        flat = Weights.flat(self.channels.count, self.step)
        return Ensemble(main_run, round(design.spacing), population, flat)

    def simulate(self, ensemble: Ensemble, blur: float = 0.0) -> Simulate:
        measure = self.model.measure._replace(blur=blur)
        return partial(_core.run_ensemble, self.channels, measure, ensemble)

    def pilot(
        self, ensemble: Ensemble, runs: int, session: Session, share: float = 1.0
    ) -> tuple[_core.Tally, Steps]:
        """Runs one wave in each run, and keeps its steps in that share of the usual room."""
        horizon = self.model.problem.window[1]
        blur = min(_BLUR_EVENTS * self._settling.event_time, _BLUR_SHARE * horizon)
        blur *= ensemble.explores
        simulate = self.simulate(ensemble._replace(most_kept=share * _MOST_KEPT / runs), blur)
        tally = session.run_with(simulate, runs, event_limit=EVENT_LIMIT, block_runs=1)
        rows = tally.take_run_statistics()
        return tally, Steps.of(rows, self._observables, self.channels.count)
