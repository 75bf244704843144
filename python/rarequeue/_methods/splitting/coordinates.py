"""Reaction coordinates: statistics of the state that measure progress toward the rare event.

Each measures a backlog at one queue. It is offered in several forms: with the customers upstream
counting in full, by half or not at all, and with the services under way counting up to several
horizons. No form has to be right. The pilots find how rare each one's values are, and which
of them the runs that reach the event really take.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._core import FeatureKind
from rarequeue._methods.splitting.backlogs import STEEPEST_DECAY, Backlog
from rarequeue._model.flows import for_products
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.cumulants import Cumulant, Cut
from rarequeue._simulation.records import Feature
from rarequeue._simulation.statistic import Statistic
from rarequeue._simulation.surrogate import rivals

# These limits can cost variance, but cannot change the mean.
_MOST_BOTTLENECKS = 8
_MOST_SWEEPS = 200
_UPSTREAM_SHARES = (0.5, 0.0)


def reaction_coordinates(
    model: Compiled, found: list[Backlog], expired: Callable[[], bool] = lambda: False
) -> list[Statistic]:
    """Returns the distinct statistics of the backlogs. Each is slow to make in a large network, so
    no more are made once the time has `expired`."""
    statistics: list[Statistic] = []
    for statistic in _forms(model, _distinct(model, found)[:_MOST_BOTTLENECKS]):
        if all(statistic.coefficients != other.coefficients for other in statistics):
            statistics.append(statistic)
        if expired():
            break
    return statistics or [Statistic()]


def _distinct(model: Compiled, found: list[Backlog]) -> list[Backlog]:
    """Keeps one backlog for each set of classes that can delay each other."""
    first: dict[range, Backlog] = {}
    for backlog in found:
        first.setdefault(rivals(model.buffers, backlog.queue), backlog)
    return list(first.values())


def _forms(model: Compiled, found: list[Backlog]) -> Iterator[Statistic]:
    if not found:
        return
    problem = model.problem
    floods = _capped_gradients(model, found[0], found) < found[0].gradients - 1e-9
    for backlog in found:
        # A backlog's guessed exponent supposes that it is the event itself, which is false at a
        # queue that is not watched.
        excess_exponent = abs(backlog.exponent - found[0].exponent) if backlog.counts else math.inf
        if floods[backlog.queue]:
            excess_exponent = 0.0
        for form in _forms_of(model, backlog, found):
            yield replace(
                backlog.completed(form), queue=backlog.queue, excess_exponent=excess_exponent
            )
    if problem.name != "delay" and model.watched.sum() > 1:
        decay = found[0].decay
        upstream = np.max([replace(each, decay=decay).gradients for each in found], axis=0)
        total = (
            found[0]
            .of_all_stations()
            .statistic(model, np.where(model.watched, decay, upstream), model.laws)
        )
        yield replace(found[0].completed(total), queue=found[0].queue)


def _forms_of(model: Compiled, backlog: Backlog, found: list[Backlog]) -> Iterator[Statistic]:
    queue, full = backlog.queue, _capped_gradients(model, backlog, found)
    own = np.arange(model.queue_count) == queue
    flooded = bool((full < backlog.gradients - 1e-9).any())
    yield replace(backlog.statistic(model, full, model.laws), plainest=True, flooded=flooded)
    for share in _UPSTREAM_SHARES:
        yield backlog.statistic(model, np.where(own, full, share * full), model.laws)
    together = model.network._servers[queue] > 1 or model.buffers.dynamics(queue).sharing
    if together and not model.activities[queue].memoryless:
        yield from _other_horizons(model, backlog, full)
    if model.problem.name == "tail":
        # A tail scores the time at the level, so a long gap to the next arrival does no harm. This
        # form leaves that gap out.
        sources = range(model.queue_count, len(model.laws))
        timeless = [model.laws[node] if model.law(node).memoryless else None for node in sources]
        yield backlog.statistic(model, full, [*model.laws[: model.queue_count], *timeless])
    if model.problem.name == "crossing" and not model.timetables:
        yield from _hurried(model, backlog)
    yield from backlog.further_forms(full)


def _capped_gradients(model: Compiled, backlog: Backlog, found: list[Backlog]) -> Reals:
    """Caps each upstream gradient at that of the upstream queue's own backlog. The tilt then speeds
    up that queue's servers, which flood this one."""
    caps, gains = np.full(model.queue_count, math.inf), np.expm1(backlog.gradients)
    for each in found:
        # A backlog at a few stations is no limit on all of them, nor is one that spills.
        if (own := model.buffers.dynamics(each.queue)).stations == 1 and not own.spill:
            among = rivals(model.buffers, each.queue)
            caps[among] = np.expm1(each.gradients[among])
    here = model.buffers.beside(backlog.queue)
    caps[here] = gains[here]
    routing = for_products(model.network._routing)
    for _ in range(_MOST_SWEEPS if (gains > caps * (1 + 1e-9)).any() else 0):
        entering = backlog.entering(np.minimum(gains, caps))
        spilled = model.buffers.spilling @ entering if model.spills else 0.0
        gains = np.minimum(np.maximum(routing @ entering, spilled), caps)
        gains[here] = caps[here]
    gradients: Reals = np.log1p(gains)
    return gradients


def _other_horizons(model: Compiled, backlog: Backlog, gradients: Reals) -> Iterator[Statistic]:
    """Yields the statistic with the residual services cut at shorter horizons. Among many servers,
    a residual service matters only until the event happens."""
    queue = backlog.queue
    law, mean = model.laws[queue], model.law(queue).mean(0)
    yield backlog.statistic(model, gradients, _with(model.laws, queue, None))
    for horizon in (mean / 2, 2 * mean, 8 * mean):
        if horizon < law.horizon / 1.5:
            cut = Cut(model.law(queue), horizon)
            yield backlog.statistic(model, gradients, _with(model.laws, queue, cut))


def _hurried(model: Compiled, backlog: Backlog) -> Iterator[Statistic]:
    """Yields a steeper statistic for a short window, in which the backlog must grow faster than on
    its likeliest path."""
    problem = model.problem
    decays = np.geomspace(backlog.decay, STEEPEST_DECAY, 60)
    growths = -np.array([backlog.bottleneck.slack(decay) for decay in decays.tolist()])
    best = int((decays * problem.level - growths * problem.window[1]).argmax())
    if best:
        gradients = replace(backlog, decay=float(decays[best])).gradients
        statistic = backlog.statistic(model, gradients, model.laws)
        statistic.coefficients[Feature(FeatureKind.time)] = -float(growths[best])
        yield statistic


def _with(laws: list[Cumulant], queue: int, law: Cumulant | None) -> list[Cumulant | None]:
    return [*laws[:queue], law, *laws[queue + 1 :]]
