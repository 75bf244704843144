"""Each station is up and down in turn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from rarequeue import _checks as check
from rarequeue._model import key_checks
from rarequeue._model.distributions import Distribution
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.rules.rule import FIRST_COME, Draws, Form, Key, Rule, Shortcut
from rarequeue._model.units import percent


@dataclass(frozen=True)
class Breakdowns(Rule):
    keys: ClassVar = {"breakdowns": Key(Form.NAMED_LAWS)}
    counts: ClassVar = ("down",)
    breakdowns: Mapping[str, Distribution] | None

    def __post_init__(self) -> None:
        if self.breakdowns is None:
            return
        with check.at("breakdowns"):
            table = key_checks.with_both(self.breakdowns, "up", "down", "Give the law of each.")
            check.settle(self, breakdowns={k: _checked(k, table[k]) for k in ("up", "down")})

    @property
    def _availability(self) -> float:
        assert self.breakdowns
        return 1 / (1 + self.breakdowns["down"].mean / self.breakdowns["up"].mean)

    def applied(self, dynamics: Dynamics) -> Dynamics:
        assert self.breakdowns
        return replace(dynamics, availability=self._availability, outage=self.breakdowns["down"])

    @property
    def phrase(self) -> str:
        return f"down {percent(1 - self._availability)} of the time"

    def allows(self, rank: int) -> Shortcut:
        return FIRST_COME | Shortcut.WHOLE_SERVICES | Shortcut.SEPARATE_STATIONS | Shortcut.CHAIN

    def lowered(self, draws: Draws) -> dict[str, Any]:
        return {"up": draws.cycle(**self.breakdowns) if self.breakdowns else -1}


def _checked(key: str, given: object) -> Distribution:
    law = key_checks.law_of_a_time(key, given)
    return key_checks.lasting(key, law, "there is no rate of breakdowns")
