"""Models from Ciw, SciPy and matrices, and results on their way out."""

import math
import pickle

import ciw
import numpy as np
import pytest
from scipy import stats

import rarequeue as rq
from checks import assert_right
from models import HEAVY, LAWS, MM1, TANGLE, example, single, tandem
from rarequeue import Exponential as Exp
from rarequeue._simulation.graph import lowered_law

D = ciw.dists


def one_node(service=None, **options):
    laws = {
        "arrival_distributions": [D.Exponential(1)],
        "service_distributions": [service or D.Exponential(2)],
    }
    return ciw.create_network(**{**laws, "number_of_servers": [1], **options})


def test_a_converted_network_matches_real_ciw_runs():
    original = ciw.create_network(
        arrival_distributions=[D.Gamma(2, 0.5), None],
        service_distributions=[D.Uniform(0.5, 2.5), D.Coxian([4, 2], [0.5, 1.0])],
        number_of_servers=[2, 1],
        queue_capacities=[2, math.inf],
        routing=[[0.0, 0.8], [0.0, 0.2]],
    )
    shares = []
    for seed in range(16):
        ciw.seed(seed)
        simulation = ciw.Simulation(original, tracker=ciw.trackers.SystemPopulation())
        simulation.simulate_until_max_time(1500)
        kinds = [
            r.record_type
            for r in simulation.get_all_records()
            if r.node == 1 and r.arrival_date > 50
        ]
        chances = simulation.statetracker.state_probabilities(observation_period=(50, 1500))
        shares.append(
            [kinds.count("rejection") / len(kinds), sum(p for n, p in chances.items() if n >= 5)]
        )
    means, errors = np.mean(shares, axis=0), np.std(shares, axis=0, ddof=1) / 4
    for question, mean, error in zip(
        [rq.Loss(watch="node1"), rq.Tail(5)], means, errors, strict=True
    ):
        assert error < 0.06 * mean
        result = rq.estimate(rq.from_ciw(original), question, rel_error=0.02, seed=1)
        assert_right(result, mean, cap=0.02, right_rel_error=error / mean)


@pytest.mark.parametrize(
    "dist",
    [
        D.Exponential(2),
        D.Uniform(1, 2),
        D.Gamma(2.5, 3),
        D.Erlang(4, 3),
        D.HyperExponential([1, 5], [0.3, 0.7]),
        D.Coxian([4, 1, 2], [0.3, 0.6, 1.0]),
        D.Lognormal(0.5, 0.7),
        D.Weibull(2, 0.8),
        D.Empirical([1, 2, 6]),
    ],
    ids=lambda dist: type(dist).__name__,
)
def test_each_converted_law_has_the_tail_of_ciws_draws(dist):
    ciw.seed(1)
    draws, law = (
        np.array([dist.sample() for _ in range(4000)]),
        rq.from_ciw(one_node(dist)).queues[0].service,
    )
    for time in (0.8 * law.mean, 1.2 * law.mean):
        assert np.mean(draws > time) == pytest.approx(
            lowered_law(law).survival(time), abs=4.5 * 0.008
        )


def test_it_names_all_that_it_cannot_carry_over():
    odd = one_node(
        D.Triangular(0.1, 0.2, 0.5),
        batching_distributions=[D.Deterministic(2)],
        reneging_time_distributions=[D.Exponential(1)],
        service_disciplines=[ciw.disciplines.LIFO],
        number_of_servers=[ciw.Schedule([1, 2], [5, 10])],
    )
    with pytest.raises(
        rq.InputError, match=r"schedule.*batch.*reneging.*FIFO.*Triangular.* at node 1"
    ):
        rq.from_ciw(odd)
    blocking = one_node(queue_capacities=[3], routing=[[0.2]])
    with pytest.raises(rq.InputError, match=r'blocking before node 1.*blocking="drop"'):
        rq.from_ciw(blocking)
    assert rq.from_ciw(blocking, blocking="drop").queues[0].capacity == 4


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
