"""The answer that a user gets."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from rarequeue._inference.reading import LOG_TEN, Diagnostics, Reading, percent, scientific

FORMAT = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class Figure:
    """A value with its error bar."""

    value: float
    log10: float
    rel_error: float
    interval: tuple[float, float]

    def _summary(self) -> str:
        if self.rel_error == 0:
            return scientific(self.log10, 6)
        if self.log10 == -math.inf:
            return f"at most {self.interval[1]:.3g}" if self.interval[1] < 1 else "unknown"
        return f"{scientific(self.log10)} ± {percent(self.rel_error)}"


def figure_fields(reading: Reading) -> dict[str, Any]:
    low, high = reading.log_interval
    return {
        "value": _exp(reading.log_value),
        "log10": reading.log_value / LOG_TEN,
        "rel_error": reading.rel_error,
        "interval": (_exp(low), _exp(high)),
    }


@dataclass(frozen=True, kw_only=True, repr=False)
class Stage(Figure):
    """One round of simulation: the tilt that it ran under, and what it found at its level."""

    name: str
    level: int
    runs: int
    overflows: int
    tilt: Any

    def __repr__(self) -> str:
        return f"<Stage {self.name} at level {self.level}, {self.runs:,} runs: {self._summary()}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class CurvePoint(Figure):
    level: int

    def __repr__(self) -> str:
        return f"<level {self.level}: {self._summary()}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class TailPoint(CurvePoint):
    """The share of time at or above a level, and the local correlation of being there."""

    correlation: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Check(Figure):
    """A rough answer by another method, against which the estimate was held."""

    method: str

    def __repr__(self) -> str:
        return f"<Check {self._summary()} by {self.method}>"


def stage_of(
    reading: Reading, name: str, level: int, runs: int, overflows: int, tilt: Any = None
) -> Stage:
    fields = figure_fields(reading)
    return Stage(**fields, name=name, level=level, runs=runs, overflows=overflows, tilt=tilt)


def efficiency_ratio(stages: tuple[Stage, ...], reading: Reading) -> float | None:
    """The log of one run's second moment over the log of its mean."""
    if not stages or not -math.inf < reading.log_value < 0:
        return None
    return 2 + math.log1p((stages[-1].runs - 1) * reading.rel_error**2) / reading.log_value


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Figure):
    """An answer, how far to trust it, and what it cost.

    `rel_error` is the standard error over the value, and `interval` covers 95%. `log10` holds
    where `value` underflows. If `reliable` is false, `warnings` gives the cause and advice.
    """

    reliable: bool
    warnings: tuple[str, ...]
    method: str
    reason: str
    kernel: str | None
    seed: int
    runs: int
    events: int
    seconds: float
    stages: tuple[Stage, ...]
    tilt: Any
    efficiency_ratio: float | None
    diagnostics: Diagnostics | None = None
    check: Check | None = None
    distribution: tuple[TailPoint, ...] = ()
    format: int = FORMAT

    def __repr__(self) -> str:
        flag = "" if self.reliable else ", NOT RELIABLE"
        return f"<{type(self).__name__} {self._summary()} by {self.method}{flag}>"

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it. An infinite number becomes None."""
        record: dict[str, Any] = plain(self)
        return record

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if is_dataclass(value):
        names = [field.name for field in fields(value) if not field.name.startswith("_")]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _exp(log_value: float) -> float:
    return math.exp(log_value) if log_value < 700 else math.inf
