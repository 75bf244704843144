"""Axes, ticks and legends as a person would choose them, with names in any script."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rarequeue._model import units


def logarithmic(axes: Any, quantity: str) -> None:
    """Labels a vertical axis whose coordinates are logarithms, since the values themselves may lie
    below 1e-308."""
    from matplotlib import ticker

    axes.set_ylabel(quantity)
    (low, high), probability = axes.get_ylim(), quantity == "probability"
    high = min(high, 0.0 + (high - low) / 40) if probability and low < 0 else high
    decade = math.floor(low)
    ticks: Any
    sizes: Any
    if high - low > 2.2:
        ticks = ticker.MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]).tick_values(low, high)
    elif high - low > 0.8:
        ticks = decade + np.log10(np.outer(10.0 ** np.arange(4), [1, 2, 5]).ravel())
    else:
        sizes = ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(
            10 ** (low - decade), 10 ** (high - decade)
        )
        ticks = decade + np.log10(sizes[sizes > 0])
    ticks = [tick for tick in ticks.tolist() if low <= tick <= high]
    plain = all(-4.001 < tick < 6 for tick in ticks)

    def label(log10: float) -> str:
        if plain:
            return f"{100 * 10**log10:.6g}%" if probability else f"{10**log10:,.6g}"
        whole = math.floor(log10 + 1e-9)
        return f"{10 ** (log10 - whole):.6g}" + (f"e{whole}" if whole else "")

    axes.set_yticks(ticks, [label(tick) for tick in ticks])
    axes.set_ylim(low, high)


def across(axes: Any, name: str, places: Sequence[Any], unit: str) -> None:
    """Labels the horizontal axis, whose `unit` is such as "s", "per s" or "". Counts get whole
    ticks, and times and rates a fitting unit."""
    from matplotlib import ticker

    power = units.RATE if unit.startswith("per ") else units.TIME * bool(unit)
    unit = unit.removeprefix("per ") or "s"
    axes.set_xlabel(name)
    if not places or not all(isinstance(place, int | float) for place in places):
        return
    whole = not power and all(float(place).is_integer() for place in places)
    locator = ticker.MaxNLocator(7, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1)
    shown = units.fitting(max(places), power, unit) if power else unit
    size = (units.SECONDS[shown] / units.SECONDS[unit]) ** power
    low, high = axes.get_xlim()
    ticks = [t for t in locator.tick_values(low / size, high / size) if low <= t * size <= high]
    axes.set_xticks([tick * size for tick in ticks], [f"{tick + 0:,.6g}" for tick in ticks])
    if power:
        axes.set_xlabel(f"{name} ({'' if power > 0 else 'per '}{shown})")


def legend(axes: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    """Adds a legend. Matplotlib would otherwise drop a name that begins with an underscore."""
    texts = axes.legend(lines, ["name"] * len(names)).get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set_text(name)


def with_fonts_for_every_name(figure: Any) -> None:
    """Adds whichever installed fonts have the characters that the usual one lacks."""
    from matplotlib import font_manager, text

    texts = figure.findobj(text.Text)
    lacking = {ord(each) for shown in texts for each in shown.get_text() if each > "\u024f"}
    families = ["DejaVu Sans"]
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name != families[0])
    for font in fonts:
        if lacking and font.style == "normal" and "Last Resort" not in font.name:
            held = lacking & font_manager.get_font(font.fname).get_charmap().keys()
            families += [font.name] * bool(held)
            lacking -= held
    for shown in texts:
        shown.set_fontfamily([*dict.fromkeys(families), "sans-serif"])
