"""The first guess of h for a delay in a network that a customer can go round more than once.

The likeliest long stay is then one of many rounds through queues that are longer than usual, though
far from the backlog that would hold a customer up in one round. So the progress is the tagged
customer's age, its luck with the routes is left to splitting, and each customer has a modest worth.
"""

import math
from dataclasses import replace

import numpy as np

from rarequeue._methods.particles.atlas import GRID, Atlas
from rarequeue._methods.particles.prior import steered
from rarequeue._methods.particles.worths import Worths
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._simulation.machine import Machine

# The shares of the bottleneck's decay that are tried for that worth.
SHARES = (0.1, 0.2, 0.35, 0.5, 0.7)


def goes_round(problem: Problem) -> bool:
    """Whether a customer's whole delay is asked, and it may come back to the busiest queue."""
    network, question = problem.network, problem.question
    if (
        not isinstance(question, Delay)
        or question.waiting
        or any(law._untilted for law in network._laws)
    ):
        return False
    busiest = int(network._traffic.loads.argmax())
    return bool(network._reached_from(np.flatnonzero(network._routing[busiest]))[busiest])


def loop_atlas(
    machine: Machine, over: float, tilting: bool, share: float, rarity: float | None
) -> Atlas:
    """`rarity` is that which a trial found, if one has been made."""
    network, busiest = machine.network, int(machine.network._traffic.loads.argmax())
    worths = Worths(machine, 1 + float(network._traffic.offered.max()) * over)
    family = worths.family(busiest, np.ones(machine.queue_count, dtype=bool))
    if rarity is None:
        load = min(float(network._traffic.loads[busiest]), 1)
        served = network._service_rates[busiest] * min(network._servers[busiest], 3)
        rarity = float(served * (1 - math.sqrt(load)) ** 2 * over)
    family = family.scaled(share)
    pieces = [
        machine.plain_piece(),
        machine.piece(worths.alone(family), steer=steered(machine, tilting)),
    ]
    ageing, pace = np.zeros((2, machine.feature_count))
    ageing[machine.age], pace[machine.age] = rarity / max(over, 1e-60), 1 / max(over, 1e-60)
    tagged = [replace(piece, slopes=piece.slopes + ageing) for piece in pieces]
    # h stays below its ceiling, whatever the backlog adds.
    offsets = np.full((machine.queue_count + 1, 2, len(GRID)), -3.0 * rarity - 20)
    offsets[:, 0] -= 1
    guides = [pieces, *[tagged] * machine.queue_count]
    paces = [pace] * len(guides)
    return Atlas(guides, offsets, paces, 2 * rarity, family.decay / share)
