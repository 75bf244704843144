"""The means, common chances and delays of every queue and class, as one set of runs saw them."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._inference.reading import Z_95, Reading
from rarequeue._methods.means.histogram import Survival
from rarequeue._methods.shocks.ledger import Account
from rarequeue._model.distributions import Lomax
from rarequeue._model.network import Network

# The columns of the core's census. After a row for each buffer come each class's longer delays.
COUNTS = (
    *("offered", "lost", "served", "waits", "waited", "waiting_time"),
    *("content", "sampled_time", "time", "stays", "staying_time", "delays"),
    *("occupied", "requests", "failures", "stations"),
)
# Last come these, for each call.
CALL_COUNTS = ("made", "tries", "retries", "ended", "failed", "latency", "work", "wasted_work")
# A figure with a larger relative error rests on too few runs for that error to be sound.
_LARGEST_ERROR = 0.13
_LEAST_ERROR = 4e-7  # since replications that all agree do not show that the next one will
_BOUND = 4.5  # standard errors

# The weights of the census's sums in a figure's numerator, and in its denominator.
Ratio = tuple[Reals, Reals]


@dataclass(frozen=True)
class Layout:
    """Where each figure lies in the sums. A `kind` is a class, or None for all."""

    network: Network
    edges: Reals

    def of_queue(self, place: int, kind: str | None) -> dict[str, Ratio | None]:
        """It is empty if no such customer comes there, and has None for a figure that has no sound
        error bar."""
        network, chosen = self.network, self.classes(kind)
        by_buffer = len(network.queues), -1
        if not network._buffers.fed.reshape(by_buffer)[place, chosen].any():
            return {}

        def own(count: str, weights: Reals | float = 1.0) -> Reals:
            return self.sum(count, place, chosen, weights)

        time, sampled = (self.sum(count, 0, slice(1)) for count in ("time", "sampled_time"))
        means = network._buffers.means.reshape(by_buffer)[place, chosen]
        most = float(network._traffic.most_served[place] / network._service_rates[place])
        dynamics = network.queues[place]._dynamics
        holds = dynamics.holds and dynamics.every_call and not dynamics.sharing
        wild = least_moment(network) <= 4 and math.isfinite(most)
        ready = self.sum("stations", place, slice(1)), sampled
        return ({"replicas": ready} if dynamics.scales else {}) | {
            "throughput": (own("served"), time),
            "load": (own("occupied", 1 / most), sampled)
            if holds
            else (own("offered", means / most), time),
            "content": None if wild else (own("content"), sampled),
            "wait": None if wild else (own("waiting_time"), own("waits")),
            "waiting": (own("waited"), own("waits")),
            "loss": (own("lost"), own("offered")),
        }

    def stay(self, kind: str | None) -> Ratio | None:
        over, under = (self.sum(n, 0, self.classes(kind)) for n in ("staying_time", "stays"))
        return None if least_moment(self.network) <= 4 else (over, under)

    def failure(self, kind: str | None) -> Ratio:
        over, under = (
            self.sum(n, slice(None), self.classes(kind)) for n in ("failures", "requests")
        )
        return over, under

    def call_sum(self, number: int, count: str) -> Reals:
        first = self.size - len(CALL_COUNTS) * (len(self.network._calls) - number)
        return (np.arange(self.size) == first + CALL_COUNTS.index(count)).astype(float)

    def of_call(self, number: int) -> dict[str, Ratio | None]:
        own = partial(self.call_sum, number)
        wild = least_moment(self.network) <= 4
        return {
            "latency": None if wild else (own("latency"), own("ended")),
            "failure": (own("failed"), own("ended")),
            "tries": (own("tries"), own("made")),
            "retries": (own("retries"), own("made")),
            "wasted": None if wild else (own("wasted_work"), own("work")),
        }

    def longer(self, kind: str | None, edge: int) -> Ratio:
        over = np.zeros(self.size)
        over[self.longer_columns(kind)[:, edge]] = 1
        return over, self.sum("delays", 0, self.classes(kind))

    def longer_columns(self, kind: str | None) -> Integers:
        """By class and edge."""
        columns = math.prod(self._shape) + np.arange(self._shape[1] * len(self.edges))
        return columns.reshape(self._shape[1], -1)[self.classes(kind)]

    def sum(
        self, count: str, place: int | slice, chosen: slice, weights: Reals | float = 1.0
    ) -> Reals:
        table = np.zeros(self._shape)
        table[place, chosen, COUNTS.index(count)] = weights
        return np.append(table, np.zeros(self.size - table.size))

    def classes(self, kind: str | None) -> slice:
        first = self.network.classes.index(kind) if kind else 0
        return slice(first, first + 1 if kind else None)

    @property
    def size(self) -> int:
        return (
            math.prod(self._shape)
            + self._shape[1] * len(self.edges)
            + len(CALL_COUNTS) * len(self.network._calls)
        )

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.network.queues), len(self.network._buffers.classes), len(COUNTS)


def least_moment(network: Network) -> float:
    """The lowest order at which some service or repair time has no moment. The square of a wait
    has a mean only if the third power of a service has, and so on."""
    laws = [*network._buffers.services, *(queue._dynamics.outage for queue in network.queues)]
    leaves = (leaf for law in laws if law for leaf in law._leaves)
    return min((law.shape for law in leaves if isinstance(law, Lomax)), default=math.inf)


@dataclass(frozen=True)
class Census:
    layout: Layout
    account: Account

    def read(self, ratio: Ratio) -> Reading:
        """A figure that the runs have seen too seldom has an infinite error, and only a bound."""
        reading = self.account.ratio(*ratio)
        if (error := max(reading.rel_error, _LEAST_ERROR)) > _LARGEST_ERROR:
            return Reading(-math.inf, math.inf, bounds=(-math.inf, self.log_bound(ratio)))
        low, high = reading.log_value + np.log([1 - Z_95 * error, 1 + Z_95 * error])
        return Reading(reading.log_value, error, bounds=(low, high))

    def log_bound(self, ratio: Ratio) -> float:
        over, under = ratio
        variances, bounds = self.account.errors(over)
        top = over @ self.account.totals + _BOUND * (math.sqrt(variances.sum()) + bounds.sum())
        bottom = under @ self.account.totals
        return math.log(top / bottom) if top > 0 and bottom > 0 else math.inf

    def survival(self, kind: str | None) -> Survival:
        if kind not in self._survivals:
            layout = self.layout
            under = layout.sum("delays", 0, layout.classes(kind))
            shares, errors = self.account.shares(layout.longer_columns(kind), under)
            self._survivals[kind] = Survival(layout.edges, shares, errors)
        return self._survivals[kind]

    @cached_property
    def _survivals(self) -> dict[str | None, Survival]:
        return {}
