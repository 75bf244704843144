"""Models from Ciw, SciPy and matrices, and results on their way out."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import rarequeue as rq
from models import HEAVY, LAWS, MM1, TANGLE, example, single, tandem
from rarequeue import Exponential as Exp
from rarequeue._simulation.graph import lowered_law


@pytest.mark.parametrize(
    "frozen",
    [
        stats.expon(scale=2),
        stats.erlang(3, scale=2),
        stats.gamma(a=0.7, scale=2),
        stats.uniform(1, 2),
        stats.lomax(2.5, 0, 3),
        stats.lognorm(0.8, scale=3),
        stats.weibull_min(0.7, scale=2),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_a_frozen_scipy_distribution_becomes_the_same_law(frozen):
    law = single(Exp(1e-3), frozen).queues[0].service
    assert (law.mean, lowered_law(law).survival(frozen.isf(1e-3))) == pytest.approx(
        (frozen.mean(), 1e-3)
    )


@pytest.mark.parametrize(
    ("frozen", "words"), [(stats.norm(), "matches no law"), (stats.expon(1), "loc=0")]
)
def test_a_scipy_distribution_with_no_match_is_refused(frozen, words):
    with pytest.raises(rq.InputError, match=f'queue "q": .*{words}'):
        single(Exp(1), frozen)


def test_a_routing_matrix_gives_the_same_network():
    rates = {"arrival_rates": np.array([1, 0]), "service_rates": [2, 3]}
    assert rq.Network.from_matrix(np.eye(2, k=1), **rates, capacities=[9, math.inf]) == tandem(
        1, 2, 3, capacities=[9, None]
    )
    with pytest.raises(rq.InputError, match=r"routing\[1\] has 1 entries"):
        rq.Network.from_matrix([[0, 1], [0]], **rates)


@pytest.mark.parametrize("name", ["m.toml", "m.json"])
def test_a_saved_model_loads_back(tmp_path, name):
    laws = {**LAWS, **HEAVY, 'a "b" é.\\': rq.Deterministic(1e-7)}
    queues = [rq.Queue(key, service=law, routes={"a": 0.5}) for key, law in laws.items()]
    network = rq.Network([*TANGLE.queues, *example("bursty").queues, *queues])
    rq.save(network, tmp_path / name)
    assert rq.load(tmp_path / name) == network


def test_names_may_differ_in_case_and_spacing():
    first = rq.Queue("Web Server", arrivals=Exp(1), service=Exp(3), routes={"DB ": 1})
    network = rq.Network([first, rq.Queue("db", service=Exp(2))])
    assert rq.estimate(network, rq.Tail(3, watch="web_server")).value == pytest.approx(1 / 27)
    assert network.queues[0].routes == {"db": 1}


@pytest.mark.parametrize(
    "make",
    [
        lambda: rq.estimate(example("feedback"), rq.Overflow(30), rel_error=0.05, seed=1),
        lambda: rq.estimate(MM1, rq.Overflow(60), method="crude", runs=100, seed=1),
        lambda: rq.estimate(MM1, rq.Tail(8), method="restart", rel_error=0.1, seed=1),
        lambda: rq.estimate(MM1, rq.Overflow(2000)),
        lambda: rq.size_buffer(MM1, 1e-5),
        lambda: rq.sweep(MM1, rq.Tail(5), {"q.arrivals.rate": [0.1, 9]}),
        lambda: rq.sensitivity(MM1, rq.Tail(5)),
        lambda: rq.typical_path(MM1, rq.Overflow(9), seed=1),
    ],
)
def test_a_result_pickles_loads_back_and_becomes_a_table(make):
    result = make()
    assert pickle.loads(pickle.dumps(result)) == result
    assert type(result).from_json(result.to_json()) == result
    assert len(result.to_pandas()) >= 1
    assert "<table" in result._repr_html_()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[]", "not a saved result"),
        ('{"format": 9}', "Upgrade"),
        ('{"format": 1}', "not the JSON of"),
    ],
)
def test_other_json_is_refused(text, words):
    with pytest.raises(rq.InputError, match=words):
        rq.Estimate.from_json(text)
