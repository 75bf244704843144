"""Cutting the long run into cycles, and finding how long a plain run needs to forget its start.

A cycle ends when a departure leaves every queue within a box of small contents. Where the network
often empties, the box holds the empty state alone, and the cycles are the usual regenerative ones.
Elsewhere they are the A-cycles of Nicola, Shahabuddin, Heidelberger and Glynn, "Fast simulation of
steady-state availability in non-Markovian highly dependable systems". Either way, the score per
unit of time is that of the cycles that start in a window of a settled run, over its length.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, Reals
from rarequeue._simulation.machine import Machine
from rarequeue._simulation.session import Session

_NOTES = 2048
_FIRST_STRIDE = 4
_LONGEST_STRIDE = 2**28
# A survey must span this many times the network's memory, and a warm-up this many.
_SURVEY_SPAN = 60
_WARM_UP_SPAN = 10
_BOX_SHARE = 0.15
UNSETTLED = (
    "Time ran out before a plain run of the network had settled, so its long run is unknown. "
    "Allow more time; a load near 1, or rates that are far apart, need a great deal."
)


@dataclass(frozen=True)
class Cycles:
    box: Reals
    rate: float  # per unit of time
    warm_up: float
    events_per_time: float
    passages: int  # to the level, in the survey
    contents: Reals  # a row for each state noted


def survey(machine: Machine, session: Session) -> Cycles | None:
    """Runs the model plainly, for longer and longer. None if time runs out before it settles."""
    plain, quest = machine.guide([machine.plain_piece()]), machine.quest()
    stride = _FIRST_STRIDE
    while stride <= _LONGEST_STRIDE:
        look = partial(_core.run_survey, machine.core, plain, quest, stride, _NOTES)
        tally = session.run_with(look, 1, event_limit=2**50, report=("settling", 0, 1))
        notes = tally.run_statistics.reshape(-1, 3 + machine.queue_count)
        if len(notes) < _NOTES:
            return None
        times, barred, contents = notes[:, 0], notes[:, 2] > 0, notes[:, 3:]
        late = slice(_NOTES // 4, None)
        memory = _memory(contents[late])
        box, share = _box(contents[late], barred[late])
        if memory * _SURVEY_SPAN <= _NOTES and share:
            totals, spacing = contents.sum(axis=1), times[-1] / _NOTES
            filled = times[np.argmax(totals >= np.median(totals[late]))]
            warm_up = _WARM_UP_SPAN * max(memory * spacing, machine.slowest_time) + 2 * filled
            rate, pace = share * stride / spacing, tally.events / times[-1]
            return Cycles(box, rate, warm_up, pace, int(notes[-1, 1]), contents[late])
        stride *= 4
    return None


def _memory(contents: Reals) -> float:
    """The longest integrated autocorrelation time of any queue or of their sum, in notes."""
    series = np.column_stack([contents, contents.sum(axis=1)])
    spectra = np.fft.rfft(series - series.mean(axis=0), 2 * len(series), axis=0)
    covariances = np.fft.irfft(np.abs(spectra) ** 2, axis=0)[: len(series)]
    varying = covariances[:, covariances[0] > 1e-6]
    positive = np.logical_and.accumulate(varying > 0.02 * varying[0], axis=0)
    return float(np.max(2 * (varying * positive).sum(axis=0) / varying[0] - 1, initial=1))


def _box(contents: Reals, barred: Flags) -> tuple[Reals, float]:
    """The least box of equal quantiles that holds a fair share of the states, and that share."""
    ranked = np.sort(contents, axis=0)
    for box in ranked[np.linspace(len(ranked) / 20, len(ranked) - 1, 39).astype(int)]:
        share = float(np.mean((contents <= box).all(axis=1) & ~barred))
        if share >= _BOX_SHARE:
            break
    return box, share
