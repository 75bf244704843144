"""The chance of a long wait, given the queue that a customer finds.

Nothing else in the network bears on it. So where it can be tabulated, each arrival scores that
chance, and no customer need be followed.
"""

import math

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._model.phases import Phases
from rarequeue._model.questions import Delay
from rarequeue._simulation.machine import Machine

_MOST_TICKS = 1e7  # rounding grows in proportion to them
_MOST_PRODUCTS = 1e9
_TERMS = 40
# Chances below this are dropped, so the table serves answers down to about e^-RAREST.
_LEAST = 1e-300
RAREST = 550


def wait_table(machine: Machine) -> Reals | None:
    """By the services that must end first, less one, and by the phase of the one under way.

    The last row holds for any longer queue too. None if the question or the law has no table.
    """
    question, network = machine.problem.question, machine.network
    if not isinstance(question, Delay) or not question.waiting:
        return None
    queue = int(machine.problem.watched.argmax())
    phases, servers = Phases.of(network.queues[queue].service), network._servers[queue]
    if phases is None or machine.laws[queue].law is not None or (servers > 1 and len(phases) > 1):
        return None
    duration = servers * question.over
    if not max(phases.rates) * duration <= _MOST_TICKS:
        return None
    counts = _services_in(phases, duration)
    if counts is None:
        return None
    table = np.minimum(np.cumsum(counts.sum(axis=1), axis=1).T, 1)
    return np.where(table > _LEAST, table, 0)


def _services_in(phases: Phases, duration: float) -> Reals | None:
    """By the first phase, the last phase, and the number of services that end in between.

    A short stretch is uniformised, and then doubled. Every term is positive, so the rarest counts
    keep their digits. None if that would take too long.
    """
    size, fastest = len(phases), max(phases.rates)
    doublings = math.ceil(math.log2(max(fastest * duration, 1)))
    ticks = fastest * duration / 2**doublings
    going_on = np.eye(size) + (phases.switches - np.diag(phases.rates)) / fastest
    ending = np.outer(phases.ends, phases.start) / fastest
    term = np.zeros((_TERMS, size, size))
    term[0] = np.eye(size) * math.exp(-ticks)
    total = term.copy()
    for tick in range(1, _TERMS):
        term = (term @ going_on + np.roll(term @ ending, 1, axis=0)) * (ticks / tick)
        total += term
    counts = total.transpose(1, 2, 0)
    for _ in range(doublings):
        if size**3 * counts.shape[2] ** 2 > _MOST_PRODUCTS:
            return None
        counts = np.array(
            [
                [sum(map(np.convolve, row, counts[:, last])) for last in range(size)]
                for row in counts
            ]
        )
        counts = counts[..., : np.flatnonzero(counts.max(axis=(0, 1)) > 1e-30)[-1] + 1]
    return counts
