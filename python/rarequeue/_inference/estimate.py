"""The answer that a user gets."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rarequeue._inference.reading import LOG_TEN, Diagnostics, Reading, scientific
from rarequeue._inference.record import FORMAT, Record, parsed, restored
from rarequeue._model.units import percent


@dataclass(frozen=True, kw_only=True, repr=False)
class Figure:
    """A value with its error bar."""

    value: float
    log10: float
    rel_error: float
    interval: tuple[float, float]

    def __repr__(self) -> str:
        return f"<{self._summary()}>"

    def _row(self) -> dict[str, Any]:
        low, high = self.interval
        own = {"value": self.value, "log10": self.log10, "rel_error": self.rel_error}
        return {**own, "low": low, "high": high}

    def _summary(self) -> str:
        if self.rel_error == 0:
            return scientific(self.log10, 6)
        if self.log10 == -math.inf:
            high = self.interval[1]
            return "unknown" if high in (1, math.inf) else f"below {high:.2g}"
        if math.isinf(self.rel_error) and self.interval[0]:
            return f"above {self.interval[0]:.3g}"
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
class DelayPoint(Figure):
    """The share of customers whose delay exceeds `over`."""

    over: float

    def __repr__(self) -> str:
        return f"<over {self.over:.4g}: {self._summary()}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class SettingPoint(Figure):
    setting: float

    def __repr__(self) -> str:
        return f"<at {self.setting:.6g}: {self._summary()}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class Check(Figure):
    """A rough answer by another method, against which the estimate was held."""

    method: str

    def __repr__(self) -> str:
        return f"<Check {self._summary()} by {self.method}>"


@dataclass(frozen=True)
class ShockShare:
    """A slow or rare `cause`, in words, and the share of the answer that is due to it."""

    cause: str
    share: float


@dataclass(frozen=True)
class TimelineStep:
    """The step of an incident that ends at `time`, as means over its runs.

    `arrivals`, `failures` and the `percentiles` of the delay are of the requests that come in the
    step. `contents` are those at its end, and `congested` is the chance that the network then holds
    more than it usually ever does.
    """

    time: float
    arrivals: Figure
    failures: Figure
    congested: Figure
    percentiles: dict[str, Figure]
    contents: dict[str, Figure]


def stage_of(
    reading: Reading, name: str, level: int, runs: int, overflows: int, tilt: Any = None
) -> Stage:
    fields = figure_fields(reading)
    return Stage(**fields, name=name, level=level, runs=runs, overflows=overflows, tilt=tilt)


class Regimes(NamedTuple):
    """The mean time until a network tips over, if it can, and what the user is told of that."""

    tipping: CurvePoint | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def efficiency_ratio(stages: tuple[Stage, ...], reading: Reading) -> float | None:
    """The log of one run's second moment over the log of its mean."""
    if not stages or not -math.inf < reading.log_value < 0:
        return None
    return 2 + math.log1p((stages[-1].runs - 1) * reading.rel_error**2) / reading.log_value


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Figure, Record):
    """An answer, how far to trust it, and what it cost.

    `rel_error` is the standard error over the value, and `interval` covers 95%. `log10` holds
    where `value` underflows. If `reliable` is false, `warnings` gives the cause and advice.
    `quantity` says what the value is, such as "probability" or "mean wait (s)".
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
    delays: tuple[DelayPoint, ...] = ()
    shocks: tuple[ShockShare, ...] = ()
    quantity: str = "value"
    time_unit: str = ""  # of the model
    # If the network has two regimes: the mean time until the usual one ends, at that level.
    tipping: CurvePoint | None = None
    # Of an incident: its course, and a sentence on whether and when the network recovers.
    timeline: tuple[TimelineStep, ...] = ()
    recovery: str = ""
    # Those of the warnings that make it unreliable.
    _doubts: tuple[str, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        flag = "" if self.reliable else ", NOT RELIABLE"
        return f"<{type(self).__name__} {self._summary()} by {self.method}{flag}>"

    @classmethod
    def from_json(cls, text: str) -> "Estimate":
        """The result that `to_json` or `--json` gave, as a `BufferSize` or `Setting` if it was."""
        record = parsed(text)
        kind = Setting if "setting" in record else BufferSize if "curve" in record else Estimate
        return restored(kind, record)

    def _rows(self) -> list[dict[str, Any]]:
        names = ("reliable", "method", "runs", "events", "seconds", "seed")
        return [{**self._row(), **{name: getattr(self, name) for name in names}}]

    def _caption(self) -> list[str]:
        return [repr(self)[1:-1], *filter(None, [self.recovery]), *self.warnings]


@dataclass(frozen=True, kw_only=True, repr=False)
class BufferSize(Estimate):
    """The least `level` whose value is at most `target`, with the estimate at that level.

    `level_interval` holds the least and the greatest level that the error bars leave open.
    `curve` holds the value at each level.
    """

    level: int
    level_interval: tuple[int, int]
    target: float
    curve: tuple[CurvePoint, ...]

    def _summary(self) -> str:
        return f"level {self.level}: {super()._summary()}"

    def _rows(self) -> list[dict[str, Any]]:
        return [{"level": point.level, **point._row()} for point in self.curve]


@dataclass(frozen=True, kw_only=True, repr=False)
class Setting(Estimate):
    """The value of `parameter` that just meets `target`, with the estimate at that value.

    `bound` says whether the `setting` is the "least" or the "greatest" that does.
    `setting_interval` is what the error leaves open, and `curve` holds each value that was tried.
    If only a range of values meets the target, `setting` is its least and `up_to` its greatest.
    """

    parameter: str
    setting: float
    setting_interval: tuple[float, float]
    bound: str
    target: float
    curve: tuple[SettingPoint, ...]
    up_to: float | None = None
    setting_unit: str = ""  # such as "ms" or "per ms"

    def _summary(self) -> str:
        return f"{self.parameter} = {self.setting:.6g}: {super()._summary()}"

    def _rows(self) -> list[dict[str, Any]]:
        return [{self.parameter: point.setting, **point._row()} for point in self.curve]


def meets_target(result: BufferSize | Setting) -> bool:
    if result.log10 == -math.inf and result.rel_error:
        return result.reliable and result.interval[1] <= result.target
    return result.log10 <= math.log10(result.target) + 1e-12


def _exp(log_value: float) -> float:
    return math.exp(log_value) if log_value < 700 else math.inf
