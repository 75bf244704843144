"""A queue has several equal stations, and a balancer sends each customer to one of them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from rarequeue import _checks as check
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.rules.rule import Draws, Form, Key, Rule, Shortcut

_MOST_REPLICAS = 10_000
_BALANCES = ("random", "round-robin", "shortest", "two-choices")


@dataclass(frozen=True)
class Replicas(Rule):
    keys: ClassVar = {
        "replicas": Key(Form.COUNT, "number of replicas", "instances copies pods nodes machines"),
        "balance": Key(Form.WORD),
    }
    replicas: int
    balance: str

    def __post_init__(self) -> None:
        check.settle(
            self,
            replicas=check.whole("replicas", self.replicas, 1, _MOST_REPLICAS),
            balance=check.one_of("balance", self.balance, _BALANCES),
        )

    @property
    def _compared(self) -> int:
        """How many stations the balancer looks at."""
        return min(
            {"shortest": self.replicas, "two-choices": 2}.get(self.balance, 1), self.replicas
        )

    def applied(self, dynamics: Dynamics) -> Dynamics:
        in_turn = self.balance == "round-robin"
        return replace(dynamics, stations=self.replicas, pooled=self._compared, in_turn=in_turn)

    @property
    def phrase(self) -> str:
        return f"{self.replicas} replicas, {self.balance}" if self.replicas > 1 else ""

    def allows(self, rank: int) -> Shortcut:
        allowed = (
            Shortcut.LOCAL
            | Shortcut.NO_OVERTAKING
            | Shortcut.OWN_PACE
            | Shortcut.WHOLE_SERVICES
            | Shortcut.ONE_REGIME
            | Shortcut.CHAIN
        )
        blind = Shortcut.FIXED_OVERTAKERS | Shortcut.SEPARATE_STATIONS
        return allowed | blind if self._compared == 1 else allowed

    def lowered(self, draws: Draws) -> dict[str, Any]:
        pick = -1
        if self.replicas > 1 and self.balance in ("random", "two-choices"):
            random = self.balance == "random"
            weights = np.ones(self.replicas) if random else np.arange(1.0, self.replicas)
            pick = draws.choice(weights / weights.sum())
        return {"balance": self.balance, "pick": pick}
