"""Making the runs of a census, until the figures that it is for are precise enough."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import DEFAULT_REL_ERROR, Goal, Shortfall, sample
from rarequeue._methods.long_run.flows import fixed_flows, flow_doubts, losing
from rarequeue._methods.long_run.replications import FIRST_REPLICATIONS, WARM_UP_SHARE
from rarequeue._methods.long_run.warm_up import UNSETTLED, start_up_doubts
from rarequeue._methods.means.census import Census, Layout, Ratio, least_moment
from rarequeue._methods.means.histogram import edges_for
from rarequeue._methods.plain_paths import PlainPaths
from rarequeue._methods.shocks.effort import Effort, run_doubts, unseen_doubt
from rarequeue._methods.shocks.ledger import Account, Entry, Ledger, Most, deviations_of
from rarequeue._methods.shocks.regimes import decomposed
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session

_TOO_FEW = "Too few runs ended in the time allowed. Allow more time."


@dataclass(frozen=True)
class Aims:
    """What a census is for. The `means` must reach the goal. The `percentiles`, each a class and
    the share beyond it, are brought to the goal only if so many `events` suffice."""

    means: Callable[[Census], Iterable[Ratio]] | None = None
    percentiles: Sequence[tuple[str | None, float]] = ()
    events: float = 0.0


class Taken(NamedTuple):
    census: Census | None  # None if time ran out before there was one
    doubts: tuple[str, ...]


class _Worst(NamedTuple):
    """The least precise figure's relative error, and the gradient of its log in the sums."""

    error: float
    gradient: Reals


def take_census(problem: Problem, aims: Aims, goal: Goal, session: Session) -> Taken:
    """`problem` asks for a delay over 0, and says whether the percentiles are of stays or waits."""
    take = _on_paths if noisy_source(problem) else _with_shocks
    census, doubts = take(problem, _Aiming(aims, goal, session), session)
    if census:
        error = _Aiming(aims, goal, session).worst_mean(census).error
        doubts += tuple(map(Shortfall, goal.shortfall(Reading(0.0, error), 0)))
    return Taken(census, tuple(dict.fromkeys(doubts)))


class _Aiming:
    def __init__(self, aims: Aims, goal: Goal, session: Session) -> None:
        self.aims, self.goal, self._session, self._before = aims, goal, session, session.events
        self.rel_error = goal.rel_error or DEFAULT_REL_ERROR

    def worst_mean(self, census: Census) -> _Worst:
        account, found = census.account, _Worst(0.0, np.zeros(census.layout.size))
        for ratio in self.aims.means(census) if self.aims.means else ():
            if (gradient := account.gradient(*ratio)) is None:
                own = _Worst(1.0, _with_error(account, ratio[0], 1.0))
            else:
                own = _Worst(account.ratio(*ratio).rel_error, gradient)
            if own.error > found.error and census.log_bound(ratio) > self.goal.log_floor:
                found = own
        return found

    def worst(self, census: Census) -> _Worst:
        """The means come first, since their runs may also do for the percentiles."""
        found, spent = self.worst_mean(census), self._session.events - self._before
        for kind, beyond in self.aims.percentiles if found.error <= self.rel_error else ():
            growth, edge = census.survival(kind).growth(beyond, self.rel_error)
            error = self.rel_error * math.sqrt(growth)
            if growth * spent < self.aims.events and error > found.error:
                over, under = census.layout.longer(kind, edge)
                over -= census.survival(kind).shares[edge] * under
                found = _Worst(error, _with_error(census.account, over, error))
        return found


def _with_error(account: Account, weights: Reals, error: float) -> Reals:
    """The weights, scaled so that their sum has that error."""
    variances, bounds = account.errors(weights)
    return weights * error / (math.hypot(math.sqrt(variances.sum()), bounds.sum()) or math.inf)


def _layout(model: Compiled, aiming: _Aiming, sample: Reals, longest: float) -> Layout:
    """Also gives the model's measure its edges."""
    network, edges = model.problem.network, np.zeros(0)
    if aiming.aims.percentiles:
        edges = edges_for(network, sample, longest, aiming.rel_error)
    model.measure = model.measure._replace(edges=edges)
    return Layout(network, edges)


