"""Time reversal, for product-form networks.

Scale the stationary law pi so that pi(empty) = 1. A cycle that overflows has just one first
upcrossing of the level, so

    P(overflow) = pi(content = level - 1) (flow into the watched queues) q / (outside arrival rate),

where q is the chance that the reversed network, started just before an upcrossing, empties before
its content returns to the level. The reversed network is a Jackson network again, and q is not
rare, so plain simulation finds it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import shown
from rarequeue._inference.estimate import stage_of
from rarequeue._inference.guard import read_share
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method, Overflows
from rarequeue._methods.shapes import not_jackson
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.traffic import flows
from rarequeue._simulation.graph import OUTSIDE
from rarequeue._simulation.session import Session

_MOST_TABLE_WORK = 2e7


@dataclass(frozen=True)
class Reversal(Method):
    """No tuning, and a relative error that does not grow with the level."""

    name = "reversal"

    def _objection(self, problem: Problem) -> str | None:
        network = problem.network
        if objection := not_jackson(problem):
            return objection
        if problem.start is not None or problem.until_watched_empty:
            return "it needs cycles that start and end with the empty network"
        overloaded = _flows(network) >= network._service_rates * network._servers
        if overloaded.any():
            return f"queue {shown(network.queues[int(overloaded.argmax())].name)} is overloaded"
        servers = np.minimum(network._servers[problem.watched], problem.level)
        if problem.level * servers[1:].sum() > _MOST_TABLE_WORK:
            return "the level times the watched servers is too large for its tables"
        return None

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        simulate, log_scale = _prepared(problem)

        def read(tally: _core.Tally) -> Reading:
            return read_share(_emptied(tally), tally, log_scale, "reversed overflows")

        tally, reading = sample(session.drawer(simulate), read, goal)
        return Finding(
            reading, (stage_of(reading, "final", problem.level, tally.runs, _emptied(tally)),)
        )

    def _overflows(self, problem: Problem, session: Session) -> Overflows:
        """A reversed run that empties is an overflowing cycle, played backward."""
        simulate, log_scale = _prepared(problem)

        def draw(runs: int) -> tuple[Reals, Reals] | None:
            tally = session.run_with(simulate, runs, ("keep_runs", "timed"), silent=True)
            log_weights = np.where(tally.run_peaks < problem.level, log_scale, -np.inf)
            whole = tally.runs == runs and not tally.cut_off.count
            return (log_weights, tally.run_times) if whole else None

        return Overflows(draw)


def _prepared(problem: Problem) -> tuple[Callable[..., _core.Tally], float]:
    """What simulates the reversed runs, and the log of the factor on q."""
    network, watched = problem.network, problem.watched
    through = _flows(network)
    handed_in = np.where(watched, 0.0, through * (network._routing @ watched))
    inflow = network._outside_rates[watched].sum() + handed_in.sum()
    stations = zip(
        (through / network._service_rates).tolist(),
        network._servers.tolist(),
        watched.tolist(),
        (handed_in / inflow).tolist(),
        strict=True,
    )
    start = _core.ProductForm(list(stations), problem.level - 1)
    log_scale = start.log_mass + math.log(inflow / network._outside_rates.sum())
    backward, no_tilt = _reversed(network, through)
    cycle = _core.Cycle(start, watched.tolist(), problem.level, False)
    return partial(_core.run_batch, backward, no_tilt, cycle), log_scale


def _flows(network: Network) -> Reals:
    """With no customer lost: no capacity is met before the level."""
    fed = network._reached_from(np.flatnonzero(network._outside_rates))
    return flows(network._outside_rates, network._routing) * fed


def _reversed(network: Network, through: Reals) -> tuple[_core.Network, _core.Tilt]:
    """Every flow runs the other way: what left now arrives, and what arrived now leaves."""
    queues = []
    for q, queue in enumerate(network.queues):
        inflows = np.append(through * network._routing[:, q], network._outside_rates[q])
        inflows[-1] += not inflows.any()
        routes = [
            (OUTSIDE if j == len(through) else j, float(inflows[j] / inflows.sum()))
            for j in np.flatnonzero(inflows).tolist()
        ]
        service = _core.gamma(1, queue.service.mean)
        queues.append((service, float(network._servers[q]), math.inf, routes))
    leaving = through * network._exits
    sources = [
        (_core.gamma(1, 1 / leaving[q]), q) for q in np.flatnonzero(leaving > 1e-200).tolist()
    ]
    chances = [chance for *_, routes in queues for _, chance in routes] + [1.0] * len(sources)
    return _core.Network(queues, sources), _core.Tilt([0.0] * len(queues + sources), chances)


def _emptied(tally: _core.Tally) -> int:
    return tally.runs - tally.overflowed.count - tally.cut_off.count
