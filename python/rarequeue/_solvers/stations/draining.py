"""How long one waits behind phase-type servers: those who come later do not matter, so the queue
just drains, tick by tick. `changing` and `renewing` are the chances that a tick changes the mix of
services, without and with the end of one."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rarequeue._arrays import Reals, log_tails
from rarequeue._core import Scaled
from rarequeue._solvers import ticks

_LARGEST_DENSE, _LARGEST_LEAPING = 100, 150
_TICKS_AT_ONCE, _LONGEST_LEAP = 8, 256
_LOG_NEGLIGIBLE = math.log(1e-14)


def seconds(count: int, rows: float, mixes: float, phases: int, endless: bool) -> float:
    """Forecasts the seconds that `count` ticks take."""
    moves = 7e-11 * mixes if mixes <= _LARGEST_DENSE else 1e-9 * (phases**2 + 3)
    each = rows * mixes * (moves + 1e-9 + 4e-11 * rows * endless)
    leaping = endless and rows * mixes <= _LARGEST_LEAPING
    return count * (1e-6 + (0 if leaping else 6e-6 + each))


def _moves(changing: Reals, renewing: Reals) -> tuple[Any, Any]:
    """Returns the matrices of a tick without and with a departure, transposed to act on columns."""
    idle = np.maximum(1 - changing.sum(axis=1) - renewing.sum(axis=1), 0)
    pair = (changing + np.diag(idle)).T, renewing.T
    if len(idle) <= _LARGEST_DENSE:
        return pair
    from scipy.sparse import csr_array

    return csr_array(pair[0]), csr_array(pair[1])


def geometric(
    shares: Reals, ratio: Reals, met: Reals, changing: Reals, renewing: Reals
) -> Iterator[Reals]:
    """The log rate of arrivals who still wait after each tick, some ticks at a time. Each level's
    shares are those of the last times `ratio`, and one who waits while j services end must have
    found j or more waiting."""
    power, (staying, ending) = ratio, _moves(changing, renewing)
    while power.max() > 1e-100:
        shares, power = shares + shares @ power, power @ power
    weights, backward = np.tile(shares, len(changing)), ratio.T.copy()
    if met.size <= _LARGEST_LEAPING:
        tick = np.kron(staying, np.eye(len(ratio))) + np.kron(ending, ratio)
        return _by_leaps(met.T.ravel(), weights, tick)
    return _by_ticks(met.T, weights, lambda values: staying @ values + ending @ values @ backward)


def finite(found: Reals, changing: Reals, renewing: Reals) -> Iterator[Reals]:
    """Like `geometric`, for a finite queue. `found` has a row of rates for each number found
    waiting."""
    staying, ending = _moves(changing, renewing)

    def tick(values: Reals) -> Reals:
        after: Reals = staying @ values
        after[:, :-1] += (ending @ values)[:, 1:]
        return after

    return _by_ticks(found.T, np.ones(found.size), tick)


def _by_ticks(values: Reals, weights: Reals, tick: Callable[[Reals], Reals]) -> Iterator[Reals]:
    log_scale, logs = 0.0, np.zeros(_TICKS_AT_ONCE)
    while True:
        for place in range(len(logs)):
            total = float(weights.dot(values.ravel()))
            logs[place] = log_scale + math.log(total) if total > 0 else -math.inf
            if 0 < total < 1e-20:
                values, log_scale = values / total, float(logs[place])
            values = tick(values)
        yield logs.copy()


def _by_leaps(values: Reals, weights: Reals, tick: Reals) -> Iterator[Reals]:
    """Advances many ticks at once, for a state so small that powers of a tick's matrix are
    cheap."""
    totals, leap, waiting = weights[None], tick, Scaled(values)
    while len(totals) < _LONGEST_LEAP and leap.max() > 1e-20:
        totals, leap = np.vstack([totals, totals @ leap]), leap @ leap
    while True:
        yield waiting.log + np.log(totals @ waiting.values)
        waiting = Scaled(leap @ waiting.values, waiting.log)


def lasting(
    left: Iterator[Reals], mean: float, log_known: float, carry_on: Callable[[], None]
) -> Reals:
    """Returns the log rates of those still waiting after each tick. It stops where further ticks
    cannot add to the answer, given a Poisson number of ticks with that `mean` and the lower bound
    `log_known`."""
    count = ticks.count_bound(mean)
    log_chances = ticks.log_poisson(mean, ticks.log_factorials(count))
    log_later, logs, done = log_tails(log_chances), np.full(count, -np.inf), 0
    while done < count:
        carry_on()
        some = next(left)[: count - done]
        part, done = slice(done, done + len(some)), done + len(some)
        logs[part] = some
        log_known = max(log_known, float((some + log_chances[part]).max()))
        if not some[-1] + log_later[done - 1] > log_known + _LOG_NEGLIGIBLE:
            break
    return logs
