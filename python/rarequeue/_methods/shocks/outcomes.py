"""The shocks that are a rare outcome of a common draw: a batch, a route, a call, a long time or a
start."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from rarequeue._checks import shown
from rarequeue._core import Role
from rarequeue._methods.shocks import calming
from rarequeue._methods.shocks.bands import at_least
from rarequeue._methods.shocks.clocks import phase_name, stays
from rarequeue._methods.shocks.scales import LARGE, Cause, Scales, Size
from rarequeue._model import data_sizes
from rarequeue._model.stretching import stretched
from rarequeue._simulation.records import Band, Shock

# A law's far tail is a shock to the means if its times that are `_UNSEEN` times rarer still hold
# this share of its second moment.
_UNSEEN, _MOMENT_SHARE = 100, 0.005
_ONLY_AT_THE_START = 1e-200  # the rate of a shock that has none


def batches(scales: Scales, found: Sequence[Cause]) -> Iterator[Cause]:
    model, slow = scales.model, {c.shock.activity for c in found if c.shock.timed}
    slow -= {phase for source in scales.phase_sets for phase in model.phases[source]}
    for place, queue in enumerate(model.buffers.queues):
        if len(queue._dynamics.batches) < 2:
            continue
        own = model.buffers.beside(place * len(model.buffers.classes))
        counts, chances = np.transpose(sorted(queue._dynamics.batches))
        rate = float(model.buffers.outside_rates[own].sum()) / queue._dynamics.mean_batch
        larger = np.cumsum(chances[::-1])[::-1]
        usual = counts[larger >= 0.5].max()
        rare = counts[(larger * rate < scales.rarest) & (larger < 0.5) & (counts > LARGE * usual)]
        sources = [s for s, buffer in enumerate(model.source_queues) if buffer in own]
        phases = [phase for s in sources for phase in model.phases[s] if phase not in slow]
        for phase in phases if rare.size else ():
            ways = model.activities[phase].branches
            if branches := [i for i, way in enumerate(ways) if way.customers >= rare[0]]:
                sizes = [Size(band, 0.0, n) for band, n in scales.by_count(phase, branches)]
                name = f"batches of {rare[0]:,.0f} or more at queue {shown(queue.name)}"
                calmed = partial(calming.with_batches_below, rare[0])
                yield Cause(
                    name, _outcome(scales, phase, branches), sizes, own.start, calmed, rare[0]
                )


def routes(scales: Scales) -> Iterator[Cause]:
    model, seldom = scales.model, scales.seldom_visited
    for buffer in np.flatnonzero(~seldom).tolist() if seldom.any() else ():
        for branch, way in enumerate(model.activities[buffer].branches):
            if way.to >= 0 and seldom[way.to] and way.probability < 0.5:
                sizes = scales.visits(way.to, Band(1.0, [branch]), 1)
                to, kind = model.buffers.queue(way.to).name, scales.kind(buffer)
                if scales.is_large(sizes):
                    name = f"customers who go from {scales.place(buffer)} to {shown(to)}"
                    calmed = partial(calming.without_route, kind, to)
                    yield Cause(name, _outcome(scales, buffer, [branch]), sizes, buffer, calmed)


def calls(scales: Scales) -> Iterator[Cause]:
    model = scales.model
    for call, callers, activity in model.calls:
        caller = max(callers, key=model.rates.__getitem__)
        rate = call.chance * call.times * math.fsum(model.rates[buffer] for buffer in callers)
        if (
            activity >= 0
            and call.chance < 0.5
            and rate < scales.rarest
            and not scales.seldom_visited[caller]
        ):
            target = next(to for own, to in model.buffers.calls[caller] if own == call)
            sizes = scales.visits(target, Band(1.0, [0]), call.fanout)
            if scales.is_large(sizes):
                name = f"the calls from {scales.place(caller)} to {shown(call.to)}"
                shock = Shock(activity, call.chance, rate, branches=[0])
                kinds = [scales.kind(buffer) for buffer in callers]
                yield Cause(name, shock, sizes, caller, partial(calming.without_call, call, kinds))


def _outcome(scales: Scales, activity: int, branches: Sequence[int]) -> Shock:
    ways = scales.model.activities[activity].branches
    chance = math.fsum(ways[branch].probability for branch in branches)
    # A phase ends at its own rate while the source is in it.
    own = scales.model.activities[activity].role == Role.phase
    rate = 1 / scales.law(activity).mean(0) if own else scales.model.rates[activity]
    return Shock(activity, chance, chance * rate, branches=list(branches))


def tails(scales: Scales, taken: set[int], means: bool) -> Iterator[Cause]:
    model, laws = scales.model, []
    for buffer in np.flatnonzero(~scales.seldom_visited).tolist():
        laws.append((buffer, buffer, "service", "services", scales.kind(buffer)))
    for phases, buffer in zip(model.phases, model.source_queues, strict=True):
        laws.append((phases[0], buffer, "arrivals", "gaps", scales.kind(buffer)))
    laws += [(up + 1, b, "breakdowns", "outages", "down") for b, up in model.ups.items()]
    rates, factors = list(model.rates), {}
    for activity, buffer, key, scale in model.amounts:
        if not scales.seldom_visited[buffer]:
            laws.append((activity, buffer, key, f"{key}s", scales.kind(buffer)))
        factors[activity] = scale
        rates[activity] = rates[buffer]
    for activity, buffer, key, times, entry in laws:
        law = model.activity_laws[activity]
        if activity in taken or not law or law._memoryless or not 0 < law.mean < math.inf:
            continue
        if cut := _cut(scales, activity, rates[activity], means):
            chance, calm = at_least(scales.law(activity), cut), calming.Truncated(law, cut)
            # Once its long gaps are taken out, a source has a higher rate than before.
            rate = chance * (1 / calm.mean if key == "arrivals" else rates[activity])
            if rate >= scales.rarest:
                continue
            shock = Shock(activity, chance, rate, cut=cut)
            held_up = partial(scales.held_up, buffer)
            sizes = scales.timed_sizes(activity, Band(1.0), held_up, cut)
            time, factor = model.problem.network._time(cut), factors.get(activity)
            if factor:
                time = data_sizes.written(cut * factor)
            calmed = partial(
                calming.with_law, key, entry, stretched(calm, factor) if factor else calm
            )
            name = f"{times} of over {time} at {scales.place(buffer)}"
            yield Cause(name, shock, sizes, buffer, calmed)


def _cut(scales: Scales, activity: int, rate: float, means: bool) -> float | None:
    """The time from which a law's tail is a shock, if it is one. That is where the law's body
    has died out and a far longer mode is left. A mean also feels a tail that is merely heavy."""
    law, most = scales.law(activity), min(scales.rarest / rate, 0.05)
    times, chances = [law.mean(0) / 4], [at_least(law, law.mean(0) / 4)]
    while chances[-1] > 1e-40 and len(times) < 100:
        times.append(2 * times[-1])
        chances.append(at_least(law, times[-1]))
    rare = [place for place, chance in enumerate(chances) if 0 < chance < most]
    for place in rare:
        if place + 2 < len(chances) and chances[place + 2] > chances[place] / math.e:
            return times[place]
    moments = np.square(times) * chances
    unseen = moments[np.less(chances, most / _UNSEEN)].sum() / moments.sum()
    return times[rare[0]] if means and rare and unseen > _MOMENT_SHARE else None


def starts(scales: Scales, others: Sequence[Cause]) -> list[Cause]:
    """An episode may start in a passing phase, and a cycle with a rare batch."""
    model, found = scales.model, []
    by_batch = {c.buffer: c for c in others if c.least_batch < math.inf}
    for choice in (*model.first_phases, *[model.first_arrival] * model.problem.per_cycle):
        ways = model.activities[choice].branches
        for branch, way in enumerate(ways):
            source = model.activities[way.next].source
            phase, sets = way.next - model.phases[source][0], scales.phase_sets.get(source)
            batches = by_batch.get(model.buffers.beside(way.to).start) if way.to >= 0 else None
            if sets and sets.numbers[phase] < 0:
                name = phase_name(scales, source, [phase])
                sizes = stays(scales, way.next, sets, phase, Band(1.0, [branch]))
            elif batches and way.customers >= batches.least_batch:
                name, sizes = batches.name, [Size(Band(1.0, [branch]), 0.0, way.customers)]
            else:
                continue
            shock = Shock(choice, way.probability, _ONLY_AT_THE_START, branches=[branch])
            found.append(Cause(name, shock, sizes, model.source_queues[source]))
    return found
