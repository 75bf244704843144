"""Which states a problem's chain has, and how many, before any is built."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._model.phases import Phases
from rarequeue._model.problem import Problem

# Counting stops here, far above what could be solved.
_COUNTLESS = 1e9


@dataclass(frozen=True)
class Space:
    """The states below the level in which no queue holds more than its extent."""

    problem: Problem
    extents: Integers

    @cached_property
    def services(self) -> list[Phases]:
        return [phases for q in self.problem.network.queues if (phases := Phases.of(q._service))]

    @cached_property
    def sources(self) -> dict[int, Phases]:
        laws = {q: queue._arrivals for q, queue in enumerate(self.problem.network.queues)}
        return {q: phases for q, law in laws.items() if law and (phases := Phases.of(law))}

    def _local_counts(self) -> Iterator[Reals]:
        rows = zip(self.services, self.problem.network._servers, self.extents, strict=True)
        return (phases.states_by_customers(servers, most) for phases, servers, most in rows)

    @cached_property
    def states(self) -> float:
        """The number of states, or infinity if there are more than a billion."""
        if self.extents.sum() > 1e7:
            return math.inf
        free = float(min(math.prod(map(len, self.sources.values())), 2 * _COUNTLESS))
        by_content = np.ones(1)
        for counts, watched in zip(self._local_counts(), self.problem.watched, strict=True):
            # At least half of the pairs lie below the level.
            if max(free * by_content.sum(), len(by_content) * len(counts) / 2) > _COUNTLESS:
                return math.inf
            if watched:
                by_content = np.convolve(by_content, counts)[: self.problem.level]
            else:
                free *= counts.sum()
        states = float(free * by_content.sum())
        return states if states <= _COUNTLESS else math.inf

    @cached_property
    def local_states(self) -> float:
        return float(sum(counts.sum() for counts in self._local_counts()))

    @property
    def moves_per_state(self) -> float:
        """An upper bound on the moves out of one state."""
        network = self.problem.network
        firsts = np.array([np.count_nonzero(phases.start) for phases in self.services])
        ways = (network._routing > 0) @ firsts + (network._exits > 0)
        busy = np.minimum(network._servers, [len(phases) for phases in self.services])
        per_queue = np.sort(busy * (firsts * ways + [any(p.onward) for p in self.services]))
        occupied = min(len(per_queue), self.problem.level + int((~self.problem.watched).sum()))
        arrivals = (1 + np.count_nonzero(p.start) * firsts[q] for q, p in self.sources.items())
        return float(per_queue[-occupied:].sum() + sum(arrivals))

    @property
    def width(self) -> float:
        """About the states in a cut across the longest axis, which sets the cost of elimination."""
        watched = self.problem.watched
        spread = max(np.count_nonzero(self.extents[watched] >= self.problem.level / 2), 1)
        return self.states * min(spread / (1 + self.extents.max()), 1)
