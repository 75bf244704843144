"""The servers' speed depends on how many customers are in service."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from rarequeue import _checks as check
from rarequeue._model.distributions import each
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.rules.rule import Draws, Form, Key, Rule, Shortcut


@dataclass(frozen=True)
class Speeds(Rule):
    keys: ClassVar = {"speeds": Key(Form.NUMBERS)}
    speeds: Sequence[float] | None

    def __post_init__(self) -> None:
        if self.speeds is not None:
            speed = partial(check.number, low=1e-6, high=1e6)
            check.settle(self, speeds=each("speeds", self.speeds, speed, 1, MOST_CUSTOMERS))

    def applied(self, dynamics: Dynamics) -> Dynamics:
        assert self.speeds
        return replace(dynamics, speeds=self.speeds)

    @property
    def phrase(self) -> str:
        return "speed varies"

    def allows(self, rank: int) -> Shortcut:
        assert self.speeds
        # While anybody waits, all the servers are busy, and so their speed is fixed.
        allowed = (
            Shortcut.LOCAL
            | Shortcut.NO_OVERTAKING
            | Shortcut.FIXED_OVERTAKERS
            | Shortcut.SEPARATE_STATIONS
            | Shortcut.CHAIN
        )
        return allowed | Shortcut.ONE_REGIME if self.speeds[-1] == max(self.speeds) else allowed

    def lowered(self, draws: Draws) -> dict[str, Any]:
        return {"speeds": self.speeds or ()}
