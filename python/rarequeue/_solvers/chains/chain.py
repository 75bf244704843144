"""The jump chain of a whole network, built for all its states at once."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._solvers.chains.parts import BEYOND, Part
from rarequeue._solvers.chains.space import Space


@dataclass(frozen=True)
class Chain(ABC):
    """States by rising content. From each, the chance of each next state and of each way out."""

    content: Integers
    row_starts: Integers
    columns: Integers
    chances: Reals
    to_overflow: Reals
    to_truncation: Reals  # an unwatched queue outgrows its extent
    start: Reals
    rates: Reals  # of leaving each state

    @abstractmethod
    def contents(self) -> Integers:
        """A row for each state, and a column for each queue."""


@dataclass(frozen=True)
class ProductChain(Chain):
    """The chain of a network of basic queues. Its state is that of each queue and each source."""

    parts: list[Part]
    local: list[Integers]  # by queue: its own state, in each of the chain's
    # By queue, if asked for: states, their rates of bringing it a customer, and what it finds.
    offers: dict[int, list[tuple[Integers, Reals, Integers]]]

    def contents(self) -> Integers:
        pairs = zip(self.parts, self.local, strict=False)
        return np.column_stack([part.customers[local] for part, local in pairs])


@dataclass(frozen=True)
class _Step:
    """One kind of move, from the states `rows`."""

    rows: Integers
    rates: Reals
    keys: Integers  # of the states after it
    content: Integers
    population: Integers


def build_chain(space: Space, offered_to: Iterable[int] = ()) -> ProductChain:
    return _Builder(space, offered_to).chain()


class _Builder:
    def __init__(self, space: Space, offered_to: Iterable[int]) -> None:
        self.offers: dict[int, list[Any]] = {queue: [] for queue in offered_to}
        self.space, self.problem = space, space.problem
        network = self.network = space.problem.network
        limits = zip(space.services, network._servers, network._capacities, strict=True)
        self.parts = [
            Part.queue(*queue, most) for queue, most in zip(limits, space.extents, strict=True)
        ]
        self.parts += [Part.source(phases) for phases in space.sources.values()]
        self.counted = [*self.problem.watched.tolist(), *[False] * len(space.sources)]
        # The population that keeps a run going: a cycle ends with the empty network, a window not.
        self.fewest = int(self.problem.per_cycle)
        self._enumerate()

    def _enumerate(self) -> None:
        """Sets each part's state, the content, the population and a unique key, for every state."""
        content = np.zeros(1, dtype=np.int64)
        grown: list[tuple[Any, Any]] = []
        for part, counted in zip(self.parts, self.counted, strict=True):
            room = self.problem.level - content if counted else np.full(len(content), np.inf)
            fitting = np.searchsorted(part.customers, room)
            parents = np.repeat(np.arange(len(content)), fitting)
            local = np.arange(len(parents)) - (np.cumsum(fitting) - fitting)[parents]
            content = content[parents] + counted * part.customers[local]
            grown.append((parents.astype(np.int32), local.astype(np.int32)))
        rows = np.argsort(content, kind="stable")
        self.content = content[rows]
        self.local: list[Integers] = []
        for parents, local in reversed(grown):
            self.local.insert(0, local[rows])
            rows = parents[rows]
        pairs = list(zip(self.parts, self.local, strict=True))
        self.population = np.sum([part.customers[local] for part, local in pairs], axis=0)

        # A key is a sum of random codes, one per part, so a move changes it by a difference.
        generator = np.random.default_rng(0)
        while True:
            self.codes = [generator.integers(-(2**63), 2**63, len(p.customers)) for p in self.parts]
            self.keys = np.zeros(len(self.content), dtype=np.int64)
            for codes, local in zip(self.codes, self.local, strict=True):
                self.keys += codes[local]
            self.by_key = np.argsort(self.keys)
            self.sorted_keys = self.keys[self.by_key]
            if np.diff(self.sorted_keys).all():
                return

    def chain(self) -> ProductChain:
        size = len(self.content)
        total, to_overflow = np.zeros(size), np.zeros(size)
        self.to_truncation = np.zeros(size)
        inner = []
        fewest = self.fewest
        for step in self._steps():
            rows, rates = step.rows, step.rates
            # Leaving out the moves that change nothing spares the solvers a subtraction.
            real = (step.keys != self.keys[rows]) & (self.population[rows] >= fewest)
            total[rows[real]] += rates[real]
            over = real & (step.content >= self.problem.level)
            to_overflow[rows[over]] += rates[over]
            going = real & ~over & (step.population >= fewest)
            if self.problem.until_watched_empty:
                going &= (step.content > 0) | (self.content[rows] == 0)
            columns = self.by_key[np.searchsorted(self.sorted_keys, step.keys[going])]
            inner.append((rows[going].astype(np.int32), columns.astype(np.int32), rates[going]))
        total += self.to_truncation + (self.population < fewest)

        # No state stands twice in one step, so each step fills one slot of its rows.
        slots = np.zeros(size + 1, dtype=np.int64)
        for rows, _, _ in inner:
            slots[1:][rows] += 1
        row_starts = np.cumsum(slots)
        slots[:] = row_starts
        all_columns = np.empty(row_starts[-1], dtype=np.int32)
        chances = np.empty(row_starts[-1])
        while inner:
            rows, columns, rates = inner.pop()
            all_columns[slots[rows]], chances[slots[rows]] = columns, rates / total[rows]
            slots[rows] += 1
        exits = to_overflow / total, self.to_truncation / total
        return ProductChain(
            self.content,
            row_starts,
            all_columns,
            chances,
            *exits,
            self._start(),
            total,
            self.parts,
            self.local[: len(self.network.queues)],
            self.offers,
        )

    def _steps(self) -> Iterator[_Step]:
        queues = len(self.network.queues)
        fed = list(self.space.sources)
        everyone = _Step(
            np.arange(len(self.keys)),
            np.ones(len(self.keys)),
            self.keys,
            self.content,
            self.population,
        )
        for p, part in enumerate(self.parts):
            for which, targets, rates in part.changes.from_states(self.local[p]):
                yield self._moved(everyone, which, p, self.local[p], targets, rates)
            for which, targets, rates in part.completions.from_states(self.local[p]):
                left = self._moved(everyone, which, p, self.local[p], targets, rates)
                if p >= queues:
                    queue = fed[p - queues]
                    yield from self._entered(left, queue, self.local[queue][which], 1.0)
                    continue
                if leaving := self.network._exits[p]:
                    yield _Step(
                        left.rows, rates * leaving, left.keys, left.content, left.population
                    )
                for queue in np.flatnonzero(self.network._routing[p]).tolist():
                    found = targets if queue == p else self.local[queue][which]
                    yield from self._entered(left, queue, found, self.network._routing[p, queue])

    def _entered(self, left: _Step, queue: int, found: Integers, chance: float) -> Iterator[_Step]:
        if queue in self.offers:
            self.offers[queue].append((left.rows, left.rates * chance, found))
        for which, targets, chances in self.parts[queue].entries.from_states(found):
            inside = targets != BEYOND
            yield self._moved(
                left, which[inside], queue, found, targets[inside], chance * chances[inside]
            )
            beyond = which[~inside]
            rows, rates = left.rows[beyond], left.rates[beyond] * chance * chances[~inside]
            # A watched queue outgrows its extent only by overflowing.
            if self.counted[queue]:
                yield _Step(rows, rates, self.keys[rows] + 1, left.content[beyond] + 1, rows + 1)
            else:
                self.to_truncation[rows] += rates * (self.population[rows] >= self.fewest)

    def _moved(
        self,
        step: _Step,
        which: Integers,
        p: int,
        before: Integers,
        after: Integers,
        weights: Reals,
    ) -> _Step:
        """The rows `which` of a step, once part p has moved too."""
        before, customers = before[which], self.parts[p].customers
        gained = customers[after] - customers[before]
        return _Step(
            step.rows[which],
            step.rates[which] * weights,
            step.keys[which] + self.codes[p][after] - self.codes[p][before],
            step.content[which] + gained * self.counted[p],
            step.population[which] + gained,
        )

    def _start(self) -> Reals:
        outside = self.network._outside_rates
        queues = np.arange(len(outside))
        starts = [
            ((queues == q).astype(np.int64), outside[q] / outside.sum()) for q in self.space.sources
        ]
        total = np.zeros(len(self.keys))
        for state, chance in starts if self.problem.start is None else [(self.problem.start, 1.0)]:
            laws = [part.filled(n) for part, n in zip(self.parts, state.tolist(), strict=False)]
            laws += [
                phases.after_arrival
                if self.problem.start is None and state[q]
                else np.array(phases.start)
                for q, phases in self.space.sources.items()
            ]
            rows = np.flatnonzero(self.population == state.sum())
            factors = [law[local[rows]] for law, local in zip(laws, self.local, strict=True)]
            total[rows] += chance * np.prod(factors, axis=0)
        return total
