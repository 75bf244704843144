"""The first passage to a level, from the calm regimes and the excursions between them.

In a unit of calm time in regime s, the level is reached r_s times without a shock and H_s times
after one. Excursions take the time D_s, and E_st of them end in regime t. So the regimes make a
Markov chain that ends at the level, and its mean times obey

    (r_s + H_s + Σ_t E_st) m_s = 1 + D_s + Σ_t E_st m_t.

That takes each shock for a Poisson stream, which a clock with an age is only roughly.
"""

from typing import NamedTuple

import numpy as np

from rarequeue._arrays import Reals, expected_stays
from rarequeue._methods.shocks.cells import Cell
from rarequeue._methods.shocks.ledger import BASE, SCORE, Account, Entry, Ledger, deviations_of
from rarequeue._simulation.cumulants import variability_of

# The rate of passages in a regime that has shown none. It only keeps the equations solvable.
_LEAST_RATE = 1e-150
_STEPS = 64  # of time, before a window and within it; they serve only the error

# The times between which the first passage must fall, or None for its mean time.
Window = tuple[float, float] | None


class _Chain(NamedTuple):
    """Its rates and times are for a unit of calm time. `opening` is what comes before it starts:
    the chance of a passage, and the mean time."""

    starts: Reals
    hits: Reals
    times: Reals
    moves: Reals
    opening: Reals


class _Effects(NamedTuple):
    """A value, and what it gains by one more leg in each unit of a regime's calm time. `stays` is
    the calm time in which a passage counts, and `onward[s, t]` the worth of going on from t."""

    value: float
    stays: Reals
    hit: Reals
    time: Reals
    onward: Reals


def _mean_time(chain: _Chain) -> _Effects:
    calm_times = expected_stays(chain.moves, np.maximum(chain.hits, _LEAST_RATE))
    stays, means = chain.starts @ calm_times, calm_times @ chain.times
    value = float(stays @ chain.times + chain.opening[1])
    return _Effects(value, stays, 0 * stays, stays, np.outer(stays, means))


def _in_window(chain: _Chain, after: float, by: float) -> _Effects:
    from scipy.linalg import expm

    count = len(chain.hits)
    leaving = np.diag(chain.moves.sum(axis=1) + chain.hits)
    rates = np.zeros((2 * count,) * 2)
    rates[:count] = np.hstack([chain.moves - leaving, np.eye(count)]) / chain.times[:, None]
    # Each step's moves, and the calm time that it spends in each regime.
    early, late = (
        np.hsplit(expm(rates * span / _STEPS)[:count], 2) for span in (after, by - after)
    )
    steps = [(early[0], early[1], 0.0)] * _STEPS + [(late[0], late[1], 1.0)] * _STEPS
    law, spent = chain.starts, []
    for moves, times, _ in steps:
        spent.append(law @ times)
        law = law @ moves
    worth, onward = np.zeros(count), np.zeros((count, count))
    for (moves, times, counts), own in zip(steps[::-1], spent[::-1], strict=True):
        later, worth = worth, moves @ worth + counts * times @ chain.hits
        onward += np.outer(own, (later + worth) / 2)
    stays = np.sum(spent[_STEPS:], axis=0)
    value = float(chain.starts @ worth + chain.opening[0] * (not after))
    return _Effects(value, stays, stays, 0 * stays, onward)


def passage_account(ledger: Ledger, window: Window = None) -> Account:
    """The totals' ratio is the chance of the window, or one over the mean time. An entry's first
    sum is its share of the passages, and its errors are shares of the value."""
    cells, calm = ledger.cells(), [ledger.calm_entries(cell) for cell in ledger.calm]
    hits = np.array([sum(entry.mean[0] for entry in own) for own in calm])
    count, openings = len(hits), _opening_legs(ledger, cells)
    chain = _Chain(
        ledger.parts.shares.copy(), hits, np.ones(count), np.zeros((count, count)), np.zeros(2)
    )
    for cell in filter(lambda cell: cell.runs, cells):
        rows, opening = cell.rows, openings.get(cell, 0.0)
        scored, time, moves = (
            own.sum(axis=0) / cell.runs for own in (rows.sums[:, 0], rows.duration, rows.recoveries)
        )
        chain.hits[cell.regime] += scored
        chain.times[cell.regime] += time
        chain.moves[cell.regime] += moves
        chain.starts[:] += opening * moves
        chain.opening[:] += opening * np.array([scored, time])
    found = _in_window(chain, *window) if window else _mean_time(chain)
    value, worths = max(found.value, _LEAST_RATE**2), np.diag(found.onward)
    # The passages of a window add up to its value, and those of all time to 1.
    passages, total = (value, 1 / value) if window else (1.0, value)
    entries = [Entry(ledger.calm[0], total * BASE, np.zeros((0, 2)), 0 * BASE)]
    for own, stay, effect in zip(calm, found.stays, abs(found.hit - worths), strict=True):
        entries += [entry.scaled(stay / passages * SCORE, effect / value * SCORE) for entry in own]
    for cell in cells:
        regime, share, deviations = cell.regime, 0.0, np.zeros((0, 1))
        # A shock that has not been tried may lead to any regime.
        effects = np.append(found.hit[regime], [] if cell.runs else found.onward[regime])
        unseen = np.abs(effects - worths[regime]).max() / value * ledger.unseen(cell)
        if cell.runs:
            rows, opening = cell.rows, openings.get(cell, 0.0) * (not (window and window[0]))
            scored, left = rows.sums[:, 0], rows.sums[:, 0] + rows.recoveries.sum(axis=1)
            gains = scored * found.hit[regime] + rows.duration * found.time[regime]
            gains += rows.recoveries @ found.onward[regime] - left * worths[regime]
            gains += opening * scored * (1 if window else -value)
            deviations = deviations_of(gains[:, None], rows.runs)[1] / value
            share = (found.stays[regime] + opening) * scored.sum() / cell.runs / passages
        entries.append(Entry(cell, share * SCORE, deviations * SCORE, unseen))
    return Account(entries)


def delay_error(ledger: Ledger, account: Account, length: float) -> float:
    """Bounds the relative error of a window of that length from the time that a passage takes."""
    error = 0.0
    for entry in account.entries:
        cell = entry.cell
        weight = cell.rows.weight.sum() if cell.runs and cell.band >= 0 else 0.0
        # A warm-up is many times longer than the calm network takes to fill.
        time = (
            cell.rows.duration.sum() / weight if weight else ledger.parts.warm_up(cell.regime) / 4
        )
        error += abs(float(entry.mean[0])) * time / length
    return error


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
        # The shock's clock runs on during an excursion, though the equations stop it.
        overlap = sum(e.cell.rows.duration.sum() / e.cell.runs for e in own if e.cell.runs)
        alone = 0.0 if cause.shock.steps else share * min(cause.shock.hazard / cause.shock.rate, 1)
        gaps = max(variability_of(activity.law), 1) / cause.shock.hazard / account.totals[1]
        error += share * (2 * overlap + max(1 - alone, 0) * gaps / 2)
    return error
