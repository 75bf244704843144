"""GI/M/c and GI/M/c/K, from the chain of the numbers that arrivals find.

While all the servers are busy, it is the chain of M/G/1 upside down. Between two arrivals a clock
ticks at the rate of all the servers, and each tick ends a service if its own server is busy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarequeue._arrays import Integers, Reals, log_sum, log_tails
from rarequeue._solvers import ticks
from rarequeue._solvers.stations import counts
from rarequeue._solvers.stations.counts import Counts, log_correlation
from rarequeue._solvers.stations.station import Cost, Figures, Station

_LOG_NEVER = -750.0


def _emptying_ticks(servers: float) -> int:
    """Returns a number of ticks that ends every service under way, but for a chance of 1e-19."""
    return int(servers * (math.log(servers) + 44)) if servers > 1 else 1


@dataclass(frozen=True)
class _Found:
    """The log chances that an arrival finds 0, 1, ... and is let in. With no capacity they end
    where it takes the last server, and go on by a ratio s."""

    logs: Reals
    log_ratio: float = 0.0  # of s
    log_rest: float = 0.0  # of 1 - s


class _Gaps:
    """What one gap between arrivals does to at most `most` customers."""

    def __init__(self, station: Station, servers: int, most: int, points: int) -> None:
        self.servers, self.carry_on = servers, station.carry_on
        rate, depth = servers / station.service.mean, _emptying_ticks(servers)
        self.ticks = Counts.of(station.arrivals, rate, most + depth, points, self.carry_on)
        self.log_rate = math.log(rate)
        self.means = np.exp(np.minimum(self.ticks.atoms.log_times + self.log_rate, 400))
        self.support = int(np.count_nonzero(self.ticks.above > _LOG_NEVER)) + 1
        # The law of the number in service after each number of ticks, from all the servers. The
        # last row stands for every higher number.
        self.depth = depth = min(depth, self.support)
        left = np.zeros((depth + 1, servers + 1))
        left[0, -1] = left[-1, 0] = 1
        ending = np.arange(servers + 1) / servers
        for tick in range(1, depth):
            self.carry_on()
            left[tick] = left[tick - 1] * ending[::-1]
            left[tick, :-1] += left[tick - 1, 1:] * ending[1:]
        self.at_most = np.cumsum(left, axis=1)
        # The logs of P(at most j are left of n), by n and j. Customers in service are exchangeable.
        self.falls = np.zeros((servers + 1, servers + 1))
        row = np.exp(np.append(self.ticks.exactly[:depth], self.ticks.above[depth - 1])) @ left
        for busy in range(servers, 0, -1):
            self.falls[busy, : busy + 1] = np.log(np.cumsum(row))
            stayed = np.arange(busy + 1) / busy
            row = (row * stayed[::-1])[:-1] + (row * stayed)[1:]

    def log_none(self, busy: float) -> float:
        """Returns the log chance that none of `busy` services ends within a gap."""
        return log_sum(self.ticks.atoms.log_weights - self.means * (busy / self.servers))

    def limited(self, weights: Reals, capacity: int) -> Reals:
        """The log chances of finding 0, 1, ... `capacity`. `weights` are those of M/G/1."""
        upper = weights[capacity - self.servers + 1 :: -1]
        # By the number who wait just after an arrival.
        by_waiting = np.append(upper[:-2], np.logaddexp(*upper[-2:]))[: self.support]
        spare = np.append(
            log_correlation(self.ticks.exactly, by_waiting, self.depth, self.carry_on),
            log_correlation(self.ticks.above[self.depth - 1 :], by_waiting, 1, self.carry_on),
        )
        found = np.append(self._lower(spare), upper)
        return found - log_sum(found)

    def unlimited(self) -> "_Found":
        log_ratio, log_rest = self._log_ratio()
        # The sum over n of s^n P(r + n ticks) is a tail of the count under a tilted law.
        atoms = self.ticks.atoms
        tilted = replace(atoms, log_weights=atoms.log_weights - math.exp(log_rest) * self.means)
        counted = Counts.of_atoms(tilted, self.log_rate + log_ratio, self.depth, self.carry_on)
        spare = counted.above[:-1] - log_ratio * np.arange(1, self.depth + 1)
        beyond = self.ticks.above[self.depth - 1]
        spare[-1] = beyond + np.log(-np.expm1(min(log_ratio + spare[-1] - beyond, 0))) - log_rest
        found = np.append(self._lower(np.append(-np.inf, spare)), 0)
        return _Found(found - np.logaddexp(log_sum(found[:-1]), -log_rest), log_ratio, log_rest)

    def _lower(self, spare: Reals) -> Reals:
        """The log weights of finding fewer than one short of the servers. `spare` has those of the
        gaps in which the queue clears with 0, 1, ... ticks to spare. The crossings of each level
        are balanced, from the top down."""
        largest = max(spare[1:].max(), -1e300)
        falling = np.log(np.exp(spare[1:] - largest) @ self.at_most[1:]) + largest
        weights = np.zeros(self.servers - 1)
        for busy in range(self.servers - 1, 0, -1):
            self.carry_on()
            weights[busy - 1] = falling[busy - 1] - self.log_none(busy)
            falling = np.logaddexp(falling, weights[busy - 1] + self.falls[busy])
        return weights

    def log_blocking(self, servers: int) -> float:
        """Returns the log loss with that many servers and no waiting room, by Takács's formula."""
        busy = np.arange(1, servers + 1)
        none = np.array([self.log_none(count) for count in busy.tolist()])
        factors = np.log(busy[::-1] / busy) + np.log(-np.expm1(none)) - none
        return -log_sum(np.append(0, np.cumsum(factors)))

    def steps(self, count: int, log_first: float, log_each: float) -> Reals:
        """The logs of x[j], where P(none of j + 1 ends) x[j] = `each` + the sum over i < j of
        P(at most i are left of j + 1) x[i], and the first has `first` added on the right."""
        below, each = min(self.servers - 1, count), np.full(count, log_each)
        each[0] = np.logaddexp(log_each, log_first)
        steps = np.zeros(below)
        for j in range(below):
            self.carry_on()
            sums = log_sum(np.append(self.falls[j + 1, :j] + steps[:j], each[j]))
            steps[j] = sums - self.log_none(j + 1)
        forcing = each[below:]
        if below and len(forcing):
            by_ticks = np.array([log_sum(np.log(row[:below]) + steps) for row in self.at_most])
            depth, near = self.depth, min(len(forcing), self.support)
            fallen = np.logaddexp(
                log_correlation(self.ticks.exactly, by_ticks[:-1], near, self.carry_on),
                self.ticks.above[depth - 1 : depth - 1 + near] + by_ticks[-1],
            )
            forcing = np.logaddexp(forcing, ticks.padded(fallen, len(forcing)))
        return np.append(steps, self.ticks.by_level_crossing(forcing, self.carry_on))

    def _log_ratio(self) -> tuple[float, float]:
        """The logs of s and of 1 - s, where s = E exp(-(1 - s) m) and m is a gap's mean of ticks.
        With no capacity, each level is found s times as often as the one below."""
        weights, means = self.ticks.atoms.log_weights, self.means

        def too_low(odds: float) -> bool:
            rest = math.exp(-np.logaddexp(0, odds))
            if odds < 0:
                return bool(log_sum(weights - rest * means) > -np.logaddexp(0, -odds))
            return bool(np.exp(weights) @ -np.expm1(-rest * means) < rest)

        odds = _bisected(too_low, self.log_none(self.servers) - 1, 700)
        return -float(np.logaddexp(0, -odds)), -float(np.logaddexp(0, odds))


