"""Right values: the systems that `traced` simulates, which shares nothing with the product."""

import gzip
import io
import json
import pickle
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarequeue as rq
from rarequeue._cli.main import main
from rarequeue._data.traces.system import System
from rarequeue._io.files import opened
from rarequeue._io.traces import reading
from traced import World, delays, jaeger, leaf, otlp, zipkin


def front(world, span):
    yield world.lognormal(0.004)
    if world.random.random() < 0.3:
        yield [world.call(span, "auth")]
    inner = world.span("front", span, "internal")
    for _ in range(2):
        yield [world.call(inner, "db")]
    world.close(inner)
    yield [*(world.call(span, "shard") for _ in range(4)), world.call(span, "ads")]
    yield world.lognormal(0.001)


MEANS = {"auth": 0.02, "db": 0.017, "shard": 0.008, "ads": 0.01}
SHOP = {"front": front} | {name: leaf(mean) for name, mean in MEANS.items()}


def shop(seconds=8, rate=100, **options):
    return World(SHOP, **options).run({("front", "GET /"): rate}, seconds)


SPANS = shop()


def network_of(text, servers=None, sampled=None):
    """The model and the notes, without the runs that judge it."""
    with opened(io.StringIO(text) if isinstance(text, str) else io.BytesIO(text)) as saved:
        system = System(reading.read_spans(saved, False), servers or {}, sampled)
    return system.network(), " ".join(system.notes)


def queues_of(network):
    return {queue.name: queue for queue in network.queues}


def assert_is_the_shop(network):
    queues = queues_of(network)
    auth, db, both = queues["front"].calls
    assert (auth["to"], db["to"], db["times"]) == ("auth", "db", 2)
    assert auth["chance"] == pytest.approx(0.3, abs=0.07)
    assert [(call["to"], call.get("fanout")) for call in both] == [("shard", 4), ("ads", None)]
    means = {name: queue.service.mean for name, queue in queues.items()}
    assert means == pytest.approx(MEANS | {"front": 0.005}, rel=0.15)
    assert 1 / queues["front"].arrivals.mean == pytest.approx(100, rel=0.15)


def indented(spans):
    return "".join(json.dumps(json.loads(own), indent=0) + "\n" for own in otlp(spans).splitlines())


def skewed(spans):
    offsets = {"front": 5, "auth": 5.05, "db": 4.97, "shard": 5.004, "ads": 3}
    return [s | {k: s[k] + offsets[s["service"]] for k in ("start", "end")} for s in spans]


def damaged(spans):
    draws = random.Random(1)
    kept = [span for span in spans if draws.random() > 0.02]
    kept += draws.sample(kept, 50)
    return draws.sample(kept, len(kept))


