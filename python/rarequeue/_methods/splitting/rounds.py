"""Chernoff bounds on how long a backlog at one queue holds up a customer who may come back to it.

While the servers stay busy, each customer ahead takes one service, and meanwhile arrivals and those
who return line up for the next round. That is a branching process. So in a bound that falls at a
given rate, the gradient of a customer ahead follows from that of one behind, round by round from
the last, in which those behind have a gradient of 0.
"""

import math
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.splitting.backlogs import Backlog
from rarequeue._methods.splitting.journeys import lattice
from rarequeue._simulation.compiled import Compiled

_GRID_RATIO = 1.2
_DECAYS = 600
_STEPS = 48


class Bounds(NamedTuple):
    """One entry for each point of a grid of ever steeper bounds. Most are gradients."""

    places: Reals  # on the grid for one visit
    decays: Reals
    ahead: Reals
    behind: Reals
    target_cumulant: Reals  # by a departure
    refills: Reals  # the rise in ln E h from arrivals in a unit of time, if they get ahead
    fresh: Reals  # of a server that starts a service, against one that has long been at work
    own: Reals  # of the customer's earlier services, and of the arrivals while it goes round


class Rounds:
    """The bounds of one queue. `likeliest` is a customer's gradient in its long-run backlog."""

    def __init__(
        self, model: Compiled, queue: int, likeliest: float, backlog: Backlog | None, span: float
    ) -> None:
        low, high = likeliest / 5, min(max(5 * likeliest, 3), 30)
        count = min(math.ceil(math.log(high / low) / math.log(_GRID_RATIO)), 40)
        self.grid = np.geomspace(low, high, max(count, 8))
        self.returning = 0.0
        self._gradients = np.concatenate([[0], np.geomspace(low / 30, low, 6)[:-1], self.grid])
        law, servers = model.laws[queue], float(model.network._servers[queue])
        thetas = [law.theta_for_cumulant(gradient) for gradient in self._gradients[1:].tolist()]
        self._thetas = np.maximum.accumulate(np.append(0, thetas))
        self._drains = servers * self._thetas
        self.likeliest_decay = servers * law.theta_for_cumulant(min(likeliest, high))
        mean = model.law(queue).mean(0)
        # The time in which a fresh server becomes a typical one.
        self.settling = min(mean * (1 + min(law.variability, 5)) / 2, span)
        # One server's departures are a plain sum of services, whose bound needs no such term.
        self._fresh = np.zeros(len(self._gradients))
        if servers > 1:
            soon = self._fresh_gradients(model.law(queue), min(span, 8 * self.settling))
            # Under a heavy tail most of E h comes from a service that is far longer than that.
            self._fresh = np.maximum(soon, self._final_fresh_gradients())
        self._refills = np.zeros(len(self._gradients))
        if backlog:
            bottleneck = backlog.bottleneck
            self.returning = min(float(model.network._routing[queue] @ bottleneck.reach[:-1]), 1)
            self._refills[1:] = [
                bottleneck.refill(gradient) for gradient in self._gradients[1:].tolist()
            ]

    def _fresh_gradients(self, law: _core.Law, time: float) -> Reals:
        """Returns the gradient of a server that has just begun a service. It solves the renewal
        equation for E h after one server's departures over that `time`."""
        times = np.linspace(0, time, _STEPS + 1)
        survivals = lattice(law, times)
        masses, factors = -np.diff(survivals, prepend=1.0), np.exp(-self._gradients)
        means = np.zeros((_STEPS, len(factors)))
        for step in range(_STEPS):
            earlier = masses[step:0:-1] @ means[:step]
            means[step] = (survivals[step] + factors * earlier) / (1 - factors * masses[0] + 1e-300)
        middles = (times[:-1] + times[1] / 2)[_STEPS // 2 :]
        logs = np.log(means[_STEPS // 2 :] + 1e-300) + np.outer(middles, self._thetas)
        gradients: Reals = logs.mean(axis=0) / min(middles.mean() / self.settling, 1)
        return gradients

    def _final_fresh_gradients(self) -> Reals:
        """Returns the limit of `_fresh_gradients` for a long time, by the key renewal theorem. The
        slope of the cumulant is the tilted mean."""
        thetas, gradients = self._thetas[1:], self._gradients[1:]
        rates = np.maximum(np.gradient(thetas, gradients), 1e-300)
        return np.append(0, np.log(-np.expm1(-gradients) * rates / thetas))

    def bounds(self, rounds: int, transit: float) -> Bounds:
        """Returns the bounds for a customer who makes `rounds` visits, a mean time `transit`
        apart."""
        decays = self._drains[-len(self.grid) :]
        if rounds > 1:
            tried = np.geomspace(self._drains[1], self._drains[-1], _DECAYS)
            decays = np.interp(self.grid[::2], self._worked_back(tried, rounds, 0).ahead, tried)
        return self._worked_back(decays, rounds, transit)

    def _worked_back(self, decays: Reals, rounds: int, transit: float) -> Bounds:
        ahead = behind = own = refills = target_cumulant = np.zeros(len(decays))
        for _ in range(rounds):
            behind, own = ahead, own + target_cumulant + transit * refills
            target_cumulant = self._read(decays + refills, self._drains, self._gradients)
            ahead = target_cumulant + np.log1p(self.returning * np.expm1(behind))
            ahead = np.minimum(ahead, 1.01 * self._gradients[-1])
            refills = self._read(ahead, self._gradients, self._refills)
        fresh = self._read(target_cumulant, self._gradients, self._fresh)
        places = np.arange(0, len(self.grid), 2 if rounds > 1 else 1, dtype=np.float64)
        return Bounds(places, decays, ahead, behind, target_cumulant, refills, fresh, own)

    @staticmethod
    def _read(at: Reals, given: Reals, found: Reals) -> Reals:
        """Interpolates `found` against `given`. Their ratio changes slowly, so it interpolates
        that."""
        values: Reals = at * np.interp(at, given[1:], found[1:] / given[1:])
        return values
