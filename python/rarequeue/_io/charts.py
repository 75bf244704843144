"""The curve that goes with an answer."""

import math
from dataclasses import dataclass, replace
from typing import Any

from rarequeue._api.findings import Findings
from rarequeue._api.sweep import Sweep
from rarequeue._inference.estimate import BufferSize, Figure, Setting, meets_target
from rarequeue._io.decision import Decision
from rarequeue._model import units
from rarequeue._model.parameters import parameter
from rarequeue._model.questions import Percentile

# By place along the axis, in order. A point that has no answer is None.
Curve = dict[Any, Figure | None]
_ROUGH = 0.1  # a search's trial with a larger error gives way to a sweep's point


@dataclass(frozen=True)
class Chart:
    title: str
    across: str
    unit: str  # along the axis
    up: str
    curves: dict[str, Curve]
    target: float | None = None
    # The place, the log10 of the value, and the words beside it.
    answer: tuple[float, float, str] | None = None


def chart_of_sweep(sweep: Sweep) -> Chart:
    first, *others = sweep.points[0].parameters
    curves: dict[str, Curve] = {}
    for point in sweep.points:
        label = ", ".join(f"{name} = {point.parameters[name]}" for name in others)
        curves.setdefault(label, {})[point.parameters[first]] = point.estimate
    up = next((point.estimate.quantity for point in sweep.points if point.estimate), "value")
    ordered = {label: _in_order(points) for label, points in curves.items()}
    return Chart("The answer, with its 95% band", first, (*sweep.units, "")[0], up, ordered)


def chart_of_size(result: BufferSize | Setting) -> Chart:
    points: Curve
    if isinstance(result, Setting):
        name, setting, bound = result.parameter, result.setting, result.bound
        unit, points = result.setting_unit, {point.setting: point for point in result.curve}
    else:
        name, setting, bound = "level", result.level, "least"
        unit, points = "", {point.level: point for point in result.curve}
    curves = {"": _in_order(points | {setting: result})}
    chart = Chart("The search is not settled", name, unit, result.quantity, curves, result.target)
    if not meets_target(result):
        return chart
    title = f"{setting:.4g} is the {bound} that meets {result.target:g}"
    answer = setting, result.log10, f"{setting:.4g}"
    return replace(chart, title=title, answer=answer) if result.reliable else chart


def chart_of(findings: Findings) -> Chart | None:
    problem, result = findings.problem, findings.result
    chart = chart_of_sweep(findings.curve) if findings.curve else None
    if isinstance(result, BufferSize | Setting):
        decision, sized = Decision(findings.asked, result), chart_of_size(result)
        own = sized.curves[""] if decision.varied.counted else {decision.setting: result}
        sharp = {at: point for at, point in own.items() if point and point.rel_error < _ROUGH}
        return replace(
            sized,
            title="The answer, with its 95% band",
            across=decision.subject,
            curves={"": _in_order(own | (chart.curves[""] if chart else {}) | sharp)},
            answer=sized.answer and (*sized.answer[:2], decision.written(decision.setting)),
        )
    if not chart:
        return None
    place = parameter(problem, chart.across).value or problem.level
    if chart.across == "over":
        title = "The chance of a longer delay, with its 95% band"
        chart = replace(chart, title=title, across="delay")
    if isinstance(findings.asked.question, Percentile):
        target = units.beyond(findings.asked.question.at)
        words = problem.network._time(place)
        return replace(chart, target=target, answer=(place, math.log10(target), words))
    curves = {"": _in_order(chart.curves[""] | {place: result})}
    return replace(
        chart, curves=curves, answer=(place, result.log10, "") if result.reliable else None
    )


def _in_order(points: Curve) -> Curve:
    """Numbers rise, and those that are the same but for rounding are one place."""
    if not all(isinstance(place, int | float) for place in points):
        return {str(place): point for place, point in points.items()}
    return dict(sorted({float(f"{at:.12g}"): point for at, point in points.items()}.items()))
