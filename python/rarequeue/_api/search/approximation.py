"""A rough answer in a few milliseconds, from which a search starts. No result is ever this one.

Each queue is taken for an independent birth-death process. Its line is stretched by the mean of the
squared coefficients of variation, as in heavy traffic (Whitt, "The queueing network analyzer").
"""

import math
from functools import reduce

import numpy as np

from rarequeue._arrays import Reals, log_sum, log_tails
from rarequeue._checks import CertainError, ImpossibleError
from rarequeue._methods.splitting.journeys import LEAST, Journeys, convolved, lattice
from rarequeue._model.bursty import Schedule
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Loss
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.cumulants import variability_of

_MOST_BUFFERS = 60
_STEPS = 96
_LISTED = 2048  # contents of one queue
_MOST_VARIABILITY = 30.0
# The quantile of a schedule's rates that stands for its busy steps, and the least share of a
# queue's spare capacity that they are taken to leave.
_BUSY_STEPS, _LEAST_SLACK = 0.95, 0.1


def log_approximation(problem: Problem) -> float:
    """The log of the probability; nan if the network is too large for that to be quick."""
    try:
        problem = problem.checked().reduced()
    except CertainError:
        return 0.0
    except ImpossibleError:
        return math.log(LEAST)
    network, question = problem.network, problem.question
    if len(network._buffers) > _MOST_BUFFERS or math.inf in network._buffers.means:
        return math.nan
    model = Compiled(problem)
    queues = [_BirthDeath(model, buffer) for buffer in range(model.queue_count)]
    watched = [queues[b] for b in np.flatnonzero(model.watched & network._buffers.fed).tolist()]
    if not watched:
        return math.nan
    if isinstance(question, Loss):
        losses = [queue.loss(question.cause) for queue in watched]
        chance = float(np.average(losses, weights=[queue.rate for queue in watched]))
    elif isinstance(question, Delay):
        chance = _late(model, queues, question)
    else:
        # The buffers of one queue each stand for the whole of it.
        whole = {queue.buffer // len(network._buffers.classes): queue for queue in watched}
        levels = np.linspace(0, problem.level, min(problem.level, _STEPS) + 1)[1:]
        tails = (queue.at_least(levels) for queue in whole.values())
        chance = reduce(convolved, tails, np.append(1.0, np.full(len(levels), LEAST)))[-1]
    return math.log(min(max(chance, LEAST), 1))


def _late(model: Compiled, queues: list["_BirthDeath"], question: Delay) -> float:
    times = np.linspace(0, question.over or 1e-9 * model.buffers.means.min(), _STEPS + 1)
    services = [lattice(model.law(queue.buffer), times * queue.speed) for queue in queues]
    journeys = Journeys(
        model, services, [queue.waits(times[:-1] + times[1] / 2) for queue in queues]
    )
    tables = journeys.solve(np.append(1.0, np.full(_STEPS, LEAST)))
    return float(journeys.from_outside(tables[0])[-1])


class _BirthDeath:
    """One buffer as a birth-death process, with the traffic of the classes that can delay it. It is
    one replica, or several where a balancer makes them act as one pool."""

    def __init__(self, model: Compiled, buffer: int) -> None:
        self.buffer, queue, own = buffer, model.buffers.queue(buffer), model.buffers.beside(buffer)
        if model.problem.name == "delay" and queue.discipline in ("priority", "preemptive"):
            own = range(own.start, buffer + 1)
        offered = model.network._traffic.offered[own] + LEAST
        joined = min({"shortest": math.inf, "two-choices": 2}.get(queue.balance, 1), queue.replicas)
        self.copies, self.servers = queue.replicas / joined, queue._servers * joined
        self.capacity, self.hazard = queue._capacity * joined, model.buffers.impatience[buffer]
        self.rate = float(offered.sum()) / self.copies
        self.speed = queue._speed(queue._capacity) * queue._availability
        work = (
            self.rate
            * float(np.average(model.buffers.means[own], weights=offered / offered.max()))
            / self.speed
        )
        self.drain = self.servers * self.rate / max(work, LEAST)
        rush = _rush(model, work / self.servers)
        self.rate, work = rush * self.rate, rush * work
        sources = [model.queue_count + s for s, b in enumerate(model.source_queues) if b == buffer]
        arriving = variability_of(model.law(sources[0])) if sources else 1.0
        variability = variability_of(model.law(buffer)) + queue._mean_batch * (arriving + 1) - 1
        self.stretch = min(max(variability / 2, 0.05), _MOST_VARIABILITY)

        busy = min(self.servers, work + 40 * math.sqrt(work) + 200)
        room = min(self.capacity - self.servers, 1e9) if busy == self.servers else 0
        serving, waiting = _counts(busy), _counts(room)
        leaving = self.drain + waiting[1:] * self.hazard
        logs = np.cumsum(np.diff(serving) * np.log(max(work, LEAST) / serving[1:]))
        further = np.diff(waiting) * np.log(self.rate / leaving)
        # The chance of waiting depends little on the variability, so the line is that much flatter.
        steps = logs[-1] + np.cumsum(further) / self.stretch - math.log(self.stretch)
        self.contents = np.append(serving, busy + waiting[1:])
        logs = np.concatenate([[0], logs, steps]) + np.log(np.append(1, np.diff(self.contents)))
        self.logs = logs - log_sum(logs)
        self.ahead = np.maximum(self.contents - self.servers, -1)

    def at_least(self, levels: Reals) -> Reals:
        return np.exp(np.interp(levels / self.copies, self.contents, log_tails(self.logs), 0, -700))

    def loss(self, cause: str | None) -> float:
        full = self.contents[-1] >= self.capacity and cause != "abandoned"
        width = self.contents[-1] - self.contents[-2]
        waiting = float(np.exp(self.logs) @ np.maximum(self.ahead, 0)) * (cause != "full")
        return full * math.exp(self.logs[-1]) / width + waiting * self.hazard / self.rate

    def waits(self, times: Reals) -> Reals | None:
        """Returns the chance of waiting longer than each time. It takes the wait of those who wait
        for exponential."""
        waiting = self.ahead >= 0
        if not waiting.any():
            return None
        log_chance = log_sum(self.logs[waiting])
        ahead = float(np.exp(self.logs[waiting] - log_chance) @ self.ahead[waiting])
        return np.exp(log_chance - times * (self.drain / (ahead + 1) + self.hazard))


def _rush(model: Compiled, load: float) -> float:
    """Returns the factor by which a schedule's busy steps raise a queue's traffic. Those steps are
    temporary, so the factor is capped to keep a stable queue stable."""
    laws = [law for law in model.problem.network._buffers.arrivals if isinstance(law, Schedule)]
    if not laws or not 0 < load < 1:
        return 1.0
    works = [np.multiply(law.rates, law._factors) for law in laws]
    peak = max(float(np.quantile(own, _BUSY_STEPS) / own.mean()) for own in works)
    return max(min(peak, (1 - (1 - load) * _LEAST_SLACK) / load), 1.0)


def _counts(most: float) -> Reals:
    """Returns contents from 0 to `most`: all of them if they are few, and otherwise a geometric
    selection."""
    if most <= _LISTED:
        return np.arange(math.floor(most) + 1.0)
    return np.unique(np.append(0, np.geomspace(1, most, _LISTED).round()))
