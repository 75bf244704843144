"""The ways in which the rare event might come about, each as a statistic of the state.

A way is a backlog at one queue. It is offered in several forms: with the customers upstream
counting in full, by half or not at all, and with the services under way counting up to several
horizons. No form has to be right. The pilots find how surprising each one's values are, and which
of them the runs that reach the event really take.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._core import FeatureKind
from rarequeue._methods.bottleneck import Bottleneck, candidates
from rarequeue._model.network import Network
from rarequeue._model.questions import Delay
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.cumulants import Cumulant, Cut
from rarequeue._simulation.records import Feature
from rarequeue._simulation.statistic import Statistic, statistic_of

# These limits can cost variance, but cannot change the mean.
_MOST_RANKED = 24
_MOST_BOTTLENECKS = 8
_STEEPEST_DECAY = 12.0
_MOST_SWEEPS = 200
_UPSTREAM_SHARES = (0.5, 0.0)


@dataclass(frozen=True)
class Backlog:
    """`decay` is the log worth of a customer in it, and `surprise` a guess of the event's."""

    bottleneck: Bottleneck
    decay: float
    surprise: float

    @property
    def queue(self) -> int:
        return self.bottleneck.queue

    @property
    def log_worths(self) -> Reals:
        return np.log1p(self.bottleneck.reach[:-1] * math.expm1(self.decay))


def backlogs(model: Compiled) -> list[Backlog]:
    """Of the queues that can have a part in the rare event, the likeliest first."""
    problem, network = model.problem, model.network
    question, offered = problem.question, network._traffic.offered
    delay = isinstance(question, Delay)
    room = np.minimum(network._capacities, math.inf if delay else problem.level)
    servers = np.minimum(network._servers, room)
    usable = (offered > 0) & np.isfinite(servers)
    loads = np.where(usable, offered / (servers * network._service_rates), -1)
    ranked = np.argsort(-(loads + problem.watched * usable), kind="stable")[:_MOST_RANKED]
    found = []
    for candidate in candidates(model, ranked[usable[ranked]].tolist(), problem.level):
        queue = candidate.queue
        bottleneck = replace(candidate, servers=float(servers[queue]))
        decay = _decay(bottleneck, float(room[queue]))
        if isinstance(question, Delay):
            rarity = bottleneck.refill(decay) * question.over
            rarity = min(rarity, decay * room[queue]) - math.log(chance_of_waiting(network, queue))
        else:
            rarity = decay * (room[queue] if problem.name == "loss" else problem.level)
        found.append(Backlog(bottleneck, decay, float(rarity)))
    feeding = _feeding(network, problem.watched.tolist())
    found = [backlog for backlog in found if feeding[backlog.queue]]
    # A queue that cannot hold the level has only a part in the event.
    partial = room < (0 if problem.name in ("delay", "loss") else problem.level)
    found.sort(key=lambda b: (not problem.watched[b.queue], partial[b.queue], b.surprise))
    return found


def chance_of_waiting(network: Network, queue: int) -> float:
    """Roughly, by Erlang's delay formula with a normal law for the Poisson sum."""
    servers = float(network._servers[queue])
    work = float(network._traffic.offered[queue] / network._service_rates[queue])
    if work >= servers or not work or math.isinf(servers):
        return 1.0 if work >= servers else 1e-300
    top = math.exp(max(servers * math.log(work) - work - math.lgamma(servers + 1), -690))
    blocked = top / (math.erfc((work - servers - 0.5) / math.sqrt(2 * work)) / 2)
    return min(blocked / (1 - work / servers * (1 - blocked)), 1.0)


def ways(model: Compiled, found: list[Backlog]) -> list[Statistic]:
    statistics: list[Statistic] = []
    for statistic in _forms(model, found[:_MOST_BOTTLENECKS]):
        if all(statistic.coefficients != other.coefficients for other in statistics):
            statistics.append(statistic)
    return statistics or [Statistic()]


