"""Time reversal, for product-form networks.

Scale the stationary law pi so that pi(empty) = 1. A cycle that overflows has just one first
upcrossing of the level, so

    P(overflow) = pi(content = level - 1) (flow into the watched queues) q / (outside arrival rate),

where q is the chance that the reversed network, started just before an upcrossing, empties before
its content returns to the level. The reversed network is a Jackson network again, and q is not
rare, so plain simulation finds it. The mean time to the level is the mean length of a cycle, cut
short at the level, over that chance. The tail is the rate of upcrossings times the mean stay above.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import shown
from rarequeue._inference.estimate import stage_of
from rarequeue._inference.guard import read_share, read_weights
from rarequeue._inference.ratio import as_mean_time, as_probability
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method, Overflows
from rarequeue._model.equivalents import insensitive
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import MeanTime, Overflow, Tail
from rarequeue._model.shapes import not_jackson
from rarequeue._simulation.graph import OUTSIDE, Graph
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.session import Draw, Session, in_parts

_MOST_TABLE_WORK = 2e7
_SELDOM = math.log(1e-4)
_FULLEST = 500
_KEPT_AT_ONCE = 2**18
# Cycles that meet the level then make up less than about a millionth of all time.
_NEVER_MET = math.log(1e-8)


@dataclass(frozen=True)
class Reversal(Method):
    """For a Jackson network. It needs no tuning, and its error does not grow with the level."""

    name = "reversal"
    _questions = (Overflow, Tail, MeanTime)

    def _objection(self, problem: Problem) -> str | None:
        network = (problem := insensitive(problem)).network
        if objection := not_jackson(problem):
            return objection
        if problem.per_cycle and (problem.start is not None or problem.until_watched_empty):
            return "it needs cycles that start and end with the empty network"
        if problem.long_run and np.isfinite(network._capacities).any():
            return "for a long-run figure it needs a network with no capacity"
        overloaded = network._lossless_flows >= network._service_rates * network._servers
        if overloaded.any():
            return f"queue {shown(network.queues[int(overloaded.argmax())].name)} is overloaded"
        if problem.name == "mean-time" and (
            problem.level < 2 or network._traffic.log_empty.sum() < _SELDOM
        ):
            return "for a mean time it needs a level above 1, and a network that often empties"
        if (network._lossless_flows / network._service_rates * ~problem.watched > _FULLEST).any():
            return "an unwatched queue is too busy for its tables"
        servers = np.minimum(network._servers[problem.watched], problem.level)
        if problem.level * servers[1:].sum() > _MOST_TABLE_WORK:
            return "the level times the watched servers is too large for its tables"
        return None

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        if problem.name == "tail":
            tally, reading = _tail(insensitive(problem), goal, session)
            hits = tally.runs
        else:
            tally, reading = (_overflow if problem.per_cycle else _mean_time)(
                problem, goal, session
            )
            hits = _emptied(tally)
        return Finding(reading, (stage_of(reading, "final", problem.level, tally.runs, hits),))

    def _overflows(self, problem: Problem, session: Session) -> Overflows:
        """A reversed run that empties is an overflowing cycle, played backward."""
        simulate, log_scale = _prepared(problem)

        def draw(runs: int) -> tuple[Reals, Reals] | None:
            tally = session.run_with(simulate, runs, ("keep_runs", "timed"), silent=True)
            log_weights = np.where(tally.run_peaks < problem.level, log_scale, -np.inf)
            whole = tally.runs == runs and not tally.cut_off.count
            return (log_weights, tally.run_times) if whole else None

        return Overflows(draw)


def _overflow(problem: Problem, goal: Goal, session: Session) -> tuple[_core.Tally, Reading]:
    simulate, log_scale = _prepared(problem)
    return sample(session.drawer(simulate), partial(_read, log_scale), goal)


def _read(log_scale: float, tally: _core.Tally) -> Reading:
    return read_share(_emptied(tally), tally, log_scale, "reversed overflows")


def _mean_time(problem: Problem, goal: Goal, session: Session) -> tuple[_core.Tally, Reading]:
    """Estimates the mean time to the level. If hardly any cycle reaches it, the mean length of a
    cycle is known by formula."""
    network, cycles = (
        problem.network,
        Problem(problem.network, Overflow(problem.level, watch=problem.question.watch)),
    )
    simulate, log_scale = _prepared(problem)
    graph, idle = Graph(network), 1 / float(network._outside_rates.sum())
    log_whole = math.log(idle) - float(network._traffic.log_empty.sum())
    backward = session.drawer(simulate)
    forward = partial(_core.run_batch, graph.core, graph.no_tilt, graph.cycle(cycles))
    lengths, whole = _core.Tally(), log_scale + math.log(problem.level) < _NEVER_MET

    def draw(runs: int, made: int, expected: int) -> _core.Tally:
        if not whole:
            lengths.merge(_durations(session, forward, idle, 0.0)(8 * runs, made, expected))
        return backward(runs, made, expected)

    def read(tally: _core.Tally) -> Reading:
        chance = _read(log_scale, tally)
        length = Reading(log_whole, 0.0) if whole else read_weights(lengths)
        if length.log_value == -math.inf:
            return as_mean_time(length)
        rel_error = math.hypot(chance.rel_error, length.rel_error)
        rate = replace(chance, log_value=chance.log_value - length.log_value, rel_error=rel_error)
        return as_mean_time(rate.doubted(*length.doubts))

    return sample(draw, read, goal)


def _tail(problem: Problem, goal: Goal, session: Session) -> tuple[_core.Tally, Reading]:
    network, watched = problem.network, problem.watched
    inflows = (
        network._outside_rates + (network._lossless_flows * ~watched) @ network._routing
    ) * watched
    start = _start(problem, inflows)
    log_rate = start.log_mass + float(network._traffic.log_empty.sum()) + math.log(inflows.sum())
    graph = Graph(network)
    cycle = _core.Cycle(start, watched.tolist(), 10 * MOST_CUSTOMERS, problem.level)
    simulate = partial(_core.run_batch, graph.core, graph.no_tilt, cycle)
    draw = _durations(session, simulate, 0.0, log_rate)
    return sample(draw, lambda tally: as_probability(read_weights(tally)), goal)


def _durations(session: Session, simulate: Simulate, added: float, log_factor: float) -> Draw:
    """Returns a sampler whose weight is exp(`log_factor`) times a run's duration plus `added`."""
    timed = session.drawer(simulate, "keep_runs", "timed", event_limit=2**50)

    def part(runs: int, made: int, expected: int) -> _core.Tally:
        return _core.Tally.of(np.log(timed(runs, made, expected).run_times + added) + log_factor)

    return in_parts(part, _KEPT_AT_ONCE)


