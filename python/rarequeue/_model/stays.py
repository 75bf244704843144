"""Mean times in a network with calls or closed users, roughly: each time is taken to be
exponential, and no call to fail. They serve loads and forecasts, and no answer is one of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._model.call import Call
from rarequeue._model.dynamics import Dynamics
from rarequeue._model.flows import flows, summed_over_routes
from rarequeue._model.laws import Closed

_FULL = 1 - 1e-6  # the most load that a wait is reckoned with
_ROUNDS, _HALVINGS, _MOST_PASSES = 4, 40, 100


@dataclass(frozen=True)
class Stays:
    """Each sequence and array is by buffer, but for `dynamics`, which is by queue. A buffer's
    `calls` each come with the buffer that they go to."""

    dynamics: Sequence[Dynamics]
    calls: Sequence[Sequence[tuple[Call, int]]]
    routing: Reals
    means: Reals
    most_present: Reals  # by queue: about how many customers its users and callers can supply

    def holding_times(self, rates: Reals) -> Reals:
        """How long a customer keeps its server, with its calls, at those rates of arrival."""
        return self._solved(rates, _usual_time)[0]

    @cached_property
    def least_holding_times(self) -> Reals:
        """A lower bound on them."""
        return self._solved(np.zeros(len(self.means)), _least_time)[0]

    def with_users(self, outside: Reals, onward: Reals, users: Mapping[int, Closed]) -> Reals:
        """The outside rates, with that of each population, by Little's law."""
        rates = outside.copy()
        visits = {b: flows(np.arange(len(rates)) == b, onward) for b in users}
        for _ in range(_ROUNDS if len(users) > 1 else 1):
            for buffer, law in users.items():
                rates[buffer] = 0
                others = flows(rates, onward)
                low, high = 0.0, law.users / (law._think.mean + self._stay(others, buffer))
                for _ in range(_HALVINGS):
                    middle = (low + high) / 2
                    cycle = law._think.mean + self._stay(others + middle * visits[buffer], buffer)
                    low, high = (middle, high) if middle * cycle < law.users else (low, middle)
                rates[buffer] = high
        return rates

    def _stay(self, rates: Reals, buffer: int) -> float:
        return float(self._solved(rates, _usual_time)[1][buffer])

    def _solved(self, rates: Reals, time_of: Callable[[Call, float], float]) -> tuple[Reals, Reals]:
        """The holding times, and the times from entering each buffer to leaving the network."""
        classes = len(self.means) // len(self.dynamics)
        holds = np.repeat([own.holds for own in self.dynamics], classes)
        stays = calling = np.zeros(len(self.means))
        for _ in range(_MOST_PASSES):
            held = self.means + holds * calling
            own = self._waits(rates, held).repeat(classes) + self.means + calling
            stays = summed_over_routes(self.routing, own) if self.routing.any() else own
            before = calling
            calling = np.array([_calling_time(calls, stays, time_of) for calls in self.calls])
            if np.allclose(calling, before, rtol=1e-9, atol=0):
                break
        return held, stays

    def _waits(self, rates: Reals, held: Reals) -> Reals:
        """By queue, from the chance of waiting as a power of the load."""
        by_queue = len(self.dynamics), -1
        coming, work = (own.reshape(by_queue).sum(axis=1) for own in (rates, rates * held))
        waits = np.zeros(len(self.dynamics))
        for queue in np.flatnonzero(work).tolist():
            own = self.dynamics[queue]
            if (servers := own.servers * own.pooled) < math.inf:
                pace = servers * own.full_speed * coming[queue] / work[queue]
                load = min(work[queue] / (own.stations * own.servers * own.full_speed), _FULL)
                ahead = load ** (math.sqrt(2 * servers + 2) - 1) / (1 - load)
                most = min(own.capacity, self.most_present[queue] / own.stations) * own.pooled
                waits[queue] = min(ahead, max(most - servers, 0)) / pace
        return waits


def _calling_time(
    calls: Sequence[tuple[Call, int]], stays: Reals, time_of: Callable[[Call, float], float]
) -> float:
    """Calls that are made at once count by the longest."""
    steps: list[float] = []
    for call, target in calls:
        time = call.chance * call.times * time_of(call, float(stays[target]))
        steps.append(max(steps.pop(), time) if call.joins else time)
    return math.fsum(steps)


def _usual_time(call: Call, stay: float) -> float:
    """An order statistic of the copies, cut at the timeout. Of a copy's time, as much is taken to
    vary as makes its standard deviation half of its mean."""
    rank = math.fsum(1 / left for left in range(call.fanout, call.fanout - call.quorum, -1))
    return min(stay * (1 + rank) / 2, call.timeout.mean if call.timeout else math.inf)


def _least_time(call: Call, stay: float) -> float:
    return 0.0 if call.may_abandon else stay
