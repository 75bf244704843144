"""Seeded random questions that `exact` can answer, for the calibration and its quick slice."""

import math
from dataclasses import replace

import numpy as np

import rarequeue as rq
from rarequeue._methods.exact.exact import Exact
from rarequeue._methods.registry import METHODS
from rarequeue._model.problem import Problem

KINDS = ("overflow", "overflow", "tail", "loss", "delay", "mean-time", "crossing")
RAREST, COMMONEST = -60, -4


def random_law(rng, mean, exponential):
    kind = 0 if exponential else rng.choice(4, p=[0.35, 0.3, 0.2, 0.15])
    if kind == 0:
        return rq.Exponential(mean=mean)
    if kind == 1:
        return rq.Erlang(int(rng.integers(2, 4)), mean)
    rare, ratio = rng.uniform(0.05, 0.4), rng.uniform(2, 8)
    if kind == 2:
        short = mean / (1 - rare + rare * ratio)
        return rq.Hyperexponential([1 - rare, rare], [short, short * ratio])
    first = mean / (1 + 2 * rare * ratio / 4)
    return rq.Coxian([1 / first, 4 / (first * ratio)], [2 * rare])


def random_network(rng, size, limited):
    """Half have close loads, and most have feedback. Some have several servers or sources."""
    names = [f"q{i}" for i in range(size)]
    extra = rng.dirichlet(np.ones(size + 1), size)[:, :size] * (rng.random((size, size)) < 0.3)
    line = rng.random() < 0.25
    routing = np.eye(size, k=1) if line else 0.5 * extra + 0.5 * np.eye(size, k=1)
    outside = np.append(1, rng.random(size - 1) * (rng.random(size - 1) < 0.3) * (not line))
    flows = np.linalg.solve(np.eye(size) - routing.T, outside)
    close = np.maximum(rng.uniform(0.1, 0.95) * rng.uniform(0.93, 1, size), 0.1)
    loads = close if rng.random() < 0.5 else rng.uniform(0.1, 0.95, size)
    servers = np.where(rng.random(size) < 0.15, rng.integers(2, 4, size), 1)
    markov = rng.random() < 0.25
    queues = [
        rq.Queue(
            name,
            arrivals=random_law(rng, 1 / outside[i], markov) if outside[i] else None,
            service=random_law(rng, loads[i] * servers[i] / flows[i], markov),
            servers=int(servers[i]),
            capacity=int(rng.integers(4, 12)) if i == limited else None,
            routes={to: float(p) for to, p in zip(names, routing[i], strict=True) if p},
        )
        for i, name in enumerate(names)
    ]
    return rq.Network(queues), dict(zip(names, loads.tolist(), strict=True))


def draft(rng, kind, size):
    """A function from a rarity, in e-folds, to a network and a question of about that rarity."""
    limited = int(rng.integers(size)) if rng.random() < 0.2 else None
    network, loads = random_network(rng, size, limited)
    roomy = [queue.name for queue in network.queues if queue.capacity is None]
    one = str(rng.choice(roomy))
    watch = [one] if kind in ("loss", "delay") or rng.random() < 0.3 else None
    whole_delay = kind == "delay" and network._markov and rng.random() < 0.7
    until = "watched-empty" if watch and rng.random() < 0.5 else "empty"
    span = 10 ** rng.uniform(1, 2)
    load = max(loads[name] for name in (roomy if whole_delay else watch or roomy))

    def at(rarity):
        level = max(math.ceil(rarity / -math.log(load)), 3)
        if kind == "loss":
            return Problem(network, rq.Loss(watch=watch)).at_level(level)
        flow = network._traffic.offered[network._find(one)]
        over = rarity / (flow / load - flow)
        question = {
            "overflow": rq.Overflow(level, watch=watch, until=until),
            "tail": rq.Tail(level, watch=watch),
            "delay": rq.Delay(over) if whole_delay else rq.Delay(over, waiting=True, watch=watch),
            "mean-time": rq.MeanTime(level, watch=watch),
            "crossing": rq.Crossing(level, by=span * level, watch=watch),
        }[kind]
        return Problem(network, question)

    return at


