"""An answer, with what a decision needs beside it."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rarequeue._api.path import Lateness, TypicalPath, blame, causes_of_lateness, traced
from rarequeue._api.points import Effort
from rarequeue._api.search.span import Span
from rarequeue._api.sensitivity import REL_ERROR, Sensitivity, differences
from rarequeue._api.sweep import Point, Sweep, swept
from rarequeue._checks import InputError
from rarequeue._inference.estimate import BufferSize, Estimate, Figure, Setting, ShockShare
from rarequeue._inference.stopping import Goal
from rarequeue._model.parameters import parameter
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Failure, Loss, Percentile
from rarequeue._simulation.session import Session

if TYPE_CHECKING:
    from rarequeue._api.executors import Workers

_CURVE_POINTS = 8
_AROUND = 3.0


@dataclass(frozen=True)
class Findings:
    """Each extra is None if it was not asked for, or if `warnings` says why it could not be had."""

    asked: Problem
    result: Estimate
    curve: Sweep | None = None
    path: TypicalPath | None = None
    sensitivity: Sensitivity | None = None
    causes: Lateness | None = None
    # The shocks that make customers late. The `causes` are of those who are late without one.
    shocks: tuple[ShockShare, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def problem(self) -> Problem:
        """The probability question at the level, setting or time that the answer gives."""
        asked, result = self.asked, self.result
        if isinstance(result, Setting):
            return parameter(asked, result.parameter).at(result.setting)
        if isinstance(asked.question, Percentile):
            return Problem(asked.network, asked.question._delay(result.value))
        return asked.at_level(result.level) if isinstance(result, BufferSize) else asked

    @property
    def estimate(self) -> Estimate:
        """The result as a plain `Estimate`, without the further fields of a size."""
        return Estimate(
            **{field.name: getattr(self.result, field.name) for field in fields(Estimate)}
        )

    def extended(
        self, wanted: set[str], effort: Effort, session: Session, workers: "Workers | None"
    ) -> "Findings":
        """Returns these findings with the `wanted` extras, which share the session's time. An extra
        that fails becomes a warning, so the answer is never lost."""
        found, problem, blamed = self, self.problem, None
        rough = replace(effort, goal=Goal(max(effort.goal.rel_error or 0, REL_ERROR)))
        names = [name for name in ("curve", "path", "causes", "sensitivity") if name in wanted]
        for done, name in enumerate(names):
            if session.interrupted:
                break
            own = session.branch(session.seed, session.seconds_left / (len(names) - done))
            try:
                if session.expired:
                    raise InputError("time ran out before it. Allow more time.")
                if name == "curve":
                    found = replace(found, curve=self._curve(effort, own, workers))
                elif name == "path":
                    blamed = blame(problem, self.result, own)
                    found = replace(found, path=traced(own, blamed))
                elif name == "causes":
                    shocks, calm = blamed or blame(problem.checked(), self.result, own)
                    found = replace(found, shocks=shocks)
                    found = replace(found, causes=causes_of_lateness(calm, own) if calm else None)
                else:
                    timed = self.asked.name == "percentile"
                    slopes = differences(
                        self.asked if timed else problem, self.result, rough, own, workers
                    )
                    found = replace(
                        found, sensitivity=slopes, warnings=found.warnings + slopes.warnings
                    )
            except (InputError, MemoryError) as error:
                cause = error if isinstance(error, InputError) else "memory ran out."
                lacking = f"There {'are' if name == 'causes' else 'is'} no {name}: {cause}"
                found = replace(found, warnings=(*found.warnings, lacking))
        return found

    def _curve(self, effort: Effort, session: Session, workers: "Workers | None") -> Sweep | None:
        problem, shares = self.problem, np.arange(1, _CURVE_POINTS + 1) / _CURVE_POINTS
        if isinstance(self.result, BufferSize):
            return None
        goal = effort.goal if effort.goal.runs else Goal(0.05)
        each = Effort(effort.method, goal, session.seconds_left, shared=True)
        if isinstance(self.result, Setting):
            around = self._around(self.result, session)
            return swept(self.asked, {self.result.parameter: around}, each, session, workers)
        if problem.formula:
            raise InputError("a formula has no level to vary. Use sweep.")
        if isinstance(problem.question, Failure):
            if not problem.over:
                return None
            return swept(
                problem, {"over": (shares * problem.over).tolist()}, each, session, workers
            )
        name, top, least = "level", problem.level, problem.start_content + 1
        if isinstance(problem.question, Loss):
            pairs = zip(problem.network.queues, problem.watched, strict=True)
            queue = min((queue for queue, seen in pairs if seen), key=lambda each: each._capacity)
            if math.isinf(queue._capacity):
                raise InputError(
                    "it would vary a capacity, and no watched queue has one. Use sweep."
                )
            name, top = f"{queue.name}.capacity", int(queue._capacity)
        values = sorted({max(round(share * top), least) for share in shares})
        if len(self.result.delays) >= _CURVE_POINTS:
            return self._own_curve()
        if isinstance(problem.question, Delay):
            name, values = "over", (shares * problem.question.over).tolist()
        return swept(problem, {name: values}, each, session, workers)

    def _around(self, result: Setting, session: Session) -> list[float]:
        """Returns settings on both sides of the answer, as far as the probability changes by a
        factor of about 20."""
        span = Span.of_model(
            parameter(self.problem, result.parameter), self.problem.network, session
        )
        own = span.approximation(result.setting)
        logs = own + min(_AROUND, -own / 2), own - _AROUND
        ends = [span.approximately_at(log, result.setting) for log in logs]
        width = max(min(abs(end - result.setting) for end in ends), 0.02 * result.setting)
        width = max(min(width, 0.6 * result.setting), 3 * span.counted)
        offsets = np.linspace(-width, width, _CURVE_POINTS - 1).tolist()
        return sorted({span.clipped(result.setting + offset) for offset in offsets})

    def _own_curve(self) -> Sweep:
        """The shorter delays, as the answer's own runs found them."""
        whole = replace(self.estimate, delays=(), check=None, stages=(), diagnostics=None)
        points = tuple(
            Point(
                {"over": point.over},
                replace(whole, **{f.name: getattr(point, f.name) for f in fields(Figure)}),
                None,
            )
            for point in self.result.delays
        )
        return Sweep(points, whole.reliable, (), whole.seed, units=(self.asked.network.time_unit,))
