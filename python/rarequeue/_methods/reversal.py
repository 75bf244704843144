"""Time reversal, for product-form networks.

Scale the stationary law pi so that pi(empty) = 1. A cycle that overflows has just one first
upcrossing of the level, so

    P(overflow) = pi(content = level - 1) (flow into the watched queues) q / (outside arrival rate),

where q is the chance that the reversed network, started just before an upcrossing, empties before
its content returns to the level. The reversed network is a Jackson network again, and q is not
rare, so plain simulation finds it.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import shown
from rarequeue._inference.estimate import Stage, figure_fields
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.shapes import not_jackson
from rarequeue._model.network import Network
from rarequeue._model.questions import Problem
from rarequeue._model.traffic import flows
from rarequeue._simulation.graph import OUTSIDE
from rarequeue._simulation.session import Session

_MOST_TABLE_WORK = 2e7
_FEWEST_SUCCESSES = 50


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

        def draw(runs: int, made: int, expected: int) -> _core.Tally:
            return session.run(backward, no_tilt, cycle, runs, report=("final", made, expected))

        tally, reading = sample(draw, lambda tally: _read(tally, log_scale), goal)
        stage = Stage(
            **figure_fields(reading),
            name="final",
            level=problem.level,
            runs=tally.runs,
            overflows=_emptied(tally),
            tilt=None,
        )
        return Finding(reading, (stage,))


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


def _read(tally: _core.Tally, log_scale: float) -> Reading:
    emptied = _emptied(tally)
    reading = Reading(-math.inf, math.inf, bounds=(-math.inf, min(log_scale, 0.0)))
    if emptied:
        share = emptied / tally.runs
        # Three more failures than were seen keep the bar honest where there are hardly any.
        rel_error = math.sqrt((tally.runs - emptied + 3) / (tally.runs * emptied))
        reading = Reading(log_scale + math.log(share), rel_error)
    if emptied < _FEWEST_SUCCESSES:
        return reading.doubted(
            f"Only {emptied} of {tally.runs:,} reversed runs emptied the network. "
            "Allow more runs and time."
        )
    if tally.cut_off.count > 0.1 * reading.rel_error * emptied:
        return reading.doubted(
            f"{tally.cut_off.count:,} of {tally.runs:,} runs met the event limit, so the value "
            "may be too small. Try a lower level."
        )
    return reading
