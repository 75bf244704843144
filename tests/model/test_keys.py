"""The keys for patience, classes and the rest: their files, their loads and their errors."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarequeue as rq
from feature_models import Draw
from models import ROOT
from rarequeue import Exponential as Exp
from rarequeue._cli.main import main
from rarequeue._methods.registry import METHODS
from rarequeue._model.document import model_document, network_of
from rarequeue._model.problem import Problem

BOTH = ("gold", "bronze")


def queue(name="q", **keys):
    return rq.Queue(name, **{"arrivals": Exp(0.5), "service": Exp(1), **keys})


def inner(name, **keys):
    return queue(name, arrivals=None, **keys)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["toml", "json"]))
def test_a_saved_model_loads_as_the_same_model(tmp_path_factory, seed, ending):
    network = Draw(np.random.default_rng(seed), general=seed % 2).network()
    rq.save(network, file := tmp_path_factory.mktemp("saved") / f"model.{ending}")
    assert rq.load(file) == network == network_of(model_document(network))
    assert hash(rq.load(file)) == hash(network)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"waiting_room": 2, "capacity": 3}, "both capacity and waiting_room"),
        ({"waiting_room": 2, "servers": "infinite"}, "nobody waits"),
        ({"waiting_room": -1}, "waiting_room is -1"),
        ({"patience": 3}, "patience is 3"),
        ({"patience": Exp(1), "discipline": "sharing"}, "nobody gives up"),
        ({"when_full": "blocks"}, 'Did you mean "block"'),
        ({"spill": {"q": 1.5}}, 'spill to "q" is 1.5'),
        ({"spill": {"other": 1}}, 'spill: unknown queue "other"'),
        ({"spill": {"q": 0.5}, "capacity": 2}, "turned away for ever"),
        ({"batch": 0}, "batch is 0"),
        ({"batch": {"sizes": [1, 2], "probs": [0.5, 0.4]}}, "batch: probs add up to 0.9"),
        ({"breakdowns": {"up": Exp(1)}}, 'both "up" and "down"'),
        ({"breakdowns": {"up": Exp(1), "down": rq.Deterministic(0)}}, "down is .* above 0"),
        ({"speeds": [1, 0]}, r"speeds\[1\] is 0"),
        ({"discipline": "priority"}, "List the classes"),
        ({"replicas": 10**5}, "replicas is 100000"),
        ({"balance": "least"}, "unknown balance"),
        ({"service": {"gold": Exp(1)}}, '"gold", which is no class'),
        ({"arrivals": rq.Deterministic(0)}, "no arrival rate"),
        ({"service": rq.Schedule([1], 1)}, "arrivals only"),
        ({"when_full": "block", "capacity": 2, "routes": {"q": 0.5}}, "deadlock"),
    ],
    ids=str,
)
def test_a_bad_key_is_refused_with_its_queue(keys, words):
    with pytest.raises(rq.InputError, match=words) as refusal:
        rq.Network([queue(**keys)])
    assert '"q"' in str(refusal.value)


def by_class(**keys):
    arrivals = {"gold": Exp(0.7), "bronze": Exp(0.6)}
    return rq.Network([queue(arrivals=arrivals, **keys)], classes=BOTH)


def blocked(rate, **keys):
    back = inner("back", service=Exp(rate), capacity=2, when_full="block")
    return rq.Network([queue(routes={"back": 1}, **keys), back])


def always_retrying():
    orbit = inner("orbit", servers="infinite", routes={"q": 1})
    return rq.Network([queue(service=Exp(0.4), capacity=2, spill={"orbit": 1}), orbit])


@pytest.mark.parametrize(
    ("make", "question", "words"),
    [
        (lambda: rq.Network([queue()], classes=BOTH), rq.Tail(3), "table by class"),
        (
            lambda: by_class(service={"gold": Exp(9)}),
            rq.Tail(3),
            '"bronze" comes here, but has no service',
        ),
        (
            lambda: by_class(discipline="priority"),
            rq.Tail(3),
            'class "bronze": load is 1.3 with the classes',
        ),
        (lambda: by_class(servers=2), rq.Tail(3, customer_class="silver"), "unknown class"),
        (lambda: by_class(servers=2), rq.MeanTime(9, start={"q": 2}), "as in q.gold=3"),
        (lambda: rq.Network([queue()]), rq.Tail(3, customer_class="gold"), "has no classes"),
        (lambda: rq.Network([queue(capacity=3)]), rq.Loss(cause="abandoned"), "nobody gives up"),
        (
            lambda: rq.Network([queue(discipline="sharing")]),
            rq.Delay(1, waiting=True),
            "nobody waits",
        ),
        (
            lambda: rq.Network([queue(patience=rq.Deterministic(1))]),
            rq.Delay(1, waiting=True),
            "gives up within 1",
        ),
        (
            lambda: rq.Network([queue(arrivals=rq.Schedule([0.1, 0.5], 9))]),
            rq.Overflow(9),
            "when it starts",
        ),
        (
            lambda: rq.Network(
                [
                    queue(arrivals=rq.FGN(0.5, 0.1, 0.7, 1)),
                    rq.Queue("b", arrivals=rq.Schedule([0.2, 0.6], 5), service=Exp(1)),
                ]
            ),
            rq.Tail(9),
            "with a schedule",
        ),
        (
            lambda: rq.Network([queue(breakdowns={"up": Exp(2), "down": Exp(1)})]),
            rq.Tail(3),
            "load is 1.5",
        ),
        (lambda: blocked(2), rq.Loss(), "block those who find them full"),
        (lambda: blocked(0.4), rq.Tail(5), "queues that it blocks grow"),
        (lambda: blocked(2, discipline="sharing"), rq.Tail(5), "no server of its own"),
        (always_retrying, rq.Tail(5), "load is 1.25, so those who retry"),
    ],
)
def test_a_combination_with_no_meaning_is_refused_with_the_reason(make, question, words):
    with pytest.raises(rq.InputError, match=words):
        rq.estimate(make(), question)


def test_the_papers_methods_refuse_a_new_feature_by_name():
    problem = Problem(rq.Network([queue(patience=Exp(1))]), rq.Overflow(5))
    taking = [name for name, kind in METHODS.items() if not kind()._why_not(problem)]
    assert taking == ["exact", "guided", "splitting", "crude"]
    with pytest.raises(rq.InputError, match="ce does not apply: it does not take patience"):
        rq.estimate(problem.network, problem.question, method="ce")
    with pytest.raises(rq.InputError, match="does not take a start for this question"):
        rq.estimate(rq.Network([queue()]), rq.MeanTime(9, start={"q": 2}), method="reversal")


def run(capsys, *words):
    with pytest.raises(SystemExit) as ending:
        main([str(word) for word in words])
    assert ending.value.code == 0
    return capsys.readouterr().out


def test_check_gives_the_loads_by_class(capsys):
    (api,) = json.loads(run(capsys, "check", ROOT / "examples/priorities.toml", "--json"))[
        "queues"
    ].values()
    loads = [api["load"], *(api["classes"][kind]["load"] for kind in BOTH)]
    assert loads == pytest.approx([0.7, 0.3, 0.4])


def test_the_report_draws_spills_and_names_the_rules(capsys, tmp_path):
    model, page = ROOT / "examples/retry-storm.toml", tmp_path / "page.html"
    run(
        capsys,
        "crossing",
        model,
        "--level",
        20,
        "--by",
        1,
        "--start",
        "pool=9",
        "--rel-error",
        0.2,
        "--seed",
        1,
        "--report",
        page,
    )
    text = page.read_text()
    assert all(words in text for words in ('class="spill"', "customers give up", "from 9 at pool"))
