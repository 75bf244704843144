"""What every result can do: become JSON and come back, become a table, and show in a notebook."""

import dataclasses
import json
import math
import types
import typing
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

from rarequeue._checks import InputError, shown

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_T = TypeVar("_T")
# What a JSON null stands for in a field of numbers, where that is not infinity.
_NULLS = {"log10": -math.inf, "correlation": math.nan, "elasticity": math.nan}
# By field: what turns its plain data into an object of a layer that this one does not know.
REVIVERS: dict[str, Callable[[Any], Any]] = {}
_MOST_SHOWN_ROWS = 60


class Record:
    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it. An infinite number becomes None."""
        record: dict[str, Any] = plain(self)
        return record

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "Self | Record":
        """The result that `to_json` or `--json` gave."""
        return restored(cls, parsed(text))

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._rows())

    def _rows(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _caption(self) -> list[str]:
        return []

    def _repr_html_(self) -> str:
        from html import escape

        table = self.to_pandas().to_html(
            index=False, float_format="{:.4g}".format, max_rows=_MOST_SHOWN_ROWS
        )
        return "".join(f"<p>{escape(line)}</p>" for line in self._caption()) + table


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def parsed(text: str) -> dict[str, Any]:
    try:
        record = json.loads(text)
        version = record["format"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{shown(text)} is not a saved result. Give the JSON of one.") from None
    if version != FORMAT:
        raise InputError(
            f"the result has format {shown(version)}, and this release reads {FORMAT}. "
            "Upgrade rarequeue."
        )
    return dict(record)


def restored(kind: type[_T], record: Any) -> _T:
    try:
        result: _T = _revived(kind, record, "")
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"this is not the JSON of a {kind.__name__}: {error}. Load it with its own class."
        ) from None
    return result


def _revived(kind: Any, value: Any, name: str) -> Any:
    options = typing.get_args(kind)
    if name in REVIVERS:
        return REVIVERS[name](value)
    if isinstance(kind, types.UnionType):
        return None if value is None else _revived(options[0], value, name)
    if typing.get_origin(kind) is tuple:
        return tuple(_revived(options[0], entry, name) for entry in value)
    if typing.get_origin(kind) is dict:
        return {key: _revived(options[1], entry, "") for key, entry in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{key: _revived(hints[key], value[key], key) for key in hints if key in value})
    if kind is float:
        counted = name.startswith(("setting", "up_to")) and isinstance(value, int)
        return _NULLS.get(name, math.inf) if value is None else value if counted else float(value)
    return value
