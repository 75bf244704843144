"""Seeded models with calls or closed users, each with a right value found without splitting.

Of five seeds, one has a call to a queue where nobody waits, whose chance of failing is a formula.
One has calls that add up to a single station, which `exact` solves. One has closed users and
product form. Their values run from 1e-3 to 1e-11. The other two mix the keys of calls with the
other rules of queues, and have values from 3e-2 to 1e-4, which a long plain run gives.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize, stats

import rarequeue as rq
from field_models import Case
from rarequeue import Exponential as Exp


def client(arrivals, *calls, **keys):
    return rq.Queue("client", arrivals=arrivals, servers="infinite", calls=list(calls), **keys)


def lognormal(name, servers, mean, sd, **keys):
    return rq.Queue(name, service=rq.Lognormal(mean, sd), servers=servers, **keys)


_RETRY = {"to": "api", "retries": 1, "backoff": 0.05}
_STEPS = [{"to": "db", "times": 2}, {"to": "shard", "fanout": 4}]
# The models that bench/rivals runs on other simulators, each with its question.
FOR_PEERS = {
    "retries": (
        rq.Network([client(Exp(12), _RETRY | {"timeout": 0.25}), lognormal("api", 4, 0.1, 0.1)]),
        rq.Failure(),
    ),
    "hedge": (
        rq.Network([client(Exp(14), {"to": "api", "hedge": 0.2}), lognormal("api", 4, 0.1, 0.2)]),
        rq.Failure(0.35),
    ),
    "checkout": (
        rq.Network(
            [
                client(Exp(250), _RETRY | {"timeout": 0.1}),
                lognormal("api", 16, 0.004, 0.003, calls=_STEPS),
                lognormal("db", 8, 0.008, 0.008),
                lognormal("shard", 3, 0.005, 0.004, replicas=4),
            ]
        ),
        rq.Failure(0.06),
    ),
}


def lognormal_tail(mean, sd):
    variance = math.log1p((sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2)).sf


def chance_of_failing(call, tail):
    """Where no try waits, and a try takes longer than a time with the chance `tail`."""
    timeout, fanout = call["timeout"], call.get("fanout", 1)
    attempt = tail(timeout) * tail(max(timeout - call.get("hedge", math.inf), 0))
    copy = attempt ** (1 + call.get("retries", 0))
    once = stats.binom.sf(fanout - call.get("quorum", fanout), fanout, copy) * call.get("chance", 1)
    return -math.expm1(call.get("times", 1) * math.log1p(-min(once, 1 - 1e-16)))


class Draw:
    def __init__(self, rng):
        self.rng, self.log_target = rng, math.log(10) * rng.uniform(-11, -3)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def sometimes(self, share, **keys):
        return keys if self.rng.random() < share else {}

    def law(self, mean):
        spread = self.rng.uniform(0.5, 1.5) * mean
        return self.pick(rq.Lognormal(mean, spread), Exp(mean=mean), rq.Gamma(2.5, mean))

    def meeting_target(self, log_value, high):
        return optimize.brentq(lambda at: log_value(at) - self.log_target, 1e-3, high, rtol=1e-3)

    def without_waits(self):
        sd, fanout = self.rng.uniform(0.5, 2), self.pick(1, 1, 3, 8)
        call = {"to": "leaf", "fanout": fanout, "quorum": max(fanout - self.pick(0, 0, 1, 2), 1)}
        call |= self.sometimes(0.5, retries=self.pick(1, 2), backoff=rq.Uniform(0, 3))
        call |= self.sometimes(0.4, hedge=self.rng.uniform(1, 3))
        call |= self.sometimes(0.3, times=2) | self.sometimes(0.3, chance=0.2)
        call |= self.sometimes(0.5, cancel=True)
        tail = lognormal_tail(1, sd)

        def log_value(timeout):
            return math.log(chance_of_failing(call | {"timeout": timeout}, tail) + 1e-300)

        timeout = self.meeting_target(log_value, 1e6)
        leaf = rq.Queue("leaf", service=rq.Lognormal(1, sd), servers="infinite")
        network = rq.Network([client(Exp(self.pick(0.3, 2)), call | {"timeout": timeout}), leaf])
        return Case(network, rq.Failure(), log_value(timeout) / math.log(10))

    def one_station(self):
        """A caller holds its server through exponential times, which makes its service Erlang."""
        times, servers = self.pick(1, 2, 3), self.pick(1, 2, 5, 12)
        arrivals = Exp(self.rng.uniform(0.4, 0.85) * servers / (1 + times))
        calls = [{"to": "db", "times": times}]
        api = rq.Queue("api", arrivals=arrivals, service=Exp(1), servers=servers, calls=calls)
        db = rq.Queue("db", service=Exp(1), servers=self.pick("infinite", servers))
        same = replace(api, service=rq.Erlang(1 + times, 1 + times), calls=None)
        if self.rng.random() < 0.5:
            right = rq.size_buffer(rq.Network([same]), math.exp(self.log_target), measure="loss")
            capacity = max(right.level, servers)
            right = rq.estimate(rq.Network([replace(same, capacity=capacity)]), rq.Loss())
            return Case(
                rq.Network([replace(api, capacity=capacity), db]), rq.Failure(), right.log10
            )
        at = 100 - 100 * math.exp(self.log_target)
        over = rq.estimate(rq.Network([same]), rq.Percentile(at, waiting=True)).value
        question = rq.Delay(over, waiting=True, watch="api")
        return Case(
            rq.Network([api, db]), question, rq.estimate(rq.Network([same]), question).log10
        )

    def closed(self):
        users, servers = self.pick(20, 60, 150), self.pick(1, 2, 4)
        think = self.law(users / (self.rng.uniform(0.4, 0.75) * servers))
        web = {"service": Exp(self.pick(2, 4)), "servers": servers, "routes": {"db": 1}}
        db = rq.Queue("db", service=Exp(1), servers=servers)
        network = rq.Network([rq.Queue("web", arrivals=rq.Closed(users, think), **web), db])
        for level in range(1, users + 1):
            question = rq.Tail(level, watch="db")
            if (right := rq.estimate(network, question)).log10 * math.log(10) < self.log_target:
                break
        return Case(network, question, right.log10)

    def backend(self, name, rate, replicas):
        servers = self.pick(1, 2, 4, 8)
        mean = self.rng.uniform(0.25, 0.65) * servers * replicas / rate
        keys = self.sometimes(0.4, waiting_room=self.pick(4, 10)) | self.pick(
            {},
            {},
            {"discipline": "sharing"},
            {"patience": rq.Deterministic(8 * mean)},
            {"breakdowns": {"up": Exp(mean=300 * mean), "down": Exp(mean=3 * mean)}},
        )
        balance = self.pick("random", "shortest", "two-choices", "round-robin")
        sizes = {"servers": servers, "replicas": replicas, "balance": balance}
        return rq.Queue(name, service=self.law(mean), **sizes, **keys)

    def call(self, queue, fanout):
        mean = queue.service.mean
        call = {"to": queue.name, "fanout": fanout, "quorum": max(fanout - self.pick(0, 0, 1), 1)}
        call |= self.sometimes(0.5, timeout=self.rng.uniform(8, 16) * mean)
        call |= self.sometimes(0.4, retries=1, backoff=Exp(mean=2 * mean), retry_budget=0.1)
        call |= self.sometimes(0.3, hedge=5 * mean) | self.sometimes(0.2, optional=True)
        return call | self.sometimes(0.5, cancel=True) | self.sometimes(0.2, chance=0.7)

    def mixed_network(self):
        fanout = self.pick(1, 2, 4)
        db, shard = self.backend("db", 1, self.pick(1, 2)), self.backend("shard", fanout, fanout)
        calls = [self.call(db, 1), self.call(shard, fanout)]
        held = db.service.mean + 2 * shard.service.mean
        keys = {"service": self.law(0.5), "servers": math.ceil(3 * held + 3)}
        keys |= self.sometimes(0.3, while_calling="release") | self.sometimes(0.3, waiting_room=8)
        arrivals = self.pick(
            Exp(1), Exp(1), rq.Schedule([0.8, 1.2], 50), rq.Closed(60, self.law(60 - held))
        )
        classes = self.pick((), (), ("gold", "bronze"))
        if classes:
            arrivals, keys["discipline"] = dict.fromkeys(classes, Exp(0.5)), "priority"
        api = rq.Queue("api", arrivals=arrivals, calls=self.pick(calls, [calls]), **keys)
        return rq.Network([api, db, shard], classes=classes)

    def mixed(self, seed):
        network = self.mixed_network()
        plain = {"method": "crude", "seed": seed + 10**6, "threads": 1}
        at = 100 - 100 * 10 ** self.rng.uniform(-3.5, -2)
        over = rq.estimate(network, rq.Percentile(at), rel_error=0.1, **plain).value
        question = self.pick(rq.Delay(over), rq.Failure(over), rq.Failure())
        right = rq.estimate(network, question, rel_error=0.03, max_seconds=4, **plain)
        if not (right.rel_error < 0.06 and 1e-4 < right.value < 3e-2):
            raise rq.InputError("its value is out of range")
        return Case(network, question, right.log10, right.rel_error)


def service_case(seed):
    rng = np.random.default_rng(seed)
    while True:
        draw = Draw(rng)
        try:
            makers = draw.without_waits, draw.one_station, draw.closed
            return makers[seed % 5]() if seed % 5 < len(makers) else draw.mixed(seed)
        except rq.InputError:
            continue
