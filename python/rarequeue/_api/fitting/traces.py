"""Fitting a model to traces, and setting each service's times in it beside those of the traces."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._api.fitting.result import FITTED, Fit, ServiceFit
from rarequeue._arrays import Reals
from rarequeue._checks import CertainError, shown
from rarequeue._data.evidence import evidence_of_stays
from rarequeue._data.traces.spans import Spans
from rarequeue._data.traces.system import System, listed, places_by
from rarequeue._model.document import model_document
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session

# The visits are for all the runs together, and the events for each run.
_RUNS, _VISITS, _MOST_EVENTS = 64, 1e6, 2_000_000
_PERCENTILES = (50, 90, 99, 99.9)
_FEWEST_BEYOND = 10
# A figure of the model parts from the traces' if it is off by this factor, and by so many errors.
_FACTOR, _ERRORS = 1.2, 3


def fit_traces(
    spans: Spans, servers: Mapping[str, int], sampled: float | None, session: Session
) -> Fit:
    system = System(spans, servers, sampled)
    network, requests = system.network(), len(system.visits.roots)
    loads, stays = network.loads(), None
    if full := [shown(name) for name, load in loads.items() if load >= 1]:
        doubts = [
            f"The load of {listed(full)} is 1 or more, so it would grow without bound. Check its "
            "servers, and the share of the requests that were traced."
        ]
    elif (stays := _simulated_stays(network, system, session)) is None:
        doubts = ["The model was not set beside the traces, since its runs did not end in time."]
    else:
        doubts = list(_partings(network, system, stays))
    services = tuple(
        ServiceFit(
            name,
            len(own := system.stays[system.of_queue[place]]),
            loads[name],
            _percentiles(own, len(own)),
            _percentiles(stays[place], len(own)) if stays and place in stays else {},
        )
        for place, name in enumerate(system.visits.queues)
    )
    warnings = (*doubts, *system.notes)
    opening = f"{FITTED} traces, {requests:,} in all, and knows no other traffic."
    roots, evidence = system.visits.roots, None
    if len(network.queues) > 1 and (span := float(np.ptp(system.visits.start[roots]))):
        evidence = evidence_of_stays(system.stays[roots], float(f"{span:.4g}"), network.queues)
    document = model_document(replace(network, caveats=(opening, *warnings), evidence=evidence))
    load = max(loads.values())
    head = document, requests, load, True, None, None, (), None, warnings, session.seed
    return Fit(*head, services=services)


def _simulated_stays(network: Network, system: System, session: Session) -> dict[int, Reals] | None:
    """By queue, the stays of the visits in plain runs of the model."""
    model = Compiled(Problem(network, Delay(0)))
    span = _VISITS / _RUNS / float(network._traffic.offered.sum())
    lead = span / 2 + 3 * float(np.quantile(system.stays[system.visits.roots], 0.99))
    simulate = partial(_core.run_visits, model.core, model.measure, network._period, lead, span)
    # Like the fit itself, this is not cut short by the time limit.
    own = session.branch(session.seed, max(session.seconds_left, 60))
    try:
        tally = own.run_with(simulate, _RUNS, event_limit=_MOST_EVENTS, block_runs=1)
    except CertainError:
        return None
    if tally.runs < _RUNS or tally.cut_off.count:
        return None
    buffers, stays = tally.run_statistics.reshape(-1, 2).T
    queues = buffers.astype(np.int64) // max(len(network.classes), 1)
    return {queue: stays[places] for queue, places in places_by(queues)}


def _percentiles(stays: Reals, visits: int) -> dict[str, float]:
    """The median, and those others that so many `visits` can show."""
    shown_at = [
        at for at in _PERCENTILES if at == 50 or visits * (100 - at) >= 100 * _FEWEST_BEYOND
    ]
    return dict(zip(map(str, shown_at), np.percentile(stays, shown_at).tolist(), strict=True))


def _interval(stays: Reals, at: float) -> Reals:
    """Where the true percentile lies, by the binomial law of the number beyond it."""
    reach = _ERRORS * math.sqrt(at * (100 - at) / len(stays))
    return np.percentile(stays, np.clip([at - reach, at + reach], 0, 100))


def _partings(network: Network, system: System, stays: dict[int, Reals]) -> Iterator[str]:
    shorter, longer, visited = list[str](), list[str](), list[str]()
    for place, name in enumerate(system.visits.queues):
        seen, own = system.stays[system.of_queue[place]], stays.get(place, np.zeros(0))
        if min(len(seen), len(own)) < 2 * _FEWEST_BEYOND:
            continue
        # A visit's share of all visits does not depend on the length of the traces or of the runs.
        ratio = len(own) / sum(map(len, stays.values())) / (len(seen) / len(system.stays))
        noise = _ERRORS * math.sqrt(1 / len(seen) + 1 / len(own))
        if abs(math.log(ratio)) > math.log(_FACTOR) + noise:
            visited.append(f"{shown(name)} {ratio:.2g} times as often")
        for at, time in reversed(_percentiles(seen, min(len(seen), len(own))).items()):
            (low, high), (least, most) = (_interval(each, float(at)) for each in (seen, own))
            value = float(np.percentile(own, float(at)))
            apart = abs(value - time) > 2 * system.visits.tick and (most < low or least > high)
            if apart and not time / _FACTOR < value < time * _FACTOR:
                figures = f"{network._time(value)} for {network._time(time)}"
                (shorter if value < time else longer).append(f"p{at} of {shown(name)} ({figures})")
                break
    if shorter:
        yield (
            f"The model is quicker than the traces at {listed(shorter)}, so it understates the "
            "risk. It draws each time and each call on its own, whereas a real request may be slow "
            "everywhere at once, or make many calls together."
        )
    if longer:
        yield (
            f"The model is slower than the traces at {listed(longer)}. Check the servers, and "
            "whether those calls are hedged, need only a quorum, or exclude each other."
        )
    if visited:
        yield f"Beside the traces, the model visits {listed(visited)}. Check the calls to it."
