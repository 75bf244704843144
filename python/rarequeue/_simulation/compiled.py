"""A problem as the general simulator reads it: a compiled model, and a performance measure."""

import copy
import math
from functools import cached_property

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._model.bursty import FGN, MMPP
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._simulation.cumulants import Cumulant, Modulated, cumulant_of
from rarequeue._simulation.graph import lowered_law, routes_of, steps_upstream
from rarequeue._simulation.records import NOBODY, Activity, Branch, Measure, Station

_SCORES = {
    "overflow": _core.Score.overflow,
    "crossing": _core.Score.crossing,
    "mean-time": _core.Score.passages,
    "tail": _core.Score.time,
    "loss": _core.Score.losses,
    "delay": _core.Score.sojourns,
}
# A gap between arrivals that is this many times the mean is as good as endless.
_LONG_GAP = 50


class Compiled:
    """A *node* is a queue's servers or a source, in that order. Each queue is one activity, and so
    is each phase of a source; `phases` lists those. The choices come last."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network = self.network = problem.network
        queues = network.queues
        self.queue_count = len(queues)
        self.source_queues = [q for q, queue in enumerate(queues) if queue.arrivals]
        self.distributions = [queue.service for queue in queues]
        self.distributions += [queue.arrivals for queue in queues if queue.arrivals]
        ranks = steps_upstream(network)
        self.activities = [
            Activity(
                lowered_law(queue.service, ranks[q]),
                [Branch(chance, to) for to, chance in routes_of(network, q)],
            )
            for q, queue in enumerate(queues)
        ]
        # How often each activity ends in the long run, were no customer lost.
        self.rates: list[float] = network._traffic.offered.tolist()
        self.phases: list[range] = []
        at_time_zero, at_arrival, paced = [], [], -1
        for source, queue in enumerate(self.source_queues):
            law, first = self.distributions[len(queues) + source], len(self.activities)
            shares, arrivals = self._add_source(law, source, queue)
            self.phases.append(range(first, len(self.activities)))
            at_time_zero.append(_choice(shares, NOBODY, first))
            at_arrival += _choice(arrivals / network._outside_rates.sum(), queue, first)
            paced = first if isinstance(law, FGN) else paced
        self.first_phases = list(
            range(len(self.activities), len(self.activities) + len(self.phases))
        )
        self.activities += [Activity(None, branches) for branches in (*at_time_zero, at_arrival)]
        self.first_arrival = len(self.activities) - 1
        self.event_rate = math.fsum(self.rates)
        stations = [
            Station(*limits)
            for limits in zip(network._servers.tolist(), network._capacities.tolist(), strict=True)
        ]
        self.core = _core.CompiledModel(
            stations, self.activities, self.first_phases, self.first_arrival, paced, self.event_rate
        )
        self._cumulants: dict[tuple[int, float], Cumulant] = {}

    def _add_source(self, law: Distribution, source: int, queue: int) -> tuple[Reals, Reals]:
        """Returns each phase's share of the time, and its long-run rate of arrivals."""
        first = len(self.activities)
        if not isinstance(law, MMPP):
            gaps = Exponential(mean=law.mean) if isinstance(law, FGN) else law
            lowered = lowered_law(gaps, self.queue_count)
            self.activities.append(Activity(lowered, [Branch(1.0, queue, first)], source))
            self.rates.append(1 / law.mean)
            return np.ones(1), np.array([1 / law.mean])
        for phase, (rate, switches) in enumerate(zip(law.rates, law._switches, strict=True)):
            total = rate + float(switches.sum())
            branches = _choice(np.array([rate / total]), queue, first + phase)
            branches += _choice(switches / total, NOBODY, first)
            self.activities.append(Activity(_core.gamma(1.0, 1 / total), branches, source))
            self.rates.append(total * float(law._shares[phase]))
        return law._shares, law._shares * law.rates

    @cached_property
    def measure(self) -> Measure:
        problem, question = self.problem, self.problem.question
        score, over = _SCORES[problem.name], 0.0
        if isinstance(question, Delay):
            score, over = _core.Score.waits if question.waiting else score, question.over
        watched = problem.watched.astype(int).tolist()
        return Measure(
            score,
            watched + [0] * (len(self.activities) - len(watched)),
            min(max(problem.level, 1), 10**7),
            over,
            *(problem.window if problem.name == "crossing" else (0.0, math.inf)),
            [] if problem.start is None else problem.start.tolist(),
            problem.until_watched_empty,
        )

    def law(self, node: int) -> _core.Law:
        """Of a queue's service, or of the gaps of a source's first phase."""
        first = node if node < self.queue_count else self.phases[node - self.queue_count][0]
        law = self.activities[first].law
        assert law is not None
        return law

    def cumulant(self, node: int, horizon: float) -> Cumulant:
        if (node, horizon) not in self._cumulants:
            law = self.distributions[node]
            discrete = not law._bursty and law._family()[0] == "discrete"
            self._cumulants[node, horizon] = (
                Modulated(law)
                if isinstance(law, MMPP)
                else cumulant_of(self.law(node), horizon, discrete)
            )
        return self._cumulants[node, horizon]

    @cached_property
    def stalls(self) -> Reals:
        """For each queue, how long its service must stand still to bring the rare event about."""
        network, question = self.network, self.problem.question
        customers = np.minimum(self.problem.level, network._capacities)
        stalls = customers / np.maximum(network._traffic.offered, 1e-60)
        longest: Reals = np.maximum(
            question.over if isinstance(question, Delay) else stalls, 1 / network._service_rates
        )
        return longest

    @cached_property
    def laws(self) -> list[Cumulant]:
        """Of each node. A service is cut at its queue's stall or, where other servers work on
        beside it, at about the time that the backlog takes to build."""
        network = self.network
        slack = np.maximum(1 - network._traffic.loads, 0.02)
        horizons = np.where(network._servers > 1, 2 * self.stalls / slack, self.stalls)
        gaps = [_LONG_GAP * law.mean for law in self.distributions[self.queue_count :]]
        return [self.cumulant(*pair) for pair in enumerate([*horizons.tolist(), *gaps])]

    def cut_at_stalls(self) -> "Compiled":
        """The same model, where no service counts for longer than its queue's stall."""
        other = copy.copy(self)
        cut = [self.cumulant(*pair) for pair in enumerate(self.stalls.tolist())]
        other.laws = [*cut, *self.laws[self.queue_count :]]
        return other

    def given_up(self, log_worths: Reals) -> Reals:
        """The log worth that each node's event gives up, from that of a customer at each queue."""
        served = log_worths - np.log1p(self.network._routing @ np.expm1(log_worths))
        return np.append(
            np.where(np.abs(served) < 1e-10, 0, served), -log_worths[self.source_queues]
        )

    @property
    def slowest_time(self) -> float:
        """The longest mean service of a queue that is not nearly always idle."""
        network = self.network
        means = 1 / network._service_rates
        return float(means[network._traffic.offered * means > 1e-3].max(initial=0))


def _choice(chances: Reals, to: int, first_phase: int) -> list[Branch]:
    return [
        Branch(chance, to, first_phase + phase)
        for phase, chance in enumerate(chances.tolist())
        if chance > 0
    ]
