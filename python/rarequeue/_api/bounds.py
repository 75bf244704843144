"""Simple lower bounds on an answer, which hold whatever a simulation says."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarequeue._arrays import log_sum
from rarequeue._inference.reading import LOG_TEN, Reading, odds, scientific
from rarequeue._methods.splitting.journeys import LEAST, Journeys
from rarequeue._methods.splitting.limits import beyond_guided
from rarequeue._model.distributions import Exponential
from rarequeue._model.features import BASIC, BURSTY
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Loss, Tail
from rarequeue._model.rules.registry import RULE_KEYS
from rarequeue._model.rules.rule import Shortcut
from rarequeue._simulation.compiled import Compiled

_ERRORS = 4.5
_STEPS = 128
_PLAIN = BASIC | BURSTY | {"classes", *RULE_KEYS}


@dataclass(frozen=True)
class Bound:
    log_value: float = -math.inf
    # The quantity that bounds the value from below, as a noun phrase.
    cause: str = ""
    # The bound as a sentence, and the change to the model that would lower it.
    finding: str = ""
    remedy: str = ""


def within_bounds(reading: Reading, problem: Problem) -> Reading:
    """Raises a value that lies below the bound to the bound. It adds a doubt if the error bar
    cannot explain the gap."""
    bound = lower_bound(problem)
    log_bound = bound.log_value
    shortfall = log_bound - reading.log_value
    if not shortfall > 0:
        return reading
    if shortfall <= math.log1p(_ERRORS * min(reading.rel_error, 1)) + 1e-9:
        return replace(reading, log_value=log_bound, bounds=None)
    doubt = (
        f"The simulation gives {scientific(reading.log_value / LOG_TEN)}, which is less than "
        f"{bound.cause}. That lower bound is shown instead, and the true value may be higher. "
        "Allow more time."
    )
    return Reading(
        log_bound, math.inf, (doubt, *reading.doubts), (log_bound, 0.0), reading.diagnostics
    )


def lower_bound(problem: Problem, steps: int = _STEPS) -> Bound:
    """Returns the bound for a problem. For a delay, `steps` is the size of the time lattice."""
    network, question = problem.network, problem.question
    lossless = bool(np.isinf(network._capacities).all())
    whole_services = (
        lossless
        and _PLAIN.issuperset(problem.features)
        and network._allows(Shortcut.WHOLE_SERVICES)
    )
    if isinstance(question, Delay) and whole_services and not question.waiting:
        log_value = _services_alone(problem, question.over, steps)
        time = network._time(question.over)
        return Bound(
            log_value,
            "the chance that service alone takes so long",
            f"service alone exceeds {time} for {_share(log_value)} customers",
            "Speed up service, allow a longer delay, or ease the target.",
        )
    if problem.has_rules:
        return Bound()
    sources = [queue._arrivals for queue in network.queues if queue._arrivals]
    poisson = all(isinstance(law, Exponential) for law in sources)
    if isinstance(question, Tail) and lossless and poisson and problem.watched.all():
        work = float((network._traffic.offered / network._service_rates).sum())
        log_value = _poisson_tail(work, problem.level)
        return Bound(
            log_value,
            "it would be if nobody had to wait",
            f"those in service alone are {problem.level:,} or more for "
            f"{scientific(log_value / LOG_TEN)} of the time",
            "Speed up service, raise the level, or ease the target.",
        )
    load = float(network._traffic.loads[0])
    if isinstance(question, Loss) and len(network.queues) == 1 and not network._routing.any():
        log_value = math.log1p(-1 / load) if load > 1 else -math.inf
        return Bound(
            log_value,
            "the share of the traffic that the servers cannot carry",
            f"the load is {load:.4g}, so the servers cannot carry {_share(log_value)} customers",
            "Add a server, or speed up service.",
        )
    return Bound()


def _share(log_value: float) -> str:
    return odds(log_value / LOG_TEN) or f"{scientific(log_value / LOG_TEN)} of the"


def _services_alone(problem: Problem, over: float, steps: int) -> float:
    """Returns the log chance that the services alone exceed `over`. Each service is rounded down to
    the lattice, so that this is a lower bound."""
    if not over or beyond_guided(problem):
        return -math.inf
    model = Compiled(problem)
    times = np.linspace(0, over * (1 + 1e-6), steps + 1)[1:].tolist()
    services = [
        np.minimum.accumulate([model.law(queue).survival(time) for time in times])
        for queue in range(model.queue_count)
    ]
    journeys = Journeys(model, services, [None] * model.queue_count)
    chance = journeys.from_outside(journeys.solve(np.append(1.0, np.full(steps, LEAST)))[0])[-1]
    return math.log(chance) if chance > 1e20 * LEAST else -math.inf


def _poisson_tail(mean: float, level: int) -> float:
    """Returns ln P(N >= level) for a Poisson N, from a truncated sum, which is a lower bound."""
    counts = level + np.arange(1.0, 1e5 if mean > 1e3 else 2e3)
    first = level * math.log(mean) - mean - math.lgamma(level + 1)
    return min(first + log_sum(np.append(0, np.cumsum(np.log(mean / counts)))), 0.0) - 1e-9
