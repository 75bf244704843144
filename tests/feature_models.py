"""Seeded models that mix two to four features, each with a right value found without splitting.

Two seeds in three have phase-type laws and a value from 1e-2 to 1e-13, which their chain gives. The
third has up to 40 servers a queue, deterministic, lognormal or uniform laws, and a value from 3e-2
to 1e-4, which a long plain run gives. A model is drawn again if its question has no answer, if its
chain is too large, or if its value lies outside that range.
"""

import math
from dataclasses import replace

import numpy as np

import rarequeue as rq
from field_models import Case
from rarequeue._methods.exact.exact import Exact
from rarequeue._model.problem import Problem

FEATURES = (
    "patience",
    "blocking",
    "spill",
    "retries",
    "batch",
    "breakdowns",
    "speeds",
    "classes",
    "sharing",
    "replicas",
    "schedule",
)
_LONGEST_SOLVE = 2.0  # seconds, as forecast


class Draw:
    def __init__(self, rng, general, features=FEATURES):
        self.rng, self.general = rng, general
        self.features = set(rng.choice(features, rng.integers(2, 5), replace=False).tolist())
        self.classes = ("gold", "bronze") if "classes" in self.features else ()

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def law(self, mean, plain=0.6):
        if self.general:
            spread = self.rng.uniform(0.5, 1.5) * mean
            return self.pick(
                rq.Lognormal(mean, spread), rq.Uniform(0, 2 * mean), rq.Gamma(2.5, mean)
            )
        if self.rng.random() < plain:
            return rq.Exponential(mean=mean)
        return self.pick(rq.Erlang(2, mean), rq.Hyperexponential([0.8, 0.2], [mean / 2, 3 * mean]))

    def arrivals(self, rate):
        if "schedule" not in self.features:
            return rq.Exponential(rate)
        shape = self.rng.uniform(0.4, 1.4, 3)
        return rq.Schedule((rate * shape / shape.mean()).tolist(), self.step)

    def first_queue(self):
        rng, has = self.rng, self.features.__contains__
        servers = int(math.exp(rng.uniform(0, math.log(41 if self.general else 9))))
        keys = {"servers": servers, "service": self.law(1.0)}
        if has("replicas"):
            keys["replicas"] = int(rng.integers(2, 9 if self.general else 4))
            keys["balance"] = self.pick("random", "round-robin", "shortest", "two-choices")
        if has("speeds"):
            keys["speeds"] = np.linspace(1.2, 0.9, servers + 1).tolist()
        if has("breakdowns"):
            down = rng.uniform(0.3, 3)
            keys["breakdowns"] = {
                "up": self.law(down * rng.uniform(15, 200), 0.9),
                "down": self.law(down),
            }
        if has("batch"):
            keys["batch"] = self.pick(2, {"sizes": [1, 4], "probs": [2 / 3, 1 / 3]})
        if has("sharing") and not (has("patience") or has("blocking")):
            keys["discipline"] = "sharing"
        elif self.classes:
            keys["discipline"] = self.pick("fcfs", "priority", "priority", "preemptive")
        if has("patience"):
            mean = rng.uniform(2, 20) / math.sqrt(servers)
            fixed = self.general and rng.random() < 0.5
            keys["patience"] = rq.Deterministic(mean) if fixed else self.law(mean, 1)
        if has("spill") or has("retries") or rng.random() < 0.4:
            keys["waiting_room"] = int(rng.integers(0 if has("spill") else 3, 30))
        rate = rng.uniform(0.45, 0.85) * servers * keys.get("replicas", 1) / (1 + has("batch"))
        self.flow, self.step = rate * (1 + has("batch")), rng.uniform(3, 20)
        keys["arrivals"] = self.arrivals(rate)
        if self.classes:
            share = rng.uniform(0.2, 0.6)
            keys["arrivals"] = {
                "gold": self.arrivals(share * rate),
                "bronze": rq.Exponential((1 - share) * rate),
            }
            keys["service"] = {
                "gold": self.law(rng.uniform(0.3, 1), 0.9),
                "bronze": keys["service"],
            }
        return rq.Queue("front", **keys)

    def network(self):
        rng, has = self.rng, self.features.__contains__
        front, others = self.first_queue(), []
        if has("blocking") or rng.random() < 0.2:
            servers, share = int(rng.integers(1, 4)), self.pick(1.0, 0.6)
            mean = rng.uniform(0.3, 0.65) * servers / (self.flow * share)
            limits = (
                {"waiting_room": int(rng.integers(1, 5)), "when_full": "block"}
                if has("blocking")
                else {}
            )
            others.append(rq.Queue("back", service=self.law(mean, 0.8), servers=servers, **limits))
            front = replace(front, routes={"back": share})
        if has("retries"):
            others.append(
                rq.Queue(
                    "orbit",
                    service=self.law(rng.uniform(0.5, 3), 1),
                    servers="infinite",
                    routes={"front": 1},
                )
            )
            front = replace(front, spill={"orbit": rng.uniform(0.3, 0.8)})
        elif has("spill"):
            size = int(rng.integers(2, 10))
            others.append(
                rq.Queue("backup", service=self.law(1.0, 0.8), servers=size, waiting_room=0)
            )
            front = replace(front, spill={"backup": 1})
        return rq.Network([front, *others], classes=self.classes)

    def question(self, network):
        """A function from a height to the question, and a height to begin with."""
        counted = {"customer_class": self.pick(None, *self.classes)}
        watched = {"watch": self.pick(None, "front", network.queues[-1].name), **counted}
        kind = self.pick("loss", "loss", "tail", "tail", "wait", "wait", "stay", "stay", "episode")
        if kind == "episode":
            kind = self.pick("overflow", "crossing", "mean-time")
        by = self.rng.uniform(20, 100)
        asking = {
            "loss": lambda _: rq.Loss(**watched),
            "wait": lambda h: rq.Delay(h, waiting=True, watch="front", **counted),
            "stay": lambda h: rq.Delay(h, **counted),
            "tail": lambda h: rq.Tail(math.ceil(h), **watched),
            "overflow": lambda h: rq.Overflow(math.ceil(h), **watched),
            "crossing": lambda h: rq.Crossing(math.ceil(h), by=by, **watched),
            "mean-time": lambda h: rq.MeanTime(math.ceil(h), **watched),
        }
        return asking[kind], {"wait": 1.0, "stay": 5.0}.get(kind, 4 + self.flow)


