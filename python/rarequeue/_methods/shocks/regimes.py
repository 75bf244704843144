"""The calm regimes between the shocks, and the choice of what counts as a shock.

A shock must be rare beside the time that the calm network takes to forget, and a regime must last
longer than its own network takes to settle. A cause that is too common for that is left in the
model, where every run meets it.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._methods.long_run.calendar import common_period
from rarequeue._methods.long_run.usual_regime import keep_to_usual_regime
from rarequeue._methods.long_run.warm_up import WarmUp, find_warm_up
from rarequeue._methods.shocks import calming
from rarequeue._methods.shocks.causes import Causes
from rarequeue._methods.shocks.clocks import phase_name
from rarequeue._methods.shocks.scales import Cause, Size
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import STEADY, Delay, Failure, Loss, Question, Tail
from rarequeue._simulation import records
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session

# The most shocks that may be expected within a warm-up. More would only make excursions longer.
_MOST_SHOCKS = 0.3
_MOST_REGIMES = 16
_MOST_TRIES = 40


@dataclass(frozen=True)
class Regime:
    """The calm network while each source with slow phases stays in one set of them."""

    sets: dict[int, int]  # by source
    share: float  # of the time
    network: Network | None  # None if nobody comes
    model: Compiled | None = None
    settling: WarmUp | None = None

    def asked(self, question: Question) -> Problem | None:
        """Returns None if the calm network has no such customers, or no way to the event."""
        try:
            return Problem(self.network, question).checked() if self.network else None
        except InputError:
            return None


@dataclass(frozen=True)
class Decomposition:
    model: Compiled
    causes: Causes
    regimes: list[Regime]

    @cached_property
    def sizes(self) -> list[tuple[int, Size]]:
        """Every band, with the number of its shock."""
        return [(k, size) for k, cause in enumerate(self.causes.found) for size in cause.sizes]

    def cause(self, band: int) -> Cause:
        return self.causes.found[self.sizes[band][0]]

    def is_passing(self, band: int) -> bool:
        """Whether it is a switch to a phase that belongs to no regime."""
        shock = self.cause(band).shock
        ways = self.model.activities[shock.activity].branches
        return shock.timed and any(self.core.codes[ways[way].next] < 0 for way in shock.branches)

    def warm_up(self, regime: int) -> float:
        settling = self.regimes[regime].settling
        return settling.time if settling else 1 / self.model.event_rate

    @property
    def longest_warm_up(self) -> float:
        return max(map(self.warm_up, range(len(self.regimes))))

    def event_rate(self, regime: int) -> float:
        settling = self.regimes[regime].settling
        return 1 / settling.event_time if settling else self.model.event_rate

    def name(self, regime: int) -> str | None:
        """What sets that regime apart from the usual one, as a plural noun phrase."""
        causes, sets = self.causes, self.regimes[regime].sets
        names = [
            phase_name(causes, s, causes.phase_sets[s].members(n)) for s, n in sets.items() if n
        ]
        return " together with ".join(names) or None

    def rate(self, regime: int, shock: int) -> float:
        """About how often that shock comes in a unit of that regime's time."""
        own = self.causes.found[shock].shock
        source = self.model.activities[own.activity].source
        if source not in self.causes.phase_sets:
            return own.rate
        sets, phase = self.causes.phase_sets[source], own.activity - self.model.phases[source][0]
        number = self.regimes[regime].sets[source]
        inside = sets.numbers[phase] == number
        return own.rate * float(sets.law._shares[phase]) / sets.share(number) * bool(inside)

    @cached_property
    def core(self) -> records.Shocks:
        model, codes, stride = self.model, [0] * len(self.model.activities), 1
        for source, sets in reversed(self.causes.phase_sets.items()):
            for activity, number in zip(model.phases[source], sets.numbers.tolist(), strict=True):
                codes[activity] = max(number * stride, -1)
            stride *= len(sets)
        # A switch of phase may lead to the regime that is slowest to settle.
        slowest = self.longest_warm_up
        settling = [
            slowest
            if cause.shock.timed
            and model.activities[cause.shock.activity].source in self.causes.phase_sets
            else self.warm_up(0)
            for cause in self.causes.found
        ]
        bands = [
            size.band._replace(shock=shock, length=self.causes.length(size) + settling[shock])
            for shock, size in self.sizes
        ]
        shocks = [cause.shock for cause in self.causes.found]
        regimes = [self._lowered(regime) for regime in range(len(self.regimes))]
        return records.Shocks(shocks, bands, regimes, codes, common_period(model))

    def _lowered(self, number: int) -> records.Regime:
        model, regime, openings = self.model, self.regimes[number], []
        for choice in (*model.first_phases, model.first_arrival):
            chances = self._starts(choice, number)
            # A regime with no arrivals has no cycle, so its chances are never used.
            sums = np.cumsum(chances) / (chances.sum() or 1)
            sums[np.flatnonzero(chances).max(initial=0) :] = math.inf
            openings.append(sums)
        usual = np.zeros(model.queue_count + len(model.buffers.queues))
        if seen := regime.settling:
            usual[model.queue_count :] = seen.stocks
            usual[: model.queue_count] = seen.samples.max(axis=0)
        stalls = regime.model.measure.stalls if regime.model else ()
        return records.Regime(openings, usual, self.warm_up(number), stalls)

    def _starts(self, choice: int, regime: int) -> Reals:
        """The odds of a choice's branches, given the regime and that the start is no shock."""
        model, ways = self.model, self.model.activities[choice].branches
        chances = np.array([way.probability for way in ways])
        for place, way in enumerate(ways):
            source = model.activities[way.next].source
            if sets := self.causes.phase_sets.get(source):
                number = self.regimes[regime].sets[source]
                inside = sets.numbers[way.next - model.phases[source][0]] == number
                chances[place] *= inside / sets.share(number)
        for cause in self.causes.found:
            chances[list(cause.shock.branches) * (cause.shock.activity == choice)] = 0
        return chances

    @cached_property
    def shares(self) -> Reals:
        """Each regime's share of the time, or of the episodes' starts."""
        shares, problem = np.array([regime.share for regime in self.regimes]), self.model.problem
        if problem.per_cycle and problem.start is None:
            shares *= [self._starts(self.model.first_arrival, r).sum() for r in range(len(shares))]
        return shares / shares.sum() if problem.episodic else shares


