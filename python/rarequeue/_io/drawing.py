"""A network as an SVG picture."""

import unicodedata
from html import escape

import numpy as np

from rarequeue._io import model_words
from rarequeue._model import units
from rarequeue._model.network import Network

MOST_DRAWN = 40
_WIDTH, _HEIGHT, _ACROSS, _DOWN, _MARGIN = 150, 52, 225, 122, 70
_LINE, _LETTERS = 15, 18


def drawn(network: Network, loads: dict[str, float]) -> str:
    """Each queue stands one column to the right of the nearest that feeds it."""
    links = network._buffers.between_queues(network._buffers.links)
    # Every box is tall enough for the queue with the most rules, which take a line each.
    more = _LINE * max(len(model_words.rules(queue)) for queue in network.queues)
    columns = np.where(network._outside_rates > 0, 0, -1)
    while (onward := links[columns == columns.max()].any(axis=0) & (columns < 0)).any():
        columns[onward] = columns.max() + 1
    columns = np.maximum(columns, 0)
    rows = [int(np.count_nonzero(columns[:q] == column)) for q, column in enumerate(columns)]
    places = [
        (_MARGIN + _ACROSS * int(c), 55 + (_DOWN + more) * r)
        for c, r in zip(columns, rows, strict=True)
    ]
    buffers, parts = network._buffers, []
    calling = buffers.calling.reshape((len(network.queues), len(buffers.classes)) * 2).max(
        axis=(1, 3)
    )
    # A try that leaves is a reply, which the arrow of its call stands for.
    called = calling.any(axis=0)
    for q, (queue, (x, y)) in enumerate(zip(network.queues, places, strict=True)):
        if queue.arrivals:
            middle = y + _HEIGHT / 2
            rate = units.written(float(network._outside_rates[q]), units.RATE, network.time_unit)
            parts.append(_arrow(f"M{x - 60},{middle} H{x}", x - 36, middle - 7, rate))
        for to, tries in enumerate(calling[q].tolist()):
            parts += [_route((x, y), places[to], f"calls ×{tries:.3g}", "call")] * (tries > 0)
        if (leaving := float(network._exits[q])) and (not called[q] or leaving < 1):
            path = f"M{x + _WIDTH - 20},{y + _HEIGHT + more} l22,26"
            parts.append(_arrow(path, x + _WIDTH - 28, y + _HEIGHT + more + 22, leaving))
        for to in np.flatnonzero(network._routing[q]).tolist():
            parts.append(_route((x, y), places[to], float(network._routing[q, to])))
        for target, chance in queue._dynamics.spill.items():
            parts.append(_spill((x, y), places[network._index[target]], _HEIGHT + more, chance))
    for queue, (x, y) in zip(network.queues, places, strict=True):
        name, load = (
            _fitted(queue.name),
            f"{model_words.servers(queue)} server{'s' * (queue.servers != 1)}",
        )
        load += f", load {loads[queue.name]:.2f}" if loads.get(queue.name) else ""
        parts.append(
            f'<rect x="{x}" y="{y}" width="{_WIDTH}" height="{_HEIGHT + more}" rx="7"/>'
            f'<text class="name" x="{x + _WIDTH / 2}" y="{y + 22}">{escape(name)}</text>'
            f'<text x="{x + _WIDTH / 2}" y="{y + 40}">{load}</text>'
        )
        parts += [
            f'<text class="rule" x="{x + _WIDTH / 2}" y="{y + 40 + _LINE * line}">{rule}</text>'
            for line, rule in enumerate(model_words.rules(queue), 1)
        ]
    width, height = (
        max(x for x, _ in places) + _WIDTH + 60,
        max(y for _, y in places) + _HEIGHT + more + 50,
    )
    head = (
        '<marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="7" markerHeight="7" '
        'orient="auto"><polygon points="0,0 8,4 0,8"/></marker>'
    )
    return (
        f'<svg class="network" role="img" aria-label="The network" viewBox="0 0 {width} {height}" '
        f'width="{width}">{head}{"".join(parts)}</svg>'
    )


def _fitted(name: str) -> str:
    """Shortens a name to fit its box. Characters of some scripts count as two."""
    widths = np.cumsum([1 + (unicodedata.east_asian_width(each) in "WF") for each in name])
    return name if widths[-1] <= _LETTERS else name[: np.searchsorted(widths, _LETTERS)] + "…"


def _route(
    start: tuple[int, int], end: tuple[int, int], chance: float | str, kind: str = "route"
) -> str:
    (x, y), (u, v) = start, end
    if u == x + _ACROSS:
        path = f"M{x + _WIDTH},{y + _HEIGHT / 2} L{u},{v + _HEIGHT / 2}"
        # Labels stand at the ends of arrows that fan out, where they lie apart.
        if v != y:
            return _arrow(path, u - 34, v + _HEIGHT / 2 + (16 if v > y else -10), chance, kind)
        return _arrow(path, (x + _WIDTH + u) / 2, y + _HEIGHT / 2 - 7, chance, kind)
    # Every other route arches over the queues.
    x, u, top = x + _WIDTH // 2 + 18, u + _WIDTH // 2 - 18, min(y, v) - 44
    path = f"M{x},{y} C{x},{top} {u},{top} {u},{v}"
    return _arrow(path, (x + u) / 2, (y + v + 6 * top) / 8 - 5, chance, kind)


def _spill(start: tuple[int, int], end: tuple[int, int], height: int, chance: float) -> str:
    """Draws a spill as a dashed arrow below the queues."""
    (x, y), (u, v) = (start[0] + 50, start[1] + height), (end[0] + 25, end[1] + height)
    low = max(y, v) + 44
    path = f"M{x},{y} C{x},{low} {u},{low} {u},{v}"
    return _arrow(path, (x + u) / 2, (y + v + 6 * low) / 8 + 13, chance, "spill")


def _arrow(path: str, x: float, y: float, number: float | str, kind: str = "route") -> str:
    """Draws a labelled arrow. A numeric label is shown as a percentage of the customers."""
    words = number if isinstance(number, str) else f"{100 * number:.3g}%"
    label = f'<text x="{x}" y="{y}">{words}</text>'
    return f'<path class="{kind}" d="{path}" marker-end="url(#tip)"/>{label}'
