"""Seeded models with an ordinary cause and one or two shocks, each with a right value.

A service takes about one unit of time, and each shock comes once in 1e3 to 1e9 of those. The
question is set so that the shocks add from a twentieth to twenty times the ordinary cause's value.
Three models in four are chains, and some of those have the shock upstream, in a loop, in one class
or at one replica. The others have general services and phases that last so long that the value is a
mixture of each phase's own, or a mean by Pollaczek and Khinchine.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

import rarequeue as rq
from field_models import Case
from rarequeue import _core
from rarequeue._methods.exact.explored_plan import plan_explored
from rarequeue._model.problem import Problem
from rarequeue._simulation.records import Extents
from rarequeue._solvers.chains.explored import Exploration
from reference.long_run import stationary

Exp = rq.Exponential
QUESTIONS = (
    "tail",
    "loss",
    "wait",
    "stay",
    "mean-time",
    "overflow",
    "crossing",
    "percentile",
    "mean",
)
SHAPES = ("station", "station", "upstream", "loop", "class", "replica")
_MOST_STATES, _MOST_SECONDS = 2500, 4


class Mean(NamedTuple):
    """Stands for a question: a figure of a summary."""

    queue: str
    figure: str


def solved(network, question):
    result = rq.estimate(network, question, method="exact", max_seconds=_MOST_SECONDS, threads=1)
    if not result.reliable or result.rel_error > 1e-3:
        raise rq.InputError("it was not solved")
    return result.log10


def mean_content(network, name):
    """From the model's whole chain, by state reduction."""
    plan = plan_explored(Problem(network, rq.Loss()))
    model, limits = plan.model, np.repeat(network._capacities, len(network._buffers.classes))
    rooms = limits.astype(int).tolist(), network._capacities.astype(int).tolist()
    extents = Extents(plan.phases, *rooms, 2e6, 1e8, False)
    explored = _core.explore(model.core, model.measure, extents, lambda: False)
    found = explored and Exploration(explored, model.watched, len(network._buffers.classes))
    if not found or found.size > _MOST_STATES:
        raise rq.InputError("its chain is too large")
    rates = sparse.csr_array(found.moves.matrix(found.moves.rates, found.size)).toarray()
    return math.log10(stationary(rates) @ found.by_queue[:, network._index[name]])


