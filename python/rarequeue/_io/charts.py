"""The curve that goes with an answer."""

import math
from dataclasses import dataclass, replace

from rarequeue._api.findings import Findings
from rarequeue._inference.estimate import BufferSize, Figure, Setting, meets_target
from rarequeue._io.decision import Decision
from rarequeue._model import units
from rarequeue._model.parameters import parameter
from rarequeue._model.questions import Percentile


@dataclass(frozen=True)
class Chart:
    title: str
    across: str
    points: dict[float, Figure]
    # The power of time on the horizontal axis: 1 for a time, and -1 for a rate.
    power: int = 0
    unit: str = "s"
    up: str = "probability"
    target: float | None = None
    # The place, the log10 of the value, and the words beside it.
    answer: tuple[float, float, str] | None = None
    doubted: tuple[float, ...] = ()


def chart_of_size(result: BufferSize | Setting) -> Chart:
    """Draws a size's curve from the result alone, so its axis has no unit."""
    points: dict[float, Figure]
    if isinstance(result, Setting):
        name, setting, bound = result.parameter, result.setting, result.bound
        points = {point.setting: point for point in result.curve}
    else:
        name, setting, bound = "level", result.level, "least"
        points = {point.level: point for point in result.curve}
    title = f"{setting:.4g} is the {bound} that meets {result.target:g}"
    if not meets_target(result):
        return Chart("Nothing was found to meet the target", name, points, target=result.target)
    answer = setting, result.log10, f"{setting:.4g}"
    return Chart(title, name, points, target=result.target, answer=answer)


def chart_of(findings: Findings) -> Chart | None:
    problem, result, unit = findings.problem, findings.result, findings.problem.network.time_unit
    found = [point for point in (findings.curve.points if findings.curve else ()) if point.estimate]
    estimates = {next(iter(p.parameters.values())): p.estimate for p in found if p.estimate}
    doubted = tuple(place for place, each in estimates.items() if not each.reliable)
    points: dict[float, Figure] = dict(estimates)
    if isinstance(result, BufferSize | Setting):
        decision, chart = Decision(findings.asked, result), chart_of_size(result)
        own = chart.points if decision.varied.counted else {decision.setting: result}
        return replace(
            chart,
            title="The probability, with its 95% band",
            across=decision.subject,
            points={**own, **points} | {at: p for at, p in own.items() if p.rel_error < 0.1},
            power=decision.varied.power,
            unit=unit,
            answer=chart.answer and (*chart.answer[:2], decision.written(decision.setting)),
            doubted=doubted,
        )
    if not points:
        return None
    name = next(iter(found[0].parameters))
    chart = Chart("The answer, with its 95% band", name, points, unit=unit, doubted=doubted)
    place = parameter(problem, name).value or problem.level
    if name == "over":
        title = "The chance of a longer delay, with its 95% band"
        chart = replace(chart, title=title, across="delay", power=units.TIME)
    elif problem.name == "mean-time":
        chart = replace(chart, up=f"mean time ({unit})")
    if isinstance(findings.asked.question, Percentile):
        target = units.beyond(findings.asked.question.at)
        words = problem.network._time(place)
        return replace(chart, target=target, answer=(place, math.log10(target), words))
    return replace(chart, answer=(place, result.log10, ""))
