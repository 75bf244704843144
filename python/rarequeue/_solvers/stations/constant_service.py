"""M/D/c. Looked at once in each service time, the number who wait is a random walk held at 0
(Crommelin), and so the sum of its ascending ladder heights. Franx's formula gives the wait."""

import math
from functools import cached_property

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals, log_sum, log_tails
from rarequeue._solvers import ticks
from rarequeue._solvers.stations import counts
from rarequeue._solvers.stations.station import Cost, Figures, Station

_MOST_ROUNDS = 2000
_SETTLED = 2e-15


class ConstantService(Station):
    @property
    def _work(self) -> float:
        return self.rate * self.service.mean

    @cached_property
    def _most_arrivals(self) -> int:
        """A bound on the arrivals in one service time, even on the way to a rare backlog."""
        return ticks.count_bound(self.servers * (1 + 2 * math.log(self.servers / self._work)))

    def cost(self, level: int) -> Cost:
        top = max(level, self.servers * (self.over / self.service.mean + 1))
        rises = self._most_arrivals - self.servers
        seconds = 2e-3 + rises * (1e-5 + 2e-8 * self.servers + 2e-10 * top) + 1e-7 * top
        return Cost(seconds, 5 + 1e-4 * (top + self._most_arrivals))

    def most_levels(self, top: int) -> float:
        return math.inf if self.servers < 2000 else 0

    @cached_property
    def _log_arrivals(self) -> Reals:
        return ticks.log_poisson(self._work, ticks.log_factorials(self._most_arrivals))

    @cached_property
    def _log_rises(self) -> Reals:
        """The chance that the walk first gets above its start by 1, 2, ...

        The laws of the first rise and of the first fall determine each other, and are found in turn
        (Grassmann and Jain). The falls need no more than absolute accuracy.
        """
        servers, log_steps = int(self.servers), self._log_arrivals
        steps = np.exp(log_steps)
        rises, falls = np.zeros(0), np.zeros(servers)
        for _ in range(_MOST_ROUNDS):
            self.carry_on()
            # By the size of the fall, from the largest down to none.
            weights, before = _core.solve_renewal(rises, steps[: servers + 1], 0), falls
            falls = weights[-2::-1] / weights[:-1].sum()
            rises = _core.solve_renewal(falls, steps[:servers:-1], 0)[::-1]
            # The chance that the first fall is not by 0 follows from the walk's drift.
            moving = rises.sum() + (servers - self._work) / (falls @ np.arange(1, servers + 1))
            rises = rises / moving
            if np.abs(falls - before).max() < _SETTLED:
                break
        else:
            return np.full(len(rises), np.nan)
        log_falls, logs = np.log(falls), log_steps[servers + 1 :] - math.log(moving)
        for rise in range(len(logs) - 2, -1, -1):
            self.carry_on()
            higher = logs[rise + 1 : rise + 1 + servers]
            logs[rise] = np.logaddexp(logs[rise], log_sum(higher + log_falls[: len(higher)]))
        return logs

    def _log_waiting(self, most: int) -> Reals:
        """Returns the log chances that at least 0, 1, ... `most` customers wait."""
        rises = self._log_rises
        forcing = ticks.padded(log_tails(rises), max(most, 1))
        return np.append(0.0, counts.renewal(rises[: most - 1], forcing, self.carry_on))

    def _log_at_least(self, level: int, mean: float, waiting: Reals, factorials: Reals) -> float:
        """Returns the log chance that those who wait, plus a Poisson number with that mean, are at
        least `level`."""
        comers = ticks.log_poisson(mean, factorials)
        return log_sum(comers + waiting[np.maximum(level - np.arange(len(comers)), 0)])

    def by_level(self, levels: Integers) -> Figures:
        servers, factorials = int(self.servers), ticks.log_factorials(self._most_arrivals)
        waiting = self._log_waiting(max(int(levels[-1]), 1))
        logs = [
            waiting[level - servers]
            if level > servers
            else self._log_at_least(level, self._work, waiting, factorials)
            for level in levels.tolist()
        ]
        return Figures.rounded(np.array(logs))

    def by_time(self, times: Reals, precision: float) -> Figures:
        servers, service = int(self.servers), self.service.mean
        factorials, logs = ticks.log_factorials(self._most_arrivals), []
        waiting = self._log_waiting(servers * (int(self.over / service) + 2))
        for time in times.tolist():
            whole, rest = divmod(time if self.waiting else time - service, service)
            level, mean = servers * (int(whole) + 1), self.rate * (service - rest)
            logs.append(self._log_at_least(level, mean, waiting, factorials) if level else 0.0)
        return Figures.rounded(np.array(logs))