class Draw:
    def __init__(self, rng):
        self.rng = rng

    def power(self, low, high):
        return 10 ** self.rng.uniform(low, high)

    def timing(self):
        """A shock's rate, and how long it lasts."""
        rate = self.power(-9, -3)
        return rate, min(self.power(1, 3.5), 0.02 / rate)

    def calm(self, shape):
        """The first queue takes the shocks, and the last is watched."""
        load, servers = self.rng.uniform(0.3, 0.7), int(self.rng.choice([1, 1, 2, 4, 8]))
        if shape == "station":
            keys = {"servers": servers, "waiting_room": 60}
            return rq.Network([rq.Queue("a", arrivals=Exp(load * servers), service=Exp(1), **keys)])
        if shape == "class":
            arrivals = {"gold": Exp(0.3 * load), "bronze": Exp(0.4 * load)}
            keys = {"capacity": 22, "discipline": "priority"}
            queue = rq.Queue("a", arrivals=arrivals, service=Exp(1), **keys)
            return rq.Network([queue], classes=["gold", "bronze"])
        if shape == "replica":
            keys = {"replicas": 2, "balance": self.rng.choice(["random", "shortest"]).item()}
            queue = rq.Queue("a", arrivals=Exp(1.4 * load), service=Exp(1), capacity=16, **keys)
            return rq.Network([queue])
        back = 0.3 * (shape == "loop")
        first = {"arrivals": Exp(0.7 * load * (1 - back)), "service": Exp(self.rng.uniform(1, 2))}
        return rq.Network(
            [
                rq.Queue("a", **first, capacity=24, routes={"b": 1}),
                rq.Queue("b", service=Exp(1), capacity=20, routes={"a": back} if back else {}),
            ]
        )

    def shocked(self, network, kind):
        queue, (rate, length), others = network.queues[0], self.timing(), network.queues[1:]
        own = self.rng.choice(network.classes).item() if network.classes else ""
        arrivals, service = queue._law("arrivals", own), queue._law("service", own)

        def changed(key, law):
            table = {name: queue._law(key, name) for name in network.classes}
            return replace(queue, **{key: table | {own: law} if own else law})

        if kind == "burst":
            switches = [[-rate, rate], [1 / length, -1 / length]]
            rates = np.array([1, self.rng.uniform(1.5, 6)]) / arrivals.mean
            queue = changed("arrivals", rq.MMPP(rates.tolist(), switches))
        elif kind == "outage":
            down = self.rng.choice([Exp(mean=length), rq.Erlang(2, length)])
            queue = replace(queue, breakdowns={"up": Exp(rate), "down": down})
        elif kind == "batch":
            chance, size = min(rate * arrivals.mean, 1e-3), int(self.power(1.1, 2.5))
            queue = replace(queue, batch={"sizes": [1, size], "probs": [1 - chance, chance]})
        elif kind == "long service":
            means = [service.mean, 10 * length]
            queue = changed("service", rq.Hyperexponential([1 - rate / 10, rate / 10], means))
        else:
            detour = rq.Queue("repair", service=Exp(mean=3 * length), capacity=2)
            routes = {to: p * (1 - rate) for to, p in queue.routes.items()} | {"repair": rate}
            queue, others = replace(queue, routes=routes), [detour, *others]
        return replace(network, queues=[queue, *others])

    def question(self, name, network, size):
        """That question, which is the rarer the larger its size from 0 to 1 is."""
        last = network.queues[-1]
        watch, room = last.name, last._capacity * last.replicas
        level, over = max(round(size * room), 3), size * last._capacity / last._servers
        if name == "loss":
            queue = last._with_capacity(max(round(size * last._capacity), int(last._servers) + 1))
            return replace(network, queues=[*network.queues[:-1], queue]), rq.Loss(watch=watch)
        return network, {
            "tail": rq.Tail(level, watch=watch),
            "wait": rq.Delay(over, waiting=True, watch=watch),
            "percentile": rq.Delay(over, waiting=True, watch=watch),
            "stay": rq.Delay(2 * over),
            "mean-time": rq.MeanTime(level, watch=watch),
            "overflow": rq.Overflow(level, watch=watch),
            "crossing": rq.Crossing(level, by=self.window, watch=watch),
        }[name]

    def chain(self, name, shape):
        calm = network = self.calm(shape)
        kinds = ["burst", "outage", "batch", "long service"]
        kinds = ["outage"] if shape == "replica" and self.rng.random() < 0.7 else kinds
        kinds += ["detour"] * (name == "stay" and shape == "station")
        count = min(1 + (self.rng.random() < 0.35), len(kinds))
        for kind in self.rng.choice(kinds, count, replace=False).tolist():
            network = self.shocked(network, kind)
        if name == "mean":
            watch = network.queues[-1].name
            return Case(network, Mean(watch, "content"), mean_content(network, watch))
        if name == "stay":
            # Only the chain of the simulator's rules follows a whole stay, and any key calls for
            # it.
            calm, network = (
                replace(own, queues=[replace(own.queues[0], speeds=[1]), *own.queues[1:]])
                for own in (calm, network)
            )
        self.window, sign = self.power(1.5, 5), -1 if name == "mean-time" else 1
        wanted, low, high = math.log10(1 + self.power(-1.3, 1.3)), 0.05, 1.0
        for _ in range(5):
            size = (low + high) / 2
            right = solved(*(asked := self.question(name, network, size)))
            usual = self.question(name, calm, size)
            low, high = (size, high) if sign * (right - solved(*usual)) < wanted else (low, size)
        if high == 1 or abs(right) > 13:
            raise rq.InputError("the shocks do not matter")
        if name == "percentile":
            question = asked[1]
            at = rq.Percentile(100 - 100 * 10**right, waiting=True, watch=question.watch)
            return Case(network, at, math.log10(question.over), 1e-3)
        return Case(*asked, right)

    def mixture(self, name):
        rng = self.rng
        if name == "mean":
            rare, load = self.power(-9, -5), rng.uniform(0.3, 0.8)
            long = math.sqrt(self.power(-1.3, 0.7) / rare)
            laws = (
                rq.Hyperexponential([1 - rare, rare], [1, long]),
                rq.Lognormal(1, rng.uniform(2, 5)),
            )
            squares = 2 * (1 - rare + rare * long**2), 1 + laws[1].sd ** 2
            law, square = laws[kind := int(rng.random() < 0.3)], squares[kind]
            queue = rq.Queue("a", arrivals=Exp(load / law.mean), service=law)
            wait = load / law.mean * square / 2 / (1 - load)
            return Case(rq.Network([queue]), Mean("a", "wait"), math.log10(wait))
        servers = int(rng.choice([1, 1, 4, 16]))
        laws = [rq.Deterministic(1), rq.Lognormal(1, rng.uniform(0.5, 1)), rq.Gamma(2.5, 1)]
        law = laws[rng.integers(3) if servers == 1 else 0]
        rates = servers * np.array([rng.uniform(0.3, 0.6), rng.uniform(0.7, 0.9)])
        entering = self.power(-9, -7)
        leaving = max(self.power(-7, -5), entering)
        weights = np.array([leaving, entering]) * (1 if name == "tail" else rates)
        weights, wanted = weights / weights.sum(), self.power(-1.3, 1.3)

        def station(arrivals):
            return rq.Network([rq.Queue("a", arrivals=arrivals, service=law, servers=servers)])

        for size in range(1, 80):
            question = rq.Delay(size / servers, waiting=name == "wait")
            question = rq.Tail(servers + size) if name == "tail" else question
            parts = weights * [
                10 ** solved(station(Exp(rate)), question) for rate in rates.tolist()
            ]
            if parts[1] > wanted * parts[0]:
                break
        source = rq.MMPP(rates.tolist(), [[-entering, entering], [leaving, -leaving]])
        # A busy phase takes a few hundred services at most to settle.
        return Case(station(source), question, math.log10(parts.sum()), 300 * leaving)


def shock_case(seed):
    draw, turn = Draw(np.random.default_rng(seed)), seed // 4
    while True:
        try:
            if seed % 4 == 0:
                return draw.mixture(("tail", "wait", "stay", "mean", "mean")[turn % 5])
            name = QUESTIONS[(3 * turn + seed % 4) % len(QUESTIONS)]
            return draw.chain(name, draw.rng.choice(SHAPES).item())
        except rq.InputError:
            continue