def decomposed(problem: Problem, session: Session, means: bool = False) -> Decomposition | None:
    """Splits a model into calm regimes and shocks. Where no shock can be taken out, the one regime
    is the model itself. Returns None if time runs out first."""
    model, rarest, passing = Compiled(problem), math.inf, frozenset[int]()
    if problem.name in STEADY:
        keep_to_usual_regime(model, session)
    for tries in range(_MOST_TRIES, -1, -1):
        causes = Causes(model, means, rarest if tries else 0.0, passing)
        found = Decomposition(model, causes, _regimes(causes))
        brief, unstable = _settle(found, session)
        if session.expired:
            return None
        if brief is None or not causes:
            return found
        if phases := _least_lasting(causes, found.regimes[brief], unstable):
            passing |= phases
        elif unstable:
            rarest = 0.0
        else:
            rates = np.sort([found.rate(brief, shock) for shock in range(len(causes.found))])
            common = np.cumsum(rates) * found.warm_up(brief) > _MOST_SHOCKS
            rarest = 0.99 * min(float(rates[common].min(initial=rates[-1])), causes.rarest / 2)
    raise AssertionError("the last try has no shocks")


def _regimes(causes: Causes) -> list[Regime]:
    model, regimes = causes.model, []
    network, classes = model.problem.network, model.buffers.classes
    queues = list(network.queues)
    for cause in causes.found:
        place = cause.buffer // len(classes)
        queues[place] = cause.calmed(calming.by_class(queues[place], tuple(network.classes)))
    choices = itertools.product(*(range(len(sets)) for sets in causes.phase_sets.values()))
    for numbers in itertools.islice(choices, _MOST_REGIMES + 1):
        sets, own, share = dict(zip(causes.phase_sets, numbers, strict=True)), list(queues), 1.0
        for source, number in sets.items():
            place, kind = divmod(model.source_queues[source], len(classes))
            law = causes.phase_sets[source].within(number)
            own[place] = calming.with_law("arrivals", classes[kind], law, own[place])
            share *= causes.phase_sets[source].share(number)
        calm = network._with(own) if causes and any(queue.arrivals for queue in own) else None
        regimes.append(Regime(sets, share, calm if causes else network))
    return regimes


def _settle(found: Decomposition, session: Session) -> tuple[int | None, bool]:
    """Finds each regime's warm-up, until one proves too brief. Returns the number of that one, if
    any, and whether it is unstable."""
    if len(found.regimes) > _MOST_REGIMES:
        return int(np.argmin([regime.share for regime in found.regimes])), False
    asked = found.model.problem.question
    # Under a mean time the runs would restart at its level, so a tail stands in for it.
    question = asked if isinstance(asked, Delay | Loss | Failure) else Tail(1)
    for number, regime in enumerate(found.regimes):
        if regime.network is None:
            continue
        try:
            regime.network._require_stable()
        except InputError:
            return number, True
        model = Compiled(Problem(regime.network, question))
        if found.model.problem.name not in STEADY:
            model.measure = model.measure._replace(stalls=())
        rate = math.fsum(found.rate(number, shock) for shock in range(len(found.causes.found)))
        contents = [records.Feature(_core.FeatureKind.content, b) for b in range(model.queue_count)]
        settling = find_warm_up(model, contents, session, 2 * model.event_rate / (rate + 1e-100))
        if settling is None:
            return None, False
        found.regimes[number] = replace(regime, model=model, settling=settling)
        if rate and (rate * settling.time > _MOST_SHOCKS or not settling.settled):
            return number, False
    return None, False


def _least_lasting(causes: Causes, regime: Regime, unstable: bool) -> frozenset[int]:
    """The phases of one of the regime's sets that should be passing ones instead. It is the busiest
    set if the regime is unstable, and otherwise that which is left soonest."""
    ranks = {}
    for source, number in regime.sets.items():
        sets = causes.phase_sets[source]
        if len(sets) > 1:
            rate = max(sets.law.rates[phase] for phase in sets.members(number))
            ranks[source] = rate - 1 / sets.law.mean if unstable else sets.leaving(number)
    if not ranks:
        return frozenset()
    source = max(ranks, key=ranks.__getitem__)
    others = [
        cause.shock.rate for cause in causes.found if cause.sizes[0].time or not cause.shock.timed
    ]
    if not unstable and regime.settling and ranks[source] < max(others, default=0.0):
        return frozenset()
    first = causes.model.phases[source][0]
    return frozenset(first + p for p in causes.phase_sets[source].members(regime.sets[source]))
