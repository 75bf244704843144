"""Runs a batch on a chosen engine and layout."""

import math

import pytest

import rarequeue as rq
from checks import assert_near
from rarequeue import _core
from rarequeue._inference.reading import mean_weight
from rarequeue._model.problem import Problem
from rarequeue._simulation.graph import Graph

TANGLE_TILT = rq.Tilt(
    arrivals={"a": -0.15, "b": -0.05},
    services={"a": 0.1, "b": -0.2, "c": 0.1},
    routes={"a": {"b": 0.55, "c": 0.37}, "c": {"c": 0.25}},
)
each_layout = pytest.mark.parametrize("layout", ["small", "large"])


def run(network, question, runs, tilt=None, layout="automatic", **settings):
    graph, request = Graph(network), _core.Request()
    settings = {"runs": runs, "seed": 1, "threads": 2, **settings}
    for name, value in {**settings, "layout": getattr(_core.Layout, layout)}.items():
        setattr(request, name, value)
    cycle = graph.cycle(Problem(network, question))
    return _core.run_batch(graph.core, (tilt or rq.Tilt())._lowered(graph), cycle, request)


def assert_mean(sums, runs, right, **limits):
    reading = mean_weight(sums, runs)
    assert_near(math.exp(reading.log_value), reading.rel_error, right, **limits)
