"""Closed forms, and the solved Markov chain of a network of phase-type laws."""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Integers
from rarequeue._chains.chain import build_chain
from rarequeue._chains.parts import Phases
from rarequeue._chains.solve import Solution, solve
from rarequeue._chains.space import Space
from rarequeue._chains.transient import solve_window, squaring_seconds, stepping_seconds
from rarequeue._checks import shown
from rarequeue._inference.reading import Reading, percent
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.bottleneck import bottlenecks, queue_decays
from rarequeue._model.questions import Crossing, Overflow, Problem
from rarequeue._model.traffic import log_occupancy
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.session import Session

# Bounds closer than this count as exact.
_EXACT = 1e-6
# An unwatched queue is cut where it is this many e-folds less likely to get than the overflow.
_TRUNCATION_MARGIN = 20.0
# Elimination cannot be interrupted, so it is used only when it is expected to be this quick.
_LONGEST_ELIMINATION = 10.0


@dataclass(frozen=True)
class _Plan:
    space: Space
    decay: float
    direct: bool
    seconds: float
    megabytes: float


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """No simulation. A chain that would need more than `max_megabytes` is refused."""

    name = "exact"
    _simulates = False
    _questions = (Overflow, Crossing)
    max_megabytes: int = 2000

    def __post_init__(self) -> None:
        check.settle(
            self, max_megabytes=check.whole("max_megabytes", self.max_megabytes, 1, 50_000)
        )

    def _objection(self, problem: Problem) -> str | None:
        for queue in problem.network.queues:
            for law in filter(None, (queue.service, queue.arrivals)):
                if Phases.of(law) is None:
                    return (
                        f"queue {shown(queue.name)} has a {type(law).__name__.lower()} law that is "
                        "not made of exponential phases"
                    )
        if _has_closed_form(problem) or (plan := _plan(problem)).megabytes <= self.max_megabytes:
            return None
        if math.isinf(plan.space.states):
            return "its chain has more than a billion states"
        return (
            f"its chain has {plan.space.states:,.0f} states, and needs about "
            f"{plan.megabytes:,.0f} MB where max_megabytes is {self.max_megabytes:,}"
        )

    def _seconds(self, problem: Problem) -> float:
        """A rough forecast from the model alone."""
        return 0.0 if _has_closed_form(problem) else _plan(problem).seconds

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        if _has_closed_form(problem):
            return Finding(Reading(_birth_death(problem), 0.0))
        plan, stretch = _plan(problem), 1.0
        while True:
            if session.progress:
                session.progress(f"solving {plan.space.states:,.0f} states", 0, 0)
            chain = build_chain(plan.space)
            if problem.per_cycle:
                solution = solve(
                    chain, problem.level, plan.decay, plan.direct, lambda: session.expired
                )
            else:
                solution = solve_window(chain, *problem.window, lambda: session.expired)
            del chain
            if solution.truncation <= solution.low + math.log(_EXACT / 2) or session.expired:
                break
            stretch *= 1.6
            plan = _plan(problem, stretch)
            if plan.megabytes > self.max_megabytes or plan.seconds > session.seconds_left:
                break
        return Finding(_reading(solution, goal))


def _has_closed_form(problem: Problem) -> bool:
    return problem.per_cycle and len(problem.network.queues) == 1 and problem.network._markov


def _birth_death(problem: Problem) -> float:
    """One queue: with r(j) the product of down rate over up rate at 1 to j, the chance from i is
    (r(0) + ... + r(i - 1)) / (r(0) + ... + r(level - 1))."""
    network = problem.network
    work = network._outside_rates[0] / (network._service_rates[0] * network._exits[0])
    terms = -log_occupancy(work, network._servers[0], problem.level - 1)
    return float(np.logaddexp.reduce(terms[: problem.start_content]) - np.logaddexp.reduce(terms))


