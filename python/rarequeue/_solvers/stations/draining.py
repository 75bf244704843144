"""How long one waits behind phase-type servers: those who come later do not matter, so the queue
just drains, tick by tick. `changing` and `renewing` are the chances that a tick changes the mix of
services, without and with the end of one."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._solvers import ticks
from rarequeue._solvers.stations.segments import Scaled

_LARGEST_DENSE = 100
_LOG_NEGLIGIBLE = math.log(1e-14)


def seconds(count: int, rows: float, mixes: float, phases: int, endless: bool) -> float:
    """For that many ticks."""
    moves = 7e-11 * mixes if mixes <= _LARGEST_DENSE else 1e-9 * (phases**2 + 3)
    each = rows * mixes * (moves + 1e-9 + 4e-11 * rows * endless)
    return count * (1e-5 + each)


def _moves(changing: Reals, renewing: Reals) -> tuple[Any, Any]:
    """Transposed, to act on columns."""
    idle = np.maximum(1 - changing.sum(axis=1) - renewing.sum(axis=1), 0)
    pair = (changing + np.diag(idle)).T, renewing.T
    if len(idle) <= _LARGEST_DENSE:
        return pair
    from scipy.sparse import csr_array

    return csr_array(pair[0]), csr_array(pair[1])


def geometric(
    shares: Reals, ratio: Reals, met: Reals, changing: Reals, renewing: Reals
) -> Iterator[float]:
    """The log rate of arrivals who still wait after each tick, where each level's shares are those
    of the last times `ratio`. One who sees j services end must have found j or more waiting."""
    power, (staying, ending) = ratio, _moves(changing, renewing)
    while power.max() > 1e-100:
        shares, power = shares + shares @ power, power @ power
    waiting = Scaled(met.T)
    while True:
        yield waiting.log + float(np.log(waiting.values.sum(axis=0) @ shares))
        values = waiting.values
        waiting = Scaled(staying @ values + (ending @ values) @ ratio.T, waiting.log)


def finite(found: Reals, changing: Reals, renewing: Reals) -> Iterator[float]:
    """The same, from a row of rates for each number that are found waiting."""
    waiting, (staying, ending) = Scaled(found.T), _moves(changing, renewing)
    while True:
        yield waiting.log_total
        values = staying @ waiting.values
        values[:, :-1] += (ending @ waiting.values)[:, 1:]
        waiting = Scaled(values, waiting.log)


def lasting(
    left: Iterator[float], mean: float, log_known: float, carry_on: Callable[[], None]
) -> Reals:
    """As far as it adds to the chance of outlasting a Poisson number of ticks with that mean.
    `log_known` is a lower bound of the answer that this is for."""
    count = ticks.count_bound(mean)
    log_chances = ticks.log_poisson(mean, ticks.log_factorials(count))
    logs: list[float] = []
    for log_chance, log_later in zip(log_chances, ticks.log_tails(log_chances), strict=True):
        carry_on()
        logs.append(next(left))
        log_known = max(log_known, logs[-1] + log_chance)
        if not logs[-1] + log_later > log_known + _LOG_NEGLIGIBLE:
            break
    return ticks.padded(np.array(logs), count)
