"""The backlogs that can have a part in the rare event, and a guess of how likely each is."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._methods.bottleneck import Bottleneck, candidates
from rarequeue._model.birth_death import BirthDeath
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.network import Network
from rarequeue._model.questions import Delay
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.cumulants import Cumulant
from rarequeue._simulation.statistic import Statistic, statistic_of

# These limits can cost variance, but cannot change the mean.
_MOST_RANKED = 24
STEEPEST_DECAY = 12.0


@dataclass(frozen=True)
class Backlog:
    """A backlog at one queue. `decay` is the gradient of a customer in it, and `exponent` is a
    guess of minus the log chance that it causes the event."""

    bottleneck: Bottleneck
    decay: float
    exponent: float
    counts: bool = True  # whether it can be the event itself

    @classmethod
    def at(cls, model: Compiled, bottleneck: Bottleneck) -> Self:
        problem, queue = model.problem, bottleneck.queue
        question, room = problem.question, float(model.rooms[queue])
        # An overloaded queue has no decay of its own, and one that cannot grow has no finite one.
        decay = min(max(bottleneck.decay(), 1 / min(room, 1e4)), STEEPEST_DECAY)
        over = question.over if isinstance(question, Delay) else None
        customers = room if problem.name in ("loss", "delay") else problem.level
        exponent = decay * customers
        if over is not None:
            exponent = min(bottleneck.refill(decay) * over, exponent)
            exponent -= math.log(chance_of_waiting(model.network, queue))
        return cls(bottleneck, decay, float(exponent))

    @property
    def queue(self) -> int:
        return self.bottleneck.queue

    @property
    def gradients(self) -> Reals:
        return self.bottleneck.gradients(self.decay)

    # The subclass for models with rules overrides the methods that follow.

    def statistic(
        self, model: Compiled, gradients: Reals, laws: Sequence[Cumulant | None]
    ) -> Statistic:
        return statistic_of(model, gradients, laws)

    def of_all_stations(self) -> "Backlog":
        return self

    def completed(self, form: Statistic) -> Statistic:
        return form

    def further_forms(self, gradients: Reals) -> Iterator[Statistic]:
        return iter(())

    def entering(self, gains: Reals) -> Reals:
        """Takes z - 1 for those in each buffer, and returns it for those on their way there."""
        return gains


def backlogs(model: Compiled) -> list[Backlog]:
    """Returns the backlog of each basic queue that can contribute to the event, the likeliest
    first."""
    servers = np.minimum(model.network._servers, model.rooms)
    found = candidates(model, busiest(model, model.watched), model.problem.level)
    own = [Backlog.at(model, replace(each, servers=float(servers[each.queue]))) for each in found]
    return in_order(model, own, model.watched)


def busiest(model: Compiled, counted: Flags) -> list[int]:
    """The buffers whose backlog can affect a watched one. Those that are `counted` come first."""
    problem, network = model.problem, model.network
    offered, servers = network._traffic.offered, np.minimum(network._servers, model.rooms)
    usable = (offered > 0) & np.isfinite(servers)
    loads = np.where(usable, offered / (servers * network._service_rates), -1)
    ranked = np.argsort(-(loads + counted * usable), kind="stable")[:_MOST_RANKED]
    feeding = problem.network._leading_to(np.flatnonzero(problem.watched))
    usable &= np.repeat(feeding, len(model.buffers.classes))
    return [int(each) for each in ranked[usable[ranked]]]


def in_order(model: Compiled, found: Sequence[Backlog], counted: Flags) -> list[Backlog]:
    # A queue that cannot hold the level has only a part in the event.
    partial = model.rooms < (0 if model.problem.name in ("delay", "loss") else model.problem.level)
    return sorted(
        (replace(each, counts=bool(counted[each.queue])) for each in found),
        key=lambda each: (not each.counts, partial[each.queue], each.exponent),
    )


def chance_of_waiting(network: Network, queue: int) -> float:
    """Erlang's delay formula, at the queue's load."""
    servers, load = float(network._servers[queue]), float(network._traffic.loads[queue])
    if not 0 < load < 1:
        return 1.0 if load else 1e-300
    law = BirthDeath(Dynamics(servers, math.inf, has_arrivals=True), load * servers, 1.0)
    return max(math.exp(law.log_busy), 1e-300)
