"""A better h from the runs of a trial.

Each noted state comes with its weight and the score of all that descended from it. If h were right,
weight times h would add up to those scores over any set of states. So the offset of each piece is
moved, stretch by stretch of the progress, until that holds for the states that the piece governs.
"""

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._methods.particles.atlas import GRID, Atlas

_KNOTS = np.array([0, 0.04, 0.15, 0.35, 0.6, 0.8, 0.93, 1])
_ROUNDS = 10
# Pieces that led to no score keep this share of the effort between them: the trial may have missed.
_RESERVE = 0.1
# A trial is short, and the first guess is a good one: no piece moves further against the others.
_MOST_FALL, _MOST_RISE = 1.5, 0.7


def learnt(atlas: Atlas, notes: Reals, log_unit: float) -> Atlas:
    """`notes` are as the core keeps them. `log_unit` is the score that h = 1 stands for."""
    notes = notes.reshape(-1, 5 + len(atlas.pieces[0]))
    log_scores = notes[:, 3] - log_unit
    if not np.isfinite(log_scores).any():
        return atlas
    scale = log_scores.max()
    scores, log_weights = np.exp(log_scores - scale), notes[:, 2] - scale
    knots = atlas.lowest + (1 - atlas.lowest) * _KNOTS
    if (least := notes[:, 1].min()) < 0.9 * atlas.lowest:
        knots = np.append([least, (least + atlas.lowest) / 2], knots)
    if atlas.highest < 1:
        knots = np.append(np.linspace(0, 1.25 * atlas.highest, 11), [0.8, 1])
    offsets = atlas.offsets.copy()
    reserve = _RESERVE * scores.sum() / len(knots) / offsets.shape[0] / offsets.shape[1]
    for guide, table in enumerate(offsets):
        own = notes[:, 0] == guide
        progress = notes[own, 1]
        logs = notes[own, 5:] + np.array([np.interp(progress, GRID, row) for row in table]).T
        free = logs.max(axis=1, initial=-np.inf) < (1 if guide else atlas.log_ceiling)
        if free.sum() > len(knots):
            logs = logs[free] + log_weights[own][free, None]
            hats = _hats(progress[free], knots)
            table += (_hats(GRID, knots) @ _shifts(logs, hats, scores[own][free], reserve)).T
    return atlas.amended(offsets)


def _hats(progress: Reals, knots: Reals) -> Reals:
    """The weights by which each value of the progress is interpolated between the knots."""
    return np.array([np.interp(progress, knots, unit) for unit in np.eye(len(knots))]).T


def _shifts(logs: Reals, hats: Reals, scores: Reals, reserve: float) -> Reals:
    """By knot and piece. `logs` holds each note's weight times each piece."""
    seen = np.flatnonzero(hats.sum(axis=0) > 1)
    shifts = np.zeros((hats.shape[1], logs.shape[1]))
    totals = np.logaddexp.reduce(logs, axis=1)
    targets = hats.T @ scores
    # First all the pieces together, which may have a long way to go.
    for _ in range(2 * _ROUNDS if seen.size else 0):
        masses = hats.T @ np.exp(np.minimum(totals + hats @ shifts[:, 0], 600)) + 1e-300
        steps = np.log((targets + np.minimum(masses, reserve * logs.shape[1])) / masses)
        shifts += np.interp(np.arange(len(shifts)), seen, steps[seen])[:, None]
    common = shifts.copy()
    for _ in range(_ROUNDS):
        terms = np.exp(np.clip(logs + hats @ shifts, -600, 600))
        masses = hats.T @ terms + 1e-300
        wanted = (hats * (scores / terms.sum(axis=1))[:, None]).T @ terms
        steps = np.log((wanted + np.minimum(masses, reserve)) / masses)
        shifts = np.clip(shifts + steps, common - _MOST_FALL, common + _MOST_RISE)
    return shifts
