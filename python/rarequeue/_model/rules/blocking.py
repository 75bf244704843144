"""A customer who finds this queue full keeps its server at the last one, until there is room."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.rules.rule import FIRST_COME, Draws, Form, Key, Outline, Rule, Shortcut


@dataclass(frozen=True)
class Blocking(Rule):
    keys: ClassVar = {"when_full": Key(Form.WORD)}
    when_full: str

    def __post_init__(self) -> None:
        check.settle(self, when_full=check.one_of("when_full", self.when_full, ("drop", "block")))

    def applied(self, dynamics: Dynamics) -> Dynamics:
        return replace(dynamics, blocks=dynamics.capacity < math.inf)

    @classmethod
    def require_sound(cls, network: Outline) -> None:
        blocked = network.routes & [each.blocks for each in network.dynamics]
        if loop := network.loop(blocked):
            raise InputError(
                f"{loop} can deadlock: each blocks the one before it when it is full, and then "
                'nobody can move. Give one of them when_full = "drop", or no capacity.'
            )
        for name, own, row in zip(network.names, network.dynamics, blocked, strict=True):
            if row.any() and own.sharing:
                raise InputError(
                    f"queue {shown(name)} sends to a queue that blocks, but under sharing a "
                    "customer has no server of its own to keep. Use another discipline, or drop."
                )

    @property
    def phrase(self) -> str:
        return "blocks when full"

    def allows(self, rank: int) -> Shortcut:
        return FIRST_COME | Shortcut.WHOLE_SERVICES | Shortcut.SEPARATE_STATIONS | Shortcut.CHAIN

    def lowered(self, draws: Draws) -> dict[str, Any]:
        return {"blocks": self.when_full == "block"}
