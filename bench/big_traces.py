"""The time and memory that `rarequeue fit` takes for a million spans, and for ten million.

Each trace has ten spans, with the attributes that HTTP and database libraries give them: a request
to one of three routes, its client's and server's spans for three services, and three queries.
"""

import json
import random
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from processes import measured

RATE, TRACES_IN_A_LINE = 100, 50
HTTP = {"http.request.method": "GET", "url.path": "/items/42", "network.protocol.version": "1.1"}
QUERY = {"db.system": "postgresql", "db.query.text": "SELECT * FROM items WHERE id = $1"}


class Span(NamedTuple):
    identity: str
    parent: str
    service: str
    name: str
    kind: str
    start: int  # in microseconds
    duration: int
    tags: dict[str, str]


Trace = tuple[str, list[Span]]


def traces(count: int) -> Iterator[Trace]:
    draws, began = random.Random(1), 1.77e15

    def number(digits: int) -> str:
        return f"{draws.getrandbits(4 * digits):0{digits}x}"

    for _ in range(count):
        began += draws.expovariate(RATE / 1e6)
        root, spans, now = number(16), [], round(began + draws.lognormvariate(8, 0.5))
        for service in draws.sample([f"service-{n}" for n in range(12)], 3):
            client, server = number(16), number(16)
            own, query = round(draws.lognormvariate(8, 0.7)), round(draws.lognormvariate(9, 0.8))
            spans += [
                Span(client, root, "front", "GET", "client", now, own + query + 400, HTTP),
                Span(server, client, service, "GET /items", "server", now + 200, own + query, HTTP),
                Span(
                    number(16), server, service, "SELECT", "client", now + 200 + own, query, QUERY
                ),
            ]
            now += own + query + 450
        route, start = f"GET /{draws.choice(['home', 'cart', 'search'])}", round(began)
        yield (
            number(32),
            [Span(root, "", "front", route, "server", start, now - start, HTTP), *spans],
        )


def otlp(some: list[Trace]) -> str:
    def attributes(tags: dict[str, str]) -> list[Any]:
        return [{"key": key, "value": {"stringValue": text}} for key, text in tags.items()]

    by_service: dict[str, list[Any]] = {}
    for trace, spans in some:
        for own in spans:
            times = {"startTimeUnixNano": own.start, "endTimeUnixNano": own.start + own.duration}
            span = {"traceId": trace, "spanId": own.identity, "parentSpanId": own.parent}
            span |= {"name": own.name, "kind": 2 + (own.kind == "client"), "status": {}}
            span |= {key: f"{time}000" for key, time in times.items()}
            by_service.setdefault(own.service, []).append(
                span | {"attributes": attributes(own.tags)}
            )
    batch = [
        {
            "resource": {"attributes": attributes({"service.name": name})},
            "scopeSpans": [{"spans": own}],
        }
        for name, own in by_service.items()
    ]
    return json.dumps({"resourceSpans": batch}, separators=(",", ":"))


def jaeger(some: list[Trace]) -> str:
    def span(trace: str, own: Span) -> Any:
        parent = {"refType": "CHILD_OF", "traceID": trace, "spanID": own.parent}
        tags = (own.tags | {"span.kind": own.kind}).items()
        return {
            "traceID": trace,
            "spanID": own.identity,
            "operationName": own.name,
            "references": [parent] * bool(own.parent),
            "processID": own.service,
            "startTime": own.start,
            "duration": own.duration,
            "tags": [{"key": key, "type": "string", "value": text} for key, text in tags],
        }

    whole = [
        {
            "spans": [span(trace, own) for own in spans],
            "processes": {own.service: {"serviceName": own.service} for own in spans},
        }
        for trace, spans in some
    ]
    return json.dumps(whole, separators=(",", ":"))[1:-1]


def zipkin(some: list[Trace]) -> str:
    spans = [
        {"traceId": trace, "id": own.identity, "parentId": own.parent or None, "name": own.name}
        | {"kind": own.kind.upper(), "timestamp": own.start, "duration": own.duration}
        | {"localEndpoint": {"serviceName": own.service}, "tags": own.tags}
        for trace, own_spans in some
        for own in own_spans
    ]
    return json.dumps(spans, separators=(",", ":"))[1:-1]


def time_fit(name: str, spans: int, write: Callable[[list[Trace]], str], *around: str) -> None:
    """`around` has the text before the first part, between two, and after the last."""
    with tempfile.NamedTemporaryFile("w") as file:
        made = traces(spans // 10)
        for part, some in enumerate(zip(*[made] * TRACES_IN_A_LINE, strict=True)):
            file.write(around[part > 0] + write(list(some)))
        file.write(around[2])
        file.flush()
        run = measured([sys.executable, "-m", "rarequeue", "fit", file.name, "--json"])
        size = Path(file.name).stat().st_size / 1e6
    print(f"{name}: {spans:,} spans, {size:,.0f} MB: {run.seconds:.1f} s, {run.megabytes:.0f} MB")


if __name__ == "__main__":
    time_fit("OpenTelemetry, in lines", 10**6, otlp, "", "\n", "\n")
    time_fit("Jaeger, one document", 10**6, jaeger, '{"data":[', ",", "]}")
    time_fit("Zipkin, one document", 10**6, zipkin, "[", ",", "]")
    time_fit("OpenTelemetry, in lines", 10**7, otlp, "", "\n", "\n")
