"""Bad input, hopeless questions, interruptions, threads and forks."""

import json
import math
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarequeue as rq
from models import EXAMPLES, MM1, TANGLE, single, tandem
from random_models import odd_case
from rarequeue import Exponential as Exp
from rarequeue._cli.main import main
from rarequeue._model.laws import BY_NAME
from rarequeue._simulation.session import Session

JUNK = [math.nan, math.inf, -math.inf, 10**400, -1, "7", b"7", [[1]], {1: 2}, 1j, object()]


@pytest.mark.parametrize("junk", JUNK, ids=range(len(JUNK)))
@pytest.mark.parametrize(
    "call",
    [
        lambda x: rq.Overflow(x),
        lambda x: rq.Overflow(5, start={"q": x}),
        lambda x: rq.Crossing(5, by=x),
        lambda x: rq.Tail(x),
        lambda x: rq.Delay(x),
        lambda x: rq.Delay(1, waiting=x),
        lambda x: rq.estimate(MM1, rq.Loss(watch=x)),
        lambda x: rq.MMPP([x], [[0]]),
        lambda x: rq.MMPP([1], x),
        lambda x: rq.FGN(1, 1, x, 1),
        lambda x: rq.Queue("q", service=Exp(1), capacity=x),
        lambda x: rq.Queue("q", service=Exp(1), routes={"q": x}),
        lambda x: rq.Network(x),
        lambda x: rq.estimate(x, rq.Tail(5)),
        lambda x: rq.estimate(MM1, x),
        lambda x: rq.estimate(MM1, rq.Tail(5), rel_error=x),
        lambda x: rq.estimate(MM1, rq.Tail(5), seed=x),
        lambda x: rq.size_buffer(MM1, x),
        lambda x: rq.size_buffer(MM1, 0.1, measure=x),
        lambda x: rq.methods.Guided(population=x),
        lambda x: rq.run_batch(MM1, rq.Overflow(5), x),
        lambda x: rq.run_batch(MM1, rq.Overflow(5), 9, tilt=x),
        lambda x: rq.run_batch(MM1, rq.Overflow(5), 9, threads=x),
        lambda x: rq.run_batch(MM1, rq.Overflow(5), 9, event_limit=x),
    ],
)
def test_junk_gets_an_input_error(call, junk):
    with pytest.raises(rq.InputError):
        call(junk)


leaves = st.sampled_from([0, 1, 2, 0.5, -1, 1e308, 10**40, math.nan, None, True, "a", "infinite"])
values = st.recursive(leaves, lambda inner: st.lists(inner, max_size=2), max_leaves=4)
parameters = "rate mean k shape low high value probs means rates continue_probs scale sd values"
keys = st.sampled_from([*parameters.split(), "generator", "hurst", "slot", "file", "column"])
laws = st.builds(
    lambda dist, rest: {"dist": dist, **rest},
    st.sampled_from(list(BY_NAME)),
    st.dictionaries(keys, values, max_size=4),
)
sound = st.just({"dist": "exponential", "rate": 2})
queues = st.fixed_dictionaries(
    {"service": sound | laws},
    optional={
        "arrivals": sound | laws | values,
        "servers": values,
        "capacity": values,
        "routes": st.dictionaries(st.sampled_from("abc"), leaves) | values,
    },
)


@settings(max_examples=150)
@given(st.dictionaries(st.sampled_from("ab"), queues | values))
def test_a_model_file_loads_or_gets_an_input_error(tmp_path_factory, document):
    file = tmp_path_factory.getbasetemp() / "fuzzed.json"
    file.write_text(json.dumps({"queues": document}))
    try:
        outcome = len(rq.load(file).queues)
    except rq.InputError as error:
        outcome = str(error).startswith(str(file))
    assert outcome


@pytest.mark.parametrize("text", ["[" * 10**5, '{"a":' * 10**5, "a = " + "[" * 10**5])
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "deep").write_text(text)
    with pytest.raises(rq.InputError, match="not valid"):
        rq.load(tmp_path / "deep")


@pytest.mark.parametrize(
    ("network", "question"),
    [
        (tandem(rq.Uniform(0, 2), rq.Uniform(0, 1.9998), 2), rq.Tail(500_000)),
        (tandem(rq.Uniform(0, 2), rq.Uniform(0, 1.9998), 2), rq.Overflow(500_000)),
        (
            single(rq.MMPP([0, 1], [[-1e-12, 1e-12], [1e-12, -1e-12]]), rq.Uniform(0, 1)),
            rq.Tail(30),
        ),
        (single(rq.Uniform(2, 3), rq.Uniform(0, 1)), rq.MeanTime(5)),
    ],
)
def test_a_hopeless_question_ends_flagged_when_time_is_up(network, question):
    result = rq.estimate(network, question, max_seconds=0.3, seed=1)
    assert not result.reliable
    assert result.interval[0] < result.interval[1]


def test_odd_cases_give_an_answer_that_holds_together_or_an_error_with_a_remedy():
    answered = 0
    for seed in range(40):
        try:
            network, question, method = odd_case(seed)
            result = rq.estimate(network, question, method=method, max_seconds=0.05, seed=1)
        except rq.InputError as error:
            sentences = str(error).split(". ")
            assert len(sentences) > 1, seed
            continue
        answered += 1
        timed = isinstance(question, rq.MeanTime | rq.Percentile)
        assert 0 <= result.value <= (math.inf if timed else 1), seed
        assert result.interval[0] <= result.value <= result.interval[1], seed
        assert result.rel_error < math.inf if result.reliable else result.warnings, seed
    assert answered >= 10


def test_ctrl_c_prints_the_estimate_so_far(monkeypatch, capsys):
    tell, sent = Session.tell, threading.Event()

    def interrupting(session, stage, done, expected):
        if stage == "final" and done > 10_000 and not sent.is_set():
            sent.set()
            os.kill(os.getpid(), signal.SIGINT)
        tell(session, stage, done, expected)

    monkeypatch.setattr(Session, "tell", interrupting)
    ask = "--level 20 --method ce --rel-error 1e-6 --seed 1 --json"
    with pytest.raises(SystemExit) as ending:
        main(["overflow", str(EXAMPLES / "mm1.toml"), *ask.split()])
    record = json.loads(capsys.readouterr().out)
    assert (ending.value.code, record["warnings"][0][:11]) == (3, "Interrupted")
    assert record["value"] == pytest.approx(5.826e-8, rel=4.5 * record["rel_error"])


def test_ctrl_c_while_an_extension_loads_is_no_fault(monkeypatch, capsys):
    def loading(*_):
        raise ImportError("initialization failed") from KeyboardInterrupt()

    monkeypatch.setattr("rarequeue._cli.main._run", loading)
    with pytest.raises(SystemExit) as ending:
        main(["--help"])
    assert (ending.value.code, capsys.readouterr().err) == (130, "error: interrupted\n")


def digits(method):
    question = rq.Overflow(8)
    return rq.estimate(TANGLE, question, method=method, rel_error=0.05, seed=1, threads=2).value


METHODS = ["ce", "guided", "state-ce", "exact"]


def test_calls_from_several_threads_give_the_digits_of_one():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(digits, METHODS * 2)) == list(map(digits, METHODS)) * 2


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_calls_after_a_fork_give_the_same_digits():
    before = list(map(digits, METHODS))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert np.array_equal(pool.map(digits, METHODS), before)
