"""The means and common chances of every queue and class, from one set of runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._inference.reading import Z_95, Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.long_run.flows import fixed_flows, flow_doubts
from rarequeue._methods.long_run.replications import FIRST_REPLICATIONS, WARM_UP_SHARE
from rarequeue._methods.long_run.warm_up import UNSETTLED, start_up_doubts
from rarequeue._methods.plain_paths import PlainPaths
from rarequeue._methods.shocks.effort import Effort, run_doubts, unseen_doubt
from rarequeue._methods.shocks.ledger import Account, Entry, Ledger, Most, deviations_of
from rarequeue._methods.shocks.regimes import decomposed
from rarequeue._model.distributions import Lomax
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session

# The columns of the core's census.
_COUNTS = (
    *("offered", "lost", "served", "waits", "waited", "waiting_time"),
    *("content", "sampled_time", "time", "stays", "staying_time"),
)
# A figure with a larger relative error rests on too few runs for that error to be sound.
_LARGEST_ERROR = 0.13
_LEAST_ERROR = 4e-7  # since replications that all agree do not show that the next one will
# The precision is asked of the queues that hold at least this share of all customers.
_BUSY = 0.05
_TOO_FEW = "Too few plain runs ended in the time allowed. Allow more time."

# The weights of the census's sums, over and under the line.
Ratio = tuple[Reals, Reals]


@dataclass(frozen=True)
class Census:
    network: Network
    account: Account | None  # None if there were no runs
    doubts: tuple[str, ...] = ()

    def of_queue(self, place: int, kind: str | None) -> dict[str, Reading | None]:
        """Returns a queue's figures for one class or all. It is empty if no such customer comes
        there."""
        return {name: self._read(ratio) for name, ratio in self._ratios(place, kind).items()}

    def mean_stay(self, kind: str | None) -> Reading | None:
        return self._read(self._stay(kind))

    def _ratios(self, place: int, kind: str | None) -> dict[str, Ratio | None]:
        network, chosen = self.network, self._classes(kind)
        by_buffer = len(network.queues), -1
        if not network._buffers.fed.reshape(by_buffer)[place, chosen].any():
            return {}

        def own(count: str, weights: Reals | float = 1.0) -> Reals:
            return self._sum(count, place, chosen, weights)

        time, sampled = (self._sum(count, 0, slice(1)) for count in ("time", "sampled_time"))
        means = network._buffers.means.reshape(by_buffer)[place, chosen]
        most = float(network._traffic.most_served[place] / network._service_rates[place])
        # The square of a wait has a mean only if the third power of a service has, and so on.
        wild = self.is_wild and math.isfinite(most)
        return {
            "throughput": (own("served"), time),
            "load": (own("offered", means / most), time) if most < math.inf else None,
            "content": None if wild else (own("content"), sampled),
            "wait": None if wild else (own("waiting_time"), own("waits")),
            "waiting": (own("waited"), own("waits")),
            "loss": (own("lost"), own("offered")),
        }

    def _stay(self, kind: str | None) -> Ratio | None:
        over, under = (self._sum(n, 0, self._classes(kind)) for n in ("staying_time", "stays"))
        return None if self.is_wild else (over, under)

    def _sum(self, count: str, place: int, chosen: slice, weights: Reals | float = 1.0) -> Reals:
        table = np.zeros(_shape(self.network))
        table[place, chosen, _COUNTS.index(count)] = weights
        return table.ravel()

    def _read(self, ratio: Ratio | None) -> Reading | None:
        if not ratio or not self.account:
            return None
        reading = self.account.ratio(*ratio)
        if (error := max(reading.rel_error, _LEAST_ERROR)) > _LARGEST_ERROR:
            return None
        low, high = reading.log_value + np.log([1 - Z_95 * error, 1 + Z_95 * error])
        return Reading(reading.log_value, error, bounds=(low, high))

    @property
    def is_wild(self) -> bool:
        return self._least_moment <= 4

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.is_wild:
            return ()
        return (
            f"A Lomax law has shape {self._least_moment:g}. At 4 or less a simulated mean delay or "
            "content has no sound error bar, so those are left out. Use the percentiles.",
        )

    @cached_property
    def _least_moment(self) -> float:
        """The lowest order at which some service or repair time has no moment."""
        network = self.network
        laws = [
            *network._buffers.services,
            *(queue._dynamics.outage for queue in network.queues),
        ]
        return min((law.shape for law in laws if isinstance(law, Lomax)), default=math.inf)

    def _classes(self, kind: str | None) -> slice:
        first = self.network.classes.index(kind) if kind else 0
        return slice(first, first + 1 if kind else None)

    def _aims(self) -> Iterator[Ratio | None]:
        """The figures that the goal is for."""
        assert self.account
        sums = self.account.totals.reshape(_shape(self.network))
        contents = sums[..., _COUNTS.index("content")].sum(axis=1)
        busy = (contents >= _BUSY * contents.sum()) & (contents > 0)
        for place in np.flatnonzero(busy).tolist():
            yield self._ratios(place, None).get("throughput" if self.is_wild else "content")
        yield self._stay(None) if busy.any() else None

    @cached_property
    def worst(self) -> tuple[Reading, Reals]:
        """The least precise of the figures that the goal is for, and its gradient."""
        found = (
            Reading(0.0, 0.0 if self.account else math.inf),
            np.zeros(_shape(self.network)).ravel(),
        )
        for ratio in filter(None, self._aims() if self.account else ()):
            assert self.account
            error, gradient = self.account.ratio(*ratio).rel_error, self.account.gradient(*ratio)
            if error > found[0].rel_error:
                found = Reading(0.0, error), found[1] if gradient is None else gradient
        return found


def _shape(network: Network) -> tuple[int, int, int]:
    return len(network.queues), len(network._buffers.classes), len(_COUNTS)


def take_census(problem: Problem, goal: Goal, session: Session) -> Census:
    """Runs the census. `problem` must ask for a delay through the whole network."""
    census = (_on_paths if noisy_source(problem) else _with_shocks)(problem, goal, session)
    worst = census.worst[0]
    doubts = [_TOO_FEW] if census.account and math.isinf(worst.rel_error) else []
    return replace(census, doubts=(*census.doubts, *doubts, *goal.shortfall(worst, 0)))


def _with_shocks(problem: Problem, goal: Goal, session: Session) -> Census:
    census = Census(problem.network, None, (UNSETTLED,))
    with session.share_of_time(WARM_UP_SHARE):
        parts = decomposed(problem, session, means=not census.is_wild)
    if parts is None:
        return census

    def aim(account: Account) -> Reals:
        return Census(problem.network, account).worst[1]

    ledger = Ledger(parts, _most_of(parts.model), census=True)
    if (account := Effort(ledger, Ledger.account, aim, session).spend(goal)) is None:
        return replace(census, doubts=(_TOO_FEW,))
    census = Census(problem.network, account)
    worst, gradient = census.worst
    doubts = run_doubts(ledger) + unseen_doubt(ledger, account, gradient, goal.rel_error or 0.0)
    fixed = fixed_flows(problem.network)
    offered, lost = (np.outer(np.isfinite(fixed), np.isin(_COUNTS, n)).ravel() for n in _COUNTS[:2])
    # The bound on those who are lost is one on those who come, too.
    measured, error = account.rate(offered.astype(np.float64))
    error += sum(float(entry.unseen @ lost) for entry in account.entries) / (measured or 1)
    doubts += flow_doubts(problem.network, float(np.nansum(fixed)), measured, error)
    for regime, cell in zip(parts.regimes, ledger.calm, strict=True):
        if regime.model and regime.settling and regime.settling.settled:
            age = (
                _core.MEAN_STAGGER * regime.settling.events
                + cell.length / regime.settling.event_time / 3
            )
            doubts += start_up_doubts(
                regime.model, regime.settling, age, regime.share, worst.rel_error
            )
    return replace(census, doubts=tuple(dict.fromkeys(doubts)))


def _most_of(model: Compiled) -> Most:
    """At worst, each customer of a stretch is lost, or waits through half of it."""
    flows = np.array(model.rates[: model.queue_count])
    visits = flows / model.buffers.outside_rates.sum()
    timed = np.isin(_COUNTS, ("waiting_time", "content", "staying_time"))
    counted = np.isin(_COUNTS, ("lost", "waited"))

    def most(time: float, customers: float) -> Reals:
        return np.outer(flows * time + visits * customers, timed * time / 2 + counted).ravel()

    return most


def _on_paths(problem: Problem, goal: Goal, session: Session) -> Census:
    if not (paths := PlainPaths.prepared(problem, session, census=True)):
        return Census(problem.network, None, (UNSETTLED,))

    def read(tally: _core.Tally) -> Census:
        if tally.runs < 2:
            return Census(problem.network, None, (_TOO_FEW,))
        sums = tally.run_statistics.reshape(tally.runs, -1)
        mean, deviations = deviations_of(sums, np.ones(tally.runs))
        return Census(problem.network, Account([Entry(None, mean, deviations, 0 * mean)]))

    tally, worst = sample(
        paths.draw, lambda made: read(made).worst[0], goal, first_batch=FIRST_REPLICATIONS
    )
    census = read(tally)
    return replace(census, doubts=(*census.doubts, *paths.doubts(tally, worst)))
