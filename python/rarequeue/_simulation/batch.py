"""One batch of runs under one tilt, for those who build their own methods."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._checks import InputError
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Question
from rarequeue._simulation.graph import OUTSIDE, Graph
from rarequeue._simulation.session import EVENT_LIMIT, Session
from rarequeue._simulation.tilt import Tilt, by_kind

MOST_RUNS = 10**15
_MOST_KEPT_RUNS = 20_000_000


@dataclass(frozen=True)
class Batch:
    """The sums over a batch. The estimate that it gives is exp(`log_weight_sum`) / `runs`.

    `counts`, `times` and `routes` are the sufficient statistics: their means over the overflowing
    runs, by weight. Cross-entropy's next mean for a time is `times` over `counts`. In `routes`
    the key None is the way out. `peaks[n]` is the number of runs whose highest content was n.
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
    tilt: Tilt | None = None,
    seed: int | None = None,
    threads: int | None = None,
    event_limit: int = EVENT_LIMIT,
    keep_runs: bool = False,
) -> Batch:
    """Simulates `runs` cycles or windows under `tilt`, with the GIL released.

    A run that reaches `event_limit` events is stopped, and counted in `cut_off`. With `keep_runs`
    the result holds arrays with an entry per run; the log weight is -inf where it did not overflow.
    """
    problem = Problem(network, question).checked()
    runs = check.whole("runs", runs, 1, _MOST_KEPT_RUNS if keep_runs else MOST_RUNS)
    event_limit = check.whole("event_limit", event_limit, 1, 2**50)
    if problem.long_run:
        raise InputError(f"a batch has no {problem.name} question. Give an Overflow or a Crossing.")
    graph = Graph(network)
    lowered = check.instance("tilt", Tilt() if tilt is None else tilt, Tilt, "a Tilt")._lowered(
        graph
    )
    session = Session(seed, threads)
    tally = session.run(
        graph.core,
        lowered,
        graph.cycle(problem),
        runs,
        ["statistics", "keep_runs"] if keep_runs else ["statistics"],
        event_limit=event_limit,
    )
    sums = tally.overflowed
    counts, times, uses = split_statistics(graph, mean_statistics(graph, tally))
    names = list(network._index)
    routes: dict[str, dict[str | None, float]] = {name: {} for name in names}
    for node, to, used in zip(graph.edge_nodes, graph.edge_targets, uses.tolist(), strict=True):
        if node < graph.queue_count:
            routes[names[node]][None if to == OUTSIDE else names[to]] = used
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
        counts=by_kind(graph, counts),
        times=by_kind(graph, times),
        routes=routes,
        run_log_weights=log_weights if keep_runs else None,
        run_peaks=tally.run_peaks if keep_runs else None,
        run_events=tally.run_events if keep_runs else None,
    )


def mean_statistics(graph: Graph, tally: _core.Tally) -> Reals:
    """The weighted mean over the overflowing runs; zeros if there were none."""
    if not tally.overflowed.count:
        return np.zeros(2 * len(graph.laws) + len(graph.edge_nodes))
    return tally.statistics / tally.overflowed.sum


def split_statistics(graph: Graph, statistics: Reals) -> tuple[Reals, Reals, Reals]:
    """The count of each node, the time of each node, and the count of each edge."""
    nodes = len(graph.laws)
    return statistics[..., :nodes], statistics[..., nodes : 2 * nodes], statistics[..., 2 * nodes :]
