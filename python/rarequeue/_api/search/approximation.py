"""A rough answer in a few milliseconds, from which a search starts. No result is ever this one.

Each queue is taken for an independent birth-death process. Its waiting line is lengthened by the
mean of the squared coefficients of variation.
"""

import math
from functools import reduce

import numpy as np

from rarequeue._checks import CertainError, ImpossibleError
from rarequeue._methods.splitting.journeys import LEAST, Journeys, convolved, lattice
from rarequeue._model.birth_death import BirthDeath
from rarequeue._model.bursty import Schedule
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Loss, Mean
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.surrogate import rivals

_MOST_BUFFERS = 60
_STEPS = 96
# The quantile of a schedule's rates that stands for its busy steps, and the least share of a
# queue's spare capacity that they are taken to leave.
_BUSY_STEPS, _LEAST_SLACK = 0.95, 0.1


def log_most(problem: Problem) -> float:
    return -math.log(LEAST) if problem.name == "mean" or problem.counts_requests else 0.0


def log_approximation(problem: Problem) -> float:
    """The log of the answer; nan if there is no such answer, or none that is quick."""
    try:
        problem = problem.checked().reduced()
    except CertainError:
        return log_most(problem)
    except ImpossibleError:
        return math.log(LEAST)
    network, question = problem.network, problem.question
    if (
        problem.formula
        or problem.name in ("failure", "incident")
        or network._buffers.has_calls
        or network._buffers.populations
        or len(network._buffers) > _MOST_BUFFERS
        or math.inf in network._buffers.means
    ):
        return math.nan
    counted = question._chance() if isinstance(question, Mean) else question
    model = Compiled(Problem(network, counted))
    queues = [_Approximated(model, buffer) for buffer in range(model.queue_count)]
    watched = [queues[b] for b in np.flatnonzero(model.watched & network._buffers.fed).tolist()]
    if not watched:
        return math.nan
    if isinstance(question, Mean):
        return math.log(max(_mean(model, watched, question), LEAST))
    if isinstance(question, Loss):
        losses = [queue.loss(question.cause) for queue in watched]
        chance = float(np.average(losses, weights=[queue.rate for queue in watched]))
    elif isinstance(question, Delay):
        chance = _late(model, queues, question)
    else:
        # The buffers of one queue each stand for the whole of it.
        whole = {queue.buffer // len(network._buffers.classes): queue for queue in watched}
        levels = np.linspace(0, problem.level, min(problem.level, _STEPS) + 1)[1:]
        tails = (queue.law.at_least(levels) for queue in whole.values())
        chance = reduce(convolved, tails, np.append(1.0, np.full(len(levels), LEAST)))[-1]
    return math.log(min(max(chance, LEAST), 1))


def _mean(model: Compiled, queues: list["_Approximated"], question: Mean) -> float:
    """By Little's law. Each buffer has its share of the customers of its birth-death process."""
    flows = model.problem.network._traffic.flows[[queue.buffer for queue in queues]]
    held = [queue.law.waiting if question.of == "wait" else queue.law.content for queue in queues]
    customers = float(flows @ np.divide(held, [queue.rate for queue in queues]))
    entering = model.buffers.outside_rates[model.watched]
    return customers / float({"wait": flows.sum(), "delay": entering.sum()}.get(question.of, 1))


def _late(model: Compiled, queues: list["_Approximated"], question: Delay) -> float:
    times = np.linspace(0, question.over or 1e-9 * model.buffers.means.min(), _STEPS + 1)
    services = [lattice(model.law(queue.buffer), times * queue.speed) for queue in queues]
    journeys = Journeys(
        model, services, [queue.law.waits(times[:-1] + times[1] / 2) for queue in queues]
    )
    tables = journeys.solve(np.append(1.0, np.full(_STEPS, LEAST)))
    return float(journeys.from_outside(tables[0])[-1])


class _Approximated:
    """One buffer as a birth-death process, with the traffic of the classes that can delay it."""

    def __init__(self, model: Compiled, buffer: int) -> None:
        buffers, dynamics = model.buffers, model.buffers.dynamics(buffer)
        own = rivals(buffers, buffer) if model.problem.name == "delay" else buffers.beside(buffer)
        offered = model.problem.network._traffic.flows[own] + LEAST
        mean = float(np.average(buffers.means[own], weights=offered / offered.max()))
        self.buffer, self.speed = buffer, dynamics.full_speed
        self.rate, self.abandonment = float(offered.sum()), float(buffers.abandonment[buffer])
        self.rate *= _rush(
            model, self.rate * mean / (self.speed * dynamics.stations * dynamics.servers)
        )
        queue, traffic = buffer // len(model.buffers.classes), model.problem.network._traffic
        self.limited = 1 - traffic.offered[queue] / max(traffic.coming[queue], LEAST)
        dynamics = dynamics.within(float(buffers.rooms[buffer]))
        self.law = BirthDeath(dynamics, self.rate, mean, self.abandonment, model.stretch(buffer))

    def loss(self, cause: str | None) -> float:
        abandoned = self.law.waiting * self.abandonment / self.rate
        shares = {"full": self.law.full, "abandoned": abandoned, "limited": self.limited}
        return shares[cause] if cause else sum(shares.values())


def _rush(model: Compiled, load: float) -> float:
    """Returns the factor by which a schedule's busy steps raise a queue's traffic. Those steps are
    temporary, so the factor is capped to keep a stable queue stable."""
    laws = [law for law in model.problem.network._buffers.arrivals if isinstance(law, Schedule)]
    if not laws or not 0 < load < 1:
        return 1.0
    works = [np.multiply(law.rates, law._factors) for law in laws]
    peak = max(float(np.quantile(own, _BUSY_STEPS) / own.mean()) for own in works)
    return max(min(peak, (1 - (1 - load) * _LEAST_SLACK) / load), 1.0)