def _bisected(too_low: Callable[[float], bool], low: float, high: float) -> float:
    while high - low > 4e-16 * max(abs(low), abs(high), 1):
        middle = (low + high) / 2
        low, high = (middle, high) if too_low(middle) else (low, middle)
    return low


class ExponentialServers(Station):
    def _sizes(self, level: int) -> tuple[int, int]:
        """The servers that matter, and the most customers that have to be listed."""
        top = self.reach(level)
        return (int(self.servers), 1) if self.endless else (int(min(self.servers, top)), top)

    def cost(self, level: int) -> Cost:
        busy, top = self._sizes(level)
        most, atoms = top + _emptying_ticks(busy), counts.atoms(self.arrivals)
        band = counts.band(self.arrivals, busy / self.service.mean, most)
        depth = min(_emptying_ticks(busy), band)
        seconds = counts.seconds(self.arrivals, most) + 2e-10 * top * band + 4e-5 * busy
        seconds += depth * (1e-5 + 2e-8 * (busy + min(top, band))) + 6e-8 * busy**2
        spare = 4 * (busy - self.rate * self.service.mean) + 2 if self.endless else busy
        delay = ticks.count_bound(spare * self.over / self.service.mean)
        seconds += 2e-8 * atoms * (busy + 60) + 5e-7 * delay
        cells = 4 * depth * busy + busy**2 + 40 * most + 12 * atoms + 8 * delay
        return Cost(seconds, 5 + 8e-6 * cells)

    def most_levels(self, top: int) -> float:
        return 0.1 / self.cost(top).seconds if self.name == "loss" else math.inf

    def by_level(self, levels: Integers) -> Figures:
        return counts.by_both_rules(self.arrivals, partial(self._by_level, levels))

    def by_time(self, times: Reals, precision: float) -> Figures:
        return counts.by_both_rules(self.arrivals, partial(self._by_time, times))

    def _by_level(self, levels: Integers, points: int) -> Reals:
        if self.name == "tail":
            return self._tails(levels, self._found(points))
        servers, top = self._sizes(int(levels[-1]))
        gaps, log_gap = _Gaps(self, servers, top, points), math.log(self.arrivals.mean)
        if self.name == "loss":
            weights = gaps.ticks.weights(top - servers + 2, self.carry_on)
            return np.array(
                [
                    gaps.log_blocking(level)
                    if level < servers
                    else gaps.limited(weights, level)[-1]
                    for level in levels.tolist()
                ]
            )
        if self.name == "mean-time":
            steps = gaps.steps(max(top - 1, 1), -math.inf, log_gap)
            return np.logaddexp.accumulate(np.append(log_gap, steps))[levels - 1]
        # The chance of an overflow from 1, 2, ... customers, up to a factor.
        chances = np.append(0, np.logaddexp.accumulate(gaps.steps(top - 1, 0, -math.inf)))
        logs: Reals = chances[self.problem.start_content - 1] - chances[levels - 1]
        return logs

    def _found(self, points: int) -> _Found:
        servers, top = self._sizes(0)
        gaps = _Gaps(self, servers, top, points)
        if self.endless:
            return gaps.unlimited()
        weights = gaps.ticks.weights(top - servers + 2, self.carry_on)
        return _Found(gaps.limited(weights, top)[:-1])

    def _tails(self, levels: Integers, found: _Found) -> Reals:
        """Returns the log tails of the content over time, by balancing the crossings of each
        level."""
        served = np.minimum(np.arange(1, len(found.logs) + 1), self.servers)
        shares = found.logs + np.log(self.rate * self.service.mean / served)
        shares[-1] -= found.log_rest
        listed = np.minimum(levels, len(shares))
        return log_tails(shares)[listed - 1] + (levels - listed) * found.log_ratio

    def _by_time(self, times: Reals, points: int) -> Reals:
        found, rate = self._found(points), 1 / self.service.mean
        clock = self.servers * rate
        if self.endless:
            decay = clock * math.exp(found.log_rest)
            clock = 2 * max(decay, rate)
            count = ticks.count_bound(clock * self.over)
            lasting: Reals = np.arange(count, dtype=np.float64) * math.log1p(-decay / clock)
            lasting += found.logs[-1] + found.log_ratio - found.log_rest
        else:
            lasting = log_tails(found.logs)[int(self.servers) :] - log_sum(found.logs)
            lasting = ticks.padded(lasting, ticks.count_bound(clock * self.over))
        if not self.waiting:
            lasting = ticks.after_geometric(lasting, rate / clock)
        return ticks.outlasting(lasting, clock * times)