def _forms(model: Compiled, found: list[Backlog]) -> Iterator[Statistic]:
    if not found:
        return
    problem = model.problem
    floods = _capped_worths(model.network, found[0], found) < found[0].log_worths - 1e-9
    for backlog in found:
        # The guess supposes that the backlog is the event, which it is not where nobody watches.
        seen = problem.watched[backlog.queue]
        detour = abs(backlog.surprise - found[0].surprise) if seen else math.inf
        if floods[backlog.queue]:
            detour = 0.0
        for form in _forms_of(model, backlog, found):
            yield replace(form, queue=backlog.queue, detour=detour)
    if problem.name != "delay" and problem.watched.sum() > 1:
        decay = found[0].decay
        upstream = np.max([replace(each, decay=decay).log_worths for each in found], axis=0)
        total = statistic_of(model, np.where(problem.watched, decay, upstream), model.laws)
        yield replace(total, queue=found[0].queue)


def _forms_of(model: Compiled, backlog: Backlog, found: list[Backlog]) -> Iterator[Statistic]:
    queue, full = backlog.queue, _capped_worths(model.network, backlog, found)
    own = np.arange(model.queue_count) == queue
    flooded = bool((full < backlog.log_worths - 1e-9).any())
    yield replace(statistic_of(model, full, model.laws), plainest=True, flooded=flooded)
    for share in _UPSTREAM_SHARES:
        yield statistic_of(model, np.where(own, full, share * full), model.laws)
    if model.network._servers[queue] > 1 and not model.law(queue).memoryless:
        yield from _other_horizons(model, queue, full)
    if model.problem.name == "tail":
        # Time at the level counts however long the next arrival takes.
        sources = range(model.queue_count, len(model.laws))
        timeless = [model.laws[node] if model.law(node).memoryless else None for node in sources]
        yield statistic_of(model, full, [*model.laws[: model.queue_count], *timeless])
    if model.problem.name == "crossing":
        yield from _hurried(model, backlog)


def _capped_worths(network: Network, backlog: Backlog, found: list[Backlog]) -> Reals:
    """A customer upstream is worth no more than in its own queue's backlog. That queue's servers
    then have to speed up, and they flood this one."""
    caps = np.full(len(network.queues), math.inf)
    caps[[each.queue for each in found]] = [math.expm1(each.decay) for each in found]
    gains = np.expm1(backlog.log_worths)
    for _ in range(_MOST_SWEEPS if (gains > caps * (1 + 1e-9)).any() else 0):
        gains = np.minimum(network._routing @ np.minimum(gains, caps), caps)
        gains[backlog.queue] = caps[backlog.queue]
    log_worths: Reals = np.log1p(gains)
    return log_worths


def _other_horizons(model: Compiled, queue: int, log_worths: Reals) -> Iterator[Statistic]:
    """Among many servers, what one service has left matters only until the event comes."""
    law, mean = model.laws[queue], model.law(queue).mean(0)
    yield statistic_of(model, log_worths, _with(model.laws, queue, None))
    for horizon in (mean / 2, 2 * mean, 8 * mean):
        if horizon < law.horizon / 1.5:
            cut = Cut(model.law(queue), horizon)
            yield statistic_of(model, log_worths, _with(model.laws, queue, cut))


def _hurried(model: Compiled, backlog: Backlog) -> Iterator[Statistic]:
    """Where time is short, a backlog has to grow faster than it would like to."""
    problem = model.problem
    decays = np.geomspace(backlog.decay, _STEEPEST_DECAY, 60)
    growths = -np.array([backlog.bottleneck.slack(decay) for decay in decays.tolist()])
    best = int((decays * problem.level - growths * problem.window[1]).argmax())
    if best:
        log_worths = replace(backlog, decay=float(decays[best])).log_worths
        statistic = statistic_of(model, log_worths, model.laws)
        statistic.coefficients[Feature(FeatureKind.time)] = -float(growths[best])
        yield statistic


def _decay(bottleneck: Bottleneck, room: float) -> float:
    """An overloaded queue has none of its own, and one that cannot grow has no finite one."""
    return min(max(bottleneck.decay(), 1 / min(room, 1e4)), _STEEPEST_DECAY)


def _with(laws: list[Cumulant], queue: int, law: Cumulant | None) -> list[Cumulant | None]:
    return [*laws[:queue], law, *laws[queue + 1 :]]


def _feeding(network: Network, watched: list[bool]) -> list[bool]:
    """Which queues are watched, or can send a customer to one that is."""
    feeding, frontier = list(watched), [queue for queue, seen in enumerate(watched) if seen]
    while frontier:
        for queue in np.flatnonzero(network._routing[:, frontier.pop()]).tolist():
            if not feeding[queue]:
                feeding[queue] = True
                frontier.append(queue)
    return feeding
