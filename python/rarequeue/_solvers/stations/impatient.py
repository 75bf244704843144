"""M/M/c/K with any law of patience, by the density of the offered wait.

With H(x) the mean of the patience cut at x, an arrival finds j waiting and would itself wait for x
with a density proportional to (rate H(x))^j / j! exp(-servers x / mean service). See Baccelli and
Hebuterne, "On queues with impatient customers", and for a capacity Brandt and Brandt, "On the
M(n)/M(n)/s queue with impatient calls". The integrals are sums of positive terms, in logs.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals, log_sum, log_tails
from rarequeue._model.birth_death import log_occupancy
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Loss
from rarequeue._solvers.stations.station import Cost, Figures, Station

_POINTS = (6, 4)  # of the two Gauss-Legendre rules
_PANELS = 500
_MOST_KINKS = 2000
# The integrands end where they have fallen by this much, in logs.
_DEPTH = 760.0
_SERIES_TERMS = 200


@dataclass(frozen=True)
class _Nodes:
    times: Reals
    log_weights: Reals  # with exp(-drain × time) and the chance that all servers but one are busy
    loads: Reals  # rate × H


class ImpatientCallers(Station):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        patience = problem.network.queues[0]._law("patience", "")
        assert patience
        family, parameters = patience._family()
        self.patience: _core.Law = getattr(_core, family)(*parameters)
        kinks = (
            np.unique(parameters[0]) if family == "discrete" else parameters * (family == "uniform")
        )
        self.kinks = np.array(kinks, dtype=float)[:: math.ceil(max(len(kinks), 1) / _MOST_KINKS)]
        self.drain = self.servers / self.service.mean
        # The log weights of the contents at which a server is free.
        self.idle = log_occupancy(
            self.rate * self.service.mean, self.servers, int(self.servers) - 1
        )

    def cost(self, level: int) -> Cost:
        return Cost(0.03 + 1e-7 * self.servers, 10.0)

    def most_levels(self, top: int) -> float:
        return 8

    def with_rounding(self, figures: Figures, level: int) -> Figures:
        """Adds no error. Impatience keeps the line short, so a load near 1 does not magnify
        rounding."""
        return figures

    def by_level(self, levels: Integers) -> Figures:
        solve = self._tail if self.name == "tail" else self._loss
        fine, rough = (np.array([solve(n, points) for n in levels.tolist()]) for points in _POINTS)
        return Figures.rounded(fine).beside(rough)

    def by_time(self, times: Reals, precision: float) -> Figures:
        fine, rough = (self._delays(times, points) for points in _POINTS)
        return Figures.rounded(fine).beside(rough)

    def _nodes(self, points: int, waiting: float, marks: Reals) -> _Nodes:
        """Returns the quadrature nodes. `waiting` is the longest line that matters, and a panel
        ends at each of the `marks`."""
        self.carry_on()
        gathered = self.rate * self.patience.mean(0)
        span = (gathered + _DEPTH) / self.drain
        if self.rate < self.drain:
            span = min(span, _DEPTH / (self.drain - self.rate))
        span += marks.max(initial=0) + 2 * waiting / self.drain
        # An integrand is steepest just beside a cut, a kink or 0.
        corners = [0, *marks[-1:], *(self.kinks if len(self.kinks) <= 2 else ())]
        least = min(1 / max(self.drain, self.rate), self.patience.mean(0) or math.inf) * 1e-6
        near = np.geomspace(least, span, 160)
        edges = [np.linspace(0, span, _PANELS + 1), marks, self.kinks]
        edges += [corner + side * near for corner in corners for side in (1, -1)]
        cuts = np.unique(np.clip(np.concatenate(edges), 0, span))
        places, weights = np.polynomial.legendre.leggauss(points)
        halves = np.diff(cuts)[:, None] / 2
        times = (cuts[:-1, None] + halves * (1 + places)).ravel()
        log_weights = np.log(halves * weights).ravel() - self.drain * times
        loads = self.rate * np.asarray(self.patience.limited_mean(times))
        return _Nodes(times, log_weights + self.idle[-1] + math.log(self.rate), loads)

    def _log_patient(self, times: Reals) -> Reals:
        """The log chance that a patience outlasts each time."""
        law = self.patience
        return np.array(
            [law.log_survival(t) if t < law.longest else -math.inf for t in times.tolist()]
        )

    def _tail(self, level: int, points: int) -> float:
        least, places = max(level - self.servers, 0), self.capacity - self.servers
        nodes = self._nodes(points, least, np.zeros(0))
        above, busy = (
            log_sum(nodes.log_weights + _log_series(nodes.loads, n, places)) for n in (least, 0)
        )
        scored = np.logaddexp(above, log_sum(self.idle[level:]))
        return float(scored - np.logaddexp(busy, log_sum(self.idle)))

    def _loss(self, capacity: int, points: int) -> float:
        """Returns the log of the loss. A `capacity` of 0 means that there is none."""
        question = self.problem.question
        cause = question.cause if isinstance(question, Loss) else None
        if 0 < capacity <= self.servers:
            logs = log_occupancy(self.rate * self.service.mean, capacity, capacity)
            return -math.inf if cause == "abandoned" else float(logs[-1]) - log_sum(logs)
        places = capacity - self.servers if capacity else math.inf
        nodes = self._nodes(points, places if capacity else 0, np.zeros(0))
        admitted = nodes.log_weights + _log_series(nodes.loads, 0, places - 1)
        full = (
            log_sum(nodes.log_weights + _log_series(nodes.loads, places, places))
            if capacity
            else -math.inf
        )
        gone = log_sum(admitted + np.log(-np.expm1(self._log_patient(nodes.times))))
        lost = {"full": [full], "abandoned": [gone], None: [full, gone]}[cause]
        return log_sum(np.array(lost)) - log_sum(np.concatenate([self.idle, admitted, [full]]))

    def _delays(self, times: Reals, points: int) -> Reals:
        nodes = self._nodes(points, 0, times)
        admitted = nodes.log_weights + _log_series(nodes.loads, 0, self.capacity - self.servers - 1)
        firsts = np.searchsorted(nodes.times, times)
        late = np.append(log_tails(admitted), -np.inf)[firsts] + self._log_patient(
            np.nextafter(times, np.inf)
        )
        if not self.waiting:
            served = admitted + self._log_patient(nodes.times) + nodes.times / self.service.mean
            begun = np.logaddexp.accumulate(np.append(log_sum(self.idle), served))[firsts]
            late = np.logaddexp(late, begun - times / self.service.mean)
        logs: Reals = late - log_sum(np.append(self.idle, admitted))
        return logs


def _log_series(loads: Reals, first: float, last: float) -> Reals:
    """The log of the sum of load^j / j! for j from `first` to `last`, which may be infinite."""
    from scipy.special import gammainc, gammaincc, xlogy

    if first == last:
        return np.asarray(xlogy(first, loads), dtype=float) - math.lgamma(first + 1)
    ends = last < math.inf
    from_first = gammainc(first, loads) if first else np.ones(len(loads))
    share = np.where(
        loads < (first + last) / 2,
        from_first - (gammainc(last + 1, loads) if ends else 0),
        (gammaincc(last + 1, loads) if ends else 1) - (gammaincc(first, loads) if first else 0),
    )
    logs: Reals = loads + np.log(share)
    # Where that share underflows, the terms fall fast from one end.
    for lost, end, step in ((loads < first, first, 1), (loads > last, last, -1)):
        if (lost := lost & (share < 1e-280)).any():
            counts = end + step * np.arange(1, min(last - first, _SERIES_TERMS) + 1)
            ratios = loads[lost, None] / counts if step > 0 else (counts + 1) / loads[lost, None]
            logs[lost] = _log_series(loads[lost], end, end) + np.log1p(
                ratios.cumprod(axis=1).sum(axis=1)
            )
    return logs
