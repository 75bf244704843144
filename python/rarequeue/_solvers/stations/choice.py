"""Which solver takes a problem."""

import math
from collections.abc import Iterator

from rarequeue._model.distributions import Deterministic, Distribution
from rarequeue._model.features import BASIC
from rarequeue._model.phases import Phases
from rarequeue._model.problem import Problem
from rarequeue._model.questions import STEADY
from rarequeue._solvers.stations.constant_service import ConstantService
from rarequeue._solvers.stations.exponential_servers import ExponentialServers
from rarequeue._solvers.stations.impatient import ImpatientCallers
from rarequeue._solvers.stations.one_server import OneServer
from rarequeue._solvers.stations.phase_type import PhaseType
from rarequeue._solvers.stations.quadrature import FAMILIES
from rarequeue._solvers.stations.station import Station

# A quadrature has to follow the events within one time, and those beyond this many are too many.
_MOST_EVENTS = 1e6
# An overflow rests on the chance of emptying, which a busier station takes out of a double's range.
_MOST_WORK = 600
_WAIT_FOR_DIGITS = 0.5  # seconds


def station_for(problem: Problem) -> Station | None:
    """Returns the quickest solver at the problem's level. It is None unless the answer depends on
    only one queue, which each customer visits once."""
    problem = problem.reduced()
    network = problem.network
    if len(network.queues) > 1 or network._routing.any() or problem.name == "crossing":
        return None
    if problem.has_rules:
        return ImpatientCallers(problem) if _are_callers(problem) else None

    def price(station: Station) -> float:
        return station.cost(problem.level).seconds + _WAIT_FOR_DIGITS * station.on_lattice

    return min(_candidates(problem), key=price, default=None)


def _are_callers(problem: Problem) -> bool:
    queue = problem.network.queues[0]
    known = (BASIC | {"patience"}).issuperset(problem.features) and problem.name in STEADY
    if not known or not queue._arrivals or math.isinf(queue._servers):
        return False
    waits = problem.name == "loss" or queue._servers < queue._capacity
    return waits and queue._arrivals._memoryless and queue._service._memoryless


def _candidates(problem: Problem) -> Iterator[Station]:
    network, queue = problem.network, problem.network.queues[0]
    arrivals, service = queue._arrivals, queue._service
    servers, capacity = float(network._servers[0]), float(network._capacities[0])
    steady = problem.name in ("tail", "delay")
    if not arrivals or (steady and math.isinf(min(servers, capacity))):
        return
    if problem.name == "delay" and servers >= capacity:
        return
    source, phases = Phases.of(arrivals), Phases.of(service)
    if source and phases:
        yield PhaseType(problem, source, phases)
    work = float(network._outside_rates[0]) * service.mean
    if arrivals._memoryless and _integrable(service):
        if servers == 1 and work < _MOST_EVENTS:
            yield OneServer(problem)
        if isinstance(service, Deterministic) and steady and math.isinf(capacity):
            yield ConstantService(problem)
    if service._memoryless and _integrable(arrivals) and work:
        busy = min(servers, capacity, math.inf if steady else problem.level)
        if busy / work < _MOST_EVENTS and (work < _MOST_WORK or not problem.per_cycle):
            yield ExponentialServers(problem)


def _integrable(law: Distribution) -> bool:
    return not law._bursty and not law._memoryless and law._family()[0] in FAMILIES
