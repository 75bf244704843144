"""Sets the model's predictions beside a real service on the loopback interface.

The service has a pool of threads and a smaller pool of connections, and sleeps for its work. Its
client times out and retries. The model is given only the laws of those sleeps and the settings, so
it knows nothing of sockets or of the scheduler.
"""

import asyncio
import multiprocessing
import random
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection

import numpy as np

import rarequeue as rq

RATE, THREADS, CONNECTIONS = 100, 8, 4
OWN, QUERY = 0.01, 0.025  # the mean times, both exponential
BACKOFF = 0.05  # at most


def serve(pipe: Connection) -> None:
    """Each number that comes through the pipe stalls the queries for so many seconds."""
    pool, query = ThreadPoolExecutor(THREADS), ThreadPoolExecutor(CONNECTIONS)
    resumes = 0.0

    def ask_database() -> None:
        time.sleep(random.expovariate(1 / QUERY))
        time.sleep(max(resumes - time.monotonic(), 0))

    def handle(peer: socket.socket) -> None:
        time.sleep(random.expovariate(1 / OWN))
        query.submit(ask_database).result()
        with peer, suppress(OSError):
            peer.sendall(b"ok")

    def stall() -> None:
        nonlocal resumes
        while True:
            length = pipe.recv()
            resumes = time.monotonic() + length

    with socket.create_server(("127.0.0.1", 0), backlog=1024) as server:
        pipe.send(server.getsockname()[1])
        threading.Thread(target=stall, daemon=True).start()
        while True:
            pool.submit(handle, server.accept()[0])


async def request(port: int, timeout: float, retries: int) -> tuple[float, bool]:
    """Its delay, and whether it failed."""
    began = time.monotonic()
    for attempt in range(retries + 1):
        await asyncio.sleep(random.uniform(0, BACKOFF) * (attempt > 0))
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        try:
            await asyncio.wait_for(reader.read(2), timeout)
            return time.monotonic() - began, False
        except TimeoutError:
            continue
        finally:
            writer.close()
    return time.monotonic() - began, True


def measured(seconds: float, timeout: float, retries: int, stall: float = 0.0) -> np.ndarray:
    """A row for each request, after a second of warm-up: its delay, and whether it failed."""
    here, there = multiprocessing.Pipe()
    server = multiprocessing.Process(target=serve, args=(there,), daemon=True)
    server.start()
    port = here.recv()

    async def load() -> list[tuple[float, bool]]:
        began, counted, warming = time.monotonic(), [], []
        asyncio.get_running_loop().call_later(1, here.send, stall)
        due = 0.0
        while (due := due + random.expovariate(RATE)) < 1 + seconds:
            await asyncio.sleep(began + due - time.monotonic())
            task = asyncio.create_task(request(port, timeout, retries))
            (counted if due > 1 else warming).append(task)
        await asyncio.gather(*warming)
        return await asyncio.gather(*counted)

    try:
        return np.array(asyncio.run(load()))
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


if __name__ == "__main__":
    main()
