"""The likeliest path by which one queue fills, when the queues upstream take part.

A slow queue upstream cannot feed the rare event as it happens, so it first builds a backlog, and
then lets that go. The path is found backward from its end, as a fluid: each stretch has its own
worths, and lasts until some queue is empty. A queue that can only just keep up wanders off instead,
and must be back near empty at the end. So its worth is lowered, and the more as the end comes near.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._methods.dynamic_tilts.pieces import distinct_pieces, worths_between
from rarequeue._methods.particles.atlas import GRID, Term
from rarequeue._methods.particles.worths import Family, Worths
from rarequeue._simulation.machine import Machine

_MOST_STRETCHES = 6
_MOST_OPENINGS = 8
# No stretch's piece is held back by more than this outside its stretch.
_DEEPEST = 40.0


@dataclass(frozen=True)
class Approach:
    terms: list[Term]  # for an empty network that is worth about 1
    pace: Reals  # by queue


def approach(worths: Worths, family: Family, level: float, usual: Reals, goal: float) -> Approach:
    """The progress is `goal` when the bottleneck holds `level` customers."""
    decay = max(family.decay, 1e-6)
    rarity = decay * level
    stretches = _stretches(worths, family, level)
    backlogs = np.max([contents for _, contents in stretches], axis=0) > 0
    top = stretches[0][0]
    pace = top * backlogs / rarity
    pace[family.queue] = 1 / level
    ends = [float(contents @ pace) for _, contents in stretches] + [0.0]
    progress, width = GRID / goal, math.sqrt(max(decay, 0.5) / rarity)
    # A stretch hands over to the next at any of many steps, so it is worth that much more.
    bonus = 0.5 * np.log1p(rarity * np.maximum(1 - progress, 0))

    def term(log_worths: Reals, earlier: float, outside: Reals) -> Term:
        offset = (top - log_worths) @ usual + earlier * bonus - np.minimum(outside, _DEEPEST)
        return Term(log_worths, offset)

    def before(start: float) -> Reals:
        return (np.maximum(start - progress, 0) / width) ** 2 / 2

    def after(end: float) -> Reals:
        return (np.maximum(progress - end, 0) / width) ** 2 / 2

    def wander(left: float) -> float:
        """About how far a queue that just keeps up strays while the bottleneck gains that many."""
        return math.sqrt(2 * left / -math.expm1(-decay))

    straying = ~backlogs & (top > 0) & (family.log_ceilings - top < 2 / wander(level))
    strays = int(straying.sum())
    terms = [term(np.zeros(len(top)), len(stretches) + strays, np.zeros(len(GRID)))]
    for i, (log_worths, _) in enumerate(stretches[1:], 1):
        terms.append(term(log_worths, i + strays, before(ends[i + 1]) + after(ends[i])))
    base = stretches[1][0] if len(stretches) > 1 else np.zeros(len(top))
    for log_worths in _openings(worths, family, base, np.where(straying, top, 0)):
        earlier = 1 + int(np.count_nonzero(straying & (log_worths < top - 1e-9)))
        terms.append(term(log_worths, earlier, before(ends[1]) + after(ends[1])))
    # In fourfold steps of what is left to go.
    steps = max(min(math.ceil(math.log(level, 4) - 0.5), 4), 1)
    depth = np.minimum(-np.log(np.maximum(1 - progress, 1e-9)) / math.log(4), steps - 0.5)
    for step in range(steps):
        ceilings = np.maximum(
            family.log_ceilings - ~backlogs / wander(level / 4 ** (step + 0.5)), 0
        )
        log_worths = _worths(worths, family, np.arange(len(top)) == family.queue, ceilings)
        outside = 12 * np.maximum(np.abs(depth - step - 0.5) - 0.5, 0)
        terms.append(term(log_worths, 0, before(ends[1]) + outside))
    return Approach(terms, pace * goal)


def _openings(worths: Worths, family: Family, base: Reals, straying: Reals) -> list[Reals]:
    """A queue that strays is as far from empty when the bottleneck starts to fill as at any time
    later. These pieces get it there."""
    floors, ceilings = np.exp(np.maximum(base, straying)), np.exp(family.log_ceilings)
    rows = distinct_pieces(worths.network, floors, ceilings, _MOST_OPENINGS)
    logs = np.log([worths_between(worths.network, floors, ceilings)] if rows is None else rows)
    return [row for row in logs if (row > base - 1e-9).all() and (row > base + 1e-6).any()]


def _stretches(worths: Worths, family: Family, level: float) -> list[tuple[Reals, Reals]]:
    """The last first: its log worths, and the contents at its end."""
    contents = level * (np.arange(worths.machine.queue_count) == family.queue)
    found: list[tuple[Reals, Reals]] = []
    while contents.any() and len(found) < _MOST_STRETCHES:
        logs = _worths(worths, family, contents > 0, family.log_ceilings)
        found.append((logs, contents))
        draining = worths.machine.given_up(logs)[: len(logs)] < -1e-6
        roomy = np.isinf(worths.network._capacities)
        drifts = _drifts(worths, logs, (contents > 0) | (draining & roomy))
        growing = (contents > 0) & (drifts > 0)
        if not growing.any():
            break
        duration = float((contents[growing] / drifts[growing]).min())
        contents = contents - drifts * duration
        # A backlog within the noise of the flow is none.
        noise = np.sqrt(worths.network._traffic.offered * np.exp(logs) * duration)
        contents[contents < noise] = 0
    return found


def _worths(worths: Worths, family: Family, pushed: Flags, log_ceilings: Reals) -> Reals:
    ceilings = np.exp(log_ceilings)
    ceilings[family.queue] = math.exp(family.decay)
    return np.log(worths_between(worths.network, np.where(pushed, ceilings, 1), ceilings))


def _drifts(worths: Worths, log_worths: Reals, busy: Flags) -> Reals:
    """Under the tilt, with the `busy` queues at full speed and the others passing their flow on."""
    machine, network = worths.machine, worths.network
    rates = _tilted_rates(machine, log_worths)
    served = rates[: len(busy)] * worths.servers * busy
    outside = np.zeros(len(busy))
    outside[machine.source_queues] = rates[len(busy) :]
    routing = network._routing * np.exp(log_worths)
    routing /= (routing.sum(axis=1) + network._exits)[:, None]
    passing = routing * ~busy[:, None]
    inflows = np.linalg.solve(np.eye(len(busy)) - passing.T, outside + served @ routing)
    return (inflows - served) * busy


def _tilted_rates(machine: Machine, log_worths: Reals) -> Reals:
    """The slope of theta against the cumulant is 1 over the tilted mean."""
    return np.array(
        [
            (timer.theta_for_cumulant(y + 1e-4) - timer.theta_for_cumulant(y - 1e-4)) / 2e-4
            for timer, y in zip(machine.laws, machine.given_up(log_worths).tolist(), strict=True)
        ]
    )