def _plan(problem: Problem, stretch: float = 1.0) -> _Plan:
    graph = Graph(problem.network)
    found = bottlenecks(graph, problem)
    decay = found[0][0] if found else 0.0
    space = Space(problem, _extents(graph, problem, decay, stretch))
    if math.isinf(space.states):
        return _Plan(space, decay, False, math.inf, math.inf)
    states, width = space.states, space.width
    moves = states * space.moves_per_state
    building = 2e-3 + 2e-5 * space.local_states + 2e-7 * moves
    megabytes = (
        states * (150 + 20 * len(graph.laws)) + 40 * moves + 1500 * space.local_states
    ) / 1e6

    if not problem.per_cycle:
        jumps = _jump_rate(space) * problem.window[1]
        stepping, squaring = stepping_seconds(moves, jumps), squaring_seconds(states, jumps)
        dense = 48e-6 * states**2 if squaring < stepping else 0
        return _Plan(space, decay, False, building + min(stepping, squaring), 2 * megabytes + dense)

    # A sweep carries news a level or so, and in a busy network it spreads by diffusion.
    network = problem.network
    load = min(network._traffic.loads.max(), 1.0)
    visits = network._traffic.offered.sum() / network._outside_rates.sum()
    length = float(space.extents.max()) + 1
    phases = max(map(len, [*space.services, *space.sources.values()]))
    rates = network._service_rates
    stiffness = max(1.0, rates.max() / rates.min() / 100)
    sweeps = (
        20 + min(length / (1.001 - load) + 3 / (1.001 - load) ** 2, length**2) * visits * phases
    )
    sweeping = 3e-9 * moves * sweeps * stiffness
    fill = states * min(width, 60) + 10 * width**2
    eliminating = 3e-6 * states + 4e-9 * width**3 + 2e-8 * fill
    if eliminating < min(sweeping, _LONGEST_ELIMINATION):
        return _Plan(space, decay, True, building + eliminating, megabytes + 24e-6 * fill)
    return _Plan(space, decay, False, building + sweeping, megabytes)


def _jump_rate(space: Space) -> float:
    busy = np.minimum(space.problem.network._servers, space.extents)
    services = busy @ [max(phases.rates) for phases in space.services]
    return float(services + sum(max(phases.rates) for phases in space.sources.values()))


def _extents(graph: Graph, problem: Problem, decay: float, stretch: float) -> Integers:
    network = problem.network
    start = np.zeros(graph.queue_count) if problem.start is None else problem.start
    extents = np.full(graph.queue_count, problem.level - 1.0)
    rarity = decay * problem.level + _TRUNCATION_MARGIN
    unwatched = np.flatnonzero(~problem.watched).tolist()
    for queue, own_decay in zip(unwatched, queue_decays(graph, unwatched, rarity), strict=True):
        extents[queue] = start.sum() + stretch * (rarity / max(own_decay, 1e-9) + 1)
    if not problem.per_cycle:
        # Even an unstable queue gets only so many arrivals within the window.
        arrivals = network._outside_rates.sum() * problem.window[1]
        most = stretch * (arrivals + math.sqrt(2 * arrivals * rarity) + rarity)
        extents[unwatched] = np.minimum(extents[unwatched], most)
    fed = network._reached_from(np.flatnonzero(network._outside_rates))
    extents[~fed] = np.minimum(extents[~fed], start[~fed].sum())
    return np.minimum(np.minimum(extents, network._capacities), 1e8).astype(np.int64)


def _reading(solution: Solution, goal: Goal) -> Reading:
    low = solution.low
    high = min(float(np.logaddexp(solution.high, solution.truncation)), 0.0)
    middle = float(np.logaddexp(low, solution.high)) - math.log(2)
    if high - low <= _EXACT:
        return Reading(middle, 0.0, bounds=(min(low, middle), max(high, middle)))
    gap = math.expm1(high - low) if high - low < 50 else math.inf
    reading = Reading(low, gap, bounds=(low, high))
    if gap <= (goal.rel_error or 0.01):
        return reading
    if high < math.log(1e-280) and solution.high - low > 0.01:
        return reading.doubted("The value is too small for a window's solver to hold. Simulate it.")
    cause = (
        "an unwatched queue had to be cut short. Allow more memory and time"
        if solution.truncation > solution.low and solution.high < solution.low + 0.01
        else "the solver did not converge. Allow more time"
    )
    return reading.doubted(
        f"The value is a lower bound, and its error is {percent(gap)}: {cause}, or simulate."
    )
