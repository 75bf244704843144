"""Seeded models of the kinds that engineers bring, each with a right value found another way.

They have 1 to 8 queues, 1 to 200 servers, loads of 0.6 to 0.98 and values of 1e-2 to 1e-15. Even
seeds ask for a delay, and every third seed has deterministic, lognormal or heavy-tailed laws. A
model is drawn again only if its value lies outside that range.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

import rarequeue as rq
from reference.stations import ExponentialPool, station, stay_in_tandem

_MOST_WAITING = 2000
_LONGEST = 3000  # mean services


class Case(NamedTuple):
    network: rq.Network
    question: object
    log10: float
    rel_error: float = 0.0


class Draw:
    def __init__(self, seed):
        self.rng, self.seed, self.general = np.random.default_rng(seed), seed, seed % 3 == 0
        self.target = 10 ** self.rng.uniform(-15, -2)

    def load(self):
        return self.rng.uniform(0.6, 0.98)

    def servers(self, most=200):
        return int(math.exp(self.rng.uniform(0, math.log(most + 1))))

    def family(self):
        """A function from a mean to a law."""
        rng = self.rng
        if not self.general:
            rare, ratio = rng.uniform(0.05, 0.4), rng.uniform(2, 10)
            means = np.array([1, ratio]) / (1 - rare + rare * ratio)
            if rng.random() < 0.5:
                return lambda mean: rq.Erlang(2, mean)
            return lambda mean: rq.Hyperexponential([1 - rare, rare], (mean * means).tolist())
        cv, power, shape = rng.uniform(0.5, 2), rng.uniform(2.5, 6), rng.uniform(0.5, 0.9)
        return [
            rq.Deterministic,
            lambda mean: rq.Lognormal(mean, mean * cv),
            lambda mean: rq.Lomax(power, mean * (power - 1)),
            lambda mean: rq.Weibull(shape, mean / math.gamma(1 + 1 / shape)),
        ][rng.choice(4, p=[0.3, 0.35, 0.2, 0.15])]

    def law(self, mean):
        return self.family()(mean)

    def solvable(self, name="q1"):
        """A queue that `station` takes, for one arrival in a unit of time."""
        law = self.family()
        servers = 1 if isinstance(law(1), rq.Lognormal | rq.Lomax | rq.Weibull) else self.servers()
        return rq.Queue(name, service=law(self.load() * servers), servers=servers)

    def one_station(self):
        queue = replace(self.solvable(), arrivals=rq.Exponential(1))
        if not self.general and queue.servers <= 50 and self.rng.random() < 0.3:
            swing, turn = self.rng.uniform(0.1, 0.6), 10 ** self.rng.uniform(-2.5, -0.5)
            turns = [[-turn, turn], [2 * turn, -2 * turn]]
            queue = replace(queue, arrivals=rq.MMPP([1 - swing / 2, 1 + swing], turns))
        return queue, station(queue.arrivals, queue.service, queue.servers)

    def routed(self, queues):
        """With loops, and with each service's mean divided by its queue's flow."""
        size = len(queues)
        extra = self.rng.dirichlet(np.ones(size + 1), size)[:, :size]
        routing = 0.6 * np.eye(size, k=1) + 0.4 * extra * (self.rng.random((size, size)) < 0.4)
        flows = np.linalg.solve(np.eye(size) - routing.T, np.eye(size)[0])
        return rq.Network(
            [
                rq.Queue(
                    f"q{i + 1}",
                    arrivals=None if i else rq.Exponential(1),
                    service=law(work / flows[i]),
                    servers=servers,
                    routes={f"q{j + 1}": float(p) for j, p in enumerate(routing[i]) if p},
                )
                for i, (law, work, servers) in enumerate(queues)
            ]
        )

    def level(self, tails):
        return int(min(np.count_nonzero(tails > self.target), len(tails) - 1))

    def delay(self, network, tails_to, **options):
        """`tails_to(span)` gives the chances at even steps up to that span."""
        longest = _LONGEST * max(queue.service.mean for queue in network.queues)
        span = longest / 4**6
        while (tails := tails_to(span))[-1] > self.target and span < longest:
            span *= 4
        over = span * max(self.level(tails), 1) / (len(tails) - 1)
        return network, rq.Delay(over, **options), tails_to(over)[-1]


def _exponential(mean):
    return rq.Exponential(mean=mean)


def _wait(draw):
    queue, solved = draw.one_station()
    return draw.delay(
        rq.Network([queue]), lambda span: solved.waits(np.linspace(0, span, 200)), waiting=True
    )


def _stay(draw):
    network = rq.Network([draw.one_station()[0]])
    return draw.delay(network, lambda span: stay_in_tandem(network, span))


def _line(draw):
    """A pool or a pure delay, then single servers, and then any station."""
    rng, size = draw.rng, int(draw.rng.integers(2, 9))
    servers = draw.servers()
    first = rq.Queue("q1", service=_exponential(draw.load() * servers), servers=servers)
    if rng.random() < 0.3:
        first = rq.Queue("q1", service=draw.law(draw.servers(50)), servers="infinite")
    queues = [replace(first, arrivals=rq.Exponential(1))]
    queues += [rq.Queue(f"q{i}", service=_exponential(draw.load())) for i in range(2, size)]
    queues = [replace(queue, routes={f"q{i + 2}": 1}) for i, queue in enumerate(queues)]
    network = rq.Network([*queues, draw.solvable(f"q{size}")])
    return draw.delay(network, lambda span: stay_in_tandem(network, span))


def _tail(draw):
    queue, solved = draw.one_station()
    tails = solved.contents(queue.servers + _MOST_WAITING)
    return rq.Network([queue]), rq.Tail(level := draw.level(tails)), tails[level]


def _loss(draw):
    queue, solved = draw.one_station()
    if not hasattr(solved, "loss"):
        return _no_waiting_room(draw)
    capacity = max(draw.level(solved.contents(queue.servers + _MOST_WAITING) / 10), queue.servers)
    return rq.Network([replace(queue, capacity=capacity)]), rq.Loss(), solved.loss(capacity)


def _no_waiting_room(draw):
    """Erlang's loss formula holds for any law."""
    servers = draw.servers()
    work = draw.load() * servers
    queue = rq.Queue("q1", arrivals=rq.Exponential(1), service=draw.law(work), servers=servers)
    blocked = stats.poisson.pmf(servers, work) / stats.poisson.cdf(servers, work)
    return rq.Network([replace(queue, capacity=servers)]), rq.Loss(), blocked


