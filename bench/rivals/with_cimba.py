"""By Cimba's compiled Python models, with a process for each source and each server."""

import functools
import time

import cimba as cb

import rarequeue as rq
from models import Case, Counts


class Tally(cb.Model):
    level: cb.Param[int]
    room: cb.Param[int]
    content: int = 0
    peak: int = 0
    trials: cb.Output[float]
    hits: cb.Output[float]
    events: cb.Output[float]

    @cb.on_start
    def clear(self) -> None:
        self.trials = 0.0
        self.hits = 0.0
        self.events = 0.0


class Station(cb.Model):
    service: cb.Input[float]
    queue: cb.Container
    tally: cb.Ref[Tally]
    onward: list[cb.Ref["Station"]]
    chances: cb.Array[float]

    @cb.process
    def server(self) -> None:
        tally = self.tally
        while True:
            self.queue.get(1)
            cb.hold(self.service.next())
            tally.events += 1
            left, way = cb.random.uniform(0.0, 1.0), 0
            while left >= self.chances[way]:
                left -= self.chances[way]
                way += 1
            if way < len(self.onward):
                self.onward[way].queue.put(1)
                continue
            tally.content -= 1
            if tally.level > 0 and tally.content == 0:
                tally.trials += 1
                tally.hits += tally.peak >= tally.level
                tally.peak = 0


class Source(cb.Model):
    gap: cb.Input[float]
    station: cb.Ref[Station]

    @cb.process
    def arrivals(self) -> None:
        tally = self.station.tally
        while True:
            cb.hold(self.gap.next())
            tally.events += 1
            tally.trials += tally.level == 0
            if tally.content == tally.room:
                tally.hits += 1
                continue
            tally.content += 1
            tally.peak = max(tally.peak, tally.content)
            self.station.queue.put(1)


class Network(cb.Model):
    tally: Tally
    stations: list[Station]
    sources: list[Source]


def source_of(law: rq.Distribution) -> object:
    if isinstance(law, rq.Uniform):
        return cb.inputs.dist.uniform(low=law.low, high=law.high)
    if isinstance(law, rq.Erlang):
        return cb.inputs.dist.gamma(shape=law.k, scale=law.mean / law.k)
    return cb.inputs.dist.exponential(mean=law.mean)


@functools.cache
def compiled(case: Case) -> Network:
    model, queues = Network(), case.network.queues
    model.tally, model.sources = Tally(), []
    model.tally.level, model.tally.room = case.level, queues[0].capacity or -1
    stations = {queue.name: Station() for queue in queues}
    for queue, station in zip(queues, stations.values(), strict=True):
        station.service, station.tally = source_of(queue.service), model.tally
        station.onward = [stations[to] for to in queue.routes]
        station.chances = cb.Array([*queue.routes.values(), 2.0])
        if queue.arrivals:
            model.sources.append(source := Source())
            source.gap, source.station = source_of(queue.arrivals), station
    model.stations = list(stations.values())
    cb.Experiment(model, window=cb.Window(duration=1)).run(workers=1)
    return model


def simulate(case: Case, duration: float, seed: int, counts: Counts) -> None:
    """Compiling is not timed."""
    model = compiled(case)
    began = time.perf_counter()
    seen = cb.Experiment(model, window=cb.Window(duration=duration), seed=seed).run(workers=1)
    counts.seconds += time.perf_counter() - began
    for name in ("trials", "hits", "events"):
        total = getattr(seen[model.tally], name).values.sum()
        setattr(counts, name, getattr(counts, name) + int(total))
