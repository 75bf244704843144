"""A search in which only a range of values may meet the target.

Where servers slow down under load, more of them first help and then harm. The span is then cut at
its lowest point, and each side is searched on its own.
"""

import math
from typing import NamedTuple

import numpy as np

from rarequeue._api.search.outcome import Outcome
from rarequeue._api.search.search import Search
from rarequeue._api.search.span import Span
from rarequeue._api.search.trials import Trial, Trials
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method

# The approximation is scanned for a valley if, at the safest end, it is not this far below the
# target, in logs. A valley must be so much lower than both ends.
_SAFE, _DEEP = 3.0, 0.1
_SCANNED, _SCANS = 24, 4
_STEP = 1.1  # between the trials that look for the lowest point


class Found(NamedTuple):
    outcome: Outcome
    trials: Trials
    # If higher values miss the target again: the search for the greatest that meets it.
    beyond: "Found | None" = None


def decided(span: Span, log_target: float, method: str | Method, goal: Goal) -> Found:
    def search(own: Span, earlier: list[Trial]) -> Found:
        trials = Trials(own, log_target, method, span.session)
        trials.made += [t for t in earlier if own.ends[-1] <= t.setting <= own.ends[1]]
        return Found(Search(trials, goal, "decision").run(), trials)

    whole = Trials(span, log_target, method, span.session)
    if (valley := _approximate_valley(span, log_target)) is None:
        found = search(span, [])
        if len(found.trials.directions) < 2 or (valley := _lowest_inside(found.trials)) is None:
            return found
        whole = found.trials
    valley = _descended(whole, valley, Search(whole, goal, "decision").rough)
    least = search(span.part(-1, valley), whole.made)
    if least.outcome.stopped_at and least.outcome.stopped_at.gap > 0:
        return least
    greatest = search(span.part(1, valley), whole.made)
    if least.outcome.stopped_at:
        return greatest
    return least if greatest.outcome.stopped_at else least._replace(beyond=greatest)


def _approximate_valley(span: Span, log_target: float) -> float | None:
    if span.parameter.riskier or not span.riskier:
        return None
    if not span.approximation(span.ends[-span.riskier]) > log_target - _SAFE:
        return None
    low, high = span.ends[-1], span.ends[1]
    rim = min(span.approximation(low), span.approximation(high))
    lowest = span.clipped(span.origin)
    for _ in range(_SCANS):
        places = np.geomspace(max(low, high * 1e-12), high, _SCANNED).tolist()
        settings = sorted({lowest, *map(span.clipped, places)})
        at = settings.index(lowest := min(settings, key=span.approximation))
        if not span.approximation(lowest) < rim - _DEEP:
            return None
        low, high = settings[max(at - 1, 0)], settings[min(at + 1, len(settings) - 1)]
    return lowest


def _lowest_inside(trials: Trials) -> float | None:
    sound = [trial for trial in trials.best.values() if trial.sound]
    lowest = min(sound, key=lambda trial: trial.gap)
    return None if lowest in (sound[0], sound[-1]) else lowest.setting


def _descended(trials: Trials, setting: float, goal: Goal) -> float:
    """Goes downhill from there, until a trial meets the target or none beside it is lower."""

    def gap(at: float) -> float:
        if at not in trials.best and not trials.session.expired:
            trials.measure(at, goal, 0.25)
        return trials.best[at].gap if at in trials.best else math.inf

    span = trials.span
    while gap(setting) > 0:
        beside = [span.clipped(setting * _STEP**side + side * span.counted / 2) for side in (-1, 1)]
        if gap(lower := min(beside, key=gap)) >= gap(setting):
            break
        setting = lower
    return setting
