"""Single stations by LINE's Python solvers. Its other back ends download files."""

import math

import numpy as np
from line_solver.api.mam.ldqbd import ldqbd
from line_solver.api.mam.ldqbd_mphc import ldqbd_mphc
from line_solver.api.qsys import qsys_mapdc, qsys_mapg1k, qsys_mapphc

import rarequeue as rq
from rarequeue._model.phases import Phases


def _matrices(law: rq.Distribution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rates with no end and with one, and the first phase."""
    phases = Phases.of(law)
    ends = np.diag(phases.ends) if phases.modulation else np.outer(phases.ends, phases.start)
    return phases.switches - np.diag(phases.rates), ends, np.array(phases.start)


def _described(law: rq.Distribution) -> dict[str, object]:
    if isinstance(law, rq.Deterministic):
        return {"type": "det", "d": law.mean}
    if isinstance(law, rq.Gamma):
        return {"type": "gamma", "alpha": law.shape, "theta": law.mean / law.shape}
    variance = math.log1p((law.sd / law.mean) ** 2)

    def density(time: np.ndarray) -> np.ndarray:
        deviation = np.log(np.maximum(time, 1e-300) / law.mean) + variance / 2
        return np.exp(-(deviation**2) / (2 * variance) - deviation + variance / 2) / (
            law.mean * math.sqrt(2 * math.pi * variance)
        )

    return {"type": "density", "pdf": density}


def solve(queue: rq.Queue, question: rq.Loss | rq.Delay) -> float:
    """A loss, or a wait. With constant service, the wait is a whole number of services."""
    quiet, arriving, _ = _matrices(queue.arrivals)
    if Phases.of(queue.service):
        serving, ending, first = _matrices(queue.service)
        if isinstance(question, rq.Delay):
            points = [question.over]
            found = qsys_mapphc(quiet, arriving, first, serving, queue.servers, 1, 1, points)
            return float(found.waitingTimeCCDF[0])
        rates = np.append(np.full(queue.capacity, queue.arrivals.rate), 0)
        return float(ldqbd(*ldqbd_mphc(serving, ending, first, queue.servers, rates)).pi[-1])
    if isinstance(question, rq.Loss):
        found = qsys_mapg1k(quiet, arriving, _described(queue.service), queue.capacity)
        return float(found["lossProbability"])
    within = qsys_mapdc(quiet, arriving, queue.service.mean, queue.servers)["waiting_time_dist"]
    return 1 - float(within[min(round(question.over / queue.service.mean), len(within) - 1)])
