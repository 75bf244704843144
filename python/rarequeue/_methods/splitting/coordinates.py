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
from rarequeue._methods.overload import Overload
from rarequeue._methods.splitting.backlogs import STEEPEST_DECAY, Backlog, watched_or_blocking
from rarequeue._methods.splitting.rush_hours import time_of_day
from rarequeue._model.flows import for_products
from rarequeue._simulation.compiled import Compiled, Focus
from rarequeue._simulation.cumulants import Cumulant, Cut
from rarequeue._simulation.records import Feature
from rarequeue._simulation.statistic import Statistic, statistic_of, time_effect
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
    problem, counted = model.problem, watched_or_blocking(model)
    floods = _capped_gradients(model, found[0], found) < found[0].gradients - 1e-9
    for backlog in found:
        # A backlog's guessed rarity supposes that it is the event itself, which is false at a queue
        # that is not watched.
        excess_rarity = (
            abs(backlog.rarity - found[0].rarity) if counted[backlog.queue] else math.inf
        )
        if floods[backlog.queue]:
            excess_rarity = 0.0
        for form in _forms_of(model, backlog, found):
            _add_lower_classes(model, form, backlog.queue)
            yield replace(
                _by_time_of_day(form, backlog), queue=backlog.queue, excess_rarity=excess_rarity
            )
        if isinstance(backlog.bottleneck, Overload):
            for overload in backlog.bottleneck.with_other_ranks():
                other = Backlog.at(model, overload)
                form = statistic_of(model, other.gradients, model.laws, other.focus)
                yield replace(
                    _by_time_of_day(form, other), queue=backlog.queue, excess_rarity=excess_rarity
                )
    if problem.name != "delay" and model.watched.sum() > 1:
        decay = found[0].decay
        upstream = np.max([replace(each, decay=decay).gradients for each in found], axis=0)
        total = statistic_of(model, np.where(model.watched, decay, upstream), model.laws)
        yield replace(_by_time_of_day(total, found[0]), queue=found[0].queue)


def _add_lower_classes(model: Compiled, form: Statistic, queue: int) -> None:
    """Adds the work left in the services of lower classes. Without preemption it delays this class
    as its own work does."""
    own = [(f, v) for f, v in form.coefficients.items() if f[:2] == (FeatureKind.residual, queue)]
    dynamics = model.buffers.dynamics(queue)
    if not dynamics.ranked or dynamics.preempts or not own:
        return
    feature, theta = own[0]
    for lower in range(queue + 1, model.buffers.beside(queue).stop):
        if model.buffers.fed[lower] and not model.activities[lower].memoryless:
            law = Cut(model.law(lower), feature.horizon)
            form.coefficients[feature._replace(activity=lower, horizon=law.horizon)] = theta
            gains, gradient = [0.0] * len(model.activities[lower].branches), law.cumulant(theta)
            form.effects.append(time_effect(lower, gains, gradient, law, feature.ranks))
            form.variance += (
                gradient**2
                * (1 + min(law.variability, 100))
                * model.rates[lower]
                / model.event_rate
            )


def _by_time_of_day(form: Statistic, backlog: Backlog) -> Statistic:
    if isinstance(backlog.bottleneck, Overload) and backlog.bottleneck.graph.timetables:
        feature, values = time_of_day(backlog.bottleneck, backlog.decay)
        form.coefficients |= {feature: 1.0} if values.any() else {}
    return form


def _forms_of(model: Compiled, backlog: Backlog, found: list[Backlog]) -> Iterator[Statistic]:
    queue, focus, full = backlog.queue, backlog.focus, _capped_gradients(model, backlog, found)
    own = np.arange(model.queue_count) == queue
    flooded = bool((full < backlog.gradients - 1e-9).any())
    yield replace(statistic_of(model, full, model.laws, focus), plainest=True, flooded=flooded)
    for share in _UPSTREAM_SHARES:
        yield statistic_of(model, np.where(own, full, share * full), model.laws, focus)
    together = model.network._servers[queue] > 1 or model.buffers.dynamics(queue).sharing
    if together and not model.activities[queue].memoryless:
        yield from _other_horizons(model, queue, full, focus)
    if model.problem.name == "tail":
        # Time at the level counts however long the next arrival takes.
        sources = range(model.queue_count, len(model.laws))
        timeless = [model.laws[node] if model.law(node).memoryless else None for node in sources]
        yield statistic_of(model, full, [*model.laws[: model.queue_count], *timeless], focus)
    if model.problem.name == "crossing" and not model.timetables:
        yield from _hurried(model, backlog)
    if focus and model.buffers.blocked_by[queue].any():
        # A full queue downstream holds this one up, and so its customers count too.
        blocking = model.buffers.blocked_by[queue] * backlog.decay / 2
        yield statistic_of(model, np.maximum(full, blocking), model.laws, focus)
    if isinstance(backlog.bottleneck, Overload) and model.problem.name == "loss":
        yield from _near_giving_up(model, backlog.bottleneck, backlog.decay, full)


