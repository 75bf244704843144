"""One page that holds an answer and all that stands behind it. It has no script, and no link."""

import base64
import contextlib
import io
import shlex
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from rarequeue._api.findings import Findings
from rarequeue._api.version import version
from rarequeue._checks import InputError
from rarequeue._inference.estimate import BufferSize
from rarequeue._io import wording
from rarequeue._io.drawing import MOST_DRAWN, drawn
from rarequeue._io.model_file import as_toml
from rarequeue._io.plots import plot
from rarequeue._model.network import Network
from rarequeue._model.queue import Queue

_MOST_MODEL_TEXT = 200_000
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; margin: 2rem auto;
  max-width: 62rem; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.45rem; line-height: 1.35; } h2 { font-size: 1.1rem; margin: 2rem 0 .5rem; }
.verdict { padding: .6rem .9rem; border-left: 5px solid #2e7d32; background: #edf7ee; }
.verdict.bad { border-color: #c62828; background: #fdeeee; }
table { border-collapse: collapse; } th, td { padding: .2rem 1.2rem .2rem 0; text-align: left;
  border-bottom: 1px solid #dde2e8; vertical-align: top; overflow-wrap: break-word; }
.wide { overflow-x: auto; }
pre { background: #f3f5f8; padding: .7rem; white-space: pre-wrap; font-size: .85rem; }
img, svg { max-width: 100%; height: auto; } img { width: 30rem; margin: 1rem .8rem 0 0; }
.network rect { fill: #e8f0fb; stroke: #3567b0; } .network polygon { fill: #566; }
.network path { fill: none; stroke: #566; stroke-width: 1.3; }
.network .spill { stroke-dasharray: 5 4; } .network .rule { font-size: 11px; fill: #445; }
.network text { font-size: 12px; text-anchor: middle; } .network .name { font-weight: 600; }
"""


def report(findings: Findings, command: Sequence[str]) -> str:
    problem, result = findings.problem, findings.result
    sentence = wording.sentence(problem, result)
    verdict = "Every check passed." if result.reliable else "This answer is NOT RELIABLE."
    body = [
        _tag("h1", sentence),
        f'<p class="verdict{"" if result.reliable else " bad"}">{verdict}</p>',
        _list((*result.warnings, *findings.warnings)),
        _tag("h2", "The model"),
        *_model(problem.network),
        _tag("h2", "The answer"),
        _table([], wording.quality(result)),
        *map(
            _picture, [result] if isinstance(result, BufferSize) else filter(None, [findings.curve])
        ),
        *map(_picture, [findings.estimate] if result.stages else []),
    ]
    if path := findings.path:
        body += [_tag("h2", "How it happens"), _list(path.story), _picture(path)]
    if found := findings.sensitivity:
        rows = wording.elasticity_rows(found)
        body += [
            _tag("h2", "What matters most"),
            _table(wording.ELASTICITY_HEADERS, rows),
            _picture(found),
        ]
    body += [_tag("h2", "To reproduce it"), _tag("pre", shlex.join(command))]
    kernel = f", on the {result.kernel} kernel" if result.kernel else ""
    body.append(_tag("p", f"With rarequeue {version()}{kernel}."))
    if len(text := as_toml(problem.network)) < _MOST_MODEL_TEXT:
        body.append(f"<details><summary>The model file</summary>{_tag('pre', text)}</details>")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tag('title', sentence)}<style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _model(network: Network) -> list[str]:
    loads: dict[str, float] = {}
    with contextlib.suppress(InputError):
        loads = network.loads()
    rows = [
        [
            queue.name,
            wording.laws(queue.arrivals),
            wording.laws(queue.service),
            queue.servers,
            wording.capacity(queue),
            f"{loads[queue.name]:.3g}" if loads else "",
        ]
        for queue in network.queues
    ]
    picture = [drawn(network, loads)] if len(network.queues) <= MOST_DRAWN else []
    table = _table(["queue", "arrivals", "service", "servers", "capacity", "load"], rows)
    return [*picture, table, _list(filter(None, map(_further_rules, network.queues)))]


def _further_rules(queue: Queue) -> str:
    timed = {"patience": queue.patience, "breakdowns": queue.breakdowns}
    words = wording.rules(queue) + [
        f"{key} {wording.laws(laws)}" for key, laws in timed.items() if laws
    ]
    words += [f"{chance:.3g} of the lost go to {to}" for to, chance in (queue.spill or {}).items()]
    return f"{queue.name}: {'; '.join(words)}." if words else ""


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _list(lines: Iterable[str]) -> str:
    items = "".join(_tag("li", line) for line in lines)
    return items and f"<ul>{items}</ul>"


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_tag("th", header) for header in headers)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    grid = "".join(f"<tr>{line}</tr>" for line in lines if line)
    return f'<div class="wide"><table>{grid}</table></div>'


def _picture(result: Any) -> str:
    figure, file = plot(result), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(file, format="svg", metadata={"Date": None})
    data = base64.b64encode(file.getvalue()).decode()
    return (
        f'<img alt="{escape(figure.axes[0].get_title())}" src="data:image/svg+xml;base64,{data}">'
    )