def _rarity(network, question, general, precision=0.15):
    """Minus the log10 of the value, or the log10 of a mean time; and the estimate."""
    if general:
        effort = {"rel_error": precision, "max_seconds": 1 if precision > 0.1 else 6, "threads": 1}
        found = rq.estimate(network, question, method="crude", seed=0, **effort)
        if not found.rel_error < (0.5 if precision > 0.1 else 0.04):
            raise rq.InputError("too rare for a plain run")
    else:
        problem = Problem(network, question).checked().reduced()
        if Exact()._why_not(problem) or Exact()._seconds(problem) > _LONGEST_SOLVE:
            raise rq.InputError("too large a chain")
        found = rq.estimate(network, question, method="exact", max_seconds=6)
        if not found.reliable or found.rel_error > 1e-3:
            raise rq.InputError("too large a chain")
    return abs(found.log10), found


def _case(draw):
    network = draw.network()
    asking, height = draw.question(network)
    wanted = draw.rng.uniform(1.5, 3.5) if draw.general else draw.rng.uniform(3, 12)
    question = None
    for _ in range(4):
        try:
            rarity, found = _rarity(network, asking(height), draw.general)
        except rq.InputError:
            if question is None:
                raise
            break
        question, reached = asking(height), rarity
        if abs(rarity / wanted - 1) < 0.2 or isinstance(question, rq.Loss):
            break
        height *= np.clip(wanted / max(rarity, 0.1), 0.3, 3) ** 0.8
    if not (1.5 <= reached <= 4 if draw.general else 2 <= reached <= 13):
        raise rq.InputError("out of range")
    if draw.general:
        found = _rarity(network, question, True, 0.01)[1]
    return Case(network, question, found.log10, found.rel_error)


def feature_case(seed):
    rng = np.random.default_rng(seed)
    while True:
        try:
            return _case(Draw(rng, general=seed % 3 == 0))
        except rq.InputError:
            continue
