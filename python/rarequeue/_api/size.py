"""The least buffer that meets a target."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._api.choice import choose
from rarequeue._api.estimate import MAX_SECONDS, estimate_fields
from rarequeue._checks import InputError
from rarequeue._inference.curve import Curve
from rarequeue._inference.estimate import Estimate, Figure, figure_fields
from rarequeue._inference.reading import LOG_TEN, Reading, scientific
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method, TiltMethod
from rarequeue._model.network import MOST_CUSTOMERS, Network
from rarequeue._model.questions import Overflow, Problem
from rarequeue._simulation.session import Session

MEASURES = ("overflow",)
_SCOUTING_RUNS = 4096
# Levels simulated above the expected answer, so that the noise cannot push it off the curve.
_HEADROOM = 2


@dataclass(frozen=True, kw_only=True, repr=False)
class CurvePoint(Figure):
    level: int

    def __repr__(self) -> str:
        return f"<level {self.level}: {self._summary()}>"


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


def size_buffer(
    network: Network,
    target: float,
    *,
    measure: Literal["overflow"] = "overflow",
    watch: str | Sequence[str] | None = None,
    start: Mapping[str, int] | None = None,
    until: Literal["empty", "watched-empty"] = "empty",
    method: str | Method = "auto",
    rel_error: float | None = None,
    runs: int | None = None,
    max_seconds: float = MAX_SECONDS,
    seed: int | None = None,
    threads: int | None = None,
) -> BufferSize:
    """The least level whose overflow probability is at most `target`.

    `watch`, `start` and `until` are those of `Overflow`; the other options, those of `estimate`.
    """
    check.one_of("measure", measure, MEASURES)
    problem = Problem(network, Overflow(1, watch=watch, start=start, until=until))
    session = Session(seed, threads, max_seconds)
    return find_size(problem, target, method, Goal.asked(rel_error, runs), session)


def find_size(
    problem: Problem, target: float, method: str | Method, goal: Goal, session: Session
) -> BufferSize:
    """The level of `problem` is ignored."""
    target = check.number(
        "target", target, 1e-300, 1 - 1e-9, "a probability from 1e-300 to below 1"
    )
    search = _Search(problem, math.log(target), session)
    chosen, reason = choose(method, problem.at_level(search.first_top).checked())
    assert isinstance(chosen, TiltMethod)
    curve, finding = search.simulate(chosen, goal)
    level = curve.answer
    low, high = curve.open_levels
    if curve.least_level is None:
        finding = replace(finding, reading=finding.reading.doubted(search.not_found(curve)))
    elif low < high:
        note = (
            f"The error bars cannot separate levels {low} to {high}: the target lies within them. "
            f"Level {high} is the safe choice; a smaller relative error may settle it."
        )
        finding = replace(finding, notes=(*finding.notes, note))
    return BufferSize(
        **estimate_fields(problem, finding, chosen, reason, session),
        level=level,
        level_interval=(low, high),
        target=target,
        curve=tuple(CurvePoint(**figure_fields(r), level=n) for n, r in curve.readings.items()),
    )


class _Search:
    def __init__(self, problem: Problem, log_target: float, session: Session) -> None:
        self.problem, self.log_target, self.session = problem, log_target, session
        self.lowest = problem.start_content + 1
        self.highest = int(min(problem.room, MOST_CUSTOMERS))
        self.first_top = max(min(self.lowest + 8, self.highest), self.lowest)

    def simulate(self, method: TiltMethod, goal: Goal) -> tuple[Curve, Finding]:
        """Scouts for a level just above the answer, then takes all below it from one stage."""
        with self.session.share_of_time(0.5):
            top = self._scout(method)
        while True:
            curve, finding = self._measure(method, top, goal)
            if curve.least_level is not None or self.session.expired or top == self.highest:
                return curve, finding
            if curve.answer < top:
                return curve, finding
            top = min(curve.guess + _HEADROOM, self.highest)

    def not_found(self, curve: Curve) -> str:
        value = scientific(curve.reading.log_value / LOG_TEN)
        if curve.answer == self.highest:
            raise InputError(
                f"the target is out of reach: the highest possible level, {self.highest:,}, has "
                f"probability {value}. Raise a capacity, or the target."
            )
        return (
            f"No level was seen to meet the target: the highest seen, {curve.answer}, has "
            f"probability {value}, so the buffer must be larger. Allow more time or more runs."
        )

    def _scout(self, method: TiltMethod) -> int:
        top = self.first_top
        while True:
            curve, _ = self._measure(method, top, Goal(None, _SCOUTING_RUNS))
            guess = min(curve.guess + _HEADROOM, self.highest)
            # A short way beyond a curve, its slope is a good guide.
            near = guess - self.lowest <= 1.5 * (top - self.lowest)
            if near or curve.answer < top or self.session.expired:
                return guess
            top = min(guess, self.lowest + 8 * (top - self.lowest))

    def _measure(self, method: TiltMethod, top: int, goal: Goal) -> tuple[Curve, Finding]:
        tuned = method._tune(self.problem.at_level(top), self.session)

        def curve_of(tally: _core.Tally) -> Curve:
            return Curve.of(tally, self.lowest, self.log_target)

        def read(tally: _core.Tally) -> Reading:
            return curve_of(tally).reading.doubted(*tuned.read(tally).doubts)

        def separated(tally: _core.Tally) -> bool:
            return len(set(curve_of(tally).open_levels)) == 1

        tally, reading = sample(tuned.drawer("curve"), read, goal, separated)
        return curve_of(tally), tuned.conclude(tally, reading)
