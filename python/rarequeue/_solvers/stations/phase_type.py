"""MAP/PH/c and MAP/PH/c/K.

Each figure is read at one level, between a *floor*, which is the segment of all below it, and a
*roof*, which is that of all above. The outer end of each is one made-up state: the floor's starts
the process, and stands for the empty queue where that ends a cycle.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._core import Scaled
from rarequeue._model.phases import Phases
from rarequeue._model.problem import Problem
from rarequeue._solvers import ticks
from rarequeue._solvers.stations import draining
from rarequeue._solvers.stations.levels import Levels, mixes
from rarequeue._solvers.stations.segments import (
    End,
    Segment,
    joined,
    sojourns,
    split,
    stationary,
    visits,
)
from rarequeue._solvers.stations.station import LOG_LEAST, Cost, Figures, Station

# An unlimited queue's roof is doubled in height until the rate of getting through it is this low.
_LOG_NEVER = -100.0
_USUAL_DOUBLINGS = 12
_LOSS_ROUNDING = 1e-13


class PhaseType(Station):
    def __init__(self, problem: Problem, source: Phases, service: Phases) -> None:
        super().__init__(problem)
        self.source, self.phases = source, service
        self.servers = min(self.servers, self.capacity)
        self._lengths: dict[int, Segment] = {}
        self._kept: dict[int, Segment] = {}

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.source, self.phases, self.servers, self.service.mean)

    def _width(self, level: float) -> float:
        return len(self.source) * mixes(len(self.phases), min(level, self.servers))

    def cost(self, level: int) -> Cost:
        top, endless = self.reach(level), self.endless
        busy = self.servers if endless else min(top, self.servers)
        width = self._width(busy)
        # The widths grow like a power of the level, so the last few levels take most of the time.
        steps = busy / (3 * len(self.phases) - 2) + 1
        doublings = math.log2(top - busy) if top > busy else 0
        joins = steps + 4 * (doublings + _USUAL_DOUBLINGS * endless)
        seconds = 1.2e-4 * (busy + 2 * doublings + 10) + joins * _joining_seconds(width)
        cells = (4.5 * doublings + 30) * width**2 + 4 * len(self.phases) * width
        if self.name == "delay":
            rows = width if endless else top - busy
            own = self._width(busy) / len(self.source)
            seconds += draining.seconds(self._ticks, rows, own, len(self.phases), endless)
            cells += 4 * rows * width + 8 * self._ticks
        return Cost(seconds, 8e-6 * cells)

    def most_levels(self, top: int) -> float:
        return 0.03 / (3e-4 + 3 * _joining_seconds(self._width(top)))

    def by_level(self, levels: Integers) -> Figures:
        wanted, found = levels.tolist(), []
        roofs = self._roofs(wanted) if self.name == "tail" else {}
        for level in wanted:
            floor = self._floor(level)
            if self.name == "overflow":
                found.append(floor.low.through.log_total)
            elif self.name == "mean-time":
                found.append(floor.low.time.log_total + math.log(self.service.mean))
            elif self.name == "loss":
                found.append(self._log_loss(level, floor))
            else:
                shares, roof = self._shares(level, floor, roofs[level]), roofs[level]
                above = Scaled(np.ones(len(roof.low.back))) + roof.low.time
                found.append((shares @ above).log_total)
        return Figures.rounded(np.array(found))

    def _log_loss(self, capacity: int, floor: Segment) -> float:
        full = self._shares(capacity, floor, self._closed(capacity))
        return (full @ Scaled(self.levels.met(capacity))).log_total - self._log_rate

    @property
    def _log_rate(self) -> float:
        return math.log(self.rate * self.service.mean)

    def _shares(self, level: int, floor: Segment, roof: Segment) -> Scaled:
        """The long-run share of time in each state of a level."""
        shares = Scaled(stationary(self.levels.within(level) + floor.high.back + roof.low.back))
        time = Scaled(np.ones(len(roof.low.back))) + floor.high.time + roof.low.time
        return Scaled(shares.values, -(shares @ time).log_total)

    def _step(self, level: int) -> Segment:
        self.carry_on()
        return Segment.step(self.levels.up(level), self.levels.down(level + 1))

    @cached_property
    def _busy_rates(self) -> Reals:
        return self.levels.within(int(self.servers))

    def _repeating(self, length: int) -> Segment:
        """Returns the segment of `length` levels at which every server is busy."""
        self.carry_on()
        if length in self._lengths:
            return self._lengths[length]
        if length == 1:
            return self._lengths.setdefault(1, self._step(int(self.servers)))
        first, rest = split(length)
        whole = joined(self._repeating(first), self._busy_rates, self._repeating(rest))
        return self._lengths.setdefault(length, whole) if first == rest else whole

    def _powers(self, length: int) -> list[Segment]:
        return [
            self._repeating(1 << bit) for bit in range(length.bit_length()) if length >> bit & 1
        ]

    def _floor(self, level: int) -> Segment:
        """Returns the floor of a level. It extends the latest floor, or the one at the number of
        servers."""
        if not self._kept or level < min(self._kept):
            self._kept = dict([self._lowest_floor()])
        at = max(kept for kept in self._kept if kept <= level)
        floor = self._raised(
            self._kept[at], at, level if level < self.servers else int(self.servers)
        )
        if at < self.servers <= level:
            self._kept = {int(self.servers): floor}
        if level > self.servers:
            floor = self._raised(floor, max(at, int(self.servers)), level)
        self._kept = {n: kept for n, kept in self._kept.items() if n == self.servers} | {
            level: floor
        }
        return floor

    def _raised(self, floor: Segment, level: int, top: int) -> Segment:
        while level < min(top, self.servers):
            floor, level = joined(floor, self.levels.within(level), self._step(level)), level + 1
        for segment in self._powers(max(top - level, 0)):
            floor = joined(floor, self._busy_rates, segment)
        return floor

    def _lowest_floor(self) -> tuple[int, Segment]:
        levels, fresh = self.levels, np.array(self.source.start)
        if self.name != "overflow":
            return 0, Segment.step(fresh[None], np.zeros((len(fresh), 1)))
        start = self.problem.start_content
        phases = self.source.after_arrival if self.problem.start is None else fresh
        emptying = levels.down(1).sum(axis=1, keepdims=True)
        below = self._raised(Segment.step(np.zeros(emptying.T.shape), emptying), 1, start)
        return start, replace(below, low=End.direct(levels.entered(phases, start)))

    def _closed(self, capacity: int) -> Segment:
        lost = self.levels.unserved(capacity)
        none = Segment.step(np.zeros((len(lost), 1)), np.zeros((1, len(lost))))
        return replace(none, low=replace(none.low, back=lost))

    @cached_property
    def _endless_roof(self) -> Segment:
        segment = self._repeating(1)
        while segment.low.through.log_total > _LOG_NEVER:
            self.carry_on()
            segment = joined(segment, self._busy_rates, segment)
        none = self._closed(int(self.servers))
        return replace(none, low=replace(segment.low, through=none.low.through))

    def _roofs(self, wanted: list[int]) -> dict[int, Segment]:
        endless, servers, roofs = math.isinf(self.capacity), int(self.servers), {}
        level = servers if endless else int(self.capacity)
        roof = self._endless_roof if endless else self._closed(level)
        for goal in reversed(wanted):
            for segment in self._powers(max(level - max(goal, servers), 0)):
                roof = joined(segment, self._busy_rates, roof)
            level = min(level, max(goal, servers))
            while level > goal:
                roof, level = (
                    joined(self._step(level - 1), self.levels.within(level), roof),
                    level - 1,
                )
            roofs[goal] = roof
        return roofs

    @cached_property
    def _clock(self) -> float:
        return max(self.servers, 2) * max(self.phases.rates)

    @property
    def _ticks(self) -> int:
        return ticks.count_bound(self._clock * self.over)

    def by_time(self, times: Reals, precision: float) -> Figures:
        servers, levels = int(self.servers), self.levels
        roof = self._roofs([servers])[servers]
        shares = self._shares(servers, self._floor(servers), roof)
        unit_clock = self._clock * self.service.mean
        moves = levels.services.changing(servers) / unit_clock, levels.renewing / unit_clock
        if math.isinf(self.capacity):
            leaks = levels.down(servers + 1).sum(axis=1)
            ratio = levels.up(servers) @ sojourns(self._busy_rates + roof.low.back, leaks)
            left = draining.geometric(shares.values, ratio, levels.met(servers), *moves)
            log_scale, least, let_in = shares.log - self._log_rate, -math.inf, 1.0
        else:
            found, log_scale, let_in = self._admitted(shares)
            left = draining.finite(found, *moves)
            least = log_scale + LOG_LEAST
        means, log_known = self._clock * times, -math.inf
        if not self.waiting:
            service = ticks.after_phases(np.full(self._ticks, -np.inf), self.phases, self._clock)
            log_known = float(ticks.outlasting(service, means[-1:])[0]) - log_scale
        lasting = draining.lasting(left, float(means[-1]), log_known, self.carry_on) + log_scale
        if not self.waiting:
            lasting = ticks.after_phases(lasting, self.phases, self._clock)
        logs = ticks.outlasting(lasting, means)
        return Figures.rounded(logs, least).beside(logs + np.divide(_LOSS_ROUNDING, let_in))

    def _admitted(self, lowest: Scaled) -> tuple[Reals, float, float]:
        """The share of those let in who find each number waiting and each mix of services, the
        log of its scale, and the share who are let in. Levels are filled in by halves."""
        servers, capacity = int(self.servers), int(self.capacity)
        floor = self._floor(capacity)
        highest = self._shares(capacity, floor, self._closed(capacity))
        log_scale, room = max(lowest.log_total, highest.log_total), capacity - servers
        shares = np.zeros((room + 1, len(lowest.values)))
        for row, end in ((0, lowest), (room, highest)):
            shares[row] = end.values * math.exp(end.log - log_scale)
        pending = {room: [0]}
        while (length := max(pending)) > 1:
            starts, (first, rest) = np.array(pending.pop(length)), split(length)
            low, high = visits(self._repeating(first), self._busy_rates, self._repeating(rest))
            shares[starts + first] = (
                shares[starts] @ low.plain + shares[starts + length] @ high.plain
            )
            pending.setdefault(first, []).extend(starts.tolist())
            pending.setdefault(rest, []).extend((starts + first).tolist())
        let_in = -math.expm1(self._log_loss(capacity, floor))
        found = shares[:-1] @ self.levels.met(servers)
        return found, log_scale - self._log_rate - float(np.log(let_in)), let_in


def _joining_seconds(width: float) -> float:
    """Forecasts the seconds to join a segment to a floor or a roof. Joining two full segments takes
    twice as long."""
    return 2e-10 * width**3 + 1.5e-8 * width**2
