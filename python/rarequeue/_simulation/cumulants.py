"""For any service or source: the theta of the tilt whose cumulant is a given gradient."""

import math
from abc import ABC, abstractmethod

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals, log_sum
from rarequeue._model.bursty import MMPP

# These only keep the numbers in range.
_LARGEST_CUMULANT = 60.0
_STEEPEST = 1e3  # over the mean
_STRATA_PER_DOUBLING = 10
_OUTAGE_POINTS = 200


class Cumulant(ABC):
    # The time at which the law is cut, and the squared coefficient of variation of what is left.
    horizon: float
    variability: float
    # Whether the tilt is to be drawn from the law's exponential family.
    exponential = True

    @abstractmethod
    def theta_for_cumulant(self, cumulant: float) -> float: ...

    @abstractmethod
    def cumulant(self, theta: float) -> float:
        """Returns ln E exp(theta X), which is the inverse of `theta_for_cumulant`."""


def cumulant_of(law: _core.Law, horizon: float, discrete: bool) -> Cumulant:
    """A time that lasts beyond `horizon` counts for no more than one that lasts just so long.

    That makes no difference to a law whose tail is light on that scale, and it is left whole.
    """
    if law.tiltable and not discrete:
        whole = Whole(law)
        if whole.variability < 1.01 or horizon >= whole.horizon:
            # Near the end of its family a tilt draws far longer times than the law itself does.
            whole.horizon = min(max(whole.horizon, horizon), law.longest)
            return whole
    return Cut(law, horizon)


def variability_of(law: _core.Law) -> float:
    """The squared coefficient of variation, with a heavy tail cut far out."""
    return max(cumulant_of(law, 1e4 * law.mean(0), discrete=False).variability, 0.0)


class Whole(Cumulant):
    def __init__(self, law: _core.Law) -> None:
        self.law, self.mean = law, law.mean(0)
        step = 1e-4 * min(1 / self.mean, law.theta_limit)
        self.variability = (law.mean(step) - law.mean(-step)) / (2 * step) / self.mean**2
        self.horizon = min(4 * self.mean + 20 / law.theta_limit, law.longest)

    def theta_for_cumulant(self, cumulant: float) -> float:
        cumulant = min(max(cumulant, -_LARGEST_CUMULANT), _LARGEST_CUMULANT)
        if self.law.memoryless:
            return -math.expm1(-cumulant) / self.mean
        steepest = _STEEPEST / self.mean
        theta = self.law.theta_for_cumulant(cumulant)
        return min(max(theta, -steepest), (1 - 1e-9) * self.law.theta_limit, steepest)

    def cumulant(self, theta: float) -> float:
        return self.law.cumulant(min(theta, (1 - 1e-3) * self.law.theta_limit))


class Cut(Cumulant):
    """min(time, horizon), on strata. Under a heavy tail its tilt favours one very long time."""

    exponential = False

    def __init__(self, law: _core.Law, horizon: float) -> None:
        self.horizon = min(horizon, law.longest, 1e12 * law.mean(0))
        self.mean = float(law.limited_mean(self.horizon))
        least = min(law.mean(0), self.horizon) / 64
        count = math.ceil(_STRATA_PER_DOUBLING * math.log2(self.horizon / least))
        edges = np.append(0, np.geomspace(least, self.horizon, count))
        survivals = np.exp([law.log_survival(edge) for edge in edges.tolist()])
        chances = survivals - np.append(survivals[1:], 0)
        times = np.append((edges[:-1] + edges[1:]) / 2, self.horizon)[chances > 0]
        chances = chances[chances > 0]
        self.times = times * (self.mean / (chances @ times))
        self.log_chances = np.log(chances)
        self.variability = max(float(chances @ (self.times / self.mean) ** 2) - 1, 0.0)

    def theta_for_cumulant(self, cumulant: float) -> float:
        """Solves by Newton's method from above, which converges because the cumulant is convex."""
        steepest = _STEEPEST / self.mean
        theta = min(cumulant / self.mean, float(((cumulant - self.log_chances) / self.times).min()))
        for _ in range(60):
            logs = self.log_chances + theta * self.times
            total = log_sum(logs)
            if total - cumulant <= 1e-6 * abs(cumulant) + 1e-14 or theta < -steepest:
                break
            theta -= (total - cumulant) / float(np.exp(logs - total) @ self.times)
        return max(theta, -steepest)

    def cumulant(self, theta: float) -> float:
        return log_sum(self.log_chances + theta * self.times)


class Outages:
    """The tilt of a station's times up and down. If its busy servers lower ln h at the rate
    `working`, then theta_down - theta_up = working, where the two cumulants add up to 0. The
    cumulant of the time down is the gradient of a breakdown, and its theta is the net drain."""

    def __init__(self, up: Cumulant, down: Cumulant) -> None:
        self.up, self.down = up, down
        self._gradients = np.append(0, np.geomspace(1e-7, _LARGEST_CUMULANT, _OUTAGE_POINTS))
        thetas = [
            (down.theta_for_cumulant(gradient), up.theta_for_cumulant(-gradient))
            for gradient in self._gradients[1:].tolist()
        ]
        self._drains = np.append(0, np.maximum.accumulate([each[0] for each in thetas]))
        self._workings = np.append(0, np.maximum.accumulate([one - other for one, other in thetas]))

    def gradient(self, working: float) -> float:
        return float(np.interp(working, self._workings, self._gradients))

    def drain(self, working: float) -> float:
        return float(np.interp(working, self._workings, self._drains))


class Modulated(Cumulant):
    """The Markov additive tilt. If an arrival multiplies h by z, then -theta is the leading
    eigenvalue of the generator plus (z - 1) times the arrival rates. Its eigenvector is h by
    phase."""

    def __init__(self, law: MMPP) -> None:
        self.law, self.horizon, self.variability = law, law.mean, 1.0
        self._known: dict[float, tuple[float, Reals]] = {}

    def theta_for_cumulant(self, cumulant: float) -> float:
        return -self._leading(cumulant)[0]

    def cumulant(self, theta: float) -> float:
        raise TypeError("a modulated source is never a service")

    def phase_gradients(self, cumulant: float) -> Reals:
        """ln h by phase, which is 0 in the commonest."""
        logs = np.log(self._leading(cumulant)[1])
        relative: Reals = logs - logs[self.law._shares.argmax()]
        return relative

    def _leading(self, cumulant: float) -> tuple[float, Reals]:
        if cumulant not in self._known:
            switches = self.law._switches
            gain = math.expm1(min(-cumulant, _LARGEST_CUMULANT))
            diagonal = np.multiply(self.law.rates, gain) - switches.sum(axis=1)
            self._known[cumulant] = _perron(switches + np.diag(diagonal))
        return self._known[cumulant]


def _perron(matrix: Reals) -> tuple[float, Reals]:
    """The leading eigenvalue and vector, where no entry off the diagonal is negative. Noda's
    inverse iteration takes a few solves, and keeps the vector positive."""
    vector, scale = np.ones(len(matrix)), float(np.abs(matrix).max())
    for _ in range(100):
        ratios = matrix @ vector / vector
        value, gap = float(ratios.max()), float(np.ptp(ratios[vector > 1e-9]))
        if gap <= 1e-9 * abs(value) + 1e-13 * scale:
            break
        shifted = (value + 1e-14 * scale) * np.eye(len(matrix)) - matrix
        vector = np.abs(np.linalg.solve(shifted, vector))
        vector = np.maximum(vector / vector.max(), 1e-200)
    return value, np.maximum(vector, 1e-30)
