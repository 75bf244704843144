"""The chain of a model with classes or rules: where to cut it, and what it costs."""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import shown
from rarequeue._core import Role
from rarequeue._model.bursty import Schedule
from rarequeue._model.phases import Phases
from rarequeue._model.problem import Problem
from rarequeue._model.questions import STEADY, Delay
from rarequeue._model.rules.rule import Shortcut
from rarequeue._model.shortcuts import only_those_ahead
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import PhaseLaw
from rarequeue._solvers.chains.periodic import jumps_for

# A queue is truncated at the content that is this much rarer than the event, in logs.
_TRUNCATION_MARGIN = 20.0
_COUNTLESS = 1e9
_MOST_BUFFERS = 24
_SECONDS_PER_TRIAL = 1e-6


@dataclass(frozen=True)
class ExploredPlan:
    """A forecast of a chain's size and cost. Only exploring the chain gives the true figures."""

    model: Compiled
    extents: Reals  # of each buffer
    states: float
    seconds: float
    megabytes: float

    @property
    def phases(self) -> list[PhaseLaw]:
        laws = [law and Phases.of(law) for law in self.model.activity_laws]
        return [PhaseLaw(law.start, law.rates, law.onward) if law else PhaseLaw() for law in laws]


def no_explored_chain(problem: Problem) -> str | None:
    network = problem.network
    if network._buffers.populations:
        return (
            "with closed users it finds only a tail or a wait, for one population with no calls or "
            "other rules, whose queues each have exponential service, sharing or enough servers"
        )
    for queue in network.queues:
        for rule in queue._rules:
            if Shortcut.CHAIN not in rule.allows(0):
                named = rule.feature or " and ".join(
                    key for key in rule.keys if getattr(queue, key)
                )
                return f"queue {shown(queue.name)} has {named}, which no chain holds"
        for law in queue._laws:
            if isinstance(law, Schedule) and law._changes_services:
                return f"queue {shown(queue.name)} has service_factors, which no chain here holds"
            if not isinstance(law, Schedule) and Phases.of(law) is None:
                return (
                    f"queue {shown(queue.name)} has a {type(law).__name__.lower()} law that is "
                    "not made of exponential phases"
                )
    first_come = not any(queue._dynamics.ranked for queue in network.queues)
    if (
        problem.name == "delay"
        and network._period
        and not (first_come and only_those_ahead(problem))
    ):
        return "under a schedule it finds only a delay that later arrivals cannot change"
    return (
        "its chain has more than a billion states"
        if len(network._buffers) > _MOST_BUFFERS
        else None
    )


def plan_explored(problem: Problem, stretch: float = 1.0) -> ExploredPlan:
    model = Compiled(problem)
    extents = _extents(model, stretch)
    log_states = _log_states(model, extents)
    if log_states > math.log(_COUNTLESS):
        return ExploredPlan(model, extents, math.inf, math.inf, math.inf)
    network, states = problem.network, math.exp(log_states)
    copies = model.buffers.stations
    choices = max(
        queue._dynamics.stations ** (1 + (queue._dynamics.pooled == 2)) for queue in network.queues
    )
    moves = sum(
        len(model.activities[b].branches) * copies[b] * (1 + (b in model.deadlines))
        for b in range(len(copies))
    )
    moves += sum(
        len(model.activities[phases[0]].branches) for phases in model.phases
    ) * choices + 2 * len(model.ups)
    size = 1 + float(extents @ copies) / 100 + copies.sum() / 8
    clock = model.event_rate + float(
        (
            np.minimum(model.network._servers, extents) * model.network._service_rates
            + extents * model.buffers.abandonment
        )
        @ copies
    )
    jumps = 300 + 30 * float(extents.max())
    if isinstance(problem.question, Delay):
        longer = 2 if only_those_ahead(problem) else 2 + float(extents.max())
        states, jumps = states * longer, jumps / longer + 4 * clock * problem.question.over
    duration = problem.window[1] if problem.name == "crossing" else 6 * network._period
    steps = max(
        (duration / law.step for law in network._laws if isinstance(law, Schedule)), default=0.0
    )
    if steps:
        jumps += max(steps, 1) * (jumps_for(clock * duration / max(steps, 1)) + 30)
    elif duration and states > 1000:
        jumps += clock * duration
    seconds = (
        0.2
        + states * moves * size * _SECONDS_PER_TRIAL
        + jumps * (1e-5 + 2e-9 * states * min(moves, 10))
    )
    return ExploredPlan(
        model, extents, states, seconds, 10 + states * (300 + 200 * min(moves, 10)) / 1e6
    )


def _decay(model: Compiled, buffer: int) -> float:
    """A guess of how fast a station's content gets rarer. A chain that is cut too short for it is
    solved again, wider."""
    own, traffic = model.buffers.dynamics(buffer), model.network._traffic
    if math.isinf(min(model.network._servers[buffer], model.rooms[buffer])):
        return 1.0
    load = min(max(float(traffic.loads[buffer]), 1e-6), 1 - 1e-6)
    by_service = model.stretch(buffer) / -math.log(load) / own.pooled
    coming = float(traffic.offered[model.buffers.beside(buffer)].sum())
    by_outage = coming * own.outage.mean if own.outage else 0.0
    return 1 / max(by_service + by_outage / 2, by_outage, 1 / 12)


