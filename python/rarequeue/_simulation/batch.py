"""One batch of runs under one tilt, for those who build their own methods."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._checks import InputError
from rarequeue._model.features import BASIC
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Question
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.graph import OUTSIDE, Graph, require_tiltable
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.session import EVENT_LIMIT, Session
from rarequeue._simulation.state_tilt import StateTilt
from rarequeue._simulation.tilt import Tilt, by_kind

MOST_RUNS = 10**15
_MOST_KEPT_RUNS = 20_000_000

_ByKind = dict[str, dict[str, float]]
_Routes = dict[str, dict[str | None, float]]


@dataclass(frozen=True)
class Batch:
    """The sums over a batch. The estimate that it gives is exp(`log_weight_sum`) / `runs`.

    `counts`, `times` and `routes` are the sufficient statistics: their means over the overflowing
    runs, by weight. Cross-entropy's next mean for a time is `times` over `counts`. In `routes`
    the key None is the way out. Under a `StateTilt` all three are empty. `peaks[n]` is the number
    of runs whose highest content was n.
    """

    runs: int
    events: int
    overflows: int
    cut_off: int
    log_weight_sum: float
    log_square_sum: float
    seed: int
    kernel: str
    peaks: Integers = field(repr=False)
    counts: dict[str, dict[str, float]] = field(repr=False)
    times: dict[str, dict[str, float]] = field(repr=False)
    routes: dict[str, dict[str | None, float]] = field(repr=False)
    run_log_weights: Reals | None = field(default=None, repr=False)
    run_peaks: Integers | None = field(default=None, repr=False)
    run_events: Integers | None = field(default=None, repr=False)


def run_batch(
    network: Network,
    question: Question,
    runs: int,
    *,
    tilt: Tilt | StateTilt | None = None,
    seed: int | None = None,
    threads: int | None = None,
    event_limit: int = EVENT_LIMIT,
    keep_runs: bool = False,
) -> Batch:
    """Simulates `runs` cycles or windows under `tilt`, with the GIL released. A model with
    rules or bursty arrivals takes no tilt, and is simulated plainly.

    A run that reaches `event_limit` events is stopped, and counted in `cut_off`. With `keep_runs`
    the result holds arrays with an entry per run; the log weight is -inf where it did not overflow.
    """
    problem = Problem(network, question).checked()
    runs = check.whole("runs", runs, 1, _MOST_KEPT_RUNS if keep_runs else MOST_RUNS)
    event_limit = check.whole("event_limit", event_limit, 1, 2**50)
    if problem.long_run:
        raise InputError(f"a batch has no {problem.name} question. Give an Overflow or a Crossing.")
    static = not isinstance(tilt, StateTilt)
    if not isinstance(tilt, StateTilt):
        tilt = check.instance(
            "tilt", Tilt() if tilt is None else tilt, Tilt, "a Tilt or a StateTilt"
        )
    session, wanted = Session(seed, threads), ["statistics"] * static + ["keep_runs"] * keep_runs
    model = (_Basic if BASIC.issuperset(problem.features) else _General)(problem, tilt)
    tally = session.run_with(model.simulate, runs, wanted, event_limit=event_limit)
    sums = tally.overflowed
    counts, times, routes = model.statistics(tally) if static else ({}, {}, {})
    after, by = problem.window
    overflowed = (
        (tally.run_peaks >= problem.level) & (tally.run_times >= after) & (tally.run_times <= by)
    )
    log_weights = np.where(overflowed, tally.run_log_weights, -np.inf)
    return Batch(
        runs=tally.runs,
        events=tally.events,
        overflows=sums.count,
        cut_off=tally.cut_off.count,
        log_weight_sum=sums.log_largest + math.log(sums.sum or 1),
        log_square_sum=2 * sums.log_largest + math.log(sums.sum_of_squares or 1),
        seed=session.seed,
        kernel=session.kernel,
        peaks=tally.peaks.astype(np.int64),
        counts=counts,
        times=times,
        routes=routes,
        run_log_weights=log_weights if keep_runs else None,
        run_peaks=tally.run_peaks if keep_runs else None,
        run_events=tally.run_events if keep_runs else None,
    )


class _Basic:
    """Runs in the kernels' lanes, under any tilt."""

    def __init__(self, problem: Problem, tilt: Tilt | StateTilt) -> None:
        if isinstance(tilt, StateTilt) and (misfit := tilt._misfit(problem)):
            raise InputError(
                f"the tilt does not apply: {misfit}. Give one from this model's result."
            )
        self.graph = graph = Graph(problem.network)
        self.simulate = partial(
            _core.run_batch, graph.core, tilt._lowered(graph), graph.cycle(problem)
        )

    def statistics(self, tally: _core.Tally) -> tuple[_ByKind, _ByKind, _Routes]:
        graph = self.graph
        counts, times, uses = split_statistics(graph, mean_statistics(graph, tally))
        names = list(graph.network._index)
        routes: _Routes = {name: {} for name in names}
        for node, to, used in zip(graph.edge_nodes, graph.edge_targets, uses.tolist(), strict=True):
            if node < graph.queue_count:
                routes[names[node]][None if to == OUTSIDE else names[to]] = used
        return by_kind(graph, counts), by_kind(graph, times), routes


class _General:
    """Plain runs of the general simulator. A queue's statistics are sums over its classes."""

    def __init__(self, problem: Problem, tilt: Tilt | StateTilt) -> None:
        if tilt != Tilt():
            require_tiltable(problem.features)
        if noisy_source(problem):
            raise InputError("a batch does not take fgn arrivals. Use estimate().")
        self.model = Lowering(problem)
        self.simulate = partial(_core.run_episodes, self.model.core, self.model.measure)

    def statistics(self, tally: _core.Tally) -> tuple[_ByKind, _ByKind, _Routes]:
        model, buffers = self.model, self.model.buffers
        ends = np.cumsum([2 + len(activity.branches) for activity in model.activities])
        means = (
            tally.statistics / tally.overflowed.sum
            if tally.overflowed.count
            else np.zeros(ends[-1])
        )
        counts: _ByKind = {"arrivals": {}, "services": {}}
        times: _ByKind = {"arrivals": {}, "services": {}}
        routes: _Routes = {queue.name: {} for queue in buffers.queues}
        for index, (activity, own) in enumerate(
            zip(model.activities, np.split(means, ends[:-1]), strict=True)
        ):
            serves = activity.role == _core.Role.service
            if not (serves or activity.role == _core.Role.phase):
                continue
            kind = "services" if serves else "arrivals"
            name = buffers.queue(index if serves else model.source_queues[activity.source]).name
            count, time, *uses = own.tolist()
            counts[kind][name] = counts[kind].get(name, 0.0) + count
            times[kind][name] = times[kind].get(name, 0.0) + time
            for branch, used in zip(activity.branches, uses, strict=True) if serves else ():
                to = None if branch.to == OUTSIDE else buffers.queue(branch.to).name
                routes[name][to] = routes[name].get(to, 0.0) + used
        return counts, times, routes


def mean_statistics(graph: Graph, tally: _core.Tally) -> Reals:
    """The weighted mean over the overflowing runs; zeros if there were none."""
    if not tally.overflowed.count:
        return np.zeros(2 * len(graph.laws) + len(graph.edge_nodes))
    return tally.statistics / tally.overflowed.sum


def split_statistics(graph: Graph, statistics: Reals) -> tuple[Reals, Reals, Reals]:
    """The count of each node, the time of each node, and the count of each edge."""
    nodes = len(graph.laws)
    return statistics[..., :nodes], statistics[..., nodes : 2 * nodes], statistics[..., 2 * nodes :]
