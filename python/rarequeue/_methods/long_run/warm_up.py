"""Plain runs that show how long the network takes to forget its start, and what is usual in it.

The runs are lengthened until the second half of each is many times longer than its memory. What no
run of that length could show is added from the model itself: a queue that is seldom visited, one
that fills slowly, and services so long that some should have begun before the run did.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._methods.long_run.calendar import busiest as busiest_time
from rarequeue._methods.long_run.calendar import common_period, forgetting_time
from rarequeue._methods.long_run.tipping import TOTALS, tipping_doubts
from rarequeue._methods.long_run.usual_regime import keep_to_usual_regime
from rarequeue._model.problem import Problem
from rarequeue._model.questions import STEADY, Tail
from rarequeue._model.units import percent
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.fluid import Fluid
from rarequeue._simulation.records import Feature
from rarequeue._simulation.session import Session

EVENT_LIMIT = 2**40
UNSETTLED = (
    "A plain run of the network did not settle in the time allowed, so the value may depend on how "
    "the runs started. Allow more time; a load near 1, or rates far apart, need a great deal."
)

_RUNS, _BATCHES, _INSPECTIONS = 8, 4, 256
_SHORTEST, _LONGEST = 2**12, 2**28  # in events
_RESOLVED = 1e16  # events, beyond which a clock cannot tell one from the next
_MOST_CONTENTS = 24
# A run has settled when the means of its batches hold no more than this share of the variance.
_SETTLED = 0.2
# These bound the start-up bias: a warm-up is this many times the integrated correlation time, and
# leaves no more than this many customers missing, in standard deviations of a queue's content.
_MEMORIES = 12
_MISSING = 1e-3
_LONGEST_FOR_LONG_SERVICES = 2**17  # in events
_LEAST_VISITS = 300
# Below this load a line fills within the shortest run.
_HEAVY_LOAD = 0.8
# A line that starts in its fluid equilibrium may wander by this share of its length, and need not
# forget that, if every batch scores within that share of their mean.
_SLIGHT, _STEADY = 0.05, 0.25


@dataclass(frozen=True)
class WarmUp:
    """How many `events` the network takes to forget its start, and what the runs saw after that."""

    events: float
    settled: bool
    samples: Reals  # a row of the features for each inspection
    base_per_event: float
    score_per_event: float  # 0 where the runs seldom score
    events_per_episode: float
    # The relative variance of a plain run times its length; inf where it seldom scores.
    plain_cost: float
    event_time: float  # the mean time between events
    delays: Reals  # a sample, if the question is one of delay
    length: float  # of each run, in events
    stocks: Reals  # the highest that was seen at each queue
    doubts: tuple[str, ...] = ()

    @property
    def watched_events(self) -> float:
        return self.length * _RUNS / 2

    @property
    def time(self) -> float:
        return self.events * self.event_time


def find_warm_up(
    model: Compiled, features: Sequence[Feature], session: Session, longest: float = math.inf
) -> WarmUp | None:
    """Finds the warm-up, and samples the `features`, in runs of about `longest` events at most.
    Returns None if no run finishes in time."""
    if model.measure.over * model.event_rate > _RESOLVED:
        raise InputError(
            f"over is {model.network._time(model.measure.over)}, which is over {_RESOLVED:g} "
            "events, so no simulation can time such a delay. Ask for a shorter one."
        )
    if model.problem.name == "incident":
        return _for_incident(model, features, session, longest)
    if model.problem.name in STEADY:
        keep_to_usual_regime(model, session)
    return _found(model, features, session, longest)


def led_in(model: Compiled, session: Session, longest: float = math.inf) -> WarmUp | None:
    """Gives an incident's measure the time that leads up to it. Returns the warm-up of the steady
    state, whose samples are the contents."""
    network, until = model.problem.network, model.problem.window[1]
    steady, key = Compiled(Problem(network, Tail(1))), ("steady state", network)
    if not (seen := session.shared.get(key)):
        contents = [Feature(_core.FeatureKind.content, b) for b in range(model.queue_count)]
        if not (seen := find_warm_up(steady, contents, session, longest)):
            return None
        session.shared[key] = seen if seen.settled else None
    keep_to_usual_regime(model, session)
    # The incident strikes at the start of a period. The run before it must be long enough for a
    # request to be late by then.
    lead, period = seen.time + model.measure.over, common_period(model)
    onset = max(period * math.ceil(lead / period) if period else 0, lead)
    # A slow environment changes more between fresh starts than along one run.
    spacing = 0.0 if period or forgetting_time(model) > lead else seen.time / _MEMORIES
    model.measure = model.measure._replace(
        lead=lead, spacing=spacing, after=onset, by=onset + until
    )
    found: WarmUp = seen
    return found


def _for_incident(
    model: Compiled, features: Sequence[Feature], session: Session, longest: float
) -> WarmUp | None:
    steady = led_in(model, session, longest)
    if not steady or not (found := _found(model, features, session, longest)):
        return None
    settled = found.settled and steady.settled
    doubts = (*steady.doubts, *[UNSETTLED] * (not steady.settled))
    return replace(found, settled=settled, event_time=steady.event_time, doubts=doubts)


def _found(
    model: Compiled, features: Sequence[Feature], session: Session, longest: float
) -> WarmUp | None:
    known: WarmUp | None = session.shared.pop(model.problem, None)
    if known and not features:
        return known
    network, episodic = model.network, model.problem.episodic
    busiest = np.argsort(-network._traffic.loads, kind="stable")[:_MOST_CONTENTS].tolist()
    contents = [Feature(_core.FeatureKind.content, queue) for queue in busiest]
    stocks = [Feature(_core.FeatureKind.stock, queue=place) for place in _stocked(model)]
    noted = [*contents, *stocks, *features]
    inspections = _INSPECTIONS // (1 if len(noted) < 500 else 8)
    unseen = 0.0 if episodic else _unseen_time(model) * model.event_rate
    visiting = 0.0 if episodic else _visiting_time(model) * model.event_rate
    origin, remembered = busiest_time(model) if model.timetables and not episodic else (0.0, 0.0)
    length, found = float(max(_SHORTEST, 64 * model.queue_count)), None
    longest = max(min(longest, _LONGEST), length)
    length = min(known.length, longest) if known else length
    while length <= longest:
        simulate = partial(
            _core.run_warm_up,
            model.core,
            model.measure,
            noted,
            inspections,
            length / inspections,
            origin,
        )
        tally = session.run_with(simulate, _RUNS, event_limit=EVENT_LIMIT, block_runs=1)
        if tally.runs < _RUNS or tally.cut_off.count:
            break
        rows = tally.run_statistics.reshape(_RUNS, inspections, -1)
        found = _read(model, rows, busiest, length, unseen)
        events = max(found.events, remembered * model.event_rate)
        found = replace(found, events=events, settled=found.settled and 2 * visiting <= length)
        ending = episodic or model.problem.name == "mean-time"
        ended = ending and rows[:, -1, 2].min() >= (2 if episodic else 8)
        if ended or (found.settled and model.problem.name != "incident"):
            doubts = tipping_doubts(model, contents, rows, length, session)
            return replace(found, settled=True, doubts=doubts)
        length = (
            min(max(4 * length, 2 * unseen, 2 * visiting), longest)
            if length < longest
            else math.inf
        )
    return found


def _read(model: Compiled, rows: Reals, busiest: list[int], length: float, unseen: float) -> WarmUp:
    inspections, stocked = rows.shape[1], _stocked(model)
    columns, stocks, features = np.split(
        rows[:, :, TOTALS:], [len(busiest), len(busiest) + len(stocked)], axis=2
    )
    late = rows[:, inspections // 2 :]
    totals = rows[:, inspections // 2 - 1 :: inspections // (2 * _BATCHES), :3]
    scores, bases, restarts = np.diff(totals, axis=1).reshape(-1, 3).T
    stalled = _stalls(model)[busiest] > 0
    steady = model.problem.name != "tail" and scores.min() > (1 - _STEADY) * scores.mean()
    share, drifting = _memory(
        np.concatenate([columns, columns.sum(axis=2, keepdims=True), stocks], axis=2),
        _SLIGHT * steady * np.concatenate([stalled, [stalled.any()], np.zeros(len(stocked))]),
    )
    usual_stocks = np.zeros(len(model.buffers.queues))
    usual_stocks[stocked] = stocks[:, inspections // 2 :].max(axis=(0, 1))
    correlation_time = share * length / (4 * _BATCHES)
    warm_up = max(_MEMORIES * correlation_time, 1.5 * drifting * length)
    if not model.problem.per_cycle:
        warm_up = max(warm_up, _for_long_services(model))

    events = length * _RUNS / 2
    if scores.any() or not features.size:
        # A plain run sees no long delay until it is that old itself.
        over, failing = model.problem.over, model.buffers.longest_call * model.measure.failures
        warm_up += (failing if over is None else over) * model.event_rate
    if model.problem.episodic:
        bases = restarts
    cost = math.inf
    if np.count_nonzero(scores) > len(scores) / 2 and bases.sum():
        cost = float(np.var(scores / scores.mean() - bases / bases.mean())) * events / len(scores)
    return WarmUp(
        max(warm_up, min(unseen, length)),
        share <= _SETTLED and 2 * unseen <= length and not (stalled.any() and drifting > 0.45),
        features[:, inspections // 2 :].reshape(_RUNS * late.shape[1], -1),
        max(float(bases.sum()), 1e-300) / events,
        float(scores.sum()) / events * math.isfinite(cost),
        events / max(float(restarts.sum()), 1),
        cost,
        # The traffic equations count a service for every customer, even one who is lost.
        max(float(np.median(rows[:, -1, 3])) / length, 1 / model.event_rate),
        late[:, :, 4].ravel(),
        length,
        usual_stocks,
    )


def _stocked(model: Compiled) -> list[int]:
    return [place for place, queue in enumerate(model.buffers.queues) if queue._dynamics.has_stock]


def _memory(contents: Reals, slight: Reals) -> tuple[float, float]:
    """The largest share of a content's variance that its batch means hold, in the second halves.
    And the share of the runs' length for which some mean content was still far from its last.

    The shares are those of ranks, so that one long backlog under a heavy tail does not decide. A
    content counts for less if its spread is within its `slight` share of its mean.
    """
    runs, inspections, _ = contents.shape
    late = contents[:, inspections // 2 :]
    usual, spreads, share = late.mean(axis=(0, 1)), late.std(axis=(0, 1)) + 1e-9, 0.0
    weights = 1 / np.maximum(slight * usual / spreads, 1) ** 2
    for column, weight in zip(np.moveaxis(late, 2, 0), weights.tolist(), strict=True):
        ordered = np.sort(column, axis=None)
        ranks = np.searchsorted(ordered, column) + np.searchsorted(ordered, column, "right")
        means = ranks.reshape(runs, _BATCHES, -1).mean(axis=2)
        # If a content hardly ever changes, its few excursions are no sign of a long memory. So its
        # variance has a floor.
        spread = max(float(ranks.var()), 0.05 * ordered.size**2)
        share = max(share, weight * float(means.var(axis=1, ddof=1).mean()) / spread)
    gaps = usual - contents[:, : inspections // 2].mean(axis=0)
    # A queue that starts empty can only be too short. One that starts in its fluid equilibrium can
    # be too long as well.
    far = (np.where(slight, np.abs(gaps), gaps) > 5 * spreads / math.sqrt(runs)).any(axis=1)
    return share, float(np.flatnonzero(far).max(initial=-1) + 2) / inspections


def _stalls(model: Compiled) -> Reals:
    """For each buffer, the stall of its queue."""
    stalls = np.resize(model.measure.stalls, model.queue_count)
    return np.repeat(model.buffers.by_queue(stalls), len(model.buffers.classes))


def _visiting_time(model: Compiled) -> float:
    """How long a run must be to show the memory of each busy queue."""
    network = model.network
    offered = network._traffic.offered
    # Infinite servers have no backlog to see, and `missing_customers` covers their services.
    busy = (offered / network._service_rates > 0.01) & np.isfinite(network._servers)
    return float((_LEAST_VISITS / offered[busy]).max(initial=0))


def _unseen_time(model: Compiled) -> float:
    """The longest memory that a run can have without showing it, such as that of a filling line."""
    loads = model.network._traffic.loads
    memories = [law.think.mean for law in model.buffers.populations.values()]
    time = 2 * max(memories + [queue._dynamics.memory for queue in model.buffers.queues])
    for first, up in model.ups.items():
        # Runs that meet no outage cannot show how long its backlog lasts.
        own, down = model.buffers.queue(first), model.activity_laws[up + 1]
        assert down
        impact = (1 - own._dynamics.availability) / max(
            1 - float(loads[model.buffers.beside(first)].max()), 0.01
        )
        if impact > _MISSING:
            time = max(time, _MEMORIES * down.mean * impact / (1 - own._dynamics.availability))
    for queue, coming in zip(
        model.buffers.queues, model.problem.network._traffic.coming, strict=True
    ):
        if gate := queue._dynamics.gate:
            # It takes this long to come back from either end, by drift or by diffusion.
            time = max(time, 2 * gate.burst / max(abs(gate.rate - coming), coming / gate.burst))
    real, classes = model.problem.network, len(model.buffers.classes)
    heavy = np.flatnonzero(real._traffic.loads >= _HEAVY_LOAD).tolist()
    stalls = _stalls(model)[::classes]
    filling = (_filling_time(model, queue, bool(stalls[queue])) for queue in heavy)
    return float(stalls.max()) + max([time, *filling])


def _filling_time(model: Compiled, queue: int, stalled: bool) -> float:
    """Returns the time until a queue's line has reached its usual length, by drift or by diffusion.
    Short runs cannot show this, since a line that is still growing can look steady."""
    fluid, own = Fluid(model.problem.network, queue), model.buffers.of_queue(queue)
    arriving = min(max(law.variability for law in model.laws[model.queue_count :]), 1)
    serving = np.average(
        [min(law.variability, 100) for law in model.laws[own]],
        weights=model.problem.network._traffic.buffer_loads[own],
    )
    # The lines of its stations are taken to move together, which gives the time that one takes.
    noise = fluid.rate * (arriving + float(serving)) * int(model.buffers.stations[own.start])
    drift = fluid.rate * abs(1 - 1 / fluid.load)
    room, least = fluid.longest_line(noise), fluid.relaxation if stalled else 0.0
    if fluid.load < 1 or stalled:
        room = min(room, noise / drift)
    if not 0 < room < 1e100 or max(drift, noise) < 1e-9 * fluid.rate:
        return least
    if model.problem.name == "mean-time":
        room = min(room, model.problem.level)
    return max(2 * room / max(drift, noise / room), least)


def missing_customers(model: Compiled, events: float) -> float:
    """How many customers a run lacks after so many events, because it started empty.

    They are the services that would still be under way, and their backlogs. For a station with many
    servers the count is a share of its content's spread.
    """
    network = model.network
    time, total = events / model.event_rate, 0.0
    for queue in np.flatnonzero(network._traffic.offered).tolist():
        law, rate = model.law(queue), float(network._traffic.offered[queue])
        work, load = rate * law.mean(0), float(network._traffic.loads[queue])
        # A long service has its effect until its backlog has drained, if it leaves too few servers.
        overloads = network._servers[queue] - 1 < work and math.isinf(network._capacities[queue])
        overloads = overloads and not model.buffers.abandonment[queue]
        slack = max(1 - load, 1e-3) if overloads else 1.0
        beyond = max(law.mean(0) - float(law.limited_mean(time * slack)), 0.0)
        total += rate * beyond / slack / math.sqrt(max(work, 1))
    return total


def _for_long_services(model: Compiled) -> float:
    events = 16.0
    while events < _LONGEST_FOR_LONG_SERVICES and missing_customers(model, events) > _MISSING:
        events *= 2
    return events


def start_up_doubts(
    model: Compiled, found: WarmUp, events: float, sensitivity: float, rel_error: float
) -> list[str]:
    """`events` is the typical age of a run while it scores. `sensitivity` is the relative change
    in the value for each customer that is missing."""
    if not found.settled:
        return [UNSETTLED]
    bias = missing_customers(model, events) * sensitivity
    if bias <= max(rel_error / 2, _MISSING):
        return []
    return [
        "Some services last so long that the runs, which start empty, lack customers who would "
        f"have come before. That may move the value by {percent(min(bias, 1))} or more, which the "
        "error bar does not count. Ask for less precision, or use a law with a lighter tail."
    ]
