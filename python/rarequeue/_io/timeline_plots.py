"""The panels of an incident's timeline."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rarequeue._inference.estimate import Estimate, Figure
from rarequeue._io.axes import across, legend

_MOST_LINES = 6


def _requests(axes: Any, result: Estimate) -> None:
    steps = result.timeline[1:]
    curves = {"arrive": [step.arrivals for step in steps], "fail": [s.failures for s in steps]}
    _curves(axes, result, curves)
    axes.set(title="Requests, by when they arrive", ylabel="requests in a step")


def _delays(axes: Any, result: Estimate) -> None:
    steps = result.timeline[1:]
    ats = dict.fromkeys(at for step in steps for at in step.percentiles)
    _curves(axes, result, {f"p{at}": [step.percentiles.get(at) for step in steps] for at in ats})
    axes.set(title="Their delay", ylabel=f"delay ({result.time_unit})")


def _contents(axes: Any, result: Estimate) -> None:
    steps = result.timeline
    curves = {name: [step.contents[name] for step in steps] for name in steps[0].contents}
    fullest = sorted(curves, key=lambda name: -max(own.value for own in curves[name]))
    _curves(axes, result, {name: curves[name] for name in fullest[:_MOST_LINES]})
    axes.set(title="Mean contents", ylabel="customers")


def _curves(axes: Any, result: Estimate, curves: Mapping[str, Sequence[Figure | None]]) -> None:
    """Each has its 95% band. A figure that is only a lower bound is left out."""
    times, lines = [step.time for step in result.timeline], []
    for figures in curves.values():
        values, low, high = np.transpose([_band(figure) for figure in figures])
        lines += axes.plot(times[-len(values) :], values)
        colour = lines[-1].get_color()
        axes.fill_between(times[-len(values) :], low, high, color=colour, alpha=0.3, linewidth=0)
    legend(axes, lines, list(curves))
    axes.set_ylim(0, None)
    across(axes, "time", times, result.time_unit)


def _band(figure: Figure | None) -> tuple[float, ...]:
    if figure and figure.rel_error < math.inf:
        return figure.value, *figure.interval
    return (0.0 if figure and not figure.value else math.nan,) * 3


PANELS = (_requests, _delays, _contents)
