"""The error for bad input, and the checks that raise it."""

import math
import numbers
import reprlib
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

_T = TypeVar("_T")

# Wide enough for any unit of time, and narrow enough that products of rates stay finite.
SMALLEST = 1e-30
LARGEST = 1e30


class InputError(ValueError):
    """A model, question or option that cannot be used. The message says where, why, and the fix."""


class ImpossibleError(InputError):
    """The event that is asked about can never happen."""


class CertainError(InputError):
    """The event is there from the start, or a queue grows without bound."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Puts `place` before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def shown(value: object) -> str:
    """A value as a message quotes it, cut short if it is long."""
    if isinstance(value, str):
        return '"' + repr(value if len(value) <= 60 else value[:57] + "...")[1:-1] + '"'
    if isinstance(value, int) and value.bit_length() > 200:
        return f"a number of {value.bit_length()} bits"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def _refusal(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} is {shown(value)}. Give {wanted}.")


def number(name: str, value: Any, low: float, high: float, wanted: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _refusal(name, value, f"{wanted or 'a number'}, not a {type(value).__name__}")
    real: Any = value
    if not low <= real <= high:
        raise _refusal(name, value, wanted or f"a number from {low:g} to {high:g}")
    try:
        return float(value)
    except OverflowError:
        raise _refusal(name, value, "a smaller number") from None


def positive(name: str, value: Any) -> float:
    # The margin is for rounding: the reciprocal of one limit is not quite the other.
    low, high = SMALLEST * (1 - 1e-12), LARGEST * (1 + 1e-12)
    return number(name, value, low, high, "a positive number (1e-30 to 1e30)")


def probability(name: str, value: Any) -> float:
    return number(name, value, 0, 1, "a probability from 0 to 1")


def whole(name: str, value: Any, low: int, high: int) -> int:
    wanted = f"a whole number from {low:,} to {high:,}"
    number(name, value, low, high, wanted)
    if value != math.floor(value):
        raise _refusal(name, value, wanted)
    return int(value)


def listed(name: str, values: Any, fewest: int, most: int) -> Sequence[Any]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Collection):
        raise _refusal(name, values, "a list")
    if not fewest <= len(values) <= most:
        raise InputError(f"{name} has {len(values):,} entries. Give {fewest:,} to {most:,}.")
    return tuple(values)


def by_name(name: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
        raise _refusal(name, table, "a table of names and values")
    return dict(table)


def instance(name: str, value: object, kind: type[_T], wanted: str) -> _T:
    if not isinstance(value, kind):
        raise _refusal(name, value, wanted)
    return value


def folded(name: str) -> str:
    """Returns a name without its case, spaces, hyphens and underscores, for loose matching."""
    return "".join(
        unicodedata.normalize("NFKC", name).casefold().replace("_", "").replace("-", "").split()
    )


def one_of(
    what: str, name: Any, choices: Collection[str], synonyms: Sequence[tuple[str, str]] = ()
) -> str:
    """The choice that `name` is, but for its case and spacing. The error suggests the one that it
    is a synonym of, or else the nearest."""
    if isinstance(name, str):
        alike = [name] if name in choices else [c for c in choices if folded(c) == folded(name)]
        if len(alike) == 1:
            return alike[0]
    import difflib

    lowered = {choice.lower(): choice for choice in choices}
    near = isinstance(name, str) and difflib.get_close_matches(name[:99].lower(), lowered, n=1)
    typed = folded(name) if isinstance(name, str) else ""
    meant = [right for tried, right in synonyms if right in choices and tried == typed]
    meant += [lowered[word] for word in near or ()]
    hint = f" Did you mean {shown(meant[0])}?" if meant else ""
    listing = ", ".join(list(choices)[:20]) + (", ..." if len(choices) > 20 else "")
    raise InputError(f"unknown {what} {shown(name)}.{hint} Valid: {listing or 'none'}.")


def settle(frozen: object, **fields: object) -> None:
    """Stores checked values in a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