EXPORTS = {
    "otlp": (lambda: otlp(SPANS), ""),
    "jaeger": (lambda: jaeger(SPANS), ""),
    "zipkin, with shared spans": (lambda: zipkin(SPANS), ""),
    "indented documents": (lambda: indented(SPANS), ""),
    "utf-16 and gzip": (lambda: gzip.compress(jaeger(SPANS).encode("utf-16"), 1), ""),
    "no clients' spans": (lambda: otlp(shop(clients=False)), ""),
    "only clients' spans": (lambda: jaeger([s for s in SPANS if s["service"] != "db"]), "only a"),
    "skewed clocks": (lambda: otlp(skewed(SPANS)), "clocks differ"),
    "lost, doubled and shuffled": (lambda: zipkin(damaged(SPANS)), "counted once: 50"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_system_that_made_it(name):
    network, notes = network_of(EXPORTS[name][0]())
    assert_is_the_shop(network)
    assert EXPORTS[name][1] in notes


def test_sampled_traces_give_the_whole_rate():
    spans = [span for span in shop(16, 100) if random.Random(span["trace"]).random() < 0.5]
    assert_is_the_shop(network_of(otlp(spans), sampled=0.5)[0])
    stated = otlp(spans).replace('"name":', '"traceState": "ot=th:8", "name":')
    assert_is_the_shop(network_of(stated)[0])


@pytest.mark.parametrize("waits_in_span", [True, False])
def test_the_wait_for_known_servers_is_taken_out(waits_in_span):
    text = otlp(shop(servers={"db": 4}, waits_in_span=waits_in_span))
    assert_is_the_shop(network_of(text, {"db": 4})[0])
    with pytest.raises(rq.InputError, match=r'servers of "db".* It takes 4 servers or more'):
        network_of(text, {"db": 2})


@pytest.mark.long
def test_traces_at_a_low_load_predict_a_high_one():
    fit = rq.fit(io.StringIO(otlp(shop(600, 40, servers={"db": 4}))), servers={"db": 4}, seed=1)
    right = np.percentile(delays(shop(900, 90, servers={"db": 4}, seed=2)), 99)
    found = rq.sweep(fit.network, rq.Percentile(99), {"front.arrivals.rate": [90]}, seed=1)
    assert found.points[0].estimate.value == pytest.approx(right, rel=0.1)
    assert not any(warning.startswith("The model is") for warning in fit.warnings)


def test_a_timeout_and_its_retries_are_found():
    def client(world, span):
        yield [world.call(span, "api", timeout=0.03, retries=2, backoff=0.02)]
        yield [world.call(span, "log")]

    handlers = {"client": client, "api": leaf(0.02), "log": leaf(0.001)}
    spans = World(handlers).run({("client", "GET"): 100}, 20)
    queues = queues_of(network_of(otlp(spans))[0])
    retried = {"to": "api", "timeout": 0.03, "retries": 2, "backoff": 0.02}
    assert queues["client"].calls == (retried, {"to": "log"})
    assert queues["client"].service.mean < 1e-5


def test_entry_points_are_classes_and_loops_and_messages_are_kept():
    def web(world, span):
        reads = span["name"].startswith("GET")
        yield world.lognormal(0.002 if reads else 0.02)
        if not reads:
            world.call(span, "mail")
            yield [world.call(span, "orders")]

    def orders(world, span):
        yield 0.003
        if world.random.random() < 0.2:
            yield [world.call(span, "orders")]

    entries = {("web", "GET /item/12"): 40, ("web", "GET /item/13"): 40, ("web", "POST /buy"): 20}
    spans = World({"web": web, "orders": orders, "mail": leaf(0.3)}).run(entries, 20)
    network = network_of(jaeger(spans))[0]
    queues, (reads, buys) = queues_of(network), network.classes
    assert network.classes == ("GET /item/{id}", "POST /buy")
    means = [
        law.mean for key in ("arrivals", "service") for law in getattr(queues["web"], key).values()
    ]
    assert means == pytest.approx([1 / 80, 1 / 20, 0.002, 0.02], rel=0.2)
    assert reads not in queues["web"].calls
    assert queues["web"].calls[buys] == (
        {"to": "mail", "timeout": 1e-6, "optional": True},
        {"to": "orders"},
    )
    assert queues["orders"].calls[buys][0]["to"] == "orders (nested)"


def test_requests_that_are_slow_everywhere_at_once_contradict_the_model():
    def part(world, span):
        factor = span["root"].setdefault("factor", 10 if world.random.random() < 0.04 else 1)
        yield factor * world.random.uniform(0.004, 0.006)

    def chain(world, span):
        for _ in range(8):
            yield [world.call(span, "part")]

    spans = World({"front": chain, "part": part}, clients=False).run({("front", "GET"): 100}, 20)
    fit = rq.fit(io.StringIO(otlp(spans)), seed=1)
    whole, alone = fit.services
    assert alone.model["99"] == pytest.approx(alone.observed["99"], rel=0.1)
    assert whole.observed["99"] == pytest.approx(np.percentile(delays(spans), 99), rel=1e-4)
    assert 'quicker than the traces at p99 of "front"' in fit.warnings[0]
    answer = rq.estimate(fit.network, rq.Percentile(99), rel_error=0.05, seed=1)
    assert (answer.reliable, "contradicts this answer" in answer.warnings[0]) == (False, True)
    assert rq.Fit.from_json(fit.to_json()).services == pickle.loads(pickle.dumps(fit)).services


def run(capsys, *words):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, words)))
    return ending.value.code, *capsys.readouterr()


def test_a_folder_is_fitted_and_names_stay_text(tmp_path, capsys):
    names = {"db": '<script>"x"</script>\n[queues.y]', "ads": "007", "auth": "[red]=1+1"}
    spans = [span | {"service": names.get(span["service"], span["service"])} for span in SPANS]
    (folder := tmp_path / "traces").mkdir()
    (folder / "a.json").write_text(otlp(spans[:3000]))
    (folder / "b.gz").write_bytes(gzip.compress(otlp(spans[3000:]).encode(), 1))
    (folder / "README").write_text("Taken on Monday.")
    model, page = tmp_path / "model.toml", tmp_path / "page.html"
    ask = "fit", folder, "--servers", "[red]=1+1=9", "--out", model, "--seed", 1
    status, printed, said = run(capsys, *ask)
    assert (status, "[red]=1+1" in printed, '"README"' in said) == (0, True, True)
    queues = queues_of(rq.load(model))
    assert set(queues) == {"front", "shard", "007", "[red]=1+1", '<script>"x"</script>[queues.y]'}
    assert queues["[red]=1+1"].servers == 9
    run(capsys, "delay", model, "--over", "50ms", "--rel-error", 0.1, "--seed", 1, "--report", page)
    assert ("<script>" in page.read_text(), "&lt;script&gt;" in page.read_text()) == (False, True)
    model.write_text(model.read_text().replace("times = 2", 'times = 2, timeout = "1 s"'))
    assert "--force" in run(capsys, *ask)[2]


