"""The guess h of what each state is worth, in the form that the core takes and learning amends."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._simulation.machine import Machine, Piece

# The values of the progress at which the offsets are given.
GRID = np.linspace(0, 1, 129)
_SHORTEST_LEG, _SHORT_LEG, _LONGEST_LEG = 3, 6, 256


@dataclass(frozen=True)
class Term:
    """log h = `offset` + `log_worths` . contents."""

    log_worths: Reals
    offset: Reals  # on GRID

    def lowered_by(self, amount: float | Reals) -> "Term":
        return Term(self.log_worths, self.offset - amount)


@dataclass(frozen=True)
class Atlas:
    """One guide for the runs with no tagged customer, then one for each queue that may hold one."""

    pieces: list[list[Piece]]
    offsets: Reals  # by guide, piece and GRID
    paces: list[Reals]
    rarity: float  # minus the log of the expected answer, roughly
    decay: float  # of h, per customer
    lowest: float = 0.0  # the progress of a usual state
    by_fastest: bool = False
    highest: float = 1.0  # the progress at the rare event
    tag_chance: float = 1.0
    log_ceiling: float = 3.0
    wait_chances: tuple[float, ...] = ()  # these take the place of tagging

    @classmethod
    def flat(cls, machine: Machine) -> "Atlas":
        """Every state is worth the same, so the runs are plain ones."""
        offsets = np.zeros((1, 1, len(GRID)))
        return cls([[machine.plain_piece()]], offsets, [np.zeros(machine.feature_count)], 0.0, 0.0)

    def lowered(self, machine: Machine) -> list[_core.Guide]:
        return [
            machine.guide(*parts, self.by_fastest)
            for parts in zip(self.pieces, self.offsets, self.paces, strict=True)
        ]

    def amended(self, offsets: Reals) -> "Atlas":
        return replace(self, offsets=offsets)

    @property
    def stages(self) -> int:
        """The answer falls by about e^2 from one to the next."""
        return min(math.ceil(max(self.rarity, 1) / 2), 2000)

    @property
    def log_encore(self) -> float:
        """What follows the first score is cheap beside the climb, so it is tried more often."""
        return math.log1p(self.rarity / 2) / 2

    def stride(self, machine: Machine) -> float:
        """The events in which the logarithm of h moves by about a quarter."""
        return machine.events_per_customer / max(self.decay, 0.01) ** 2 / 8

    def leg(self, machine: Machine) -> int:
        """Looking at h costs several events, so only a very steep one gets the shortest legs."""
        stride = self.stride(machine)
        return _SHORTEST_LEG if stride < 0.25 else int(min(max(stride, _SHORT_LEG), _LONGEST_LEG))
