"""The classes are served in their order, with or without preemption, or all share the servers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.rules.rule import Draws, Form, Key, Rule, Shortcut

_DISCIPLINES = ("fcfs", "priority", "preemptive", "sharing")


@dataclass(frozen=True)
class Disciplines(Rule):
    keys: ClassVar = {"discipline": Key(Form.WORD)}
    discipline: str

    def __post_init__(self) -> None:
        check.settle(self, discipline=check.one_of("discipline", self.discipline, _DISCIPLINES))

    @property
    def _ranked(self) -> bool:
        return self.discipline != "sharing"

    def applied(self, dynamics: Dynamics) -> Dynamics:
        preempts = self.discipline == "preemptive"
        return replace(dynamics, ranked=self._ranked, preempts=preempts, sharing=not self._ranked)

    def require_classes(self, classes: Sequence[str]) -> None:
        if self._ranked and not classes:
            raise InputError(
                f"discipline is {shown(self.discipline)}, which goes by the order of the classes, "
                "and there are none. List the classes, the most urgent first."
            )

    @property
    def phrase(self) -> str:
        return self.discipline

    def allows(self, rank: int) -> Shortcut:
        allowed = (
            Shortcut.LOCAL
            | Shortcut.WHOLE_SERVICES
            | Shortcut.ONE_REGIME
            | Shortcut.SEPARATE_STATIONS
            | Shortcut.CHAIN
        )
        if not self._ranked:
            return allowed
        allowed |= Shortcut.FIXED_OVERTAKERS | Shortcut.OWN_PACE
        return allowed if rank else allowed | Shortcut.NO_OVERTAKING

    def lowered(self, draws: Draws) -> dict[str, Any]:
        return {"discipline": self.discipline}
