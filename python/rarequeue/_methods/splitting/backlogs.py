"""The backlogs that can have a part in the rare event, and a guess of how likely each is."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarequeue._arrays import Flags, Reals, closure
from rarequeue._methods.bottleneck import Bottleneck, candidates
from rarequeue._methods.overload import Overload, overloads
from rarequeue._methods.splitting.rush_hours import time_of_day
from rarequeue._model.birth_death import BirthDeath
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.network import Network
from rarequeue._model.questions import Delay
from rarequeue._simulation.compiled import Compiled, Focus

# These limits can cost variance, but cannot change the mean.
_MOST_RANKED = 24
STEEPEST_DECAY = 12.0
# The steepest decay of a backlog at a few stations, which a balancer steers customers away from.
_STEEPEST_UNBALANCED = 3.0


@dataclass(frozen=True)
class Backlog:
    """A backlog at one queue. `decay` is the gradient of a customer in it, and `rarity` is a guess
    of minus the log chance that it causes the event."""

    bottleneck: Bottleneck
    decay: float
    rarity: float

    @classmethod
    def at(cls, model: Compiled, bottleneck: Bottleneck) -> "Backlog":
        problem, queue = model.problem, bottleneck.queue
        question, room = problem.question, float(model.rooms[queue])
        # An overloaded queue has no decay of its own, and one that cannot grow has no finite one.
        decay = min(max(bottleneck.decay(), 1 / min(room, 1e4)), STEEPEST_DECAY)
        over = question.over if isinstance(question, Delay) else None
        customers = room if problem.name in ("loss", "delay") else problem.level
        if isinstance(bottleneck, Overload):
            own = model.buffers.dynamics(queue)
            if bottleneck.ranks < own.stations and own.pooled > 1:
                decay = min(decay, _STEEPEST_UNBALANCED)
            if problem.name in ("loss", "delay"):
                # Those whom it blocks stand in its line too.
                behind = model.buffers.blocked_by[:, queue]
                customers = bottleneck.ranks * (room + float(model.rooms[behind].max(initial=0)))
            if model.timetables:
                return cls._in_rush_hour(bottleneck, decay, customers, over)
        rarity = decay * customers
        if over is not None:
            rarity = min(bottleneck.refill(decay) * over, rarity)
            rarity -= math.log(chance_of_waiting(model.network, queue))
        return cls(bottleneck, decay, float(rarity))

    @classmethod
    def _in_rush_hour(
        cls, overload: Overload, usual: float, customers: float, over: float | None
    ) -> "Backlog":
        """The backlog under a schedule. Its decay is that of the best Chernoff bound over the
        length of the rush."""

        def rarity(decay: float) -> float:
            gradient = decay * customers
            if over is not None:
                gradient = min(
                    gradient, (overload.drain(decay) - overload.overtaking(decay)) * over
                )
            return gradient - float(time_of_day(overload, decay)[1].max())

        # Over whole periods the decay is the usual one, but a short window needs a steeper one.
        steepest = usual if math.isinf(overload.graph.problem.window[1]) else STEEPEST_DECAY
        decay = max(np.geomspace(usual / 50, steepest, 16).tolist(), key=rarity)
        decay = max(np.linspace(0.75 * decay, min(1.3 * decay, steepest), 12).tolist(), key=rarity)
        return cls(overload, decay, rarity(decay))

    @property
    def queue(self) -> int:
        return self.bottleneck.queue

    @property
    def gradients(self) -> Reals:
        return self.bottleneck.gradients(self.decay)

    @property
    def focus(self) -> Focus | None:
        return self.bottleneck.focus if isinstance(self.bottleneck, Overload) else None


def backlogs(model: Compiled) -> list[Backlog]:
    """Returns the backlog of each buffer that can contribute to the event, the likeliest first."""
    problem, network, room = model.problem, model.network, model.rooms
    offered, counted = network._traffic.offered, watched_or_blocking(model)
    servers = np.minimum(network._servers, room)
    usable = (offered > 0) & np.isfinite(servers)
    loads = np.where(usable, offered / (servers * network._service_rates), -1)
    ranked = np.argsort(-(loads + counted * usable), kind="stable")[:_MOST_RANKED]
    chosen = ranked[(usable & _feeding(model))[ranked]].tolist()
    bottlenecks: list[Bottleneck] = (
        list(overloads(model, chosen))
        if problem.network._extended
        else [
            replace(b, servers=float(servers[b.queue]))
            for b in candidates(model, chosen, problem.level)
        ]
    )
    found = [Backlog.at(model, bottleneck) for bottleneck in bottlenecks]
    # A queue that cannot hold the level has only a part in the event.
    partial = room < (0 if problem.name in ("delay", "loss") else problem.level)
    found.sort(key=lambda b: (not counted[b.queue], partial[b.queue], b.rarity))
    return found


def watched_or_blocking(model: Compiled) -> Flags:
    """The watched buffers, and those that block them."""
    if not model.problem.network._extended:
        return model.watched
    return closure(model.buffers.blocked_by, np.flatnonzero(model.watched))


def _feeding(model: Compiled) -> Flags:
    """The buffers of the queues that can affect a watched one."""
    watched = np.flatnonzero(model.problem.watched)
    return np.repeat(model.problem.network._leading_to(watched), len(model.buffers.classes))


def chance_of_waiting(network: Network, queue: int) -> float:
    """Erlang's delay formula, at the queue's load."""
    servers, load = float(network._servers[queue]), float(network._traffic.loads[queue])
    if not 0 < load < 1:
        return 1.0 if load else 1e-300
    law = BirthDeath(Dynamics(servers, math.inf, has_arrivals=True), load * servers, 1.0)
    return max(math.exp(law.log_busy), 1e-300)
