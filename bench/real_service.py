"""Sets the model's predictions beside a real service on the loopback interface.

The service has a pool of threads and a smaller pool of connections, and sleeps for its work. Its
client times out and retries. The model is given only the laws of those sleeps and the settings, so
it knows nothing of sockets or of the scheduler. A second model is given not even the laws: it is
fitted to the traces that the OpenTelemetry SDK takes of the service at a low load.
"""

import asyncio
import json
import multiprocessing
import random
import socket
import tempfile
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from google.protobuf.json_format import MessageToJson
from opentelemetry import propagate, trace
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import ReadableSpan, TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor, SpanExporter, SpanExportResult

import rarequeue as rq

RATE, THREADS, CONNECTIONS = 100, 8, 4
OWN, QUERY = 0.01, 0.025  # the mean times, both exponential
BACKOFF = 0.05  # at most
LOW_RATE, HIGH_RATE = 40, 125
CLIENT = trace.SpanKind.CLIENT


class Collected(SpanExporter):
    """Keeps the spans as OTLP's bytes. As objects, so many would make Python's garbage collector
    stop the service for a fifth of a second at a time."""

    def __init__(self) -> None:
        self.messages: list[bytes] = []

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        self.messages.append(encode_spans(spans).SerializeToString())
        return SpanExportResult.SUCCESS


def tracer_of(service: str, spans: Collected | None) -> trace.Tracer:
    if spans is None:
        return trace.NoOpTracer()
    provider = TracerProvider(resource=Resource.create({"service.name": service}))
    provider.add_span_processor(SimpleSpanProcessor(spans))
    return provider.get_tracer(__name__)


def export(spans: Collected | None, folder: Path | None, name: str) -> None:
    if spans and folder:
        whole = ExportTraceServiceRequest.FromString(b"".join(spans.messages))
        (folder / name).write_text(MessageToJson(whole))


def serve(pipe: Connection, folder: Path | None) -> None:
    """Each number that comes through the pipe stalls the queries for so many seconds. With a
    `folder`, it also writes its spans so far there."""
    pool, query = ThreadPoolExecutor(THREADS), ThreadPoolExecutor(CONNECTIONS)
    resumes, spans = 0.0, Collected() if folder else None
    tracer = tracer_of("api", spans)

    def ask_database() -> None:
        time.sleep(random.expovariate(1 / QUERY))
        time.sleep(max(resumes - time.monotonic(), 0))

    def handle(peer: socket.socket) -> None:
        with peer, suppress(OSError):
            caller = propagate.extract(json.loads(peer.recv(1000) or "{}"))
            with tracer.start_as_current_span("GET /", caller, trace.SpanKind.SERVER):
                time.sleep(random.expovariate(1 / OWN))
                with tracer.start_as_current_span("SELECT", None, CLIENT, {"peer.service": "db"}):
                    query.submit(ask_database).result()
            peer.sendall(b"ok")

    def stall() -> None:
        nonlocal resumes
        while True:
            length = pipe.recv()
            resumes = time.monotonic() + length
            export(spans, folder, "api.json")
            pipe.send(None)

    with socket.create_server(("127.0.0.1", 0), backlog=1024) as server:
        pipe.send(server.getsockname()[1])
        threading.Thread(target=stall, daemon=True).start()
        while True:
            pool.submit(handle, server.accept()[0])


async def request(
    port: int, timeout: float, retries: int, tracer: trace.Tracer
) -> tuple[float, bool]:
    """Its delay, and whether it failed."""
    began = time.monotonic()
    for attempt in range(retries + 1):
        await asyncio.sleep(random.uniform(0, BACKOFF) * (attempt > 0))
        with tracer.start_as_current_span("GET", kind=CLIENT):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            propagate.inject(headers := {})
            writer.write(json.dumps(headers).encode())
            try:
                await asyncio.wait_for(reader.read(2), timeout)
                return time.monotonic() - began, False
            except TimeoutError:
                continue
            finally:
                writer.close()
    return time.monotonic() - began, True


