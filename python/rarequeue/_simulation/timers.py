"""The servers of a queue, or a source, as the core's walker sees them, with their tilts.

A tilt is named by the log worth y that the timer's event gives up. Its theta has the cumulant y.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals, log_sum
from rarequeue._model.bursty import FGN
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._model.phases import Phases
from rarequeue._simulation.graph import lowered_law

ANEW, NOBODY = -1, -2
# An Erlang time of more phases is drawn whole.
_MOST_ERLANG_PHASES = 8
_STEEPEST = 60.0
_BODY_STRATA = 48
_DEEPEST_STRATUM = 600.0

Routes = list[tuple[int, float]]
Moves = list[list[tuple[int, int, float]]]


@dataclass(frozen=True)
class Tilted:
    weights: Reals  # of the timer's options, in the core's order
    theta: float
    # What log h gains for a server in each slot, and for each unit of time left on a clock.
    per_server: Reals
    per_time_left: float = 0.0


class Timer(ABC):
    law: _core.Law | None = None
    starts: Reals = np.ones(1)
    at_time_zero: Reals = np.ones(1)
    at_arrival: Reals = np.ones(1)
    horizon = math.inf
    events_per_time = 1.0
    keeps_phase = False

    @abstractmethod
    def theta_for_cumulant(self, cumulant: float) -> float: ...

    @abstractmethod
    def tilted(self, y: float, chances: Reals) -> Tilted:
        """`chances` are those of the routes under the tilt."""

    def moves(self, routes: Routes) -> Moves:
        return [[(ANEW, to, chance) for to, chance in routes]]


def timer_of(law: Distribution, rank: int, horizon: float) -> Timer:
    """A heavy-tailed time is stretched only up to `horizon`, by when the rare event is sure."""
    if isinstance(law, FGN):
        law = Exponential(mean=law.mean)
    family, parameters = law._family()
    long_erlang = family == "gamma" and parameters[0] > _MOST_ERLANG_PHASES
    if not long_erlang and (phases := Phases.of(law)):
        return _Modulated(phases) if phases.modulation else _Phased(phases, lowered_law(law))
    return (
        _Stratified(lowered_law(law), horizon) if law._untilted else _Whole(lowered_law(law, rank))
    )


class _Phases(Timer):
    """With f the worth of each phase, and 1 that of the end, each rate gains a ratio of f."""

    def __init__(self, phases: Phases) -> None:
        self.switches, self.ends = phases.switches, phases.ends
        self.rates = np.array(phases.rates)
        self.at_time_zero, self.at_arrival = np.array(phases.start), phases.after_arrival
        self.keeps_phase = phases.modulation is not None

    def moves(self, routes: Routes) -> Moves:
        return [
            [(j, NOBODY, rate) for j, rate in enumerate(row) if rate]
            + [(i if self.keeps_phase else ANEW, to, end * chance) for to, chance in routes if end]
            for i, (row, end) in enumerate(zip(self.switches, self.ends, strict=True))
        ]

    def _weights(self, starts: Reals, worths: Reals, ends: Reals, chances: Reals) -> Reals:
        parts = [starts]
        for i, row in enumerate(self.switches):
            parts.append(row[row > 0] * (worths[row > 0] / worths[i]))
            parts += [ends[i] * chances] if self.ends[i] else []
        return np.concatenate(parts)


class _Phased(_Phases):
    def __init__(self, phases: Phases, law: _core.Law) -> None:
        super().__init__(phases)
        self.starts = self.at_time_zero[self.at_time_zero > 0]
        self.whole = law
        self.events_per_time = 1 + float(np.cumprod(phases.onward).sum())

    def theta_for_cumulant(self, cumulant: float) -> float:
        theta = self.whole.theta_for_cumulant(min(max(cumulant, -_STEEPEST), _STEEPEST))
        return min(max(theta, -1e20 * self.rates.max()), (1 - 1e-13) * self.rates.min())

    def tilted(self, y: float, chances: Reals) -> Tilted:
        theta = self.theta_for_cumulant(y) if y else 0.0
        worths = np.ones(len(self.rates))
        for i in reversed(range(len(worths) if y else 0)):
            worths[i] = (self.ends[i] + self.switches[i] @ worths) / (self.rates[i] - theta)
        starts = self.starts * worths[: len(self.starts)]
        weights = self._weights(starts, worths, self.ends / worths, chances)
        return Tilted(weights, theta, np.log(worths / starts.sum()))


class _Modulated(_Phases):
    """The Markov additive tilt: with z the worth of an arrival, -theta is the leading eigenvalue of
    the generator plus (z - 1) times the arrival rates, and its eigenvector gives f."""

    def theta_for_cumulant(self, cumulant: float) -> float:
        return -self._leading(cumulant)[0]

    def tilted(self, y: float, chances: Reals) -> Tilted:
        growth, worths = self._leading(y) if y else (0.0, np.ones(len(self.rates)))
        weights = self._weights(self.starts, worths, self.ends * math.exp(-y), chances)
        return Tilted(weights, -growth, np.log(worths / worths.max()))

    def _leading(self, y: float) -> tuple[float, Reals]:
        gains = self.ends * math.expm1(min(-y, _STEEPEST)) - self.switches.sum(axis=1)
        values, vectors = np.linalg.eig(self.switches + np.diag(gains))
        top = values.real.argmax()
        worths = np.abs(vectors[:, top])
        return float(values[top].real), np.maximum(worths, 1e-30 * worths.max())


class _Whole(Timer):
    """Drawn from its exponential family."""

    law: _core.Law

    def __init__(self, law: _core.Law) -> None:
        self.law = law

    def theta_for_cumulant(self, cumulant: float) -> float:
        theta = self.law.theta_for_cumulant(min(max(cumulant, -_STEEPEST), _STEEPEST))
        steepest = 1e4 / self.law.mean(0)
        return min(max(theta, -steepest), (1 - 1e-9) * self.law.theta_limit, steepest)

    def tilted(self, y: float, chances: Reals) -> Tilted:
        theta = self.theta_for_cumulant(y) if y else 0.0
        given_up = np.array([-self.law.cumulant(theta) if y else 0.0])
        return Tilted(np.append(1.0, chances), theta, given_up, theta)


class _Stratified(Timer):
    """A law with no exponential family is cut into strata, and their chances are tilted by
    exp(theta min(time, horizon)). Under a heavy tail, that favours one very long time."""

    def __init__(self, law: _core.Law, horizon: float) -> None:
        self.law, self.horizon = law, horizon
        deepest = min(max(2 - law.log_survival(min(horizon, 1e100)), 12), _DEEPEST_STRATUM)
        depths = (-np.log1p(-0.9 * np.arange(_BODY_STRATA + 1) / _BODY_STRATA)).tolist()
        while depths[-1] < deepest:
            depths.append(1.02 * depths[-1] + 0.2)
        tops = np.exp(-np.array(depths))
        self.starts = tops - np.append(tops[1:], 0)
        within = np.log(tops[:, None] - self.starts[:, None] * (np.arange(4) + 0.5) / 4)
        self.times = np.minimum(law.time_at(within), min(horizon, 1e100)).mean(axis=1)
        self.log_starts = np.log(self.starts)

    def theta_for_cumulant(self, cumulant: float) -> float:
        """By Newton's method from above, where a convex function cannot lead it astray."""
        bounds = (cumulant - self.log_starts) / np.maximum(self.times, 1e-300)
        theta = min(cumulant / float(self.starts @ self.times), float(bounds.min()))
        for _ in range(60):
            logs = self.log_starts + theta * self.times
            total = log_sum(logs)
            if total - cumulant <= 1e-10:
                break
            theta -= (total - cumulant) / max(float(np.exp(logs - total) @ self.times), 1e-60)
        return theta

    def tilted(self, y: float, chances: Reals) -> Tilted:
        if not y:
            return Tilted(np.append(self.starts, chances), 0.0, np.zeros(1))
        theta = self.theta_for_cumulant(y)
        logs = self.log_starts + np.maximum(theta * self.times, -_STEEPEST)
        starts = np.exp(np.maximum(logs - logs.max(), -700))
        return Tilted(np.append(starts, chances), 0.0, np.array([-y]), theta)