def test_the_console_exporters_spans_are_read():
    def printed(identity, parent, kind, start, end, attributes):
        times = {"start_time": start, "end_time": end}
        span = {key: f"2024-01-15T00:00:0{time:.6f}Z" for key, time in times.items()}
        span |= {"name": "GET", "context": {"trace_id": "0x1", "span_id": identity}}
        span |= {"kind": f"SpanKind.{kind}", "parent_id": parent, "attributes": attributes}
        span |= {
            "status": {"status_code": "UNSET"},
            "resource": {"attributes": {"service.name": "a"}},
        }
        return json.dumps(span, indent=4) + "\n"

    query = {"db.system": "postgresql", "db.name": "shop", "server.address": "10.0.0.1"}
    text = printed("0x3", "0x2", "CLIENT", 1, 3, query) + printed("0x2", None, "SERVER", 0, 5, {})
    network, notes = network_of(text)
    assert {q.name: q.service.mean for q in network.queues} == pytest.approx(
        {"a": 3, "postgresql shop": 2}
    )
    assert "stand-in" in notes


def chain(length, services, last_parent=None):
    fields = {"trace": 1, "kind": "server", "name": "a", "failed": False, "start": 1, "end": 2}
    return otlp(
        [
            fields | {"id": n + 1, "parent": n or last_parent, "service": f"s{n % services}"}
            for n in range(length)
        ]
    )


FEW = otlp(SPANS[:1200])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (chain(1100, 1), {}, "over 1,024 deep"),
        (chain(5, 1, last_parent=5), {}, "their own ancestors"),
        (chain(40, 40), {}, "nested over 32 deep"),
        ('{"resourceSpans": [], "x": ' + "[" * 10**6, {}, "nested too deeply"),
        ('{"resourceSpans": []}', {}, "has no span"),
        (FEW[:-50], {}, "line 3: .*--skip-unreadable"),
        (FEW, {"servers": 4}, "--servers db=4"),
        (FEW, {"servers": {"dbb": 4}}, 'Did you mean "db"'),
        (FEW, {"where": "a < 1"}, "--where is only for the rows of a log"),
        (FEW, {"sampled": 10}, "sampled is 10"),
        ("t,s\n1,2\n", {"sampled": 0.1}, "holds no traces"),
    ],
    ids=range(11),
)
def test_what_cannot_be_fitted_is_refused(text, options, words):
    with pytest.raises(rq.InputError, match=words):
        rq.fit(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("limit", "words"), [("MOST_SPANS", "spans"), ("_LARGEST_DOCUMENT", "GiB")]
)
def test_input_past_a_limit_is_refused(monkeypatch, limit, words):
    monkeypatch.setattr(reading, limit, 1000)
    with pytest.raises(rq.InputError, match=f"over 1.* {words}"):
        network_of(FEW)


SPAN = st.fixed_dictionaries(
    {
        "trace": st.integers(1, 2),
        "id": st.integers(1, 9),
        "parent": st.none() | st.integers(1, 9),
        "service": st.sampled_from("abc"),
        "peer": st.sampled_from([None, "a", "db"]),
        "name": st.sampled_from(["GET", "to", ""]),
        "kind": st.sampled_from(["server", "client", "internal", "producer", "consumer"]),
        "failed": st.booleans(),
        "start": st.sampled_from([0, 0.5, 1, 7]),
        "end": st.sampled_from([0, 1, 2, 9]),
    }
)


@settings(max_examples=40)
@given(st.lists(SPAN, min_size=1, max_size=14), st.sampled_from([otlp, jaeger]))
def test_any_spans_give_a_model_that_loads_or_are_refused(tmp_path_factory, spans, export):
    try:
        network = network_of(export(spans))[0]
    except rq.InputError as error:
        if not any(words in str(error) for words in ("own ancestors", "Export whole traces")):
            raise
        return
    rq.save(network, file := tmp_path_factory.mktemp("model") / "model.toml")
    assert rq.load(file) == network
