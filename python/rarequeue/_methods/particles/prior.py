"""The first guess of h, from the model alone.

It is a subsolution in the sense of Dean and Dupuis, "Splitting for rare event simulation: a large
deviation approach to design and analysis": it decays at the right rate, and errs on the high side.
"""

import math
from dataclasses import replace

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._methods.particles.approach import approach
from rarequeue._methods.particles.atlas import GRID, Atlas, Term
from rarequeue._methods.particles.worths import Family, Worths
from rarequeue._model.regeneration import usual_contents
from rarequeue._simulation.machine import Machine, Piece

# A way to the rare event is left out if it is this many e-folds less likely than the best.
RELEVANT = 10.0
MOST_PIECES = 24
_MOST_RIVALS = 4
_TANGENTS = 8


def steered(machine: Machine, tilting: bool) -> Flags:
    """No amount of splitting finds one very long time, so a heavy tail is always stretched."""
    return np.array([tilting or math.isfinite(timer.horizon) for timer in machine.laws])


def level_atlas(machine: Machine, tilting: bool, factor: float = 1.0) -> Atlas:
    """For a level to reach, or a capacity to fill. `factor` scales every decay."""
    problem, network = machine.problem, machine.network
    worths, usual = Worths(machine, problem.level), usual_contents(network)
    watched = problem.watched & problem.fed
    pace = np.zeros(machine.feature_count)
    if problem.name == "loss":
        finite = np.flatnonzero(watched & np.isfinite(network._capacities))
        goals = [(np.arange(len(usual)) == q, network._capacities[q]) for q in finite]
        pace[finite] = 1 / (network._capacities[finite] + 1)
    else:
        goals = [(watched, float(problem.level))]
        pace[: len(usual)] = watched / problem.level
    ways = [_Way(worths, counted, level, usual, factor) for counted, level in goals]
    best = min(ways, key=lambda way: way.rarity)
    ways = [way for way in ways if way.rarity <= best.rarity + RELEVANT]
    ways = sorted(ways, key=lambda way: way.rarity)[:_MOST_RIVALS]
    terms = [term for way in ways for term in way.terms(MOST_PIECES // len(ways))]
    pieces, offsets = pieces_of(machine, terms, tilting)
    for way in ways:
        # Whatever the clocks say, a state one customer short of the level is worth a good deal.
        steep = way.family.decay + 1
        slopes = np.zeros(machine.feature_count)
        slopes[: len(usual)] = steep * way.counted
        pieces.append(replace(pieces[0], slopes=slopes))
        offsets.append(np.full(len(GRID), -steep * way.level - 1))
    lowest = min(float(usual @ best.counted) / best.level, 0.95)
    by_fastest = problem.name == "loss" and len(ways) > 1
    if len(ways) == 1 and best.approach:
        pace[: len(usual)] = best.approach.pace
    return Atlas(
        [pieces], np.array([offsets]), [pace], best.rarity, best.family.decay, lowest, by_fastest
    )


def pieces_of(
    machine: Machine, terms: list[Term], tilting: bool
) -> tuple[list[Piece], list[Reals]]:
    merged = distinct(terms)
    pieces = [machine.piece(term.log_worths, steer=steered(machine, tilting)) for term in merged]
    return pieces, [term.offset for term in merged]


def distinct(terms: list[Term]) -> list[Term]:
    """Terms with the same worths become one. The first has none, as the core requires."""
    nothing = np.zeros(len(terms[0].log_worths))
    merged = [Term(nothing, np.full(len(GRID), -1e9))]
    for term in terms:
        for i, other in enumerate(merged):
            if np.allclose(term.log_worths, other.log_worths, rtol=1e-6, atol=1e-9):
                merged[i] = Term(other.log_worths, np.maximum(other.offset, term.offset))
                break
        else:
            merged.append(term)
    return merged


def layered(rows: Reals, log_worth_of_goal: float, usual: Reals, goal: float = 1.0) -> list[Term]:
    """A piece that leaves more queues alone takes over where those queues are nearly empty.

    Far from the goal it counts for more, because there is time for more ways to get there.
    """
    top = rows[0]
    bonus = 0.5 * np.log1p(log_worth_of_goal * np.maximum(1 - GRID / goal, 0))
    return [
        Term(
            row,
            (top - row) @ usual
            - log_worth_of_goal
            + bonus * min(float((top - row).sum() / max(top.max(), 1e-9)), 6),
        )
        for row in rows
    ]


class _Way:
    """How the `counted` queues come to hold `level` customers."""

    def __init__(
        self, worths: Worths, counted: Flags, level: float, usual: Reals, factor: float
    ) -> None:
        self.worths, self.counted, self.level, self.usual = worths, counted, level, usual
        self.factor = factor
        roomy = counted & (worths.network._capacities >= level)
        self.holders = roomy if roomy.any() else counted
        order = [q for q in np.argsort(worths.decays).tolist() if self.holders[q]]
        found = [worths.family(q, self.holders).scaled(factor) for q in order[: _MOST_RIVALS + 1]]
        self.family, *self.rivals = sorted(found, key=lambda family: family.decay)
        self.tangents = self._tangents(self.family)
        self.approach = None
        if counted.sum() == 1 and worths.is_fed_from_afar(self.family.queue):
            self.approach = approach(worths, self.family, level, usual, 1.0)
        climb = self.family.decay * max(level - float(usual @ counted), 0)
        self.rarity = -float(self.tangents[0].offset[0]) if self.tangents else climb

    def terms(self, most: int) -> list[Term]:
        log_goal = self.family.decay * self.level
        if self.approach and most == MOST_PIECES:
            terms = [term.lowered_by(log_goal) for term in self.approach.terms]
        else:
            rows = self.worths.pieces(self.family, self.counted, self.holders, most)
            terms = layered(rows, log_goal, self.usual)
        if most == MOST_PIECES:
            terms += self.tangents
            terms += [self._alone(rival, -rival.decay * self.level) for rival in self.rivals]
        return [*terms, Term(np.zeros(len(self.usual)), np.full(len(GRID), -self.rarity))]

    def _alone(self, family: Family, offset: float) -> Term:
        log_worths = self.worths.alone(family)
        bystanders = (family.decay * self.counted - log_worths) @ self.usual
        return Term(log_worths, np.full(len(GRID), offset + bystanders))

    def _tangents(self, family: Family) -> list[Term]:
        """With many servers, each customer is worth more than the last until all are busy."""
        queue, worths = family.queue, self.worths
        most = min(
            worths.servers[queue], self.level - self.usual @ self.counted + self.usual[queue]
        )
        least = max(min(self.usual[queue], most), 0.5)
        if most < max(4, least + 2):
            return []
        counts = np.linspace(least, most, _TANGENTS + 1)
        decays = np.array([worths.with_servers(queue, count) for count in counts]) * self.factor
        decays = np.minimum(decays, family.decay) * (counts > least)
        steps = np.diff(counts) * (decays[1:] + decays[:-1]) / 2
        others = self.usual @ self.counted - self.usual[queue]
        beyond = family.decay * (self.level - others - most)
        to_go = np.append(np.cumsum(steps[::-1])[::-1], 0) + beyond
        return [
            self._alone(replace(family, decay=decay), -left - decay * (count + others))
            for count, decay, left in zip(counts[:-1], decays, to_go, strict=False)
        ]