def random_case(seed, solve_seconds=4.0, rarest=RAREST):
    """A network, a question and the exact answer. The question and the number of queues go round
    with the seed. The rarity is drawn evenly, and then lowered until `exact` is forecast to take no
    more than `solve_seconds`; if that leaves the event too common, another network is drawn."""
    rng = np.random.default_rng(seed)
    kind, size = KINDS[seed % len(KINDS)], 2 + seed % 4
    for attempt in range(10_000):
        at = draft(rng, kind, max(size - attempt // 60, 2))
        rarity = rng.uniform(-COMMONEST, -rarest) * math.log(10)
        while rarity > 9:
            problem = at(rarity)
            small = problem.reduced()
            if Exact()._why_not(small) or Exact()._seconds(small) > solve_seconds:
                rarity *= 0.7
                continue
            if len(small.network.queues) < min(2, size):
                break
            exact = rq.estimate(problem.network, problem.question, method="exact", max_seconds=120)
            log10 = -exact.log10 if kind == "mean-time" else exact.log10
            if exact.rel_error == 0 and rarest <= log10 <= COMMONEST:
                return problem.network, problem.question, exact.log10
            break
    raise AssertionError(f"seed {seed} gives no case")


def errors_off(result, log10, right_rel_error=0.0):
    """By how many of its standard errors a result misses; an error is a share of the result."""
    if not math.isfinite(result.log10) or math.isinf(result.rel_error):
        return -math.inf
    return (1 - 10 ** min(log10 - result.log10, 300)) / math.hypot(
        result.rel_error, right_rel_error
    )


def odd_law(rng, mean, source):
    laws = [
        rq.Exponential(mean=mean),
        rq.Erlang(int(rng.choice([2, 9, 1000])), mean),
        rq.Gamma(rng.choice([0.01, 0.5, 2.5]), mean),
        rq.Uniform(0, 2 * mean),
        rq.Deterministic(mean),
        rq.Hyperexponential([0.999, 0.001], [mean / 1.998, mean * 500]),
        rq.Coxian([2 / mean, 0.2 / mean], [0.1]),
        rq.Lomax(shape := rng.choice([1.05, 2.5, 50]), mean * (shape - 1)),
        rq.Lognormal(mean, mean * rng.choice([0.01, 1, 30])),
        rq.Weibull(shape := rng.choice([0.2, 0.7, 8]), mean / math.gamma(1 + 1 / shape)),
        rq.Empirical([0, 0.5 * mean, 2.5 * mean]),
    ]
    if source:
        turn = rng.choice([1e-6, 0.1, 1e4]) / mean
        laws += [
            rq.MMPP([0, 2 / mean], [[-turn, turn], [turn, -turn]]),
            rq.FGN(
                1 / mean,
                0.2 / mean,
                rng.choice([0.1, 0.5, 0.95]),
                mean * 10.0 ** rng.integers(-2, 3),
            ),
        ]
    return laws[0 if rng.random() < 0.5 else rng.integers(len(laws))]


def odd_keys(rng, queue, names, unit, classes):
    """Some of the rules, at the edges of what they allow."""

    def time():
        return odd_law(rng, unit * rng.choice([1e-9, 0.3, 1, 20, 1e9]), False)

    steps = [0, 1 / unit, 2 / unit], unit * rng.choice([1e-3, 5, 1e9])
    choices = {
        "patience": lambda: rq.Deterministic(0) if rng.random() < 0.1 else time(),
        "when_full": lambda: "block",
        "spill": lambda: {names[rng.integers(len(names))]: rng.choice([1e-9, 0.5, 1])},
        "batch": lambda: (
            [2, {"sizes": [1, 10**5], "probs": [1 - 1e-9, 1e-9]}][rng.integers(2)]
            if queue.arrivals
            else 1
        ),
        "breakdowns": lambda: {"up": time(), "down": time()},
        "speeds": lambda: [[1, 0.5], [1e6], [1e-6, 1], [2] * 70][rng.integers(4)],
        "discipline": lambda: str(
            rng.choice(["sharing", *["priority", "preemptive"] * len(classes)])
        ),
        "replicas": lambda: int(rng.choice([2, 3, 300])),
        "balance": lambda: str(rng.choice(["round-robin", "shortest", "two-choices"])),
        "arrivals": lambda: rq.Schedule(*steps, [None, [1, 1e-6, 1.2]][rng.integers(2)]),
        "service": lambda: rq.Deterministic(0),
    }
    keys = {
        key: make()
        for key, make in choices.items()
        if rng.random() < (0.06 if key == "service" else 0.25)
    }
    if classes and (law := keys.get("arrivals", queue.arrivals)):
        keys["arrivals"] = {"a": law, "b": odd_law(rng, 10 * unit, False)}
        keys["service"] = {"a": keys.get("service", queue.service), "b": odd_law(rng, unit, False)}
    return keys


def odd_case(seed):
    """A network at the edges of what is allowed, a question, and a method that may apply. Every
    third has the rules too."""
    rng = np.random.default_rng(seed)
    size, unit = int(rng.choice([1, 1, 2, 2, 3, 6])), float(rng.choice([1, 1, 1, 1e-12, 1e12]))
    names, queues = [f"q{i}" for i in range(size)], []
    for i, name in enumerate(names):
        servers = [1, 1, 1, 2, 50, "infinite"][rng.integers(6)]
        load = rng.choice([1e-12, 0.01, 0.3, 0.5, 0.5, 0.9, 0.9999, 1.5])
        routes = {names[i + 1]: rng.choice([1, 1, 0.5, 1e-9])} if i + 1 < size else {}
        if rng.random() < 0.2 and sum(routes.values()) < 1:
            routes.setdefault(names[rng.integers(i + 1)], 0.3)
        queues.append(
            rq.Queue(
                name,
                arrivals=odd_law(rng, unit * (1 + 9 * i), True)
                if not i or rng.random() < 0.2
                else None,
                service=odd_law(
                    rng, unit * load * (3 if servers == "infinite" else servers), False
                ),
                servers=servers,
                capacity=int(rng.choice([1, 8, 60, 10**6]))
                if load > 1 or rng.random() < 0.3
                else None,
                routes=routes,
            )
        )
    level, watch = int(rng.choice([1, 2, 7, 30, 1000, 10**6])), None
    if rng.random() < 0.5:
        watch = names[rng.integers(size)]
    time = unit * float(rng.choice([1e-9, 0.5, 40, 1e4, 1e12]))
    question = [
        rq.Overflow(level, watch=watch, until=str(rng.choice(["empty", "watched-empty"]))),
        rq.Crossing(level, after=time * rng.choice([0, 0.9]), by=time, watch=watch),
        rq.Tail(level, watch=watch),
        rq.Loss(watch=watch),
        rq.Delay(time * (rng.random() < 0.9), waiting=watch is not None, watch=watch),
        rq.MeanTime(level, watch=watch),
    ][rng.integers(6)]
    classes = ()
    if seed % 3 == 2:
        classes = ("a", "b") * int(rng.random() < 0.4)
        queues = [replace(each, **odd_keys(rng, each, names, unit, classes)) for each in queues]
        question = replace(
            question, customer_class=[None, *classes][rng.integers(1 + len(classes))]
        )
        if hasattr(question, "start") and rng.random() < 0.3:
            question = replace(question, start={names[-1]: int(rng.choice([1, 6]))})
    network = rq.Network(queues, classes=classes)
    problem = Problem(network, question).checked()
    problem = problem.reduced() if problem.long_run else problem
    fitting = [name for name, kind in METHODS.items() if not kind()._why_not(problem)]
    return network, question, str(rng.choice(["auto", "simulate", *fitting]))


def everyday_case(seed):
    """A small network with any feature that `exact` takes, and a question that is not rare."""
    rng = np.random.default_rng(seed)
    names, markov = [f"q{i}" for i in range(rng.choice([1, 1, 2, 2, 3]))], rng.random() < 0.4
    queues = []
    for i, name in enumerate(names):
        servers = [1, 1, 1, 2, 3, "infinite"][rng.integers(6)]
        routes = {to: 0.5 / len(names) for to in names if rng.random() < 0.3}
        if i + 1 < len(names) and rng.random() < 0.8:
            routes[names[i + 1]] = 0.5 if routes else 1
        arrivals = random_law(rng, 1 + 3 * i, markov) if not i or rng.random() < 0.3 else None
        if not i and not markov and rng.random() < 0.25:
            arrivals = rq.MMPP([0.4, 1.9], [[-0.2, 0.2], [0.3, -0.3]])
        work = rng.uniform(0.15, 0.4) * (3 if servers == "infinite" else servers)
        queues.append(
            rq.Queue(
                name,
                arrivals=arrivals,
                service=random_law(rng, work, markov),
                servers=servers,
                capacity=int(rng.integers(1, 7)) if rng.random() < 0.4 else None,
                routes=routes,
            )
        )
    level, time = int(rng.integers(2, 8)), rng.uniform(0.5, 4)
    watch = str(rng.choice(names)) if rng.random() < 0.5 else None
    question = [
        rq.Overflow(level, watch=watch, until=str(rng.choice(["empty", "watched-empty"]))),
        rq.Crossing(level, after=time * rng.choice([0, 2]), by=4 * time, watch=watch),
        rq.Tail(level, watch=watch),
        rq.Loss(watch=watch),
        rq.Delay(time, waiting=watch is not None, watch=watch),
        rq.MeanTime(level, watch=watch),
    ][seed % 6]
    return rq.Network(queues), question
