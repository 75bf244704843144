"""The pieces of a subsolution.

A *piece* gives a customer at queue i a worth z[i], and the outside 1. With m[i] the mean worth of
where a customer goes from i, the tilted total rate exceeds the model's by

    the sum over i of (z[i] - m[i]) (flow[i] - busy[i] rate[i] / z[i]).

Weights stay bounded while no term is positive. That holds in every state for a queue that is left
alone, z = min(m, 1 / load), and while it is busy for a queue that is pushed, m <= z <= 1 / load.
So there is a piece for each set of pushed queues, and the blend hands over to a piece that leaves
a queue alone as that queue's content falls below a *thickness*. In a tandem of d queues the sets
give just the d + 1 pieces of Dupuis, Sezer and Wang.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Flags, Reals
from rarequeue._model.network import Network
from rarequeue._simulation.graph import steps_upstream


@dataclass(frozen=True)
class Pieces:
    log_worths: Reals  # a row per piece
    pushed: Flags
    decay: float
    complete: bool = True

    @classmethod
    def of(
        cls, network: Network, watched: Flags, holders: Flags, ceilings: Reals, most: int
    ) -> "Pieces":
        """`holders` are the watched queues with room for the whole overflow. If there are more
        pieces than `most`, it gives just those that push the first few queues."""
        best = ceilings[holders].min()
        top = worths_between(network, np.where(watched, best, 1.0), ceilings)
        # Left alone, a queue's share of the overflow has finite variance if its load is below
        # worth / best^2. Those near that line are pushed too; in a small network, all are.
        alone = worths_between(network, np.where(holders & (ceilings == best), best, 1.0), ceilings)
        needed = (holders & (2 * best**2 > alone * ceilings)) | (top >= ceilings * (1 - 1e-9))
        for pushed in (needed | watched, needed):
            worths = distinct_pieces(network, np.where(pushed, top, 1.0), ceilings, most)
            if worths is not None:
                return cls(np.log(worths), pushed, math.log(best))
        order = np.array([q for q in np.argsort(steps_upstream(network))[::-1] if needed[q]])
        chain = []
        for count in np.unique(np.linspace(0, len(order), most // 2).round().astype(int)):
            floors = np.ones(len(top))
            floors[order[:count]] = top[order[:count]]
            chain.append(worths_between(network, floors, ceilings))
        return cls(np.log(chain), needed, math.log(best), complete=False)

    def unit_thickness(self, level: int) -> float:
        return min(math.log(level + 1) / max(self.decay, 1e-9), level / 2)


def worths_between(network: Network, floors: Reals, ceilings: Reals) -> Reals:
    """Solves z = min(ceilings, max(floors, mean worth of the next place)).

    It iterates from below, and each round jumps to where the free queues would settle.
    """
    routing, exits = network._routing, network._exits
    worths = np.minimum(floors, ceilings)
    for _ in range(4 * len(floors) + 20):
        onward = routing @ worths + exits
        rising = (onward > worths * (1 + 1e-12)) & (worths < ceilings)
        if not rising.any():
            break
        free = (onward >= worths * (1 - 1e-12)) & (worths < ceilings)
        lift = np.linalg.solve(
            np.eye(int(free.sum())) - routing[np.ix_(free, free)],
            np.maximum(onward - worths, 0)[free],
        )
        # Stop where the first of them meets its ceiling.
        room = (ceilings - worths)[free]
        share = min(1.0, float((room / np.maximum(lift, room / 2)).min()))
        worths[free] = np.where(
            share * lift >= room * (1 - 1e-12), ceilings[free], worths[free] + share * lift
        )
    return worths


def distinct_pieces(network: Network, floors: Reals, ceilings: Reals, most: int) -> Reals | None:
    """From the piece that pushes every queue, lets go of one queue that is held up at a time."""
    found: dict[bytes, Reals] = {}
    waiting = [floors > 1]
    tried = set()
    while waiting:
        pushed = waiting.pop()
        worths = worths_between(network, np.where(pushed, floors, 1.0), ceilings)
        key = np.rint(1e7 * np.log(worths)).astype(np.int64).tobytes()
        if key in found:
            continue
        found[key] = worths
        if len(found) > most:
            return None
        held_up = worths > (network._routing @ worths + network._exits) * (1 + 1e-9)
        for queue in np.flatnonzero(held_up):
            fewer = (worths >= floors * (1 - 1e-9)) & (floors > 1)
            fewer[queue] = False
            if fewer.tobytes() not in tried:
                tried.add(fewer.tobytes())
                waiting.append(fewer)
    return np.array(list(found.values()))
