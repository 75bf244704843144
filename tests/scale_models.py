"""Seeded Markov models whose parts run at very different paces, each solved by `exact`.

Their events are only mildly rare, so that a simulation reaches a fraction of a percent in seconds.
That shows a bias which an error bar of 2% would hide.
"""

import math

import numpy as np

import rarequeue as rq
from field_models import Case
from rarequeue import Exponential as Exp


def _network(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    pace, load = math.exp(rng.uniform(-3.5, 3.5)), rng.uniform(0.2, 0.5)
    keys = pick(
        {},
        {"servers": 2, "service": Exp(0.5)},
        {"service": rq.Hyperexponential([0.9, 0.1], [0.5, 5.5])},
        {
            "arrivals": rq.MMPP(
                [load / 10, 1.9 * load], [[-pace / 20, pace / 20], [pace / 20, -pace / 20]]
            )
        },
        {"patience": Exp(0.05)},
        {"breakdowns": {"up": Exp(pace / 20), "down": Exp(pace)}},
        {"arrivals": Exp(load / 1.3), "batch": {"sizes": [1, 4], "probs": [0.9, 0.1]}},
        {"replicas": 2, "service": Exp(0.5), "capacity": 7, "balance": "random"},
    )
    watched = rq.Queue(
        "watched", **{"arrivals": Exp(load), "service": Exp(1), "capacity": 14} | keys
    )
    rate = min(pace * rng.uniform(0.02, 0.5), 2)
    routes = pick({}, {"watched": min(0.1 / rate, 0.5)})
    other = rq.Queue("other", arrivals=Exp(rate), service=Exp(pace), capacity=4, routes=routes)
    return rq.Network([other, watched])


def scale_case(seed):
    rng = np.random.default_rng(seed)
    while True:
        network, level = _network(rng), int(rng.integers(6, 13))
        questions = (
            rq.Overflow(level, watch="watched"),
            rq.Crossing(level, by=rng.uniform(3, 40), watch="watched"),
            rq.Tail(level, watch="watched"),
            rq.Loss(watch="watched", cause="full"),
            rq.MeanTime(level, watch="watched"),
            rq.Delay(1.5 * level, waiting=True, watch="watched"),
            rq.Delay(1.5 * level),
        )
        question = questions[seed % len(questions)]
        if question is questions[-1]:
            network = rq.Network(network.queues[1:])  # `exact` has a whole stay only at one queue
        try:
            solved = rq.estimate(network, question, method="exact")
        except rq.InputError:
            continue
        if solved.reliable and 2.5 < abs(solved.log10) < 8:
            return Case(network, question, solved.log10, solved.rel_error)
