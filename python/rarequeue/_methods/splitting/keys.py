"""What `guided` knows of classes, schedules and the other rules: how each enters a backlog.

It knows nothing of them for a delay. No error here can change an estimate's mean.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals, closure, log_sum
from rarequeue._core import FeatureKind
from rarequeue._methods.bottleneck import Bottleneck, reaches
from rarequeue._methods.long_run.calendar import Day
from rarequeue._methods.splitting.backlogs import STEEPEST_DECAY, Backlog, busiest, in_order
from rarequeue._model.problem import Problem
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.cumulants import Cumulant, Cut, Outages, cumulant_of
from rarequeue._simulation.records import ALL_RANKS, Effect, Feature
from rarequeue._simulation.statistic import Builder, Statistic, time_effect
from rarequeue._simulation.surrogate import rivals

_MOST_SWEEPS = 200
_LARGEST_LOG = 100.0
# The steepest decay of a backlog at a few stations, which a balancer steers customers away from.
_STEEPEST_UNBALANCED = 3.0


def keyed_backlogs(problem: Problem) -> list[Backlog]:
    """Returns the backlog of each buffer that can contribute to the event, the likeliest first."""
    model = Keyed(problem)
    counted = closure(model.buffers.blocked_by, np.flatnonzero(model.watched))
    found = [_Backlog.at(model, each) for each in _bottlenecks(model, busiest(model, counted))]
    return in_order(model, found, counted)


class Focus(NamedTuple):
    """Says that at the queue of `buffer`, only the `ranks` stations with the most work count."""

    buffer: int
    ranks: int


class Keyed(Compiled):
    @cached_property
    def high_contents(self) -> Reals:
        """For each buffer, what one station holds as the event comes near. Speeds, and the rate of
        giving up, are taken at that content."""
        problem, real = self.problem, self.problem.network
        usual = np.repeat(real._traffic.contents, len(self.buffers.classes)) / self.buffers.stations
        servers = self.network._servers
        high = np.maximum(usual + 4 * np.sqrt(usual), np.where(np.isinf(servers), 0, servers))
        if problem.name == "loss":
            filled = (self.rooms < math.inf) & (self.buffers.abandonment == 0)
            return np.where(filled, self.rooms, np.minimum(self.rooms, high))
        return np.where(self.watched, self.rooms, np.minimum(self.rooms, high))

    def speed(self, buffer: int) -> float:
        own = self.buffers.dynamics(buffer)
        return own.speed(float(self.high_contents[buffer]) if len(own.speeds) > 1 else 1)

    @cached_property
    def outages(self) -> dict[int, Outages]:
        """The tilts of the breakdowns, by buffer."""
        found: dict[int, Outages] = {}
        for first, up in self.ups.items():
            own = self.buffers.beside(first)
            pair: list[Cumulant] = []
            critical = float(self.critical_times[own][self.network._traffic.offered[own].argmax()])
            for index in (up, up + 1):
                law, given = self.activities[index].law, self.activity_laws[index]
                assert law is not None
                assert given is not None
                if index == up and not law.memoryless:
                    # A breakdown that is further off than the backlog takes to build is no help.
                    pair.append(Cut(law, 2 * critical))
                else:
                    pair.append(
                        cumulant_of(
                            law, max(critical, given.mean), given._family()[0] == "discrete"
                        )
                    )
            found |= dict.fromkeys(own, Outages(*pair))
        return found

    def drain(self, buffer: int, servers: float, theta: float) -> float:
        """The rate at which one station's busy servers lower ln h, under that tilt."""
        working = servers * self.speed(buffer) * theta
        return self.outages[buffer].drain(working) if buffer in self.outages else working

    def entering(self, gradients: Reals, focus: Focus | None) -> Reals:
        """The gradient of a customer who is yet to be sent to one of a queue's stations."""
        queue = self.buffers.dynamics(focus.buffer) if focus else None
        if not focus or not queue or focus.ranks >= queue.stations:
            return gradients
        own, entering = self.buffers.beside(focus.buffer), gradients.copy()
        # The chance that all the stations which a balancer compares are among those that count.
        share = math.comb(focus.ranks, queue.pooled) / math.comb(queue.stations, queue.pooled)
        own_gradients = gradients[own]
        entering[own] = (
            share * own_gradients if queue.in_turn else np.log1p(share * np.expm1(own_gradients))
        )
        return entering

    def target_cumulant(self, gradients: Reals, focus: Focus | None = None) -> Reals:
        """A source that sends batches brings the gradient of a whole batch."""
        found = self._target_cumulant(gradients, self.entering(gradients, focus))
        for node, buffer in enumerate(self.source_queues, self.queue_count):
            if (queue := self.buffers.dynamics(buffer)).mean_batch != 1 and found[node]:
                sizes, chances = np.transpose(queue.batches)
                found[node] = -log_sum(np.log(chances) - sizes * found[node])
        return found


