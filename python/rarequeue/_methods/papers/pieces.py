"""The pieces of a subsolution.

A *piece* is the importance function h(x) = prod_i z[i]^x[i], with z = 1 outside. With m[i] the mean
z of where a customer goes from i, the tilted total rate exceeds the model's by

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
    gradients: Reals  # a row per piece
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
        top = factors_between(network, np.where(watched, best, 1.0), ceilings)
        # Left alone, a queue's share of the overflow has finite variance if its load is below
        # z / best^2. Those near that line are pushed too; in a small network, all are.
        alone = factors_between(
            network, np.where(holders & (ceilings == best), best, 1.0), ceilings
        )
        needed = (holders & (2 * best**2 > alone * ceilings)) | (top >= ceilings * (1 - 1e-9))
        for pushed in (needed | watched, needed):
            z_factors = distinct_pieces(network, np.where(pushed, top, 1.0), ceilings, most)
            if z_factors is not None:
                return cls(np.log(z_factors), pushed, math.log(best))
        order = np.array([q for q in np.argsort(steps_upstream(network))[::-1] if needed[q]])
        chain = []
        for count in np.unique(np.linspace(0, len(order), most // 2).round().astype(int)):
            floors = np.ones(len(top))
            floors[order[:count]] = top[order[:count]]
            chain.append(factors_between(network, floors, ceilings))
        return cls(np.log(chain), needed, math.log(best), complete=False)

    def unit_thickness(self, level: int) -> float:
        return min(math.log(level + 1) / max(self.decay, 1e-9), level / 2)


def factors_between(network: Network, floors: Reals, ceilings: Reals) -> Reals:
    """Solves z = min(ceilings, max(floors, mean z of the next place)).

    It iterates from below, and each round jumps to where the free queues would settle.
    """
    routing, exits = network._routing, network._exits
    z_factors = np.minimum(floors, ceilings)
    for _ in range(4 * len(floors) + 20):
        onward = routing @ z_factors + exits
        rising = (onward > z_factors * (1 + 1e-12)) & (z_factors < ceilings)
        if not rising.any():
            break
        free = (onward >= z_factors * (1 - 1e-12)) & (z_factors < ceilings)
        lift = np.linalg.solve(
            np.eye(int(free.sum())) - routing[np.ix_(free, free)],
            np.maximum(onward - z_factors, 0)[free],
        )
        # Stop where the first of them meets its ceiling.
        room = (ceilings - z_factors)[free]
        share = min(1.0, float((room / np.maximum(lift, room / 2)).min()))
        z_factors[free] = np.where(
            share * lift >= room * (1 - 1e-12), ceilings[free], z_factors[free] + share * lift
        )
    return z_factors


def distinct_pieces(network: Network, floors: Reals, ceilings: Reals, most: int) -> Reals | None:
    """Lists the pieces. It starts from the one that pushes every queue, and stops pushing one queue
    at a time. Returns None if there are more than `most`."""
    found: dict[bytes, Reals] = {}
    waiting = [floors > 1]
    tried = set()
    while waiting:
        pushed = waiting.pop()
        z_factors = factors_between(network, np.where(pushed, floors, 1.0), ceilings)
        key = np.rint(1e7 * np.log(z_factors)).astype(np.int64).tobytes()
        if key in found:
            continue
        found[key] = z_factors
        if len(found) > most:
            return None
        held_up = z_factors > (network._routing @ z_factors + network._exits) * (1 + 1e-9)
        for queue in np.flatnonzero(held_up):
            fewer = (z_factors >= floors * (1 - 1e-9)) & (floors > 1)
            fewer[queue] = False
            if fewer.tobytes() not in tried:
                tried.add(fewer.tobytes())
                waiting.append(fewer)
    return np.array(list(found.values()))
