"""The runs of one kind: the legs of one band of shocks, or the calm windows of one regime."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._inference.ratio import FEWEST_WINDOWS
from rarequeue._methods.long_run.calendar import in_time
from rarequeue._methods.long_run.replications import FIRST_EVENTS, FIRST_REPLICATIONS
from rarequeue._methods.shocks.jumps import Jump, unmet_jumps
from rarequeue._methods.shocks.regimes import Decomposition
from rarequeue._simulation.records import Design, Excursions
from rarequeue._simulation.session import Session

_BINS = _core.PROGRESS_BINS + 1
# None of these can change the mean.
_MOST_REPLICATIONS = 256  # of a batch
_SHORTEST_WINDOW, _WARM_UPS = 4e4, 8  # in events, and in warm-ups
_CYCLES = 100.0  # from which the place of one first shock is drawn
_PLAIN_STRIDE = 32
_SELDOM_SCORING = 0.1  # the share of the runs that score, below which they may be split
_SEEN = 3  # runs must get so far for the chance of getting there to count as known
_SPLITTING_BUDGET = 300  # times the events of a plain run
_CALM_BUDGET = 30  # the same, beyond which a method is cheaper than splitting calm windows
# A run that takes this many times its forecast events is taken never to recover.
_OVERRUN, _LEAST_OVERRUN = 1000, 2e7


class Rows(NamedTuple):
    """The sums of each replication; see `Leg` in the core. `runs` is how many each holds."""

    runs: Reals
    weight: Reals
    duration: Reals
    held_back: Reals
    scored: Reals
    times: Reals  # by regime
    recoveries: Reals  # by regime
    sums: Reals


class Cell:
    """With a `band` of -1 its runs are calm windows. `rate` forecasts the mean weight of a run."""

    def __init__(
        self, parts: Decomposition, regime: int, band: int = -1, further: int = 0, rate: float = 1.0
    ) -> None:
        self.parts, self.regime, self.band, self.further = parts, regime, band, further
        self.rate, self.cut_off, self.deepened = rate, False, 0.0
        self._thresholds: Integers = np.zeros(
            (1 if band < 0 else further + 2, _BINS), dtype=np.int64
        )
        self._window, self._windows = parts.warm_up(regime) / 2, 1
        problem = parts.model.problem
        if problem.per_cycle:
            self._window = _CYCLES
        elif problem.window[1] < _WARM_UPS * self._window:
            self._window = problem.window[1]
        if band < 0:
            warm_up = parts.warm_up(regime) * parts.event_rate(regime)
            first = min(_WARM_UPS * warm_up, max(FIRST_EVENTS / FIRST_REPLICATIONS, warm_up / 4))
            self._set_window(max(first, _SHORTEST_WINDOW))
        self.runs, self.events = 0, 0
        self.jumps: list[Jump] = []  # that the runs have not met, if they are split
        self._table = np.zeros((0, 0))
        # By stage: the three histograms of `run_excursions`.
        self._progress = np.zeros((len(self._thresholds), 3, _BINS))
        self._shocks_met = np.zeros((len(parts.regimes), len(parts.causes.found)))

    def _set_window(self, events: float) -> None:
        parts, pace = self.parts, self.parts.event_rate(self.regime)
        lengths = Design(warm_up=parts.warm_up(self.regime) * pace, window=events)
        timed = in_time(parts.regimes[self.regime].model or parts.model, lengths, 1 / pace)
        self._window, self._windows = timed.window, int(timed.windows)

    @property
    def rows(self) -> Rows:
        count = len(self.parts.regimes)
        *single, times, recoveries, sums = np.hsplit(
            self._table, [1, 2, 3, 4, 5, 5 + count, 5 + 2 * count]
        )
        return Rows(*(column[:, 0] for column in single), times, recoveries, sums)  # type: ignore[call-arg]

    @property
    def replications(self) -> int:
        return len(self._table)

    @property
    def shocks_met(self) -> Reals:
        """By regime and shock: the mean weight of those that came within a run."""
        return self._shocks_met / self.runs

    @property
    def length(self) -> float:
        """The forecast of a run's time."""
        return self._window if self.band < 0 else self.parts.core.bands[self.band].length

    @property
    def run_events(self) -> float:
        return self.events / self.runs + 1 if self.runs else self._plain_events

    @property
    def _plain_events(self) -> float:
        """The forecast of the events of a run that is not split."""
        parts = self.parts
        customers = parts.sizes[self.band][1].customers if self.band >= 0 else 0.0
        time = self.length + 3 * parts.warm_up(self.regime)
        return (1 + self.further) * (time * parts.event_rate(self.regime) + 2 * customers)

    @property
    def resolution(self) -> float:
        """The weight of a trial that gets as far toward the event as the runs are known to."""
        return 0.5 ** int(self._thresholds[-1, self._known(-1)])

    @property
    def may_bound(self) -> bool:
        """Whether more calm windows could show the event to be rarer still."""
        return bool(self.fading and not self.rows.scored.any())

    @property
    def is_bound_by_jumps(self) -> bool:
        rate = sum(jump.rate for jump in self.jumps)
        return bool(rate * self.rows.duration.sum() > self.resolution)

    @property
    def fading(self) -> float:
        """The power of the calm windows' number by which the bound on what they miss falls."""
        return max(self.jumps).fading if self.is_bound_by_jumps else 1.0

    @property
    def is_hardly_scoring(self) -> bool:
        return bool(self.rows.scored.sum() < _SELDOM_SCORING * self.runs or self.lag)

    @property
    def lag(self) -> float:
        """The share of the last leg's thresholds that the earlier stages' states do not reach.

        A shock can come at any point of a rare build-up, and each point adds about as much.
        """
        deepest = self._thresholds[:-1, -1] + math.log2(self.runs)
        # A stage that has reached the event by itself can go no deeper.
        short = [self._known(stage) < _BINS - 1 for stage in range(len(deepest))]
        last = self._thresholds[-1, -1]
        return float(np.max((last - deepest) * short, initial=0)) / max(last, 1)

    def _known(self, stage: int) -> int:
        further = np.cumsum(self._progress[stage, 1, ::-1])[::-1]
        return int(np.flatnonzero(further >= _SEEN).max(initial=0))

    def _levels(self) -> Integers:
        """By stage and bin: how often the events that got so far have halved."""
        levels = np.zeros(self._thresholds.shape, dtype=np.int64)
        for stage, own in enumerate(levels):
            events, _, calm = self._progress[stage]
            tails = np.cumsum(events[::-1])[::-1][np.minimum(np.arange(_BINS), self._known(stage))]
            # A run can end only below the lowest threshold, so that threshold must lie above the
            # usual states.
            usual = int(np.searchsorted(np.cumsum(calm), 0.6 * calm.sum()))
            if tails[-1] > 0:
                own[:] = np.clip(np.floor(np.log2(tails[usual] / tails)), 0, 255)
        # No state that is rarer than the event can add much to it.
        return np.minimum(levels, levels[-1, -1])

    def deepen(self, runs: float, session: Session) -> bool:
        """Sets a threshold wherever the events that got so far have halved, and starts anew with so
        many runs. Returns False, and changes nothing, if that would take the runs no further,
        or cost too much."""
        levels = self._levels()
        if (levels[:, -1] < self._thresholds[:, -1] + 2).all():
            return False
        deeper = Cell(self.parts, self.regime, self.band, self.further, self.rate)
        deeper._thresholds, deeper.deepened = levels, self.deepened + 1
        deeper.draw(runs, session, False, _CALM_BUDGET if self.band < 0 else math.inf)
        if deeper.cut_off and self.band < 0:
            self.deepened = math.inf
            return False
        if deeper.replications >= min(runs, _MOST_REPLICATIONS):
            vars(self).update(vars(deeper))
        return True

    def draw(self, runs: float, session: Session, census: bool, most: float = math.inf) -> None:
        """Makes about so many more runs, or fewer if time runs out. Each is cut off at `most` times
        the events of a plain run."""
        model, split = self.parts.model, bool(self._thresholds.any())
        replications = min(math.ceil(runs), _MOST_REPLICATIONS)
        repeats = math.ceil(runs / replications) * self._windows
        plain = self._plain_events
        queues = [model.buffers.queue(buffer) for buffer in range(model.queue_count)]
        looks = sum(
            queue._dynamics.stations * (1 + min(queue._servers, 256) / 8) for queue in queues
        )
        plan = Excursions(
            self.regime,
            self.band,
            self.further,
            repeats,
            self._window,
            self._thresholds.ravel() if split else self._thresholds[0, :0],
            model.rooms,
            math.ceil(looks + (1 if split else _PLAIN_STRIDE)),
            _SPLITTING_BUDGET * plain * (1 + self._thresholds.max() / 10),
            census,
        )
        measure = model.measure
        if self.band < 0 and (model.problem.episodic or model.problem.name == "mean-time"):
            # Calm windows only show how seldom the level is reached.
            measure = measure._replace(score=_core.Score.time, after=0.0, by=math.inf)
        simulate = partial(_core.run_excursions, model.core, measure, self.parts.core, plan)
        limit = repeats * max(_OVERRUN * plain + 2 * split * plan.soft_budget, _LEAST_OVERRUN)
        tally = session.run_with(
            simulate,
            replications,
            report=("final", 0, replications),
            event_limit=int(min(limit, repeats * most * plain, 2**50)),
            block_runs=math.ceil(replications / 32),
        )
        self.cut_off |= bool(tally.cut_off.count)
        if tally.runs:
            table = tally.run_statistics.reshape(tally.runs, -1)
            table = np.column_stack([np.full(tally.runs, repeats), table])
            self._table = np.vstack([self._table, table]) if self.runs else table
            self._progress += tally.progress.reshape(self._progress.shape)
            self._shocks_met += tally.shocks_met.reshape(self._shocks_met.shape)
            self.runs += tally.runs * repeats
            self.events += tally.events
            if split and (calm := self.parts.regimes[self.regime].model):
                size = self.parts.sizes[self.band][1] if self.band >= 0 else None
                self.jumps = list(unmet_jumps(model, calm, self.runs * self.length, size))

    def grow(self, factor: float, session: Session, census: bool) -> None:
        """The first calm windows are short, in case they suffice. Later ones are longer, up to the
        length at which their warm-ups cost little."""
        if self.band >= 0 or self._thresholds.any():
            self.draw((factor - 1) * self.runs / self._windows, session, census)
            return
        more = (factor - 1) * float(self.rows.duration.sum())
        length = min(more / FEWEST_WINDOWS, _WARM_UPS * self.parts.warm_up(self.regime))
        if length > self._window * self._windows:
            self._set_window(length * self.parts.event_rate(self.regime))
        self.draw(more / (self._window * self._windows), session, census)
