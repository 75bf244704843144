"""Pilots: short runs that learn the importance function, each going deeper than the last.

They go on until the states that they have seen are rarer than the event itself, since no rarer
state can add much to it. Nothing that they find enters the estimate, and no constant here can
change its mean.
"""

import math
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._inference.delay_curve import CUSTOMERS, WEIGHTED_IMPORTANCE
from rarequeue._inference.plain_check import plain_reading
from rarequeue._inference.ratio import read_ratio
from rarequeue._inference.reading import Reading, mean_weight
from rarequeue._methods.long_run.calendar import in_time
from rarequeue._methods.long_run.steered import Brief, Pilots
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT, WarmUp
from rarequeue._methods.splitting import importance as pieces
from rarequeue._methods.splitting.backlogs import backlogs
from rarequeue._methods.splitting.coordinates import reaction_coordinates
from rarequeue._methods.splitting.importance import AMPLE_SEGMENT, Importance
from rarequeue._methods.splitting.keys import keyed_backlogs
from rarequeue._methods.splitting.lateness import Lateness
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import Design, Feature
from rarequeue._simulation.session import Session

_RUNS = 16
_FIRST_WORK = 8000.0  # in events, of one run
_MOST_WORK = 1e7
_MOST_PILOTS = 60
_MOST_FRUITLESS = 5
# These count effective runs to the event: the weight of the first guess, and how many the pilots
# must see for a rough answer and for a final one.
_PRESUMED, _ROUGH, _ENOUGH = 3.0, 25.0, 70.0
# While the pilots have cost less than `_SLIGHT` events, they go on until they have seen `_AMPLE`
# effective runs.
_SLIGHT, _AMPLE = 4e6, 250.0
_MARGIN = 1.5  # by which the pilots' exponent must exceed the event's
# The main run's events and the tagged customers', for each event of the other particles.
_MAIN_RUN_SHARE = 0.12
_TAGGED_SHARE = 0.55
_TAGS_PER_SEGMENT = 1.5
_LEAST_TAGS = 0.04  # of the arrivals, so that a brief rise of the importance is not missed
# The control variate is used only if its coefficient is at least `_LEAST_CONTROL`. It is assumed to
# leave at least the share `_NOISE_LEFT` of the variance.
_LEAST_CONTROL, _NOISE_LEFT = 0.1, 1 / 11
_THINNING = 0.9
# Segments are lengthened until the log of a particle's weight times its importance has this
# variance over one, but by no more than that factor. The pilot must have seen so many segments.
_CHANGE_VARIANCE, _MOST_STRETCH, _FEWEST_SEGMENTS = 0.6, 4.0, 500
# A control variate removes the common noise of the scores, and leaves their rare outliers, which a
# few replications may all miss. So the error allows for one, of so many standard deviations of what
# is left, or of the scores themselves if that is less. These change only the error bar.
_OUTLIER, _RAW_OUTLIER = 12.0, 4.0
_NO_TAGS = -1e6
_SHORTEST_STAY = 10.0  # in events, of a tagged customer
_LEAST_INSPECTIONS = 24  # of one run


