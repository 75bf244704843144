"""Pickling a frozen dataclass by its fields alone."""

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class Uncached:
    """What it has cached is private, and may mean something else in another release."""

    def __getstate__(self) -> dict[str, Any]:
        return self._fields_among(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._fields_among(state))

    def _fields_among(self, state: dict[str, Any]) -> dict[str, Any]:
        return {f.name: state[f.name] for f in dataclasses.fields(self) if f.name in state}
