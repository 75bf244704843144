"""Plots of results, by matplotlib."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rarequeue._api.path import TypicalPath
from rarequeue._api.sensitivity import Sensitivity
from rarequeue._api.sweep import Sweep
from rarequeue._checks import InputError, shown
from rarequeue._inference.estimate import BufferSize, Estimate, Figure
from rarequeue._inference.reading import Z_95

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


def plot(*results: Estimate | Sweep | TypicalPath | Sensitivity) -> "matplotlib.figure.Figure":
    """One panel for each result, side by side.

    A `BufferSize` or a `Sweep` gives its curve with a 95% band, an `Estimate` the convergence of
    its stages, a `TypicalPath` each queue's content, and a `Sensitivity` its elasticities.
    """
    require_matplotlib()
    import matplotlib.figure

    panels = {
        BufferSize: _sizes,
        Estimate: _stages,
        Sweep: _sweep,
        TypicalPath: _path,
        Sensitivity: _elasticities,
    }
    drawers: list[Any] = [panels.get(type(result)) for result in results]
    if not results or None in drawers:
        raise InputError(f"plot was given {shown(results)}. Give one or more results of rarequeue.")
    # Names come from users, so a dollar sign in one must not start a formula.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figure = matplotlib.figure.Figure((4.8 * len(results), 3.4), layout="constrained")
        for place, (draw, result) in enumerate(zip(drawers, results, strict=True), 1):
            axes = figure.add_subplot(1, len(results), place)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25)
            draw(axes, result)
    return figure


def _ends(figures: list[Any]) -> tuple[Any, Any, Any]:
    """The logarithms of the values and of their intervals' ends, which hold below 1e-308 too."""
    logs = np.array([f.log10 if math.isfinite(f.log10) else np.nan for f in figures])
    margins = Z_95 * np.array([min(f.rel_error, 1e3) for f in figures])
    return logs, logs + np.log10(np.maximum(1 - margins, 0.01)), logs + np.log10(1 + margins)


def _band(axes: Any, places: list[Any], figures: list[Figure], label: str | None = None) -> None:
    logs, low, high = _ends(list(figures))
    (line,) = axes.plot(places, logs, marker=".", label=label)
    axes.fill_between(places, low, high, color=line.get_color(), alpha=0.3, linewidth=0)
    _powers_of_ten(axes)


def _powers_of_ten(axes: Any) -> None:
    from matplotlib import ticker

    def label(log10: float, _place: int) -> str:
        whole = math.floor(log10 + 1e-9)
        return f"1e{whole}" if abs(log10 - whole) < 1e-9 else f"{10 ** (log10 - whole):.3g}e{whole}"

    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=3))
    axes.yaxis.set_major_formatter(label)


def _sizes(axes: Any, size: BufferSize) -> None:
    _band(axes, [point.level for point in size.curve], list(size.curve))
    axes.axhline(math.log10(size.target), color="grey", linestyle="--", linewidth=1)
    axes.plot(size.level, size.log10, "o", color="tab:red")
    title = f"{size.level} is the least that meets {size.target:g}"
    met = 0 < size.value <= size.target
    axes.set(
        xlabel="level", ylabel="probability", title=title if met else "No level meets the target"
    )


def _sweep(axes: Any, sweep: Sweep) -> None:
    first, *others = sweep.points[0].parameters
    lines: dict[str, list[Any]] = {}
    for point in sweep.points:
        if point.estimate:
            label = ", ".join(f"{name} = {point.parameters[name]}" for name in others)
            lines.setdefault(label, []).append(point)
    for label, points in lines.items():
        _band(axes, [p.parameters[first] for p in points], [p.estimate for p in points], label)
        for point in (p for p in points if not p.estimate.reliable and p.estimate.value):
            axes.plot(point.parameters[first], point.estimate.log10, "x", color="tab:red")
    flag = "" if sweep.reliable else "; × is not reliable"
    axes.set(xlabel=first, ylabel="value", title=f"The answer, with its 95% band{flag}")
    if 1 < len(lines) <= _MOST_LINES:
        axes.legend(axes.get_legend_handles_labels()[0] or [], list(lines))


def _stages(axes: Any, estimate: Estimate) -> None:
    level = estimate.stages[-1].level if estimate.stages else None
    stages = [stage for stage in estimate.stages if stage.level == level]
    logs, low, high = _ends(stages or [estimate])
    names = [f"{stage.name}\n{stage.runs:,}" for stage in stages] or [estimate.method]
    axes.errorbar(range(len(names)), logs, [logs - low, high - logs], fmt="o", capsize=3)
    stride = math.ceil(len(names) / _MOST_LINES)
    axes.set_xticks(range(len(names))[::-stride], names[::-stride])
    axes.set(xlabel="stage, and its runs", ylabel="estimate", title="How the estimate settled")
    axes.set_xlim(-0.5, len(names) - 0.5)
    _powers_of_ten(axes)


def _path(axes: Any, path: TypicalPath) -> None:
    fullest = sorted(path.contents, key=lambda name: -max(path.contents[name]))[:_MOST_LINES]
    axes.legend([axes.plot(path.times, path.contents[name])[0] for name in fullest], fullest)
    axes.set(xlabel="time", ylabel="customers", title="How it happens", ylim=(0, None))


def _elasticities(axes: Any, sensitivity: Sensitivity) -> None:
    entries = [e for e in sensitivity.elasticities if e.error < math.inf][:_MOST_BARS][::-1]
    values, errors = [e.elasticity for e in entries], [Z_95 * e.error for e in entries]
    colours = ["tab:red" if value > 0 else "tab:blue" for value in values]
    axes.barh(range(len(entries)), values, xerr=errors, color=colours, capsize=2)
    axes.set_yticks(range(len(entries)), [entry.parameter for entry in entries])
    axes.set(xlabel="% change in the answer, per 1% rise", title="What matters most")
