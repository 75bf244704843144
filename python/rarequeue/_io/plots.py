"""Plots of results, by matplotlib."""

import math
from collections.abc import Iterable, Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from rarequeue._api.path import TypicalPath
from rarequeue._api.planning.result import Plan
from rarequeue._api.sensitivity import Sensitivity
from rarequeue._api.sweep import Sweep
from rarequeue._checks import InputError, shown
from rarequeue._inference.estimate import BufferSize, Estimate, Figure, Setting
from rarequeue._inference.reading import Z_95
from rarequeue._io.axes import across, legend, logarithmic, with_fonts_for_every_name
from rarequeue._io.charts import Chart, Curve, chart_of_size, chart_of_sweep
from rarequeue._io.plan_plots import panels_of
from rarequeue._io.timeline_plots import PANELS

if TYPE_CHECKING:
    import matplotlib.figure

_MOST_LINES = 8
_MOST_BARS = 12


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError(
            "plots need matplotlib, which is not installed. Run: pip install matplotlib"
        ) from None


def plot(
    *results: Estimate | Sweep | TypicalPath | Sensitivity | Chart | Plan,
) -> "matplotlib.figure.Figure":
    """One panel for each result, side by side.

    A `BufferSize`, `Setting` or `Sweep` gives its curve with a 95% band, an `Estimate` the
    convergence of its stages, a `TypicalPath` each queue's content, and a `Sensitivity` its
    elasticities. The answer to an `Incident` gives three panels of its timeline, and a `Plan`
    its rota and its objectives.
    """
    require_matplotlib()
    import matplotlib.figure

    kinds = {
        Chart: _chart,
        BufferSize: _size,
        Setting: _size,
        Estimate: _stages,
        Sweep: lambda axes, sweep: _chart(axes, chart_of_sweep(sweep)),
        TypicalPath: _path,
        Sensitivity: _elasticities,
    }

    def drawers(result: Any) -> Sequence[Any]:
        if isinstance(result, Plan):
            return panels_of(result)
        return PANELS if getattr(result, "timeline", ()) else [kinds.get(type(result))]

    panels = [(draw, result) for result in results for draw in drawers(result)]
    if not results or not all(draw for draw, _ in panels):
        raise InputError(f"plot was given {shown(results)}. Give one or more results of rarequeue.")
    # Names come from users, so a dollar sign in one must not start a formula.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figure = matplotlib.figure.Figure((4.8 * len(panels), 3.4), layout="constrained")
        for place, (draw, result) in enumerate(panels, 1):
            axes = figure.add_subplot(1, len(panels), place)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25)
            draw(axes, result)
        with_fonts_for_every_name(figure)
    return figure


def _ends(figures: list[Any]) -> tuple[Any, Any, Any]:
    """The logarithms of the values and of their intervals' ends, which hold below 1e-308 too."""
    logs = np.array([f.log10 if math.isfinite(f.log10) else np.nan for f in figures])
    margins = Z_95 * np.array([min(f.rel_error, 1e3) for f in figures])
    return logs, logs + np.log10(np.maximum(1 - margins, 0.01)), logs + np.log10(1 + margins)


def _curve(axes: Any, points: Curve) -> Any:
    """Joins the sound points, which alone set the scale."""
    places = [place for place, point in points.items() if _is_sound(point)]
    logs, low, high = _ends([points[place] for place in places])
    (line,) = axes.plot(places, logs, marker=".")
    axes.fill_between(places, low, high, color=line.get_color(), alpha=0.3, linewidth=0)
    return line


def _has_value(point: Figure | None) -> TypeGuard[Figure]:
    return point is not None and math.isfinite(point.log10)


def _is_sound(point: Figure | None) -> bool:
    return _has_value(point) and point.rel_error < math.inf and getattr(point, "reliable", True)


