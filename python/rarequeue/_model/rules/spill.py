"""A customer who is turned away or gives up goes on to another queue."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from rarequeue import _checks as check
from rarequeue._checks import InputError
from rarequeue._model import key_checks
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.key_checks import Routes
from rarequeue._model.rules.rule import Draws, Form, Key, Outline, Rule, Shortcut


@dataclass(frozen=True)
class Spill(Rule):
    keys: ClassVar = {"spill": Key(Form.ROUTES)}
    spill: Routes | None

    def __post_init__(self) -> None:
        if self.spill is not None:
            check.settle(self, spill=key_checks.checked_routes(self.spill, "spill") or None)

    def applied(self, dynamics: Dynamics) -> Dynamics:
        return replace(dynamics, spill=self.spill or {})

    @classmethod
    def require_sound(cls, network: Outline) -> None:
        at_once = np.array([each.loses_at_once for each in network.dynamics])
        if loop := network.loop(network.spills & at_once[:, None]):
            raise InputError(
                f"the spills of {loop} form a loop, around which a customer could be turned away "
                "for ever in no time. Send retries through a queue with infinite servers, or drop "
                "a spill."
            )

    def allows(self, rank: int) -> Shortcut:
        allowed = Shortcut.LOCAL | Shortcut.NO_OVERTAKING | Shortcut.OWN_PACE | Shortcut.CHAIN
        return allowed | Shortcut.ONE_REGIME

    def lowered(self, draws: Draws) -> dict[str, Any]:
        return {"spills": [draws.departure(kind) if self.spill else -1 for kind in draws.classes]}
