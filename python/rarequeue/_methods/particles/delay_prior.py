"""The first guess of h for a delay.

A long delay is a long queue on arrival, and then slow service. Until a customer is tagged, h is
that of a level. Afterward only those who can hold it up have a worth, and h grows with its age.
"""

import math
from dataclasses import replace

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._methods.particles.approach import approach
from rarequeue._methods.particles.atlas import GRID, Atlas
from rarequeue._methods.particles.prior import (
    MOST_PIECES,
    RELEVANT,
    distinct,
    layered,
    steered,
)
from rarequeue._methods.particles.waits import RAREST
from rarequeue._methods.particles.worths import Family, Worths
from rarequeue._model.questions import Delay
from rarequeue._model.regeneration import usual_contents
from rarequeue._simulation.machine import Machine, Piece

# The progress of a run whose backlog is just large enough, if service is as slow as is likeliest.
_ON_TIME = 0.5
# The variance of the services in a given time, over their mean. It errs on the high side.
_SPREAD = 2.0


def delay_atlas(
    machine: Machine, question: Delay, tilting: bool, factor: float, waits: Reals | None
) -> Atlas:
    """`waits` is the `wait_table`, if there is one."""
    problem, network = machine.problem, machine.network
    usual = usual_contents(network)
    worths = Worths(machine, 1 + float(network._traffic.offered.max()) * question.over)
    queues = np.flatnonzero(problem.watched & problem.fed).tolist()
    ways = sorted((_Hold(worths, q, question, factor) for q in queues), key=lambda w: w.rarity)
    best = ways[0]
    ways = [way for way in ways if way.rarity <= best.rarity + RELEVANT]
    paces = [np.zeros(machine.feature_count)]
    if question.waiting and worths.is_fed_from_afar(best.family.queue):
        path = approach(worths, best.family, best.backlog, usual, _ON_TIME)
        terms, paces[0][: len(usual)] = [t.lowered_by(best.rarity) for t in path.terms], path.pace
    else:
        rivals = np.any([way.only for way in ways], axis=0)
        rows = worths.pieces(best.family, rivals, rivals, MOST_PIECES)
        terms = layered(rows, best.rarity, usual, _ON_TIME)
        paces[0][: len(usual)] = _ON_TIME * rows[0] / max(best.family.decay, 1e-9) / best.backlog
    terms = distinct(terms)
    steer = steered(machine, tilting)
    heavy = math.isfinite(best.timer.horizon)
    # About this share of the customers who meet a backlog are those who meet it at the right size.
    chance = min(1.0, best.backlog ** (-1.0 if heavy else -0.5))
    # The worths give Chernoff's bound, which is tight only for a backlog of just that size.
    misfit = (GRID / _ON_TIME - 1) * math.sqrt(best.backlog / _SPREAD)
    slack = misfit**2 / 2 * (not heavy and best.steeper == 1)
    pieces = [[machine.piece(term.log_worths, steer=steer) for term in terms]]
    # Those in service and those upstream add to h, and are no longer of account once one is tagged.
    idle = best.family.decay * min(best.servers, best.backlog) + (best.top * ~best.only) @ usual + 2
    offsets = [[t.offset - math.log(chance) - idle - slack * (misfit > 0) for t in terms]]
    atlas = Atlas(
        pieces,
        np.array(offsets),
        paces,
        best.rarity,
        best.family.decay,
        highest=_ON_TIME,
        tag_chance=chance,
        log_ceiling=2 - math.log(chance),
    )
    if waits is not None and best.rarity < RAREST:
        return replace(atlas, wait_chances=tuple(waits.ravel().tolist()))

    # A customer can be held up by several queues in turn, so none may take over too readily.
    leads = np.array([max(t.offset[0] + best.rarity, 0) * 0.7 * t.log_worths.any() for t in terms])
    leads *= len(ways) > 1
    for queue in range(len(usual)):
        onward = network._reached_from([queue]) if not question.waiting else best.only
        pieces.append([_tagged(machine, t.log_worths, queue, onward, steer, best) for t in terms])
        offsets.append([lead - best.growth * question.over - slack for lead in leads])
        pace, ageing = paces[0].copy(), _ON_TIME / max(question.over, 1e-60)
        pace[: len(usual)] *= onward
        pace[[machine.ahead, machine.age, queue]] = pace[queue], ageing, 0
        paces.append(pace)
    return replace(atlas, pieces=pieces, offsets=np.array(offsets), paces=paces)


def _tagged(
    machine: Machine, log_worths: Reals, queue: int, onward: Flags, steer: Flags, best: "_Hold"
) -> Piece:
    among = np.append(onward, np.zeros(len(machine.source_queues), dtype=bool))
    piece = machine.piece(log_worths * best.steeper, among, steer, routed=not best.waiting)
    slopes = piece.slopes.copy()
    slopes[: len(onward)] *= onward
    slopes[[machine.ahead, machine.age, queue]] = slopes[queue], best.growth, 0
    return replace(piece, slopes=slopes)


class _Hold:
    """How one queue comes to hold a customer up for the whole delay."""

    def __init__(self, worths: Worths, queue: int, question: Delay, factor: float) -> None:
        self.worths, self.over, self.waiting = worths, question.over, question.waiting
        machine, network = worths.machine, worths.network
        self.only = np.arange(machine.queue_count) == queue
        self.timer, self.servers = machine.laws[queue], float(worths.servers[queue])
        family = worths.family(queue, self.only)
        # An overloaded queue has no decay, but its service must still be slow.
        self.family = self._within_own_service(
            replace(family, decay=1e-3, log_ceilings=np.maximum(family.log_ceilings, 1e-3))
            if family.decay < 1e-3
            else family
        ).scaled(factor)
        self.top = worths.alone(self.family)
        decay, capacity = self.family.decay, network._capacities[queue]
        self.backlog = max((self._growth(1.01) - self._growth(0.99)) / 0.02 / decay * self.over, 1)
        self.steeper = 1.0
        if capacity < self.backlog:
            # The queue cannot get that long, so each of its customers must take longer.
            self.backlog = float(capacity)
            tried = np.geomspace(1, max(20 / decay, 1), 48)
            gains = [self._growth(s) * self.over - s * decay * capacity for s in tried]
            self.steeper = float(tried[np.argmax(gains)])
        self.growth = self._growth(self.steeper)
        self.rarity = max(self.growth * self.over - (self.steeper - 1) * decay * self.backlog, 0)

    def _growth(self, steeper: float, family: Family | None = None) -> float:
        """The rate at which h grows with a tagged customer's age."""
        logs = (self.worths.alone(family) if family else self.top) * steeper
        # Whoever is served ahead of a waiting customer is out of its way, wherever it goes next.
        given_up = logs if self.waiting else self.worths.machine.given_up(logs)
        return self.servers * self.timer.theta_for_cumulant(float(given_up[self.only.argmax()]))

    def _within_own_service(self, family: Family) -> Family:
        """With several servers, one long service may be likelier than a long queue."""
        if self.waiting or self.servers == 1:
            return family
        own = self.timer.theta_for_cumulant(math.log(10))
        return family.scaled(min(own / max(self._growth(1, family), 1e-100), 1))
