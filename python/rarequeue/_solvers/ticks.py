"""A delay as a number of ticks of one Poisson clock, which is uniformisation.

A number N of ticks is given by `lasting`: the logs of P(N > k) for k = 0, 1, ...
"""

import math

import numpy as np

from rarequeue._arrays import Reals, log_row_sums
from rarequeue._model.phases import Phases


def count_bound(mean: float) -> int:
    """A Poisson count with that mean is below this, but for a chance of 1e-30."""
    return int(mean + 12 * math.sqrt(mean)) + 60


def log_factorials(count: int) -> Reals:
    return np.fromiter(map(math.lgamma, range(1, count + 1)), float, count)


def log_poisson(mean: float, factorials: Reals) -> Reals:
    """The log chances of as many counts as there are `log_factorials`."""
    return np.arange(len(factorials)) * math.log(max(mean, 1e-320)) - mean - factorials


def outlasting(lasting: Reals, means: Reals) -> Reals:
    """The log chance that the delay outlasts each time, which is given by its mean of ticks."""
    terms, counts = lasting - log_factorials(len(lasting)), np.arange(len(lasting))
    stride, found = 100_000 // len(terms) + 1, []
    for first in range(0, len(means), stride):
        some = means[first : first + stride]
        most = count_bound(some.max())
        logs = terms[:most] + counts[:most] * np.log(np.maximum(some, 1e-320))[:, None]
        found.append(np.where(some > 0, log_row_sums(logs) - some, lasting[0]))
    return np.concatenate(found)


def padded(lasting: Reals, ticks: int) -> Reals:
    return np.append(lasting[:ticks], np.full(max(ticks - len(lasting), 0), -np.inf))


def mixed(first: Reals, second: Reals, chance: float) -> Reals:
    """Mixes two log tails: the first with that `chance`, and otherwise the second."""
    if not 0 < chance < 1:
        return first if chance else second
    mixture: Reals = np.logaddexp(first + math.log(chance), second + math.log1p(-chance))
    return mixture


def after_geometric(lasting: Reals, chance: float) -> Reals:
    """Adds to a delay a further time, which each tick ends with that `chance`."""
    shifted = np.append(0.0, lasting[:-1] + math.log(chance))
    if chance >= 1:
        return shifted
    decays = np.arange(len(lasting)) * math.log1p(-chance)
    return np.logaddexp.accumulate(shifted - decays) + decays


def after_phases(lasting: Reals, phases: Phases, clock: float) -> Reals:
    """Adds a phase-type time to a delay. No phase may be faster than the `clock`."""
    from_phase, total = lasting, np.full(len(lasting), -np.inf)
    for start, rate, onward in list(zip(phases.start, phases.rates, phases.onward, strict=True))[
        ::-1
    ]:
        from_phase = after_geometric(mixed(from_phase, lasting, onward), rate / clock)
        total = np.logaddexp(total, from_phase + math.log(start)) if start else total
    return total