def _mark_unsound(axes: Any, curves: Iterable[Curve]) -> str:
    """Marks them within the scale, or at its edge. Returns the key to the marks."""
    pairs = [pair for points in curves for pair in points.items()]
    flagged = [(at, own.log10) for at, own in pairs if _has_value(own) and not _is_sound(own)]
    lacking = [(at, own) for at, own in pairs if not _has_value(own)]
    small = [(at, -math.inf) for at, own in lacking if own and getattr(own, "reliable", True)]
    failed = [
        (at, -math.inf) for at, own in lacking if not (own and getattr(own, "reliable", True))
    ]
    if not any(_is_sound(own) for _, own in pairs):
        axes.plot([at for at, _ in flagged], [log for _, log in flagged], linestyle="")
    scale, key = axes.set_ylim(axes.get_ylim()), []
    for marked, marker, colour, words in (
        (flagged, "x", "tab:red", "× is not reliable"),
        (small, "v", "grey", "▼ is 0, or too small to tell"),
        (failed, "s", "tab:red", "■ has no answer"),
    ):
        if marked:
            places, logs = zip(*marked, strict=True)
            axes.plot(places, np.clip(logs, *scale), marker, color=colour, clip_on=False)
            key.append(words)
    return "; ".join(key)


def _size(axes: Any, result: BufferSize | Setting) -> None:
    _chart(axes, chart_of_size(result))


def _chart(axes: Any, chart: Chart) -> None:
    places = list(dict.fromkeys(place for points in chart.curves.values() for place in points))
    # Words along the axis keep their order, whichever of their points are sound.
    axes.xaxis.update_units(places)
    lines = [_curve(axes, points) for points in chart.curves.values()]
    if 1 < len(lines) <= _MOST_LINES:
        legend(axes, lines, list(chart.curves))
    if chart.target:
        height = math.log10(chart.target)
        axes.axhline(height, color="grey", linestyle="--", linewidth=1)
        edge = 0.01, height
        axes.annotate(
            "target", edge, (0, 3), ("axes fraction", "data"), "offset points", color="grey"
        )
    if chart.answer and math.isfinite(chart.answer[1]):
        *point, words = chart.answer
        axes.plot(*point, "o", color="tab:red")
        heights = lines[0].get_ydata()
        rising = len(heights) and heights[0] < heights[-1]
        offset, side = ((6, -12), "left") if rising else ((-6, -12), "right")
        axes.annotate(words, point, offset, textcoords="offset points", color="tab:red", ha=side)
    axes.margins(y=0.1)
    axes.set_title(f"{chart.title}\n{_mark_unsound(axes, chart.curves.values())}".strip())
    across(axes, chart.across, places, chart.unit)
    logarithmic(axes, chart.up)


def _stages(axes: Any, estimate: Estimate) -> None:
    level = estimate.stages[-1].level if estimate.stages else None
    stages = [stage for stage in estimate.stages if stage.level == level and _has_value(stage)]
    logs, low, high = _ends(stages or [estimate])
    names = [f"{stage.name}\n{stage.runs:,}" for stage in stages] or [estimate.method]
    axes.errorbar(range(len(names)), logs, [logs - low, high - logs], fmt="o", capsize=3)
    stride = math.ceil(len(names) / _MOST_LINES)
    axes.set_xticks(range(len(names))[::-stride], names[::-stride])
    axes.set(xlabel="stage, and its runs", title="How the estimate settled")
    axes.set_xlim(-0.5, len(names) - 0.5)
    logarithmic(axes, estimate.quantity)


def _path(axes: Any, path: TypicalPath) -> None:
    if not path.times:
        shares = [100 * shock.share for shock in path.shocks][::-1]
        axes.barh(range(len(shares)), shares)
        axes.set_yticks(range(len(shares)), [fill(shock.cause, 24) for shock in path.shocks][::-1])
        axes.set(xlabel="% of the answer", title="How it happens")
        return
    fullest = sorted(path.contents, key=lambda name: -max(path.contents[name]))[:_MOST_LINES]
    legend(axes, [axes.plot(path.times, path.contents[name])[0] for name in fullest], fullest)
    axes.set(ylabel="customers", title="How it happens", ylim=(0, None))
    across(axes, "time", path.times, path.time_unit)


def _elasticities(axes: Any, sensitivity: Sensitivity) -> None:
    entries = [e for e in sensitivity.elasticities if e.error < math.inf][:_MOST_BARS][::-1]
    values, errors = [e.elasticity for e in entries], [Z_95 * e.error for e in entries]
    colours = ["tab:red" if value > 0 else "tab:blue" for value in values]
    axes.barh(range(len(entries)), values, xerr=errors, color=colours, capsize=2)
    axes.set_yticks(range(len(entries)), [entry.parameter for entry in entries])
    axes.set(xlabel="% change in the answer, per 1% rise", title="What matters most")
