"""The mean time to a level, from the calm regimes and the excursions between them.

In a unit of calm time in regime s, the level is reached r_s times without a shock and H_s times after
one. Excursions take the time D_s, and E_st of them end in regime t. So the mean times obey

    (r_s + H_s + Σ_t E_st) m_s = 1 + D_s + Σ_t E_st m_t.

That takes each shock for a Poisson stream, which a clock with an age is only roughly.
"""

import numpy as np

from rarequeue._arrays import expected_stays
from rarequeue._methods.shocks.cells import Cell
from rarequeue._methods.shocks.ledger import Account, Entry, Ledger, deviations_of
from rarequeue._simulation.cumulants import variability_of

_SCORE, _BASE = np.eye(2)
# The rate of passages in a regime that has shown none. It only keeps the equations solvable.
_LEAST_RATE = 1e-150


def passage_account(ledger: Ledger) -> Account:
    """The totals are 1 and the mean time. An entry's first sum is the chance that the level is
    reached by way of it, and its errors are shares of the mean time."""
    cells, calm = ledger.cells(), [ledger.calm_entries(cell) for cell in ledger.calm]
    hits = np.array([sum(entry.mean[0] for entry in own) for own in calm])
    times, moves = np.ones(len(hits)), np.zeros((len(hits),) * 2)
    starts = ledger.parts.shares.copy()
    opening = _opening_legs(ledger, cells)
    for cell in filter(lambda cell: cell.runs, cells):
        rows = cell.rows
        hits[cell.regime] += rows.sums[:, 0].sum() / cell.runs
        times[cell.regime] += rows.duration.sum() / cell.runs
        moves[cell.regime] += rows.recoveries.sum(axis=0) / cell.runs
        starts += opening.get(cell, 0.0) * rows.recoveries.sum(axis=0) / cell.runs
    calm_times = expected_stays(moves, np.maximum(hits, _LEAST_RATE))
    means, stays = calm_times @ times, starts @ calm_times
    value = float(stays @ times)
    value += sum(time * cell.rows.duration.sum() / cell.runs for cell, time in opening.items())
    entries = [Entry(ledger.calm[0], value * _BASE, np.zeros((0, 2)), 0 * _BASE)]
    for own, stay, mean in zip(calm, stays, means, strict=True):
        entries += [entry.scaled(stay * _SCORE, stay / value * mean * _SCORE) for entry in own]
    for cell in cells:
        stay, mean = stays[cell.regime] + opening.get(cell, 0.0), means[cell.regime]
        # A shock that has not been tried may lead to any regime.
        unseen = stay / value * (mean if cell.runs else means.max()) * ledger.unseen(cell)
        share, deviations = 0.0, np.zeros((0, 1))
        if cell.runs:
            rows, kept = cell.rows, stays[cell.regime] / stay
            left = rows.sums[:, 0] + rows.recoveries.sum(axis=1)
            gains = rows.duration + rows.recoveries @ means - kept * mean * left
            deviations = deviations_of(gains[:, None], rows.runs)[1] * stay / value
            share = stay * rows.sums[:, 0].sum() / cell.runs
        entries.append(Entry(cell, share * _SCORE, deviations * _SCORE, unseen))
    return Account(entries)


def _opening_legs(ledger: Ledger, cells: list[Cell]) -> dict[Cell, float]:
    """A source may be in a passing phase at time 0, which is like having just switched to it. So
    each cell of such switches counts as for this much more calm time."""
    parts = ledger.parts
    shares = parts.shares.tolist()
    own = [cell for cell in cells if cell.runs and parts.is_passing(cell.band)]
    rate = sum(shares[c.regime] * c.rows.weight.sum() / c.runs for c in own if not c.further)
    return {cell: shares[cell.regime] * max(1 - sum(shares), 0) / rate for cell in own if rate}


def aging_error(ledger: Ledger, account: Account) -> float:
    """Bounds the relative error of taking the clocks that have an age for Poisson streams.

    If one such clock alone leads to the level, the mean time is its mean gap over the chance that
    it does, whatever its law (Wald). Its law matters only in a race with another cause.
    """
    parts, error = ledger.parts, 0.0
    for cause in parts.causes.found:
        activity = parts.model.activities[cause.shock.activity]
        if not parts.causes.is_aging(cause) or not activity.law:
            continue
        own = [e for e in account.entries if e.cell.band >= 0 and parts.cause(e.cell.band) is cause]
        share = sum(float(entry.mean[0]) for entry in own)
        # Its clock runs on through an excursion, and the equations have it stand still.
        overlap = sum(e.cell.rows.duration.sum() / e.cell.runs for e in own if e.cell.runs)
        alone = 0.0 if cause.shock.steps else share * min(cause.shock.hazard / cause.shock.rate, 1)
        gaps = max(variability_of(activity.law), 1) / cause.shock.hazard / account.totals[1]
        error += share * (overlap + max(1 - alone, 0) * gaps / 2)
    return error
