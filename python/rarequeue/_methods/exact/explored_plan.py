"""The chain of a model with classes, replicas and the rest: where to cut it, and what it costs."""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import shown
from rarequeue._core import Role
from rarequeue._methods.overload import overloads
from rarequeue._model.bursty import Schedule
from rarequeue._model.phases import Phases
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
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
    for queue in network.queues:
        laws = [
            queue._law(key, kind)
            for key in ("arrivals", "service", "patience")
            for kind in network._buffers.classes
        ]
        for law in filter(None, [*laws, *(queue.breakdowns or {}).values()]):
            if isinstance(law, Schedule) and law._changes_services:
                return f"queue {shown(queue.name)} has service_factors, which no chain here holds"
            if not isinstance(law, Schedule) and Phases.of(law) is None:
                return (
                    f"queue {shown(queue.name)} has a {type(law).__name__.lower()} law that is "
                    "not made of exponential phases"
                )
    first_come = all(queue.discipline == "fcfs" for queue in network.queues)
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


def only_those_ahead(problem: Problem) -> bool:
    """Whether a customer's delay cannot depend on those who wait behind it."""
    network, question = problem.network, problem.question
    queue = network.queues[int(problem.watched.argmax())]
    if (
        not isinstance(question, Delay)
        or network._buffers.blocked_by.any()
        or queue.discipline == "sharing"
    ):
        return False
    # Those behind could take the room of one who would overtake, or send it to another replica.
    if queue.discipline != "fcfs" and (
        queue._capacity < math.inf or queue.replicas > 1 or queue.spill
    ):
        return False
    alone = len(network.queues) == 1 and not network._buffers.links.any()
    return (question.waiting and (alone or not network._period)) or (alone and not queue.speeds)


def plan_explored(problem: Problem, stretch: float = 1.0) -> ExploredPlan:
    model = Compiled(problem)
    extents = _extents(model, stretch)
    log_states = _log_states(model, extents)
    if log_states > math.log(_COUNTLESS):
        return ExploredPlan(model, extents, math.inf, math.inf, math.inf)
    network, states = problem.network, math.exp(log_states)
    copies = np.array([queue.replicas for queue in model.network.queues])
    choices = max(
        queue.replicas ** (1 + (queue.balance == "two-choices")) for queue in network.queues
    )
    moves = sum(
        len(model.activities[b].branches) * copies[b] * (1 + (b in model.patience))
        for b in range(len(copies))
    )
    moves += sum(
        len(model.activities[phases[0]].branches) for phases in model.phases
    ) * choices + 2 * len(model.ups)
    size = 1 + float(extents @ copies) / 100 + copies.sum() / 8
    clock = model.event_rate + float(
        (
            np.minimum(model.network._servers, extents) * model.network._service_rates
            + extents * model.buffers.impatience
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


def _extents(model: Compiled, stretch: float) -> Reals:
    """The most customers of each buffer, at one replica."""
    problem, buffers, network = model.problem, model.buffers, model.network
    question, copies = problem.question, np.array([queue.replicas for queue in network.queues])
    found = overloads(model, list(range(len(buffers))))
    finite = np.isfinite(network._servers)
    decays = np.array(
        [
            np.clip(each.decay() * each.ranks, 1e-6, 12)
            if finite[each.queue] or model.rooms[each.queue] < math.inf
            else 1.0
            for each in found
        ]
    )
    usual = np.repeat(problem.network._occupancy[1], len(buffers.classes)) / copies
    heights = np.minimum(model.rooms, 1e6) if problem.name != "delay" else usual
    if isinstance(question, Delay):
        heights = usual + np.minimum(network._traffic.offered * question.over, network._capacities)
    watched = model.watched & buffers.fed
    rarities = decays * np.maximum(heights - np.where(finite, network._servers, usual) / 2, 0)
    rarity = (
        min(float(rarities[watched].min(initial=700)), 700 if problem.name != "loss" else 60)
        + _TRUNCATION_MARGIN
    )
    lengths = rarity / decays
    # Where each customer leaves at a rate of its own, the tail is Poisson's or lighter.
    rates = np.where(finite, buffers.impatience, 1 / buffers.means)
    means = np.repeat(buffers.by_queue(network._traffic.offered), len(buffers.classes)) / (
        rates + 1e-100
    )
    lengths = np.minimum(
        np.where(finite, lengths, np.inf), means + np.sqrt(2 * means * rarity) + rarity / 2
    )
    if problem.network._may_tip_over and problem.name in ("tail", "loss", "delay"):
        # The chain must include any congested regime, however rare the states on the way to it are.
        congested = [each.content for each in problem.network._class_traffic.congested]
        usual = np.maximum(usual, np.repeat(congested, len(buffers.classes)) / copies)
    batch = max(size for queue in buffers.queues for size, _ in queue._batches)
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
            model.buffers.queue(first),
            [b for b in model.buffers.beside(first) if extents[b]],
        )
        most = float(extents[own].max(initial=0))
        serving = most if queue.discipline == "sharing" else min(most, queue._servers)
        kinds = max(sum(map(phases, own)) + bool(model.buffers.blocked_by[own].any()), 1)
        waiting = [phases(model.patience[b]) if b in model.patience else 1 for b in own] or [1]
        ordered = queue.discipline == "fcfs"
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
        alike = not blocking and queue.balance != "round-robin" and one < 50
        total += _log_multisets(math.exp(one), queue.replicas) if alike else one * queue.replicas
    return total


def _log_multisets(kinds: float, size: float) -> float:
    if kinds > 1e9:
        return size * math.log(kinds) - math.lgamma(size + 1)
    return math.lgamma(kinds + size) - math.lgamma(kinds) - math.lgamma(size + 1)
