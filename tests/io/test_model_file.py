import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from models import EXAMPLES, single

TEXT = (EXAMPLES / "feedback.toml").read_text()
FEEDBACK = rq.Network(
    [
        rq.Queue(
            "cpu",
            arrivals=rq.Erlang(k=2, mean=10),
            service=rq.Uniform(0, 10 / 3),
            routes={"disk": 1},
        ),
        rq.Queue("disk", service=rq.Uniform(0, 5), routes={"cpu": 0.5}),
    ]
)


def load(folder, content, name="model.toml"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return rq.load(folder / name)


def with_service(law):
    return f'[queues.q]\narrivals = {{ dist = "exponential", mean = 9 }}\nservice = {{ {law} }}'


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        json.dumps(tomllib.loads(TEXT)),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        ("# café\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("service", "Service").replace("erlang", " Erlang"),
    ],
    ids=range(8),
)
def test_a_file_gives_the_network_built_in_python(tmp_path, content):
    assert load(tmp_path, content) == FEEDBACK


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ('dist = "gamma", shape = 2.5, mean = 1', rq.Gamma(2.5, 1)),
        ('dist = "lomax", shape = 1.5, scale = 2', rq.Lomax(1.5, 2)),
        ('dist = "lognormal", mean = 1, sd = 2', rq.Lognormal(1, 2)),
        ('dist = "weibull", shape = 0.5, scale = 2', rq.Weibull(0.5, 2)),
        ('dist = "deterministic", value = 2', rq.Deterministic(2)),
        ('dist = "hyperexponential", probs = [1], means = [2]', rq.Hyperexponential([1], [2])),
        ('dist = "coxian", rates = [2, 1], continue_probs = [0.1]', rq.Coxian([2, 1], [0.1])),
        ('dist = "empirical", values = [1.5, 2]', rq.Empirical([1.5, 2])),
        ('dist = "empirical", file = "log.csv", column = "time"', rq.Empirical([1.5, 2])),
    ],
)
def test_each_law_loads(tmp_path, text, law):
    (tmp_path / "log.csv").write_text("id; Time\n1;1.5\n\n2;2\n")
    assert load(tmp_path, with_service(text)) == single(rq.Exponential(mean=9), law)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            TEXT.replace("routes", "routs"),
            'queue "cpu": unknown key "routs". Did you mean "routes"',
        ),
        (
            TEXT.replace("erlang", "erlnag"),
            'arrivals: unknown dist "erlnag". Did you mean "erlang"',
        ),
        (TEXT.replace("k = 2, ", ""), '"k" is missing'),
        (TEXT.replace("mean = 10", "mean = -10"), 'queue "cpu": arrivals: mean is -10'),
        (TEXT.replace("queues.", "queue."), 'Did you mean "queues"'),
        (TEXT.replace("0.5", "0,5"), "not valid TOML.*line"),
        ("", '"queues" is missing'),
        ('{"queues": {"a": {}, "a": {}}}', '"a" stands twice'),
        ("a = " + "[" * 100_000, "nested too deeply|not valid TOML"),
        (b"\x81\x8d\1\2\3\0", "UTF-8"),
        (with_service('dist = "empirical", file = "none.csv", column = "x"'), "none.csv: cannot"),
        (with_service('dist = "empirical", file = "commas.csv", column = "x"'), "line 2: has more"),
        (with_service('dist = "empirical", file = "total.csv", column = "x"'), "line 3: .*summary"),
    ],
    ids=range(13),
)
def test_a_bad_file_gets_a_message_with_its_name_and_the_place(tmp_path, content, words):
    (tmp_path / "commas.csv").write_text("id,x\n7,1,5\n")
    (tmp_path / "total.csv").write_text("id,x\n1,5\nTotal,5\n")
    with pytest.raises(rq.InputError, match=f"model.toml: .*({words})"):
        load(tmp_path, content)


junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)
PLACES = [
    (),
    *[(key,) for key in ("service", "arrivals", "routes", "servers", "capacity")],
    *[("arrivals", key) for key in ("dist", "k", "mean")],
    ("routes", "disk"),
]


@given(st.sampled_from(PLACES), junk)
def test_any_value_anywhere_loads_or_is_refused_by_name(tmp_path_factory, place, value):
    document = tomllib.loads(TEXT)
    table, path = document["queues"], ("cpu", *place)
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    try:
        outcome = repr(load(tmp_path_factory.mktemp("junk"), json.dumps(document), "m.json"))
    except rq.InputError as error:
        outcome = str(error)
    assert outcome == "<Network of cpu, disk>" or "m.json: " in outcome
