"""The sets of a source's phases between which it switches only seldom."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Flags, Integers, Reals, closure
from rarequeue._model.bursty import MMPP
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._simulation.lowering import Lowering

# A way out of a passing phase is a shock if it has less than this share of all the ways out.
_SELDOM_TAKEN = 0.01


@dataclass(frozen=True)
class PhaseSets:
    """Each phase has the number of its set, and the set with the most time is number 0. A phase
    that the source only passes through, on its way to a set, has -1."""

    law: MMPP
    numbers: Integers
    slow: Flags  # the switches that are shocks

    def __len__(self) -> int:
        return int(self.numbers.max()) + 1

    def members(self, number: int) -> list[int]:
        return np.flatnonzero(self.numbers == number).tolist()

    def share(self, number: int) -> float:
        return float(self.law._shares[self.numbers == number].sum())

    def leaving(self, number: int) -> float:
        """The rate at which the source leaves that set."""
        own = self.numbers == number
        flows = self.law._shares[own] @ self.law._switches[own][:, ~own]
        return float(flows.sum()) / self.share(number)

    def within(self, number: int) -> Distribution | None:
        """The law of the arrivals while the source stays in that set."""
        own = self.members(number)
        rates = [self.law.rates[phase] for phase in own]
        if len(set(rates)) == 1:
            return Exponential(rates[0]) if rates[0] else None
        return MMPP(rates, _generator(self.law._switches[np.ix_(own, own)]).tolist())

    def time_to_return(self, phase: int) -> float:
        """The mean time from a passing phase until the source is in a set again."""
        passing = self.members(-1)
        rates = -_generator(self.law._switches)[np.ix_(passing, passing)]
        return float(np.linalg.solve(rates, np.ones(len(passing)))[passing.index(phase)])

    @property
    def busiest_passing(self) -> float:
        return max(self.law.rates[phase] for phase in self.members(-1))


def slow_phases(
    model: Lowering, source: int, rarest: float, passing: Collection[int]
) -> PhaseSets | None:
    """Returns None unless some switch is slow enough to be a shock. `passing` holds activities
    whose phases must belong to no set, if that leaves one."""
    law = model.buffers.arrivals[model.source_queues[source]]
    if not isinstance(law, MMPP):
        return None
    # A switch is slow if many events pass before it, and a busy phase has more events in a unit of
    # time.
    paces = 1 + 2 * np.maximum(np.subtract(law.rates, 1 / law.mean), 0) / model.event_rate
    switches = law._switches
    slow = (switches > 0) & (switches < rarest * paces[:, None])
    if not slow.any():
        return None
    sets = _closed_sets((switches > 0) & ~slow)
    marked = np.isin(model.phases[source], list(passing))
    sets = [own for own in sets if not marked[own].any()] or sets
    numbers = np.full(len(switches), -1)
    for number, own in enumerate(sorted(sets, key=lambda own: -law._shares[own].sum())):
        numbers[own] = number
    seldom = switches < _SELDOM_TAKEN * switches.sum(axis=1, keepdims=True)
    slow &= np.where(numbers[:, None] < 0, seldom, numbers[:, None] != numbers)
    return PhaseSets(law, numbers, slow) if slow.any() else None


def _closed_sets(links: Flags) -> list[Flags]:
    reached = np.array([closure(links, [phase]) for phase in range(len(links))])
    closed = ~(reached & ~reached.T).any(axis=1)
    return list(np.unique(reached[closed], axis=0))


def _generator(switches: Reals) -> Reals:
    return switches - np.diag(switches.sum(axis=1))