def _with_shocks(problem: Problem, aiming: _Aiming, session: Session) -> Taken:
    means = bool(aiming.aims.means) and least_moment(problem.network) > 4
    with session.share_of_time(WARM_UP_SHARE):
        parts = decomposed(problem, session, means)
    if parts is None:
        return Taken(None, (UNSETTLED,))
    settled = [regime.settling for regime in parts.regimes if regime.settling]
    delays = np.concatenate([np.zeros(0), *(settling.delays for settling in settled)])
    longest = max((band.length for band in parts.core.bands), default=0.0)
    layout = _layout(parts.model, aiming, delays, longest)
    ledger = Ledger(parts, _most_of(parts.model, layout), census=True)
    effort = Effort(
        ledger, Ledger.account, lambda own: aiming.worst(Census(layout, own)).gradient, session
    )
    # Runs that are known to miss a regime get a warning anyway, so a rough answer will do.
    goal = Goal(0.5) if run_doubts(ledger) else Goal(aiming.goal.rel_error, aiming.goal.runs)
    if (account := effort.spend(goal)) is None:
        return Taken(None, (_TOO_FEW,))
    census = Census(layout, account)
    worst = aiming.worst_mean(census)
    doubts = run_doubts(ledger) + unseen_doubt(ledger, account, worst.gradient, aiming.rel_error)
    doubts += _flow_doubts(census) if aiming.aims.means else []
    for regime, cell in zip(parts.regimes, ledger.calm, strict=True):
        if regime.model and (seen := regime.settling) and seen.settled:
            age = _core.MEAN_STAGGER * seen.events + cell.length / seen.event_time / 3
            error = max(worst.error, aiming.rel_error)
            doubts += start_up_doubts(regime.model, seen, age, regime.share, error)
    return Taken(census, tuple(doubts))


def _flow_doubts(census: Census) -> list[str]:
    network, account = census.layout.network, census.account
    fixed = fixed_flows(network)
    known = np.isfinite(fixed).reshape(len(network.queues), -1).astype(float)
    offered, lost = (
        census.layout.sum(count, slice(None), slice(None), known) for count in ("offered", "lost")
    )
    # Losses that the runs have not seen would be arrivals too, so their bound widens this error.
    measured, error = account.rate(offered)
    error += sum(float(entry.unseen @ lost) for entry in account.entries) / (measured or 1)
    return flow_doubts(network, float(np.nansum(fixed)), measured, error)


def _most_of(model: Compiled, layout: Layout) -> Most:
    """At worst, each customer of a stretch is lost, or waits through half of it, or is later than
    any edge."""
    shape = len(layout.network.queues), -1
    flows = np.reshape(model.rates[: model.queue_count], shape)
    every = partial(layout.sum, place=slice(None), chosen=slice(None), weights=flows)
    timed = every("waiting_time") + every("content") + every("staying_time")
    counted = every("waited") + every("lost", weights=flows * losing(layout.network).reshape(shape))
    counted += every("failures", weights=model.buffers.outside_rates.reshape(shape))
    for number, (call, callers, _) in enumerate(model.calls):
        own, made = (
            partial(layout.call_sum, number),
            call.chance * call.times * flows.ravel()[callers].sum(),
        )
        counted += made * (own("failed") + call.fanout * call.retries * own("retries"))
        timed += made * (own("latency") + call.fanout * own("wasted_work"))
    outside = model.buffers.outside_rates.reshape(shape)
    waits = model.measure.score == _core.Score.waits
    delayed = flows * model.watched.reshape(shape) if waits else outside
    counted[layout.longer_columns(None)] = delayed.sum(axis=0)[:, None]

    def most(time: float, customers: float) -> Reals:
        found: Reals = (time + customers / outside.sum()) * (timed * time / 2 + counted)
        return found

    return most


def _on_paths(problem: Problem, aiming: _Aiming, session: Session) -> Taken:
    if not (paths := PlainPaths.prepared(problem, session, census=True)):
        return Taken(None, (UNSETTLED,))
    span = paths.runs.span
    layout = _layout(paths.model, aiming, paths.steady.settling.delays, span)
    most = _most_of(paths.model, layout)(span, 0)

    def census_of(tally: _core.Tally) -> Census:
        sums = tally.run_statistics.reshape(tally.runs, -1)
        mean, deviations = deviations_of(sums, np.ones(tally.runs))
        unseen = most / tally.runs / (1 + np.count_nonzero(sums, axis=0)) ** 2
        return Census(layout, Account([Entry(None, mean, deviations, unseen)]))

    def read(tally: _core.Tally) -> Reading:
        return Reading(0.0, aiming.worst(census_of(tally)).error if tally.runs > 1 else math.inf)

    tally, worst = sample(paths.draw, read, aiming.goal, first_batch=FIRST_REPLICATIONS)
    if tally.runs < 2:
        return Taken(None, (_TOO_FEW,))
    reading = Reading(0.0, max(worst.rel_error, aiming.rel_error))
    return Taken(census_of(tally), tuple(paths.doubts(tally, reading)))
