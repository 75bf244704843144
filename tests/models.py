"""Networks that several tests use."""

from dataclasses import replace
from pathlib import Path

import rarequeue as rq
from rarequeue import Exponential as Exp

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"


def example(name):
    return rq.load(EXAMPLES / f"{name}.toml")


def single(arrivals, service, **options):
    return rq.Network([rq.Queue("q", arrivals=arrivals, service=service, **options)])


def line(rate, *stops):
    """Each stop is a service law and its servers."""
    return rq.Network(
        [
            rq.Queue(
                f"q{i}",
                arrivals=None if i else Exp(rate),
                service=service,
                servers=servers,
                routes={f"q{i + 1}": 1} if i + 1 < len(stops) else {},
            )
            for i, (service, servers) in enumerate(stops)
        ]
    )


def tandem(arrivals, *services, capacities=None):
    """Queues q1, q2, ... in a line. A number stands for an exponential law of that rate."""
    arrivals, *services = [
        law if isinstance(law, rq.Distribution) else Exp(law) for law in (arrivals, *services)
    ]
    return rq.Network(
        [
            rq.Queue(
                f"q{i}",
                arrivals=arrivals if i == 1 else None,
                service=service,
                capacity=capacities[i - 1] if capacities else None,
                routes={f"q{i + 1}": 1} if i < len(services) else {},
            )
            for i, service in enumerate(services, 1)
        ]
    )


MM1 = single(Exp(0.3), Exp(0.7))

# Two sources, several servers, a capacity, feedback and a route from a queue to itself.
TANGLE = rq.Network(
    [
        rq.Queue("a", arrivals=Exp(0.8), service=Exp(1.2), servers=2, routes={"b": 0.6, "c": 0.3}),
        rq.Queue("b", arrivals=Exp(0.3), service=Exp(2), capacity=2, routes={"a": 0.2, "c": 0.5}),
        rq.Queue("c", service=Exp(1), servers=3, capacity=4, routes={"c": 0.2}),
    ]
)

LAWS = {
    "exponential": Exp(mean=0.8),
    "erlang": rq.Erlang(3, 0.8),
    "long erlang": rq.Erlang(40, 0.8),
    "gamma": rq.Gamma(2.5, 0.8),
    "bursty gamma": rq.Gamma(0.4, 0.8),
    "uniform": rq.Uniform(0.2, 1.4),
    "hyperexponential": rq.Hyperexponential([0.8, 0.2], [0.5, 2]),
    "coxian": rq.Coxian([3, 1, 3], [0.4, 0.5]),
    "empirical": rq.Empirical([0, 0.3, 0.3, 0.9, 2.5]),
}
HEAVY = {
    "lomax": rq.Lomax(2.5, 1.2),
    "lognormal": rq.Lognormal(0.8, 1.5),
    "weibull": rq.Weibull(0.6, 0.5),
}


def every_rule(discipline, balance, law):
    """A small network with nearly all the rules. `law` gives a law from its mean."""
    sharing = discipline == "sharing"
    front = rq.Queue(
        "front",
        arrivals={"a": rq.Schedule([0.2, 0.6], 3), "b": rq.Exponential(0.3)},
        service={"a": rq.Exponential(2), "b": law(1)},
        patience=None if sharing else {"a": law(2), "b": rq.Exponential(0.5)},
        waiting_room=1,
        batch={"sizes": [1, 3], "probs": [0.7, 0.3]},
        breakdowns={"up": law(9), "down": law(1)},
        speeds=[1, 1.2],
        discipline=discipline,
        replicas=2,
        balance=balance,
        routes={"back": 0.5},
        spill={"back": 0.5},
    )
    back = rq.Queue("back", service=law(1), capacity=1, when_full="drop" if sharing else "block")
    return rq.Network([front, back], classes=["a", "b"])


def series(arrivals, *stops):
    """Each stop is a service law, its servers, and the chance of going on."""
    queues = [
        rq.Queue(f"q{i}", service=law, servers=servers, routes={f"q{i + 1}": on} if on else {})
        for i, (law, servers, on) in enumerate(stops)
    ]
    return rq.Network([replace(queues[0], arrivals=arrivals), *queues[1:]])
