"""Which columns of a log to read, and how."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from rarequeue import _checks as check
from rarequeue._checks import InputError
from rarequeue._io.logs.cells.dates import DATE_ORDERS
from rarequeue._io.logs.cells.numbers import MARKS
from rarequeue._io.logs.cells.zones import zone_named
from rarequeue._model import units

COLUMN_OPTIONS = ("arrivals", "service", "response", "counts", "by", "waited")
_EXCLUSIVE = [("service", "response"), ("counts", "response"), ("counts", "gaps")]
_EXCLUSIVE += [("abandoned", "response"), ("abandoned", "counts")]


@dataclass(frozen=True)
class LogFormat:
    arrivals: str | None
    service: str | None = None
    gaps: bool = False
    arrival_unit: str | None = None
    service_unit: str | None = None
    decimal: str | None = None
    dates: str | None = None
    response: str | None = None
    counts: str | None = None
    by: str | None = None
    between: Sequence[Any] | None = None
    busiest: Any = None  # in seconds, or else in the log's own unit
    timezone: str | None = None
    skip_unreadable: bool = False
    auto: bool = False
    where: str | None = None
    abandoned: str | None = None
    waited: str | None = None
    log_format: str | None = None

    def __post_init__(self) -> None:
        for name in (*COLUMN_OPTIONS, "where", "abandoned", "log_format"):
            if isinstance(given := getattr(self, name), numbers.Integral):
                check.settle(self, **{name: f"${given}"})
            elif given is not None:
                check.instance(name, given, str, "text, or the number of a column")
        for name in ("arrival_unit", "service_unit"):
            if (unit := getattr(self, name)) is not None:
                with check.at(name):
                    check.settle(self, **{name: units.unit_named(unit)})
        for name, valid in (("decimal", tuple(MARKS)), ("dates", DATE_ORDERS)):
            if (value := getattr(self, name)) is not None:
                check.settle(self, **{name: check.one_of(name, value, valid)})
        if self.between is not None:
            check.settle(self, between=check.listed("between", self.between, 2, 2))
        if self.busiest is not None:
            with units.reading_in("s"):
                check.settle(self, busiest=units.time("busiest", units.unquoted(self.busiest)))
        if self.timezone is not None:
            zone_named(self.timezone)
        for one, other in _EXCLUSIVE:
            if getattr(self, one) and getattr(self, other):
                raise InputError(f"both {one} and {other} are given. Keep one.")
        if self.waited and not (self.abandoned or self.auto):
            raise InputError("waited is given, but not who gave up. Add abandoned, or drop it.")

    @property
    def zone(self) -> ZoneInfo | None:
        return None if self.timezone is None else zone_named(self.timezone)

    @property
    def durations(self) -> str | None:
        return self.service or self.response or None

    def flags(self) -> list[str]:
        """The options that are set, as a command gives them."""
        words = []
        for name, own in vars(self).items():
            values = [] if own is True else own if isinstance(own, tuple) else [own]
            words += [f"--{name.replace('_', '-')}", *map(str, values)] if own else []
        return words
