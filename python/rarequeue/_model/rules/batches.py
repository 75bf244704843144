"""An outside arrival brings several customers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from rarequeue import _checks as check
from rarequeue._checks import InputError
from rarequeue._model import key_checks
from rarequeue._model.distributions import each, shares
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.rules.rule import FIRST_COME, Draws, Form, Key, Rule, Shortcut

MOST_BATCH, MOST_BATCH_SIZES = 100_000, 1_000


@dataclass(frozen=True)
class Batches(Rule):
    keys: ClassVar = {"batch": Key(Form.COUNT, "batch size")}
    batch: int | Mapping[str, Sequence[float]]

    def __post_init__(self) -> None:
        size = partial(check.whole, low=1, high=MOST_BATCH)
        if not isinstance(self.batch, Mapping):
            check.settle(self, batch=size("batch", self.batch))
            return
        with check.at("batch"):
            remedy = "Give them, or one whole number."
            table = key_checks.with_both(self.batch, "sizes", "probs", remedy)
            sizes = each("sizes", table["sizes"], size, 1, MOST_BATCH_SIZES)
            probs = shares(table["probs"], "size", len(sizes))
            check.settle(self, batch={"sizes": sizes, "probs": probs})

    @property
    def _sizes(self) -> list[tuple[int, float]]:
        """Each size that can come, and its chance."""
        if not isinstance(self.batch, Mapping):
            return [(self.batch, 1.0)]
        total = math.fsum(self.batch["probs"])
        pairs = zip(self.batch["sizes"], self.batch["probs"], strict=True)
        return [(int(size), chance / total) for size, chance in pairs if chance]

    def applied(self, dynamics: Dynamics) -> Dynamics:
        return replace(dynamics, batches=self._sizes)

    def require_fitting(self, dynamics: Dynamics) -> None:
        if not dynamics.has_arrivals:
            raise InputError(
                "batch is given, but only outside arrivals come in batches. Give the queue "
                "arrivals, or drop batch."
            )

    @property
    def phrase(self) -> str:
        return f"batches of {math.fsum(map(math.prod, self._sizes)):.3g}"

    def allows(self, rank: int) -> Shortcut:
        return FIRST_COME | Shortcut.WHOLE_SERVICES | Shortcut.CHAIN

    def lowered(self, draws: Draws) -> dict[str, Any]:
        return {"batches": any(size > 1 for size, _ in self._sizes)}
