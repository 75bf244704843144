"""Rough tables of the chance that a customer will be late, by where it is and the time it has left.

They take its services, routes and waits for independent, and each wait for exponential. They only
steer the tagged customers of a simulation, so their errors cost variance and no bias.
"""

import math
from collections.abc import Sequence

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.splitting.ways import Backlog, chance_of_waiting
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.graph import OUTSIDE, steps_upstream
from rarequeue._simulation.records import Approach, Effect, Outlook, Slowdown, Upstream
from rarequeue._simulation.statistic import statistic_of, time_effect

_LEAST = 1e-300
_SLOWDOWNS = 13
_MOST_APPROACHES = 8
# About this share of the tagged runs is spent on the shorter delays of the curve.
_CURVE_SHARE = 0.15


def convolved(table: Reals, survivals: Reals) -> Reals:
    """The chance of lateness after one more time, which exceeds k steps with `survivals[k]`."""
    masses = -np.diff(survivals, prepend=1.0)
    later = np.convolve(masses, table[1:])[: len(survivals)] + survivals
    return np.append(1.0, np.clip(later, _LEAST, 1))


class Journeys:
    """Tables by queue, for times that are given as survivals on a lattice."""

    def __init__(self, model: Compiled, services: Sequence[Reals], waits: Sequence[Reals | None]):
        self.model, self.services, self.waits = model, services, waits

    def solve(self, on_exit: Reals, ends: Sequence[bool] = ()) -> tuple[Reals, Reals, Reals]:
        """On entering, on starting service and on leaving. A journey to a queue of `ends` is over."""
        model = self.model
        entering = np.tile(on_exit, (model.queue_count, 1))
        starting, leaving = entering.copy(), entering.copy()
        timed = model.measure.score == _core.Score.sojourns
        order = np.argsort(steps_upstream(model.network)).tolist()
        for _ in range(max(4000 // len(order), 20)):
            before = entering.copy()
            for queue in order:
                if timed:
                    leaving[queue] = sum(
                        chance * (on_exit if to == OUTSIDE or (ends and ends[to]) else entering[to])
                        for chance, to, _ in model.activities[queue].branches
                    )
                    starting[queue] = convolved(leaving[queue], self.services[queue])
                wait = self.waits[queue]
                entering[queue] = (
                    starting[queue] if wait is None else convolved(starting[queue], wait)
                )
            if (np.abs(entering - before) <= 0.003 * entering).all():
                break
        return entering, starting, np.clip(leaving, _LEAST, 1)

    def from_outside(self, entering: Reals) -> Reals:
        network, problem = self.model.network, self.model.problem
        whole = self.model.measure.score == _core.Score.sojourns
        flows = network._outside_rates if whole else network._traffic.offered * problem.watched
        mixed: Reals = flows @ entering / flows.sum()
        return mixed


class Lateness:
    def __init__(self, model: Compiled, backlogs: list[Backlog], tilting: bool) -> None:
        self.model, self.tilting = model, tilting
        network = model.network
        self.backlogs = {backlog.queue: backlog for backlog in backlogs}
        steps = 256 if model.queue_count <= 16 else 64
        self.span = model.measure.over or 1e-3 / model.event_rate
        self.times = np.linspace(0, self.span, steps + 1)
        queues = range(model.queue_count)
        self.given_up = [self._given_up(queue) for queue in queues]
        waits = [
            None
            if math.isinf(network._servers[queue])
            else chance_of_waiting(network, queue)
            * self._exponential(self._decay(queue, self.given_up[queue]))
            for queue in queues
        ]
        journeys = Journeys(model, [self._lattice(model.law(queue)) for queue in queues], waits)
        punctual = np.append(1.0, np.full(steps, _LEAST))
        curve = journeys.from_outside(journeys.solve(punctual)[0])
        self.log_chance = math.log(max(curve[-1], _LEAST))
        # A shorter delay is worth so much that each is estimated about as well as the others.
        share = _CURVE_SHARE / max(-self.log_chance, 1)
        on_exit = np.maximum(share * curve[-1] / np.maximum(curve[::-1], _LEAST), punctual)
        tables = journeys.solve(np.minimum(on_exit, 1))
        self._visits = np.linalg.inv(np.eye(model.queue_count) - network._routing)
        outlooks = [self._outlook(queue, *(table[queue] for table in tables)) for queue in queues]
        self.core = _core.Lateness(model.core, self.span, np.minimum(on_exit, 1), outlooks)

    def _given_up(self, queue: int) -> float:
        """The log worth that a departure takes from the likeliest backlog."""
        if backlog := self.backlogs.get(queue):
            return max(float(self.model.given_up(backlog.log_worths)[queue]), 1e-6)
        return -math.log(min(max(float(self.model.network._traffic.loads[queue]), 1e-5), 0.999))

    def _decay(self, queue: int, given_up: float) -> float:
        servers = float(self.model.network._servers[queue])
        return servers * self.model.laws[queue].theta_for_cumulant(given_up)

    def _exponential(self, decay: float) -> Reals:
        exponent = max(decay * float(self.times[1]), 1e-12)
        return np.exp(-decay * self.times[:-1]) * -math.expm1(-exponent) / exponent

    def _lattice(self, law: _core.Law) -> Reals:
        """Keeps the mean. Far out, differences of means lose their digits, and the tail is used."""
        survivals = np.diff(law.limited_mean(self.times)) / self.times[1]
        lost = survivals < 1e-10 * max(law.mean(0) / self.times[1], 1)
        middles = (self.times[:-1] + self.times[1] / 2)[lost]
        survivals[lost] = [law.survival(time) for time in middles.tolist()]
        return np.minimum.accumulate(np.clip(survivals, 0, 1))

    def _effects(self, effects: Sequence[Effect]) -> Sequence[Effect]:
        return effects if self.tilting else stretching(self.model, effects)

    def _outlook(self, queue: int, entering: Reals, starting: Reals, leaving: Reals) -> Outlook:
        model, law = self.model, self.model.laws[queue]
        variability = min(law.variability, 5)
        rest = self.times[int(np.count_nonzero(starting[1:] > 0.5))]
        settling = model.law(queue).mean(0) * (1 + variability) / 2
        outlook = Outlook(entering, starting, leaving, rest, (1 - variability) / 2, settling)
        if model.measure.score == _core.Score.sojourns:
            outlook = outlook._replace(approaches=self._approaches(queue))
        if math.isinf(model.network._servers[queue]):
            return outlook
        likeliest = self.given_up[queue]
        ladder = np.geomspace(likeliest / 3, min(max(6 * likeliest, 3), 30), _SLOWDOWNS).tolist()
        slowdowns = [self._slowdown(queue, each, starting) for each in (likeliest, *ladder)]
        outlook = outlook._replace(slowdowns=slowdowns)
        if backlog := self.backlogs.get(queue):
            load = min(float(model.network._traffic.loads[queue]), 0.99)
            build_up = statistic_of(model, backlog.log_worths, model.laws).effects
            outlook = outlook._replace(
                build_up=self._effects(build_up), build_time=1.5 * load / (1 - load)
            )
        return outlook

    def _slowdown(self, queue: int, given_up: float, starting: Reals) -> Slowdown:
        model, decay = self.model, self._decay(queue, given_up)
        gains = [-given_up] * len(model.activities[queue].branches)
        effects = self._effects([time_effect(queue, gains, given_up, model.laws[queue])])
        tail = convolved(starting, self._exponential(decay))
        return Slowdown(decay, given_up / decay, effects, tail)

    def _approaches(self, queue: int) -> list[Approach]:
        network, visits = self.model.network, self._visits
        routes, offered = network._routing[queue], network._traffic.offered
        found = []
        for backlog in list(self.backlogs.values())[:_MOST_APPROACHES]:
            there, reaches = backlog.queue, backlog.bottleneck.reach[:-1]
            if (reach := float(routes @ reaches)) < 1e-100:
                continue
            # The mean visits to each queue before the first to that one, of those who get there.
            before = routes @ visits - reach * visits[there]
            on_the_way = np.maximum(before, 0) * reaches / reach
            between = [
                Upstream(other, float(reaches[other]))
                for other in np.flatnonzero(on_the_way > 0.01).tolist()
                if other not in (queue, there)
            ]
            transit = float(on_the_way @ (1 / network._service_rates))
            through = 0.0 if there == queue else min(offered[queue] * reach / offered[there], 1)
            found.append(Approach(there, reach, transit, 1 - float(through), between))
        return found


def stretching(model: Compiled, effects: Sequence[Effect]) -> list[Effect]:
    """Only what makes a heavy-tailed service longer, which no splitting can do."""
    return [
        effect._replace(gains=[0.0] * len(effect.gains))
        for effect in effects
        if effect.activity < model.queue_count
        and effect.slope > 0
        and model.distributions[effect.activity]._untilted
    ]