class GuidedPilots(Pilots):
    branching = True

    def features(self, session: Session) -> list[Feature]:
        model = self.model
        found = (
            keyed_backlogs(model.problem) if model.problem.network._has_rules else backlogs(model)
        )
        self._statistics = reaction_coordinates(model, found, lambda: session.expired)
        return pieces.features_of(self._statistics)

    def _begin(self, settling: WarmUp) -> None:
        model, self.settling = self.model, settling
        self.coordinates = pieces.first_coordinates(self._statistics, settling.samples)
        self.depth = max(coordinate.rate_function.reach for coordinate in self.coordinates)
        self._stretch = self._next_stretch = 1.0
        self._work_per_inspection = 0.0
        self._evidence = _PRESUMED
        # This is log_late_importance minus log_usual, and sets how many customers are followed.
        # None is followed until the pilots have measured the arrivals' importance.
        self._log_tags = _NO_TAGS
        self._followed_share = 0.0
        self._log_value = -math.inf  # as the tables of lateness know it
        self.lateness = Lateness(model) if model.problem.name == "delay" else None
        self._follow()

    def _follow(self) -> None:
        self.importance = Importance(self.model, self.coordinates, self.depth, self._stretch)

    def design(self) -> Design:
        """Returns the design of a replication, without its length."""
        importance = self.importance
        # Every segment ends at the next inspection, so a short grid would undo their lengthening.
        grid = max(2 * importance.usual_segment, min(importance.deep_segment, AMPLE_SEGMENT), 4)
        arrivals = importance.deep_segment * self.settling.base_per_event
        shortest = self.lateness.shortest_segment if self.lateness else 1
        return Design(
            warm_up=self.settling.events,
            spacing=max(_MAIN_RUN_SHARE * (self._work_per_inspection or 4 * grid), 2.0),
            grid=grid,
            log_usual=importance.log_usual,
            log_scoring=importance.log_highest - 2 * _MARGIN,
            branching=self.branching,
            thinning=_THINNING * self.branching,
            tag_chance=min(max(_TAGS_PER_SEGMENT / arrivals, _LEAST_TAGS), 1.0),
            log_late_importance=importance.log_usual + self._log_tags,
            tagged_segment_events=min(max(importance.deep_segment, shortest), 256),
            followed_share=self._followed_share,
        )

    def sized(self, work: float) -> Design:
        design = self.design()
        inspections = self.population or max(work / (self._work_per_inspection + design.spacing), 1)
        work = inspections * (self._work_per_inspection + design.spacing)
        design = design._replace(soft_budget=1.5 * design.warm_up + 20 * work + 1e6)
        if not self.model.problem.episodic:
            return design._replace(window=inspections * design.spacing)
        return design._replace(episodes=math.ceil(inspections / self._inspections_per_episode))

    _inspections_per_episode = 1.0

    def simulate(self, design: Design) -> Simulate:
        lateness = self.lateness.core if self.lateness else None
        fixed = self.model.core, self.model.measure, self.importance.core, lateness
        return partial(
            _core.run_splitting, *fixed, in_time(self.model, design, self.settling.event_time)
        )

    def run(self, settling: WarmUp, brief: Brief, session: Session) -> None:
        self._begin(settling)
        work, fruitless, spent = max(_FIRST_WORK, self.settling.events / 2), 0, 0
        for _ in range(_MOST_PILOTS):
            design = self._pilot_design(work)
            tally = session.run_with(
                self.simulate(design), _RUNS, event_limit=EVENT_LIMIT, block_runs=1
            )
            spent += tally.events
            if tally.runs < _RUNS or self.has_spent(spent, settling, brief):
                return
            enough = (_AMPLE if spent < _SLIGHT else _ENOUGH) if brief.thorough else _ROUGH
            reading, known = self._allowing_for_slow_ways(tally), self._known
            self._learn(tally, design, reading)
            # Until customers are followed, their mean importance has to tell the depth.
            unfollowed = self.lateness and self._log_tags == _NO_TAGS
            if brief.ceiling.is_exceeded_with(plain_reading(tally) if unfollowed else reading):
                return
            needed = self._exponent_of(
                _log_weighted_importance(tally) if unfollowed else reading.log_value
            )
            needed = max(needed, 1.0) + _MARGIN
            deep = self.depth >= needed - 1
            if self.lateness and (deep or not unfollowed):
                self._followed_share = self._control(tally, reading)
                self._share_out(tally, design)
                needed = min(needed, self.depth + 2) if math.isinf(needed) else needed
            if deep and tally.overflowed.count:
                self._learn_mixture_weight(tally, design, reading)
                if self.lateness and self._log_value == -math.inf and reading.rel_error < 0.5:
                    self._log_value = reading.log_value
                    self.lateness = self.lateness.tuned(reading.log_value)
                    continue
            if deep and (self._evidence >= enough or work >= _MOST_WORK):
                self.coordinates, self.depth = (
                    pieces.without_unused(self.coordinates, needed),
                    needed,
                )
                self._follow()
                return
            if deep and not unfollowed:
                work *= min(max((1.2 * enough - self._evidence) * reading.rel_error**2, 1), 3)
            elif self._known < known + (self.depth - known) / 3:
                work, fruitless = 3 * work, fruitless + (self._known < known + 1)
                if fruitless > _MOST_FRUITLESS or work > 3 * _MOST_WORK:
                    return
            deepest = max(coordinate.rate_function.reach for coordinate in self.coordinates)
            depth = min(needed, max(deepest, self.depth + 2))
            if unfollowed and fruitless and math.isfinite(needed):
                # The pilots find no rarer states, as in a small buffer. So what else makes the
                # event rare must be the tagged customer's own times.
                depth = needed
            work = min(
                max(work, _LEAST_INSPECTIONS * self._work_per_inspection * depth / self.depth),
                3 * work,
            )
            self.depth, self._stretch = depth, self._next_stretch
            self._follow()

    def _allowing_for_slow_ways(self, tally: _core.Tally) -> Reading:
        """Many runs by a quick way give a small error, even if there was no time for one by a slow
        way that is as likely. So the error allows for one such run."""
        longest = self.model.problem.window[1] * self.model.event_rate
        unseen = pieces.slowest_run(self.coordinates, self.depth, longest) / max(tally.events, 1)
        return read_ratio(tally).widened(min(unseen, 1.0))

    def read(self, tally: _core.Tally) -> Reading:
        reading = self._allowing_for_slow_ways(tally)
        if not self._followed_share or not tally.overflowed.count:
            return reading
        raw = mean_weight(tally.overflowed, tally.runs).rel_error
        unseen = min(_RAW_OUTLIER * raw, _OUTLIER * reading.rel_error) / math.sqrt(tally.runs)
        return reading.widened(unseen)

    @property
    def rise(self) -> float:
        return self.importance.log_highest - self.importance.log_usual

    @property
    def curve_share(self) -> float:
        return self.lateness.curve_share if self.lateness else 0.0

    @property
    def _known(self) -> float:
        return max(coordinate.rate_function.known for coordinate in self.coordinates)

    @property
    def _tagged_share(self) -> float:
        """The tagged customers' events for each event of the other particles. It is larger with the
        control variate, which removes the other particles' noise."""
        if not self.lateness:
            return 0.0
        return _TAGGED_SHARE / (1 - self._followed_share * (1 - _NOISE_LEFT))

    def _control(self, tally: _core.Tally, reading: Reading) -> float:
        """Returns the control variate's coefficient: the regression of a followed customer's score
        on its weight, divided by the mean score."""
        base, crossed, squared = (
            mean_weight(sums, 1).log_value for sums in tally.curve[CUSTOMERS:WEIGHTED_IMPORTANCE]
        )
        if self.model.measure.score != _core.Score.sojourns or not tally.overflowed.count:
            return 0.0
        # If the control variate is noisier than the score, it can remove little of the score's
        # noise. So its coefficient is capped.
        noise = mean_weight(tally.overflowed, tally.runs).rel_error
        log_most = math.log(2 * noise + 1e-300) + base - squared / 2
        share = math.exp(min(crossed - squared - reading.log_value, log_most, 0))
        return share if share > _LEAST_CONTROL else 0.0

    def _pilot_design(self, work: float) -> Design:
        width = min(max(self.depth / 200, 0.25), max(self.depth / 3000, 5))
        warm_up = 0.0 if self.model.problem.episodic else self.settling.events / 2
        return self.design()._replace(
            episodes=1e18 if self.model.problem.episodic else 0,
            warm_up=warm_up,
            window=1e18,
            pilot_budget=_core.MEAN_STAGGER * warm_up + work,
            soft_budget=1.5 * warm_up + 2 * work,
            genealogy=_core.Genealogy.credit,
            bins=min(math.ceil((1.2 * self.depth + 4) / width), 4096),
            bin_width=width,
        )

    def _learn(self, tally: _core.Tally, design: Design, reading: Reading) -> None:
        if tally.rare_segments >= _FEWEST_SEGMENTS:
            variance = max(tally.squared_changes, 1e-9) / tally.rare_segments
            wanted = self._stretch * _CHANGE_VARIANCE / variance
            self._next_stretch = min(max(wanted, 1.0), _MOST_STRETCH)
        sums = tally.exponents.reshape(len(self.coordinates), design.bins, 3)
        self.coordinates = pieces.with_histograms(self.coordinates, sums, design.bin_width)
        inspections = max(tally.inspections, 1)
        untagged = max(tally.particle_work - tally.tagged_work, inspections)
        self._work_per_inspection = untagged / inspections * (1 + self._tagged_share)
        self._inspections_per_episode = inspections / float(np.sum(tally.bases) or 1)
        events = tally.events - _core.MEAN_STAGGER * design.warm_up * tally.runs
        raw = mean_weight(tally.overflowed, tally.runs) if design.followed_share else reading
        self.cost, self.raw_cost = (each.rel_error**2 * max(events, 1) for each in (reading, raw))
        self.note(tally, reading, events - tally.particle_work)

    def _share_out(self, tally: _core.Tally, design: Design) -> None:
        """Sets how many customers are followed, so that they take their share of the events."""
        inspections, tagged = tally.inspections, tally.tagged_work
        if not tally.curve[WEIGHTED_IMPORTANCE].count:
            return
        wanted = self._tagged_share * max(tally.particle_work - tagged, inspections)
        arrivals = inspections * design.grid * self.settling.base_per_event
        log_for_one_event = math.log(wanted / arrivals) - _log_weighted_importance(tally)
        longest = _SHORTEST_STAY + self.model.measure.over * self.model.event_rate
        low, high = log_for_one_event - np.log([3 * longest, _SHORTEST_STAY])
        found = self._log_tags + math.log(wanted / tagged) if tagged else (4 * low + high) / 5
        self._log_tags = min(max(found, low), high)
        # If more customers are followed than was wanted, their events count in the work.
        excess = math.expm1(min(max(self._log_tags - found, 0), 10)) if tagged else 0
        self._work_per_inspection += excess * wanted / max(inspections, 1)

    def _learn_mixture_weight(self, tally: _core.Tally, design: Design, reading: Reading) -> None:
        genealogy = tally.statistics.reshape(-1, _core.CREDIT_BANDS)
        band_width = design.bins * design.bin_width / _core.CREDIT_BANDS
        runs = reading.rel_error**-2
        self._evidence += runs
        if self.learning and genealogy[-1, 0] > 0:
            self.coordinates = pieces.with_mixture_weight(
                self.coordinates, genealogy, band_width, runs / self._evidence
            )

    def _exponent_of(self, log_value: float) -> float:
        """Converts the log of an answer into the exponent of the states in which the event
        happens."""
        per_event, name = self.settling.base_per_event, self.model.problem.name
        if self.model.problem.episodic:
            per_event = 1 / self.settling.events_per_episode
        elif name == "tail":
            per_event = 1.0
        elif name == "loss":
            # A buffer that is nearly full has about the importance of a full one, and is commoner
            # by this factor.
            per_event = -1 / math.expm1(-max(self.coordinates[0].statistic.largest_jump, 1e-4))
        return -log_value - math.log(per_event)


def _log_weighted_importance(tally: _core.Tally) -> float:
    """The chance of lateness, as the importance of the arrivals has it."""
    return mean_weight(tally.curve[WEIGHTED_IMPORTANCE], 1).log_value - math.log(
        float(tally.bases.sum()) or 1
    )