@dataclass(frozen=True)
class _Bottleneck(Bottleneck):
    """One theta holds for all the work at the overloaded queue, so a customer's gradient is the
    cumulant of its own service at that theta. The decay is that of the class with the longest.

    `servers` are those of one station. A customer may `reach` this queue by its routes or else by
    spilling, whichever is the likelier."""

    graph: Keyed
    ranks: int

    @property
    def focus(self) -> Focus:
        return Focus(self.queue, self.ranks)

    @cached_property
    def reference(self) -> int:
        """The buffer with the longest service, among those that can delay this one."""
        buffers = self.graph.buffers
        return max(
            rivals(buffers, self.queue),
            key=lambda b: (buffers.fed[b], buffers.means[b], b == self.queue),
        )

    def gradients(self, decay: float) -> Reals:
        """Returns ln z for each buffer. Of this queue, those count that can delay this one."""
        model, own = self.graph, self.graph.buffers.beside(self.queue)
        gradients = np.zeros(model.queue_count)
        for buffer in rivals(model.buffers, self.queue):
            gradients[buffer] = self._gradient(buffer, decay)
        gains = np.expm1(model.entering(gradients, self.focus)[own])
        found: Reals = np.log1p(self.reach[:-1] * np.tile(gains, model.queue_count // len(own)))
        found[own] = gradients[own]
        return found

    def returning(self, queue: int) -> float:
        share = self.ranks / self.graph.buffers.dynamics(queue).stations
        # A customer who spills may be certain to come back, so the chance is kept below 1.
        return min(share * super().returning(queue), 1 - 1e-9)

    def _gradient(self, buffer: int, decay: float) -> float:
        if buffer == self.reference or not self.graph.buffers.fed[buffer]:
            return decay * (buffer == self.reference)
        served = min(self.graph.laws[buffer].cumulant(self.theta(decay)), _LARGEST_LOG)
        back = self.returning(buffer)
        return served + math.log((1 - back) / max(1 - back * math.exp(served), 0.05 * (1 - back)))

    def brought(self, decay: float) -> Reals:
        return -self.graph.target_cumulant(self.gradients(decay), self.focus)[
            self.graph.queue_count :
        ]

    def drain(self, decay: float) -> float:
        """The rate at which ln E h falls through services, through customers who give up, and
        through the full queues that spill into this one."""
        model, buffers, gradients = self.graph, self.graph.buffers, self.gradients(decay)
        own, target_cumulant = (
            buffers.beside(self.queue),
            model.target_cumulant(gradients, self.focus),
        )
        total = self.ranks * model.drain(self.queue, self.servers, self.theta(decay))
        waiting = max(float(model.high_contents[self.queue]) - self.servers, 0.0)
        if waiting and (hazard := float(buffers.abandonment[self.queue])):
            kept = 1 + float(buffers.spilling[self.queue] @ np.expm1(gradients))
            total += self.ranks * waiting * hazard * (1 - kept / math.exp(gradients[self.queue]))
        spilling: dict[str, float] = {}
        for buffer in np.flatnonzero(target_cumulant[: model.queue_count] > 1e-9).tolist():
            if buffer not in own and (queue := buffers.queue(buffer)).spill:
                theta = model.laws[buffer].theta_for_cumulant(float(target_cumulant[buffer]))
                drain = queue._dynamics.stations * model.drain(
                    buffer, min(queue._servers, 1e6), theta
                )
                spilling[queue.name] = max(spilling.get(queue.name, 0.0), drain)
        return total + sum(spilling.values())

    def with_other_ranks(self) -> list["_Bottleneck"]:
        """Returns the same backlog at other numbers of stations: at one, at a few, or at all."""
        own = self.graph.buffers.dynamics(self.queue)
        counts = {1, own.stations} | ({own.pooled, 2 * own.pooled} if own.pooled > 1 else set())
        return [replace(self, ranks=n) for n in sorted(counts - {self.ranks}) if n <= own.stations]


def _bottlenecks(model: Keyed, among: list[int]) -> list[_Bottleneck]:
    buffers, found = model.buffers, []
    reach = reaches(model.network, range(model.queue_count)) if among else np.zeros(0)
    for buffer in among:
        ranks, own = buffers.dynamics(buffer).pooled, buffers.beside(buffer)
        arriving = reach[:-1, own].sum(axis=1)
        for _ in range(_MOST_SWEEPS if buffers.has_spills else 0):
            before = arriving
            arriving = np.maximum(buffers.routing @ before, buffers.spilling @ before)
            arriving[own] = 1
            if np.allclose(arriving, before, rtol=1e-6, atol=0):
                break
        servers = float(min(model.network._servers[buffer], model.rooms[buffer]))
        found.append(_Bottleneck(model, buffer, np.append(arriving, 0), servers, ranks))
    return found


@dataclass(frozen=True)
class _Backlog(Backlog):
    bottleneck: _Bottleneck

    @classmethod
    def at(cls, model: Compiled, bottleneck: Bottleneck) -> Self:
        assert isinstance(bottleneck, _Bottleneck)
        decay, own = super().at(model, bottleneck).decay, model.buffers.dynamics(bottleneck.queue)
        if bottleneck.ranks < own.stations and own.pooled > 1:
            decay = min(decay, _STEEPEST_UNBALANCED)
        customers = float(model.problem.level)
        if model.problem.name == "loss":
            # Those whom it blocks stand in its line too.
            behind = model.rooms[model.buffers.blocked_by[:, bottleneck.queue]].max(initial=0)
            customers = bottleneck.ranks * float(model.rooms[bottleneck.queue] + behind)
        if not model.timetables:
            return cls(bottleneck, decay, decay * customers)

        # Under a schedule the decay is that of the best Chernoff bound over the length of the rush.
        def exponent(tried: float) -> float:
            return tried * customers - float(_time_of_day(bottleneck, tried)[1].max())

        # Over whole periods the decay is the usual one, but a short window needs a steeper one.
        steepest = decay if math.isinf(model.problem.window[1]) else STEEPEST_DECAY
        decay = max(np.geomspace(decay / 50, steepest, 16).tolist(), key=exponent)
        decay = max(
            np.linspace(0.75 * decay, min(1.3 * decay, steepest), 12).tolist(), key=exponent
        )
        return cls(bottleneck, decay, exponent(decay))

    def statistic(
        self, model: Compiled, gradients: Reals, laws: Sequence[Cumulant | None]
    ) -> Statistic:
        return _Builder(self.bottleneck.graph, gradients, laws, self.bottleneck.focus).built()

    def of_all_stations(self) -> Backlog:
        stations = self.bottleneck.graph.buffers.dynamics(self.queue).stations
        return replace(self, bottleneck=replace(self.bottleneck, ranks=stations))

    def completed(self, form: Statistic) -> Statistic:
        model = self.bottleneck.graph
        _add_lower_classes(model, form, self.queue)
        # A statistic for another number of stations already has its term for the time of day.
        if model.timetables and all(f.kind != FeatureKind.time_of_day for f in form.coefficients):
            feature, values = _time_of_day(self.bottleneck, self.decay)
            form.coefficients |= {feature: 1.0} if values.any() else {}
        return form

    def further_forms(self, gradients: Reals) -> Iterator[Statistic]:
        bottleneck, model = self.bottleneck, self.bottleneck.graph
        if (blocking := model.buffers.blocked_by[self.queue]).any():
            # A full queue downstream holds this one up, and so its customers count too.
            yield self.statistic(
                model, np.maximum(gradients, blocking * self.decay / 2), model.laws
            )
        if model.problem.name == "loss":
            yield from _near_giving_up(bottleneck, self.decay, gradients)
        for other in (self.at(model, each) for each in bottleneck.with_other_ranks()):
            yield other.completed(other.statistic(model, other.gradients, model.laws))

    def entering(self, gains: Reals) -> Reals:
        return np.expm1(self.bottleneck.graph.entering(np.log1p(gains), self.bottleneck.focus))


class _Builder(Builder):
    model: Keyed

    def __init__(
        self, model: Keyed, gradients: Reals, laws: Sequence[Cumulant | None], focus: Focus
    ) -> None:
        super().__init__(model, gradients, laws)
        self.focus, self.target_cumulant = focus, model.target_cumulant(gradients, focus).tolist()
        self.entering[:-2] = model.entering(gradients, focus).tolist()

    def ranks(self, buffer: int) -> int:
        (own, ranks), buffers = self.focus, self.model.buffers
        narrow = ranks < buffers.dynamics(own).stations and buffer in buffers.beside(own)
        return ranks if narrow else ALL_RANKS

    def add_queue(self, queue: int, ranks: int = ALL_RANKS) -> None:
        model, buffer, gradient, ranks = self.model, queue, self.gradients[queue], self.ranks(queue)
        super().add_queue(buffer, ranks)
        if buffer in model.deadlines and any(
            gains := self.gains(model.deadlines[buffer], gradient)
        ):
            self.add(model.deadlines[buffer], gains, 0.0, None, ranks, buffer)
        if buffer in model.spills and np.ptp(gains := self.gains(model.spills[buffer], gradient)):
            self.found.effects.append(Effect(model.spills[buffer], gains))
        if buffer in model.picks and ranks < ALL_RANKS:
            most = max(self.gradients[each] for each in model.buffers.beside(buffer))
            stations, count = (
                model.buffers.dynamics(buffer).stations,
                len(model.activities[model.picks[buffer]].branches),
            )
            gains = [most * (rank < ranks) for rank in range(stations - count, stations)]
            self.found.effects.append(Effect(model.picks[buffer], gains))
        if buffer in model.ups:
            self.add_outages(buffer)

    def add_outages(self, first: int) -> None:
        """A station that is down counts as the backlog that will gather before its repair."""
        model, up, outages = self.model, self.model.ups[first], self.model.outages[first]
        thetas = [
            model.laws[b].theta_for_cumulant(self.target_cumulant[b])
            for b in model.buffers.beside(first)
        ]
        servers = float(
            min(
                model.network._servers[first],
                model.high_contents[model.buffers.beside(first)].max(),
            )
        )
        if gradient := outages.gradient(servers * model.speed(first) * max(thetas)):
            queue = first // len(model.buffers.classes)
            down = Feature(FeatureKind.phase, up + 1, ranks=self.ranks(first), queue=queue)
            self.found.coefficients[down] = gradient
            self.add(up, [gradient], -gradient, outages.up, self.ranks(first), first)
            self.add(up + 1, [-gradient], gradient, outages.down, self.ranks(first), first)


def _time_of_day(bottleneck: _Bottleneck, decay: float) -> tuple[Feature, Reals]:
    """Returns the feature for the time of day, and its values: the most by which ln E h can still
    rise from each time."""
    model = bottleneck.graph
    day = Day.of(model, model.problem.window[1])
    growths = -bottleneck.drain(decay)
    if np.ptp(day.factors) or day.factors[0, 0] != 1:
        # A customer whose service is so many times as long has about so many times the gradient.
        powers = np.geomspace(day.factors.min(), day.factors.max() * 1.001, 4)
        rates = np.array([bottleneck.source_rates(min(decay * p, 30)) for p in powers.tolist()])
        brought = np.array(
            [np.interp(f, powers, r) for f, r in zip(day.factors, rates.T, strict=True)]
        )
    else:
        brought = bottleneck.source_rates(decay)[:, None]
    values = day.ahead(growths + (day.speeds * brought).sum(axis=0))
    feature = Feature(_core.FeatureKind.time_of_day, 0, day.length, values=tuple(values.tolist()))
    return feature, values


def _add_lower_classes(model: Compiled, form: Statistic, queue: int) -> None:
    """Adds the work left in the services of lower classes. Without preemption it delays this class
    as its own work does."""
    own = [(f, v) for f, v in form.coefficients.items() if f[:2] == (FeatureKind.residual, queue)]
    dynamics = model.buffers.dynamics(queue)
    if not dynamics.ranked or dynamics.preempts or not own:
        return
    feature, theta = own[0]
    for lower in range(queue + 1, model.buffers.beside(queue).stop):
        if model.buffers.fed[lower] and not model.activities[lower].memoryless:
            law = Cut(model.law(lower), feature.horizon)
            form.coefficients[feature._replace(activity=lower, horizon=law.horizon)] = theta
            gains, gradient = [0.0] * len(model.activities[lower].branches), law.cumulant(theta)
            form.effects.append(
                time_effect(lower, gains, gradient, law)._replace(ranks=feature.ranks)
            )
            form.variance += (
                gradient**2
                * (1 + min(law.variability, 100))
                * model.rates[lower]
                / model.event_rate
            )


def _near_giving_up(bottleneck: _Bottleneck, decay: float, full: Reals) -> Iterator[Statistic]:
    """Yields a statistic for a waiting customer's giving up. That needs only slow servers, and no
    later arrivals."""
    model, queue = bottleneck.graph, bottleneck.queue
    if queue not in model.deadlines or model.activities[model.deadlines[queue]].memoryless:
        return
    beside = [buffer in model.buffers.beside(queue) for buffer in range(model.queue_count)]
    statistic = _Builder(model, full * beside, model.laws, bottleneck.focus).built()
    drain = model.drain(queue, bottleneck.servers, bottleneck.theta(decay))
    if full[queue] > 0 and drain > 0:
        kept = statistic.coefficients
        content = next(f for f in kept if f[:2] == (FeatureKind.content, queue))
        urgency = content._replace(kind=FeatureKind.urgency, horizon=float(full[queue]) / drain)
        statistic.coefficients[urgency] = statistic.coefficients.pop(content)
        own, up = model.buffers.beside(queue), model.ups.get(model.buffers.beside(queue).start, -2)
        here = (*own, *map(model.deadlines.get, own), up, up + 1)
        yield replace(statistic, effects=[e for e in statistic.effects if e.activity in here])