def _near_giving_up(
    model: Compiled, overload: Overload, decay: float, full: Reals
) -> Iterator[Statistic]:
    """Yields a statistic for a waiting customer's giving up. That needs only slow servers, and no
    later arrivals."""
    queue = overload.queue
    if queue not in model.deadlines or model.activities[model.deadlines[queue]].memoryless:
        return
    beside = [buffer in model.buffers.beside(queue) for buffer in range(model.queue_count)]
    statistic = statistic_of(model, full * beside, model.laws, overload.focus)
    drain = model.drain(queue, overload.servers, overload.theta(decay))
    if full[queue] > 0 and drain > 0:
        kept = statistic.coefficients
        content = next(f for f in kept if f[:2] == (FeatureKind.content, queue))
        urgency = content._replace(kind=FeatureKind.urgency, horizon=float(full[queue]) / drain)
        statistic.coefficients[urgency] = statistic.coefficients.pop(content)
        yield replace(statistic, effects=[e for e in statistic.effects if model.is_at(e, queue)])


def _capped_gradients(model: Compiled, backlog: Backlog, found: list[Backlog]) -> Reals:
    """Caps each upstream gradient at that of the upstream queue's own backlog. The tilt then speeds
    up that queue's servers, which flood this one."""
    caps, gains = np.full(model.queue_count, math.inf), np.expm1(backlog.gradients)
    for each in found:
        # A backlog at a few stations is no limit on all of them.
        if (
            model.buffers.dynamics(each.queue).stations == 1
            and not model.buffers.dynamics(each.queue).spill
        ):
            own = rivals(model.buffers, each.queue)
            caps[own] = np.expm1(each.gradients[own])
    here = model.buffers.beside(backlog.queue)
    caps[here] = gains[here]
    routing = for_products(model.network._routing)
    for _ in range(_MOST_SWEEPS if (gains > caps * (1 + 1e-9)).any() else 0):
        entering = np.expm1(model.entering(np.log1p(np.minimum(gains, caps)), backlog.focus))
        onward = routing @ entering
        if model.spills:
            onward = np.maximum(onward, model.buffers.spilling @ entering)
        gains = np.minimum(onward, caps)
        gains[here] = caps[here]
    gradients: Reals = np.log1p(gains)
    return gradients


def _other_horizons(
    model: Compiled, queue: int, gradients: Reals, focus: Focus | None
) -> Iterator[Statistic]:
    """Yields the statistic with the residual services cut at shorter horizons. Among many servers,
    a residual service matters only until the event happens."""
    law, mean = model.laws[queue], model.law(queue).mean(0)
    yield statistic_of(model, gradients, _with(model.laws, queue, None), focus)
    for horizon in (mean / 2, 2 * mean, 8 * mean):
        if horizon < law.horizon / 1.5:
            cut = Cut(model.law(queue), horizon)
            yield statistic_of(model, gradients, _with(model.laws, queue, cut), focus)


def _hurried(model: Compiled, backlog: Backlog) -> Iterator[Statistic]:
    """Yields a steeper statistic for a short window, in which the backlog must grow faster than on
    its likeliest path."""
    problem = model.problem
    decays = np.geomspace(backlog.decay, STEEPEST_DECAY, 60)
    growths = -np.array([backlog.bottleneck.slack(decay) for decay in decays.tolist()])
    best = int((decays * problem.level - growths * problem.window[1]).argmax())
    if best:
        gradients = replace(backlog, decay=float(decays[best])).gradients
        statistic = statistic_of(model, gradients, model.laws, backlog.focus)
        statistic.coefficients[Feature(FeatureKind.time)] = -float(growths[best])
        yield statistic


def _with(laws: list[Cumulant], queue: int, law: Cumulant | None) -> list[Cumulant | None]:
    return [*laws[:queue], law, *laws[queue + 1 :]]