def _extents(model: Compiled, stretch: float) -> Reals:
    """The most customers of each buffer, at one station."""
    problem, buffers, network = model.problem, model.buffers, model.network
    question, copies = problem.question, buffers.stations
    finite = np.isfinite(network._servers)
    decays = np.array([_decay(model, buffer) for buffer in range(len(buffers))])
    usual = np.repeat(problem.network._traffic.contents, len(buffers.classes)) / copies
    heights = np.minimum(model.rooms, 1e6) if problem.name != "delay" else usual
    if isinstance(question, Delay):
        heights = usual + np.minimum(network._traffic.offered * question.over, network._capacities)
    watched = model.watched & buffers.fed
    exponents = decays * np.maximum(heights - np.where(finite, network._servers, usual) / 2, 0)
    exponent = (
        min(float(exponents[watched].min(initial=700)), 700 if problem.name != "loss" else 60)
        + _TRUNCATION_MARGIN
    )
    lengths = exponent / decays
    # Where each customer leaves at a rate of its own, the tail is Poisson's or lighter.
    rates = np.where(finite, buffers.abandonment, 1 / buffers.means)
    means = np.repeat(buffers.by_queue(network._traffic.offered), len(buffers.classes)) / (
        rates + 1e-100
    )
    lengths = np.minimum(
        np.where(finite, lengths, np.inf), means + np.sqrt(2 * means * exponent) + exponent / 2
    )
    if problem.network._may_tip and problem.name in STEADY:
        # The chain must include any congested regime, however rare the states on the way to it are.
        congested = problem.network._traffic.congested.contents
        usual = np.maximum(usual, np.repeat(congested, len(buffers.classes)) / copies)
    batch = max(size for queue in buffers.queues for size, _ in queue._dynamics.batches)
    extents = usual + stretch * (lengths + 4 * np.sqrt(usual) + batch)
    if problem.name == "tail":
        beyond = problem.level + stretch * np.minimum(_TRUNCATION_MARGIN / decays, lengths)
        extents = np.where(model.watched, np.maximum(extents, beyond), extents)
    own = (network._capacities <= 2 * extents) | (model.watched & (problem.name == "loss"))
    extents = np.where(own & np.isfinite(network._capacities), network._capacities, extents)
    started = np.zeros(len(buffers)) if problem.start is None else problem.start
    extents = np.where(buffers.fed, extents, 0) + started.sum() * ~own
    if problem.name in ("overflow", "crossing", "mean-time"):
        extents = np.where(model.watched, problem.level, extents)
    bounded: Reals = np.ceil(
        np.minimum(
            np.minimum(np.maximum(extents, started.sum() * ~buffers.fed), network._capacities), 1e8
        )
    )
    return bounded


def _log_states(model: Compiled, extents: Reals) -> float:
    def phases(activity: int) -> int:
        law = model.activity_laws[activity]
        return (
            len(Phases.of(law) or ()) if law and model.activities[activity].role != Role.step else 1
        )

    total = sum(math.log(len(own) * phases(own[0])) for own in model.phases)
    blocking = model.buffers.blocked_by.any()
    for first in range(0, len(extents), len(model.buffers.classes)):
        queue, own = (
            model.buffers.dynamics(first),
            [b for b in model.buffers.beside(first) if extents[b]],
        )
        most = float(extents[own].max(initial=0))
        serving = most if queue.sharing else min(most, queue.servers)
        kinds = max(sum(map(phases, own)) + bool(model.buffers.blocked_by[own].any()), 1)
        waiting = [phases(model.deadlines[b]) if b in model.deadlines else 1 for b in own] or [1]
        ordered = not (queue.ranked or queue.sharing)
        lines = (most - serving) * math.log(sum(waiting) if ordered else max(waiting))
        lengths = [most - serving] if ordered else np.maximum(extents[own] - serving, 0).tolist()
        lines += sum(map(math.log1p, lengths))
        one = float(
            np.logaddexp(_log_multisets(kinds + 1, serving), _log_multisets(kinds, serving) + lines)
        )
        if first in model.ups:
            one += math.log(
                phases(model.ups[first]) + phases(model.ups[first] + 1) * (1 + min(serving, 10) / 2)
            )
        alike = not blocking and not queue.in_turn and one < 50
        total += _log_multisets(math.exp(one), queue.stations) if alike else one * queue.stations
    return total


def _log_multisets(kinds: float, size: float) -> float:
    if kinds > 1e9:
        return size * math.log(kinds) - math.lgamma(size + 1)
    return math.lgamma(kinds + size) - math.lgamma(kinds) - math.lgamma(size + 1)