def _product_form(draw):
    """Exponential pools and pure delays of any law have independent contents, even with loops."""
    size, most = int(draw.rng.integers(2, 9)), 2 * _MOST_WAITING
    delaying = draw.rng.permutation(np.append([True, False], draw.rng.random(size - 2) < 0.2))
    queues, laws = [], []
    for infinite in delaying:
        servers = draw.servers()
        work = draw.load() * servers
        queues.append((draw.law, work, "infinite") if infinite else (_exponential, work, servers))
        pool = ExponentialPool(rq.Exponential(1), _exponential(work), servers)
        laws.append(
            stats.poisson.sf(np.arange(-1, most), work) if infinite else pool.contents(most)
        )
    watched = [int(draw.rng.integers(size))] if draw.rng.random() < 0.6 else list(range(size))
    tails = laws[watched[0]][1:]
    for more in (laws[queue][1:] for queue in watched[1:]):
        tails = np.convolve(-np.diff(more, prepend=1.0), tails)[:most] + more
    level = draw.level(tails)
    question = rq.Tail(level + 1, watch=[f"q{queue + 1}" for queue in watched])
    return draw.routed(queues), question, tails[level]


def _plain_run(draw):
    """Any network, where the event is common enough for a long plain run."""
    sizes = [draw.servers(64) for _ in range(draw.rng.integers(2, 9))]
    network = draw.routed([(draw.law, draw.load() * servers, servers) for servers in sizes])
    plainly = {"method": "crude", "seed": draw.seed + 10**6, "threads": 1}
    height = sum(sizes)
    while True:
        question = rq.Tail(int(height)) if draw.seed % 2 else rq.Delay(height)
        rough = rq.estimate(network, question, runs=8, **plainly).value
        if rough < 0.006:
            break
        height *= 1 + 0.08 * math.log(rough / 0.002)
    found = rq.estimate(network, question, rel_error=0.01, max_seconds=15, **plainly)
    return network, question, found.value, found.rel_error


_DELAYS = (_wait, _line, _stay, _line, _wait, _line, _wait, _line, _stay, _line, _plain_run)
_OTHERS = (*(_loss, _tail, _product_form) * 3, _no_waiting_room, _plain_run)


def field_case(seed):
    draw = Draw(seed)
    family = (_OTHERS if seed % 2 else _DELAYS)[seed // 2 % 11]
    while True:
        network, question, value, *error = family(draw)
        if 5e-16 <= value <= 1e-2:
            return Case(network, question, math.log10(value), *error)
