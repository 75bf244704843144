"""The chain of one queue or one source on its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._model.phases import Phases

BEYOND = -1

# Pairs of a phase and the servers in it, in ascending order and without the zeros.
_Busy = tuple[tuple[int, int], ...]
_Move = tuple[int, float]


@dataclass(frozen=True)
class Moves:
    """Row s lists where state s can go, and at what rate or chance. Rows are padded with 0."""

    targets: Integers
    weights: Reals

    @classmethod
    def of(cls, rows: list[list[_Move]]) -> "Moves":
        width = max(map(len, rows))
        table = np.array([row + [(0, 0.0)] * (width - len(row)) for row in rows], dtype=float)
        table = table.reshape(len(rows), width, 2)
        return cls(table[..., 0].astype(np.int64), table[..., 1])

    def from_states(self, states: Integers) -> Iterator[tuple[Integers, Integers, Reals]]:
        """Column by column: which of `states` have a move there, its targets and its weights."""
        for targets, weights in zip(self.targets.T, self.weights.T, strict=True):
            which = np.flatnonzero(weights[states])
            yield which, targets[states[which]], weights[states[which]]


@dataclass(frozen=True)
class Part:
    """The chain of one queue or source. Its states are ordered by their number of customers."""

    customers: Integers
    changes: Moves  # a phase ends and the time goes on
    completions: Moves  # a time ends, and the next one starts if somebody waits
    entries: Moves  # by chance: a customer comes. BEYOND if that leaves these states

    @classmethod
    def queue(cls, phases: Phases, servers: float, capacity: float, most: int) -> "Part":
        states = [
            (n, busy)
            for n in range(most + 1)
            for busy in _busy_states(len(phases), int(min(n, servers)))
        ]
        return cls._of(phases, states, servers, capacity, completed=1)

    @classmethod
    def source(cls, phases: Phases) -> "Part":
        """A source is a server that always has somebody waiting."""
        if phases.modulation:
            switches = Moves.of(
                [[(j, r) for j, r in enumerate(row) if r] for row in phases.switches]
            )
            arrivals = Moves.of([[(i, rate)] for i, rate in enumerate(phases.ends)])
            return cls(np.zeros(len(phases), dtype=np.int64), switches, arrivals, arrivals)
        return cls._of(phases, [(2, ((i, 1),)) for i in range(len(phases))], 1, 2, completed=0)

    @classmethod
    def _of(
        cls,
        phases: Phases,
        states: list[tuple[int, _Busy]],
        servers: float,
        capacity: float,
        completed: int,
    ) -> "Part":
        index = {state: i for i, state in enumerate(states)}
        firsts = [(phase, chance) for phase, chance in enumerate(phases.start) if chance]

        def begun(n: int, busy: _Busy, starts: bool, weight: float) -> list[_Move]:
            ways = [(_with(busy, phase, 1), chance) for phase, chance in firsts]
            return [
                (index.get((n, after), BEYOND), weight * chance)
                for after, chance in (ways if starts else [(busy, 1.0)])
            ]

        changes, completions, entries = [], [], []
        for i, (n, busy) in enumerate(states):
            change: list[_Move] = []
            complete: list[_Move] = []
            for phase, count in busy:
                rate, rest = phases.rates[phase] * count, _with(busy, phase, -1)
                if onward := phases.onward[phase]:
                    change.append((index[n, _with(rest, phase + 1, 1)], rate * onward))
                if onward < 1:
                    complete += begun(n - completed, rest, n > servers, rate * (1 - onward))
            changes.append(change)
            completions.append(complete)
            entries.append([(i, 1.0)] if n >= capacity else begun(n + 1, busy, n < servers, 1.0))
        customers = np.array([n * completed for n, _ in states])
        return cls(customers, Moves.of(changes), Moves.of(completions), Moves.of(entries))

    def filled(self, customers: int) -> Reals:
        """The chance of each state when that many enter the empty queue at once."""
        chances = np.zeros(len(self.customers))
        states, weights = np.zeros(1, dtype=np.int64), np.ones(1)
        for _ in range(customers):
            spread = weights[:, None] * self.entries.weights[states]
            states, where = np.unique(self.entries.targets[states][spread > 0], return_inverse=True)
            weights = np.bincount(where, spread[spread > 0]).astype(float)
        chances[states] = weights
        return chances


def _busy_states(phases: int, servers: int, first: int = 0) -> Iterator[_Busy]:
    """Every way to spread the servers over the phases from `first` on."""
    if not servers:
        yield ()
        return
    for phase in range(first, phases):
        for count in range(1 if phase + 1 < phases else servers, servers + 1):
            for rest in _busy_states(phases, servers - count, phase + 1):
                yield ((phase, count), *rest)


def _with(busy: _Busy, phase: int, change: int) -> _Busy:
    counts = dict(busy)
    counts[phase] = counts.get(phase, 0) + change
    return tuple(sorted(pair for pair in counts.items() if pair[1]))
