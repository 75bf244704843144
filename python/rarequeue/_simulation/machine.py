"""A problem as the core's walker sees it: timers, guides and a quest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, Reals
from rarequeue._model.bursty import FGN
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._simulation.graph import routes_of, steps_upstream
from rarequeue._simulation.timers import timer_of

_SCORES = {
    "overflow": _core.Score.overflow,
    "crossing": _core.Score.crossing,
    "mean-time": _core.Score.passages,
    "tail": _core.Score.time,
    "loss": _core.Score.losses,
    "delay": _core.Score.sojourns,
}
# A plain run seldom shows a source's phase that takes up less than this share of the time.
_RARE_PHASE = 0.02


@dataclass(frozen=True)
class Piece:
    """One term of h, without its offset, and its tilt."""

    weights: Reals
    thetas: Reals
    slopes: Reals


class Machine:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network = self.network = problem.network
        queues = network.queues
        self.queue_count = len(queues)
        self.source_queues = [q for q, queue in enumerate(queues) if queue.arrivals]
        sources = [queue.arrivals for queue in queues if queue.arrivals]
        ranks, horizons = steps_upstream(network), _horizons(problem)
        self.laws = [timer_of(q.service, ranks[i], horizons[i]) for i, q in enumerate(queues)]
        self.laws += [timer_of(law, len(queues), math.inf) for law in sources]
        self.routes = [routes_of(network, q) for q in range(len(queues))]
        self.routes += [[(q, 1.0)] for q in self.source_queues]
        moves = [timer.moves(ways) for timer, ways in zip(self.laws, self.routes, strict=True)]
        self.first_slots = np.cumsum([0, *map(len, moves)]).tolist()
        limits = [
            (servers, capacity, 1.0, False)
            for servers, capacity in zip(network._servers, network._capacities, strict=True)
        ]
        limits += [(1.0, 1.0, 1 / law.mean, isinstance(law, FGN)) for law in sources]
        timers = [
            _core.Timer(
                t.law, ways, t.starts, t.at_time_zero, t.at_arrival, *own[:2], t.horizon, *own[2:]
            )
            for t, ways, own in zip(self.laws, moves, limits, strict=True)
        ]
        self.core = _core.Machine(timers, len(queues))
        self._ways = [tuple(map(np.array, zip(*ways, strict=True))) for ways in self.routes]
        self._plain = [
            t.tilted(0.0, ways[1]) for t, ways in zip(self.laws, self._ways, strict=True)
        ]
        self.first_residual = len(queues) + self.first_slots[-1]
        self.ahead = self.first_residual + len(self.laws)
        self.age = self.ahead + 1
        self.feature_count = (self.age + 2) // 2 * 2

    def given_up(self, log_worths: Reals) -> Reals:
        """By each timer's event, in the mean."""
        onward = self.network._routing @ np.expm1(log_worths)
        served = log_worths - np.log1p(onward)
        return np.append(
            np.where(np.abs(served) < 1e-10, 0, served), -log_worths[self.source_queues]
        )

    def piece(
        self,
        log_worths: Reals,
        among: Flags | None = None,
        steer: Flags | None = None,
        *,
        routed: bool = True,
    ) -> Piece:
        """A customer at queue q is worth exp(log_worths[q]).

        Only the timers `among` count in h, and of those only the ones to `steer` are tilted.
        Unless `routed`, a customer who has been served is worth 1 wherever it goes.
        """
        worths = np.append(np.exp(log_worths * routed), 1.0)
        given_up = self.given_up(log_worths)
        if not routed:
            given_up[: self.queue_count] = log_worths
        slopes = np.zeros(self.feature_count)
        slopes[: self.queue_count] = log_worths
        weights, thetas = [], []
        for node, y in enumerate(given_up.tolist()):
            targets, chances = self._ways[node]
            tilted = self._plain[node]
            if (among is None or among[node]) and (y or np.ptp(worths[targets])):
                favoured = chances * worths[targets]
                tilted = self.laws[node].tilted(y, favoured / favoured.sum())
                first = self.queue_count + self.first_slots[node]
                slopes[first : first + len(tilted.per_server)] = tilted.per_server
                slopes[self.first_residual + node] = tilted.per_time_left
            tilted = tilted if steer is None or steer[node] else self._plain[node]
            weights.append(tilted.weights)
            thetas.append(tilted.theta)
        return Piece(np.maximum(np.concatenate(weights), 1e-300), np.array(thetas), slopes)

    def plain_piece(self) -> Piece:
        return self.piece(np.zeros(self.queue_count))

    def guide(
        self,
        pieces: Sequence[Piece],
        offsets: Reals | None = None,
        pace: Reals | None = None,
        by_fastest: bool = False,
    ) -> _core.Guide:
        return _core.Guide(
            self.core,
            np.array([piece.weights for piece in pieces]),
            np.array([piece.thetas for piece in pieces]),
            np.array([piece.slopes for piece in pieces]),
            np.zeros((len(pieces), 2)) if offsets is None else offsets,
            np.zeros(self.feature_count) if pace is None else pace,
            by_fastest,
        )

    def quest(
        self, box: Reals | None = None, window: tuple[float, float] = (0.0, math.inf)
    ) -> _core.Quest:
        problem, question = self.problem, self.problem.question
        score, over = _SCORES[problem.name], 0.0
        if isinstance(question, Delay):
            score, over = _core.Score.waits if question.waiting else score, question.over
        barred = [
            self.first_slots[node] + phase
            for node, timer in enumerate(self.laws)
            if timer.keeps_phase
            for phase in np.flatnonzero(timer.at_time_zero < _RARE_PHASE).tolist()
        ]
        return _core.Quest(
            score,
            problem.watched.tolist(),
            min(max(problem.level, 1), 10**7),
            over,
            [] if problem.start is None else problem.start.tolist(),
            problem.until_watched_empty,
            (np.zeros(self.queue_count) if box is None else box).tolist(),
            barred,
            *window,
        )

    @property
    def slowest_time(self) -> float:
        """The longest mean service of a queue that is not nearly always idle."""
        network = self.network
        means = 1 / network._service_rates
        return float(means[network._traffic.offered * means > 1e-3].max(initial=0))

    @property
    def events_per_customer(self) -> float:
        network = self.network
        rates = np.append(network._traffic.offered, network._outside_rates[self.source_queues])
        steps = [timer.events_per_time for timer in self.laws]
        return float(rates @ steps / network._outside_rates.sum())


def _horizons(problem: Problem) -> list[float]:
    """For each queue, how long its service must stall to bring the rare event about."""
    network = problem.network
    if not any(law._untilted for law in network._laws):
        return [math.inf] * len(network.queues)
    if isinstance(problem.question, Delay):
        stalls = np.full(len(network.queues), problem.question.over)
    else:
        stalls = problem.level / np.maximum(network._traffic.offered, 1e-60)
    return np.maximum(stalls, 1 / network._service_rates).tolist()
