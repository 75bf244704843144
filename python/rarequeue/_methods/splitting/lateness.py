"""Rough tables of the chance that a customer will be late, by where it is and the time it has left.

They take its services, routes and waits for independent, and each wait for exponential. They only
steer the tagged customers of a simulation, so their errors cost variance and no bias.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.splitting.approaches import Approaches
from rarequeue._methods.splitting.backlogs import backlogs as likeliest_backlogs
from rarequeue._methods.splitting.backlogs import chance_of_waiting
from rarequeue._methods.splitting.journeys import (
    LEAST,
    Journeys,
    convolved,
    exponential_lattice,
    lattice,
)
from rarequeue._methods.splitting.rounds import Bounds, Rounds
from rarequeue._model.shortcuts import is_decided_at
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import Effect, QueueTable, Slowdown
from rarequeue._simulation.statistic import statistic_of, time_effect

_MOST_ROUNDS = 32
# More rounds than these are left out, once they are this much rarer, in logs, than the likeliest.
_UNLIKELY = 5.0
_MOST_APPROACHES = 8
# About this share of the tagged runs is spent on the shorter delays of the curve.
_CURVE_SHARE = 0.15


class Lateness:
    """The tables for the core. Until they are `tuned`, they suppose that the answer is unknown."""

    def __init__(self, model: Compiled) -> None:
        self.model = model = model.cut_at_critical_times()
        network, backlogs = model.network, likeliest_backlogs(model)
        self.backlogs = {backlog.queue: backlog for backlog in backlogs}
        steps = 256 if model.queue_count <= 16 else 64
        self.span = model.measure.over or 1e-3 / model.event_rate
        self.times = np.linspace(0, self.span, steps + 1)
        queues = range(model.queue_count)
        whole = model.measure.score == _core.Score.sojourns
        approached = [each for each in backlogs if whole and model.watched[each.queue]][
            :_MOST_APPROACHES
        ]
        self._approached = {backlog.queue: backlog for backlog in approached}
        self._rounds = {
            queue: Rounds(
                model, queue, self._gradient(queue), self._approached.get(queue), self.span
            )
            for queue in queues
            if math.isfinite(network._servers[queue])
        }
        waits = [
            chance_of_waiting(network, queue)
            * exponential_lattice(self.times, self._rounds[queue].likeliest_decay)
            if queue in self._rounds
            else None
            for queue in queues
        ]
        services = [lattice(model.law(q), self.times) for q in queues]
        self._journeys = journeys = Journeys(model, services, waits)
        self._punctual = np.append(1.0, np.full(steps, LEAST))
        self._curve = journeys.from_outside(journeys.solve(self._punctual)[0])
        # The usual chance counts only typical waits. `log_chance` will also count backlogs in
        # loops.
        self._log_usual_chance = self.log_chance = math.log(max(self._curve[-1], LEAST))
        grids = {queue: rounds.bounds(1, 0) for queue, rounds in self._rounds.items()}
        self._approaches = Approaches(model, approached, grids, self.times, services)
        self._grids = {queue: [grid] for queue, grid in grids.items()}
        for queue, transit in sorted(self._approaches.transits.items()):
            self._grids[queue] += self._further_rounds(queue, transit)
        self._slowdowns = {
            queue: [
                [self._slowdown(queue, point) for point in np.transpose(grid).tolist()]
                for grid in own
            ]
            for queue, own in self._grids.items()
        }
        self._tabulate(-math.inf)

    def tuned(self, log_value: float) -> "Lateness":
        """Returns the tables for that estimate. The importance of shorter delays is
        scaled to `log_value`, since the tables' own value of the answer may be far too high."""
        other = copy.copy(self)
        other._tabulate(log_value)
        return other

    def _tabulate(self, log_value: float) -> None:
        log_chance = self._log_usual_chance
        # A shorter delay gets so much importance that each is estimated about equally well.
        share = _CURVE_SHARE / max(-log_chance, 1)
        # If the tables are off from the answer by some factor, a shorter delay may get that much
        # less effort than intended.
        self.curve_share = share * math.exp(-abs(log_value - log_chance))
        scale = share * math.exp(min(log_value, log_chance))
        on_exit = np.clip(scale / np.maximum(self._curve[::-1], LEAST), self._punctual, 1)
        tables = zip(*self._journeys.solve(on_exit), strict=True)
        queue_tables = [self._queue_table(queue, *own) for queue, own in enumerate(tables)]
        # A segment should last about as long as it takes to find the bounds.
        most = max(
            sum(len(queue_tables[approach.queue].rounds) for approach in table.approaches)
            for table in queue_tables
        )
        self.shortest_segment = 8 + 2 * most
        self.core = _core.Lateness(self.model.core, self.span, on_exit, queue_tables)

    def _gradient(self, queue: int) -> float:
        """The gradient of a customer in the queue's likeliest backlog."""
        if backlog := self.backlogs.get(queue):
            return backlog.decay
        return -math.log(min(max(float(self.model.network._traffic.loads[queue]), 1e-5), 0.999))

    def _queue_table(
        self, queue: int, entering: Reals, starting: Reals, leaving: Reals
    ) -> QueueTable:
        rest = self.times[int(np.count_nonzero(starting[1:] > 0.5))]
        flow = max(float(self.model.network._traffic.offered[queue]), LEAST)
        queue_table = QueueTable(
            entering,
            starting,
            leaving,
            rest,
            flow,
            self._approaches.by_queue[queue],
            float(self.model.buffers.means[queue] / min(self.model.network._servers[queue], 1e9)),
            is_decided_at(self.model.problem, queue),
        )
        if queue not in self._rounds:
            return queue_table
        rounds = self._rounds[queue]
        slowdowns = [
            [self._completed(slowdown, starting) for slowdown in grid]
            for grid in self._slowdowns[queue]
        ]
        return queue_table._replace(
            settling=rounds.settling, returning=rounds.returning, rounds=slowdowns
        )

    def _completed(self, slowdown: Slowdown, starting: Reals) -> Slowdown:
        return slowdown._replace(
            tail=convolved(starting, exponential_lattice(self.times, slowdown.decay))
        )

    def _further_rounds(self, queue: int, transit: float) -> list[Bounds]:
        """Returns the bounds for two or more visits, as long as those add to the chance of
        lateness."""
        rounds, found, log_chances = self._rounds[queue], [], [self.log_chance]
        log_waits = math.log(chance_of_waiting(self.model.network, queue))
        for visits in range(2, _MOST_ROUNDS + 1):
            found.append(bounds := rounds.bounds(visits, transit))
            decay = float(np.interp(self._gradient(queue), bounds.ahead, bounds.decays))
            slack = self.span - float(np.interp(decay, bounds.decays, bounds.own)) / decay
            log_returns = (visits - 1) * math.log(rounds.returning)
            log_chances.append(log_waits + log_returns - decay * max(slack, 0))
            if log_chances[-1] < min(log_chances[-2], max(log_chances[1:]) - _UNLIKELY):
                break
        self.log_chance = min(max(log_chances), 0)
        return found if max(log_chances[1:]) > log_chances[0] - _UNLIKELY else []

    def _slowdown(self, queue: int, point: list[float]) -> Slowdown:
        """Returns the slowdown at one point of the bounds. `_completed` adds its tail later."""
        number, decay, ahead, behind, target_cumulant, refill, fresh, own = point
        others = [e for e in self._build_up(queue, behind) if e.activity != queue]
        return Slowdown(
            int(number),
            decay,
            ahead / decay,
            behind / decay,
            refill / decay,
            fresh / decay,
            own / decay,
            [self._slowing(queue, ahead, behind, target_cumulant), *others],
            self._build_up(queue, ahead),
            np.empty(0),
        )

    def _slowing(self, queue: int, ahead: float, behind: float, target_cumulant: float) -> Effect:
        """The tilt of the customer's own queue."""
        model = self.model
        gradients = [*self._gradients(queue, behind).tolist(), 0.0]
        gains = [gradients[branch.to] - ahead for branch in model.activities[queue].branches]
        return time_effect(queue, gains, target_cumulant, model.laws[queue])

    def _gradients(self, queue: int, gradient: float) -> Reals:
        if backlog := self.backlogs.get(queue):
            return replace(backlog, decay=gradient).gradients
        return np.zeros(self.model.queue_count)

    def _build_up(self, queue: int, gradient: float) -> Sequence[Effect]:
        """The tilt under which a customer who joins that backlog has that gradient."""
        if not (gradient and queue in self._approached):
            return []
        return statistic_of(self.model, self._gradients(queue, gradient), self.model.laws).effects