def measured(
    seconds: float,
    timeout: float,
    retries: int,
    stall: float = 0.0,
    rate: float = RATE,
    folder: Path | None = None,
) -> np.ndarray:
    """A row for each request, after a second of warm-up: its delay, and whether it failed. With a
    `folder`, the traces are written there."""
    spans = Collected() if folder else None
    tracer = tracer_of("client", spans)
    here, there = multiprocessing.Pipe()
    server = multiprocessing.Process(target=serve, args=(there, folder), daemon=True)
    server.start()
    port = here.recv()

    async def load() -> list[tuple[float, bool]]:
        began, counted, due = time.monotonic(), [], 0.0

        async def one(counts: bool) -> None:
            counted.extend([await request(port, timeout, retries, tracer)] * counts)

        asyncio.get_running_loop().call_later(1, here.send, stall)
        async with asyncio.TaskGroup() as tasks:
            while (due := due + random.expovariate(rate)) < 1 + seconds:
                await asyncio.sleep(began + due - time.monotonic())
                tasks.create_task(one(due > 1))
        return counted

    try:
        rows = np.array(asyncio.run(load()))
        here.send(0.0)
        for _ in range(2):
            here.recv()
        export(spans, folder, "client.json")
        return rows
    finally:
        server.kill()


def model(timeout: float, retries: int) -> rq.Network:
    call = {"to": "api", "timeout": timeout, "retries": retries, "backoff": rq.Uniform(0, BACKOFF)}
    return rq.Network(
        [
            rq.Queue("client", arrivals=rq.Exponential(RATE), servers="infinite", calls=[call]),
            rq.Queue(
                "api", service=rq.Exponential(mean=OWN), servers=THREADS, calls=[{"to": "db"}]
            ),
            rq.Queue("db", service=rq.Exponential(mean=QUERY), servers=CONNECTIONS),
        ]
    )


def from_traces() -> None:
    """It is traced at both loads, since tracing takes time too. Only the first is fitted."""
    with tempfile.TemporaryDirectory() as folder:
        low = measured(150, 10.0, 0, rate=LOW_RATE, folder=Path(folder))[:, 0]
        fitted = rq.fit(folder, servers={"api": THREADS, "db": CONNECTIONS}, seed=1)
        high = measured(200, 10.0, 0, rate=HIGH_RATE, folder=Path(folder))[:, 0]
    rates = {"client.arrivals.rate": [LOW_RATE, HIGH_RATE]}
    found = rq.sweep(fitted.network, rq.Percentile(99), rates, seed=1).points
    for rate, delays, point in zip((LOW_RATE, HIGH_RATE), (low, high), found, strict=True):
        figures = f"{1e3 * np.percentile(delays, 99):.0f} ms | {1e3 * point.estimate.value:.0f} ms"
        print(f"| p99 at {rate} a second, from traces at {LOW_RATE} | {figures} |")


def main() -> None:
    random.seed(1)
    print("| Figure | Measured | Predicted |\n|---|---:|---:|")
    delays = measured(60, 10.0, 0)[:, 0]
    for at in (50, 99):
        found = rq.estimate(model(10.0, 0), rq.Percentile(at), seed=1).value
        print(f"| p{at} | {1e3 * np.percentile(delays, at):.0f} ms | {1e3 * found:.0f} ms |")
    failed, found = (
        measured(30, 0.1, 0)[:, 1].mean(),
        rq.estimate(model(0.1, 0), rq.Failure(), seed=1),
    )
    print(f"| Failures with a timeout of 100 ms | {failed:.1%} | {found.value:.1%} |")
    for stall in (0.2, 2.0):
        failed = measured(8, 0.5, 2, stall)[:, 1].sum()
        question = rq.Incident({"db.speed": 0}, lasting=stall, until=8)
        found = rq.estimate(model(0.5, 2), question, rel_error=0.1, seed=1)
        label = f"Failures in the 8 s from a stall of {stall:g} s"
        print(f"| {label} | {failed:.0f} | {found.value:.3g} |")
        print(f"  {found.recovery}")
    from_traces()


if __name__ == "__main__":
    main()
