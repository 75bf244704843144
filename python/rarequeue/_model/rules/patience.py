"""A customer gives up if its service has not begun in time."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from rarequeue import _checks as check
from rarequeue._checks import InputError
from rarequeue._model import key_checks
from rarequeue._model.distributions import Distribution
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.key_checks import Laws
from rarequeue._model.rules.rule import FIRST_COME, Draws, Form, Key, Rule, Shortcut


@dataclass(frozen=True)
class Patience(Rule):
    keys: ClassVar = {
        "patience": Key(Form.LAW, "mean patience", "abandon abandonment reneging deadline")
    }
    patience: Laws | None

    def __post_init__(self) -> None:
        if self.patience is not None:
            check.settle(self, patience=key_checks.by_class("patience", self.patience, _checked))

    def applied(self, dynamics: Dynamics) -> Dynamics:
        return replace(dynamics, deadlines=self.patience)

    def require_fitting(self, dynamics: Dynamics) -> None:
        if dynamics.sharing:
            raise InputError(
                "patience is given, but under sharing every service begins at once, so nobody "
                "gives up. Drop one of the two."
            )

    @property
    def phrase(self) -> str:
        return "customers give up"

    def allows(self, rank: int) -> Shortcut:
        return FIRST_COME | Shortcut.SEPARATE_STATIONS | Shortcut.CHAIN

    def lowered(self, draws: Draws) -> dict[str, Any]:
        laws = {kind: key_checks.of_class(self.patience, kind) for kind in draws.classes}
        return {"deadlines": [draws.departure(k, law) if law else -1 for k, law in laws.items()]}


def _checked(key: str, given: object) -> Distribution:
    law = key_checks.law_of_a_time(key, given)
    key_checks.require_mean(key, law, "the queue's load is unknown")
    return law
