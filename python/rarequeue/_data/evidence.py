"""What the log itself shows at several numbers of servers, for later answers to be held against."""

import math
from collections.abc import Sequence

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._data.judge import Mark, marks_of
from rarequeue._data.replay import Replay, episodes, present, thresholds_of
from rarequeue._model.evidence import Evidence, Observed, traffic_digest
from rarequeue._model.queue import Queue

_MOST_COUNTS = 14
# Of a longer log, only so many customers around its longest wait are replayed for other servers
# and for losses. Their events are counted as a share of the whole log, which gives a lower bound.
_WORST_STRETCH = 150_000


def evidence_of(replay: Replay, queue: Queue) -> Evidence:
    times, services, size = replay.times, replay.services, len(replay.times)
    work = replay.work
    if size > _WORST_STRETCH:
        steady = replay if replay.keeps_up else Replay(times, services, math.ceil(work / 0.9))
        middle = int(steady.values("wait").argmax())
        first = min(max(middle - _WORST_STRETCH // 2, 0), size - _WORST_STRETCH)
        times, services = (own[first : first + _WORST_STRETCH] for own in (times, services))
    shares = {"customers": len(times) / size, "time": float(np.ptp(times) / replay.times[-1])}
    found = []
    for servers in sorted({*_counts(times, services, work), *[replay.servers] * replay.keeps_up}):
        own = replay.of(times, services, servers)
        whole = servers == replay.servers
        marks = {m: marks_of(replay if whole else own, m) for m in ("wait", "stay", "content")}
        rooms = {0, *(max(int(mark.threshold) - servers, 0) for mark in marks["content"])}
        lost = [(room, own.lost(room)) for room in sorted(rooms)]
        marks["loss"] = [Mark("loss", n, float(f.mean()), episodes(f)) for n, f in lost if f.any()]
        rows = {}
        for measure, each in marks.items():
            part = shares["time" if measure == "content" else "customers"]
            scale = 1 if whole and measure != "loss" else part
            rows[measure] = [
                (mark.threshold, float(f"{mark.share * scale:.2g}"), round(mark.episodes))
                for mark in each
            ]
        found.append(Observed(servers, **rows))
    return Evidence(traffic_digest(queue), size, float(f"{replay.times[-1]:.4g}"), found)


def evidence_of_stays(stays: Reals, span: float, queues: Sequence[Queue]) -> Evidence:
    """From the whole times of a network's requests, in the order of their arrival."""
    thresholds = thresholds_of(stays, False, np.geomspace(0.5, 1e-4, 24).tolist())
    marks = (Mark.of("stay", threshold, stays) for threshold in thresholds)
    rows = [(m.threshold, float(f"{m.share:.2g}"), round(m.episodes)) for m in marks if m.share]
    return Evidence(traffic_digest(*queues), len(stays), span, [Observed(1, stay=rows)])


def _counts(times: Reals, services: Reals, work: float) -> list[int]:
    """Returns the numbers of servers to replay. They run from the fewest that keep up to the most
    that were ever busy, and lie closer together at the low end."""
    peak = int(present(times, services).max())
    fewest = math.floor(work) + 1
    spread = np.linspace(0, 1, _MOST_COUNTS) ** 1.3 * max(peak - fewest, 0)
    return (fewest + np.round(spread)).astype(int).tolist()
