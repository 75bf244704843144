"""Which chain answers a problem, how to solve it, and what that will cost."""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Integers
from rarequeue._methods.bottleneck import bottlenecks, queue_decays
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Crossing, Delay
from rarequeue._model.regeneration import usual_contents
from rarequeue._simulation.compiled import Compiled
from rarequeue._solvers.chains.space import Space
from rarequeue._solvers.chains.transient import squaring_seconds, stepping_seconds

# An unwatched queue is truncated at the content that is this much rarer than the overflow, in logs.
_TRUNCATION_MARGIN = 20.0
# An elimination cannot be interrupted, so it is begun only if it should take at most these seconds.
_LONGEST_ELIMINATION = 10.0


@dataclass(frozen=True)
class Plan:
    space: Space
    decay: float
    direct: bool
    seconds: float
    megabytes: float

    @property
    def states(self) -> float:
        return self.space.states


def plan_chain(problem: Problem, stretch: float = 1.0) -> Plan:
    # If even the smallest possible chain is too large, no model needs to be compiled.
    least = _least_space(problem)
    if math.isinf(least.states):
        return Plan(least, 0.0, False, math.inf, math.inf)
    graph = Compiled(problem)
    if problem.long_run:
        space, decay = _long_run_space(graph, problem, stretch), 0.0
    else:
        found = bottlenecks(graph, problem, within=2)
        decay = found[0][0] if found else 0.0
        space = Space(problem, _extents(graph, problem, decay, stretch))
    if math.isinf(space.states):
        return Plan(space, decay, False, math.inf, math.inf)
    states, width = space.states, space.width
    moves = states * space.moves_per_state
    building = 2e-3 + 2e-5 * space.local_states + 2e-7 * moves
    megabytes = (
        states * (150 + 20 * len(graph.laws)) + 40 * moves + 1500 * space.local_states
    ) / 1e6

    if isinstance(problem.question, Delay):
        building += 2e-8 * _jump_rate(space) * problem.question.over * (space.local_states + 1000)
    if problem.name == "crossing":
        jumps = _jump_rate(space) * problem.window[1]
        stepping, squaring = stepping_seconds(moves, jumps), squaring_seconds(states, jumps)
        dense = 48e-6 * states**2 if squaring < stepping else 0
        return Plan(space, decay, False, building + min(stepping, squaring), 2 * megabytes + dense)

    # A Gauss-Seidel sweep moves information by about one level, and in a busy network it spreads
    # only by diffusion.
    network = problem.network
    load = min(network._traffic.loads.max(), 1.0)
    length = float(space.extents.max()) + 1
    phases = max(map(len, [*space.services, *space.sources.values()]))
    rates = network._service_rates
    stiffness = max(1.0, rates.max() / rates.min() / 100)
    sweeps = (
        20
        + min(length / (1.001 - load) + 3 / (1.001 - load) ** 2, length**2)
        * network._visits
        * phases
    )
    sweeping = 3e-9 * moves * sweeps * stiffness * (1 + 3 * problem.long_run)
    eliminating = elimination_seconds(states, width, space.extents)
    if eliminating < min(sweeping, _LONGEST_ELIMINATION):
        return Plan(
            space, decay, True, building + eliminating, megabytes + 24e-6 * _fill(states, width)
        )
    return Plan(space, decay, False, building + sweeping, megabytes)


def _least_space(problem: Problem) -> Space:
    network = problem.network
    fed = network._traffic.offered > 0
    if not problem.long_run:
        extents = np.minimum(network._capacities, problem.level - 1) * (problem.watched & fed)
        return Space(problem, np.minimum(extents, 1).astype(np.int64))
    one_each = Crossing(2, by=1, watch=network.queues[0].name)
    return Space(Problem(network, one_each), fed.astype(np.int64))


def elimination_seconds(states: float, width: float, extents: Integers) -> float:
    second, longest = np.sort(np.append(extents, 0))[-2:] + 1
    cuts = min(longest / second, states / width)
    return float(3e-6 * states + 8e-9 * width**3 * cuts + 2e-8 * _fill(states, width))


def _fill(states: float, width: float) -> float:
    return states * min(width, 60) + 10 * width**2


def _jump_rate(space: Space) -> float:
    busy = np.minimum(space.problem.network._servers, space.extents)
    services = busy @ [max(phases.rates) for phases in space.services]
    return float(services + sum(max(phases.rates) for phases in space.sources.values()))


def _extents(graph: Compiled, problem: Problem, decay: float, stretch: float) -> Integers:
    network = problem.network
    start = np.zeros(graph.queue_count) if problem.start is None else problem.start
    extents = np.full(graph.queue_count, problem.level - 1.0)
    exponent = decay * problem.level + _TRUNCATION_MARGIN
    unwatched = np.flatnonzero(~problem.watched).tolist()
    for queue, own_decay in zip(unwatched, queue_decays(graph, unwatched, exponent), strict=True):
        extents[queue] = start.sum() + stretch * (exponent / max(own_decay, 1e-9) + 1)
    if not problem.per_cycle:
        # Even an unstable queue gets only so many arrivals within the window.
        arrivals = network._outside_rates.sum() * problem.window[1]
        most = stretch * (arrivals + math.sqrt(2 * arrivals * exponent) + exponent)
        extents[unwatched] = np.minimum(extents[unwatched], most)
    fed = network._reached_from(np.flatnonzero(network._outside_rates))
    extents[~fed] = np.minimum(extents[~fed], start[~fed].sum())
    return np.minimum(np.minimum(extents, network._capacities), 1e8).astype(np.int64)


def _long_run_space(graph: Compiled, problem: Problem, stretch: float) -> Space:
    """Returns the state space for a long-run question. Each queue that must be truncated gets a
    capacity."""
    network, question, level = problem.network, problem.question, problem.level
    usual = usual_contents(network)
    decays = np.maximum(queue_decays(graph, list(range(len(usual))), max(level, 30)), 1e-9)
    watched = problem.watched & problem.fed
    if isinstance(question, Delay):
        spare = np.minimum(network._traffic.most_served, 1e30) - network._traffic.offered
        exponents = np.minimum(spare * question.over, 700)
    else:
        exponents = np.minimum(decays, 50) * (
            network._capacities if problem.name == "loss" else level
        )
    exponent = max(float(exponents[watched].min()), 0) + _TRUNCATION_MARGIN
    extents = problem.fed * (usual + stretch * (exponent / decays + 4 * np.sqrt(usual) + 1))
    if problem.name == "tail":
        extents[watched] = np.maximum(extents[watched], level + 1)
    # A queue's own capacity is kept unless it lies far beyond anything that matters.
    own = (network._capacities <= 2 * extents) | (watched & (problem.name == "loss"))
    extents = np.where(
        own & np.isfinite(network._capacities), network._capacities, np.ceil(extents)
    )
    extents = np.minimum(extents, MOST_CUSTOMERS - 1)
    if problem.name == "mean-time":
        extents[watched] = np.minimum(network._capacities[watched], level)
    queues = [
        queue._with_capacity(max(int(most), 1))
        for queue, most in zip(network.queues, extents, strict=True)
    ]
    whole = Crossing(int(extents[0]) + 1, by=1, watch=queues[0].name)
    if problem.name == "mean-time":
        whole = Crossing(level, by=1, watch=question.watch)
        extents[watched] = np.minimum(extents[watched], level - 1)
    return Space(Problem(Network(queues), whole), extents.astype(np.int64))
