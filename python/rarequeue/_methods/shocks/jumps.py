"""The way to the event that splitting cannot make likelier: a few very long times.

A time that is not exponential is drawn whole. Copies of a run share it, so split runs meet no
longer ones than plain runs do, however far they get by other ways. The laws bound what those add.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._methods.shocks.bands import at_least, quantile
from rarequeue._methods.shocks.scales import Size
from rarequeue._simulation.compiled import Compiled

_MET = 30  # runs that expect so many times of a length have met them


class Jump(NamedTuple):
    """Bounds on how often it comes, and on how long its backlog lasts."""

    rate: float
    length: float
    fading: float  # the power of the runs' time by which the bound falls, which may be 0


def unmet_jumps(asked: Compiled, calm: Compiled, time: float, shock: Size | None) -> Iterator[Jump]:
    """The jumps that calm runs of that much `time` have not met. One counts if it alone gets half
    of the way to the event. After a `shock` it counts if it gets the rest of the way, and that may
    have taken a server."""
    supplied = (
        shock.time + shock.customers / calm.buffers.outside_rates.sum() if shock else math.inf
    )
    network, whole_stay = calm.network, asked.measure.score == _core.Score.sojourns
    times = [(buffer, buffer) for buffer in range(calm.queue_count)]
    for buffer, activity in times + [(first, up + 1) for first, up in calm.ups.items()]:
        law, stations = calm.activities[activity].law, int(calm.buffers.stations[buffer])
        if not law or calm.activities[activity].memoryless or not (rate := calm.rates[activity]):
            continue
        load = min(float(network._traffic.loads[buffer]), 0.98)
        # So many must be under way at once, for the other servers to be too few.
        needed = float(np.ceil(network._servers[buffer] * (1 - load))) - (0 < supplied < math.inf)
        needed = 1 if whole_stay or activity != buffer else max(needed, 1)
        met = quantile(law, min(_MET / (rate * time + 1e-300), 0.5))
        critical = float(asked.critical_times[buffer])
        least = max(critical / 2, critical - supplied, met)
        beyond = max(law.mean(0) - float(law.limited_mean(least)), 0.0)
        if (chance := at_least(law, least)) and needed < math.inf:
            length = least + min(beyond / chance, 1e3 * least)
            log_share = needed * math.log(rate / stations * chance * length) - math.lgamma(
                needed + 1
            )
            often = stations * needed * math.exp(min(log_share, 0)) / length
            yield Jump(often, length / (1 - load), needed * (least == met))