def _start(problem: Problem, extras: Reals) -> _core.ProductForm:
    """The stationary law given that the content is one short of the level. `extras` gives the rate
    at which one more customer is placed at each queue."""
    network = problem.network
    stations = zip(
        (network._lossless_flows / network._service_rates).tolist(),
        network._servers.tolist(),
        problem.watched.tolist(),
        np.minimum(extras / _inflow(problem), 1).tolist(),
        strict=True,
    )
    return _core.ProductForm(list(stations), problem.level - 1)


def _handed_in(problem: Problem) -> Reals:
    """The flow from each unwatched queue into the watched ones."""
    network = problem.network
    return network._lossless_flows * ~problem.watched * (network._routing @ problem.watched)


def _inflow(problem: Problem) -> float:
    return float(problem.network._outside_rates @ problem.watched + _handed_in(problem).sum())


def _prepared(problem: Problem) -> tuple[Simulate, float]:
    """Returns the sampler of the reversed runs, and the log of the factor that multiplies q."""
    network, start = problem.network, _start(problem, _handed_in(problem))
    log_scale = start.log_mass + math.log(_inflow(problem) / network._outside_rates.sum())
    cycle = _core.Cycle(start, problem.watched.tolist(), problem.level, 0)
    return partial(_core.run_batch, *_reversed(network, network._lossless_flows), cycle), log_scale


def _reversed(network: Network, through: Reals) -> tuple[_core.Network, _core.Tilt]:
    """Returns the time-reversed network, whose arrivals are the original's departures."""
    queues = []
    for q, queue in enumerate(network.queues):
        inflows = np.append(through * network._routing[:, q], network._outside_rates[q])
        inflows[-1] += not inflows.any()
        routes = [
            (OUTSIDE if j == len(through) else j, float(inflows[j] / inflows.sum()))
            for j in np.flatnonzero(inflows).tolist()
        ]
        service = _core.gamma(1, queue._service.mean)
        queues.append((service, float(network._servers[q]), math.inf, routes))
    leaving = through * network._exits
    sources = [
        (_core.gamma(1, 1 / leaving[q]), q) for q in np.flatnonzero(leaving > 1e-200).tolist()
    ]
    chances = [chance for *_, routes in queues for _, chance in routes] + [1.0] * len(sources)
    return _core.Network(queues, sources), _core.Tilt([0.0] * len(queues + sources), chances)


def _emptied(tally: _core.Tally) -> int:
    return tally.runs - tally.overflowed.count - tally.cut_off.count
