import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from models import MM1, TANGLE, example, single, tandem
from rarequeue import Exponential as Exp
from rarequeue._model.flows import saturated_flows


def test_loads_are_those_of_the_paper():
    assert list(example("five-nodes").loads().values()) == pytest.approx([0.1, 0.1, 0.2, 0.1, 0.1])
    assert example("feedback").loads() == pytest.approx({"cpu": 1 / 3, "disk": 1 / 2})
    assert single(Exp(3), Exp(2), servers=4).loads() == {"q": 0.375}


@given(st.integers(1, 6), st.integers(0, 2**32))
def test_what_enters_a_network_leaves_it(size, seed):
    routing = np.random.default_rng(seed).dirichlet(np.ones(size + 1), size)
    queues = [
        rq.Queue(
            str(i),
            arrivals=Exp(i + 1),
            service=Exp(1),
            routes={str(j): routing[i, j] for j in range(size)},
        )
        for i in range(size)
    ]
    flows = np.array(list(rq.Network(queues).loads().values()))
    assert flows @ routing[:, -1] == pytest.approx(size * (size + 1) / 2)


def test_a_capacity_thins_the_flow_behind_it():
    # An M/M/1/2 queue at load 3 admits (1 + 3) / (1 + 3 + 9) of its arrivals.
    assert tandem(3, 1, 2, capacities=[2, None]).loads()["q2"] == pytest.approx(3 * 4 / 13 / 2)


def test_an_overloaded_queue_passes_on_what_it_serves():
    routing = np.array([[0, 1], [0.5, 0]])
    assert saturated_flows(np.array([3.0, 0]), routing, np.array([2.0, 5])) == pytest.approx([4, 2])


def test_models_compare_and_pickle():
    assert pickle.loads(pickle.dumps(TANGLE)) == TANGLE != MM1
    assert Exp(mean=2) == Exp(rate=0.5)
    assert repr(TANGLE) == "<Network of a, b, c>"


def ask(network, level, **options):
    return rq.estimate(network, rq.Overflow(level, **options))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Exp(-1), "rate is -1. Give a positive number"),
        (lambda: Exp(math.nan), "rate is nan"),
        (lambda: Exp(10**400), "rate is a number of 1329 bits"),
        (lambda: Exp("2"), 'rate is "2"'),
        (lambda: Exp(True), "not a bool"),
        (lambda: Exp(1, mean=1), "exactly one"),
        (lambda: rq.Erlang(2.5, 1), "k is 2.5. Give a whole number"),
        (lambda: rq.Uniform(2, 2), "deterministic"),
        (lambda: rq.Hyperexponential([0.5, 0.4], [1, 2]), "add up to 0.9"),
        (lambda: rq.Hyperexponential([1], [1, 2]), "one probability for each"),
        (lambda: rq.Coxian([1, 2], [1.5]), r"continue_probs\[0\] is 1.5"),
        (lambda: rq.Empirical([0, 0]), "mean of values"),
        (lambda: rq.Empirical("12"), "Give a list"),
        (lambda: single(Exp(1), 2), 'queue "q": service is 2. Give a distribution'),
        (lambda: single(Exp(1), Exp(2), servers=0), "servers is 0"),
        (lambda: single(Exp(1), Exp(2), routes={"q": 0.7, "r": 0.7}), "add up to 1.4"),
        (
            lambda: single(Exp(1), Exp(2), routes={"qq": 0.5}),
            'unknown queue "qq". Did you mean "q"',
        ),
        (lambda: single(Exp(1), Exp(2), routes={"q": 1}), "no way out"),
        (lambda: single(None, Exp(2)), "no queue has arrivals"),
        (lambda: rq.Network([*MM1.queues, *MM1.queues]), "two queues"),
        (lambda: rq.Network([]), "queues has 0 entries"),
        (lambda: ask(tandem(1, 2, 0.8), 5), 'queue "q2": load is 1.25 .* Add a server'),
        (lambda: ask(tandem(1, 1), 5), "load is 1 "),
        (lambda: ask(MM1, 1), "level is 1, but the watched queues start with 1"),
        (lambda: ask(MM1, 3, start={"q": 3}), "level of 4 or more"),
        (lambda: ask(MM1, 3, start={"q": 0}), "start holds 0"),
        (lambda: ask(MM1, 3, watch="r"), 'watch: unknown queue "r"'),
        (lambda: ask(MM1, 3, until="never"), "unknown cycle end"),
        (lambda: ask(TANGLE, 9, start={"b": 3}), "capacity is 2"),
        (lambda: ask(TANGLE, 7, watch=["b", "c"]), "at most 6"),
        (lambda: rq.estimate(MM1, 20), "question is 20"),
    ],
)
def test_bad_input_names_the_place_the_value_and_the_remedy(call, words):
    with pytest.raises(rq.InputError, match=words):
        call()
