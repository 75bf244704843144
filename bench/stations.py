"""Single stations by `exact`, beside LINE if it is installed, and how the time grows with capacity.

Each solve runs in a process of its own, on one thread. Imports are left out of its time.
"""

import json
import os
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from processes import Run, measured

import rarequeue as rq
from rarequeue import Deterministic, Exponential, Loss

SKEWED = rq.Hyperexponential([0.9, 0.1], [0.5, 5.5])
BURSTY = rq.MMPP([6, 14], [[-0.1, 0.1], [0.4, -0.4]])
queue, wait = partial(rq.Queue, "q"), partial(rq.Delay, waiting=True)


def poisson(rate: float, service: rq.Distribution, servers: int, room: int = 0) -> rq.Queue:
    return queue(
        arrivals=Exponential(rate), service=service, servers=servers, capacity=room or None
    )


MODELS = {
    "M/H2/2 wait": (poisson(1.6, SKEWED, 2), wait(100)),
    "M/H2/20 wait": (poisson(16, SKEWED, 20), wait(10)),
    "M/H2/32 wait": (poisson(25.6, SKEWED, 32), wait(8)),
    "M/E2/200 wait": (poisson(180, rq.Erlang(2, 1), 200), wait(0.5)),
    "MMPP/E2/12 wait": (queue(arrivals=BURSTY, service=rq.Erlang(2, 1), servers=12), wait(15)),
    "M/H2/4/40 loss": (poisson(2.4, SKEWED, 4, 40), Loss()),
    "M/H2/20/100 loss": (poisson(16, SKEWED, 20, 100), Loss()),
    "M/H2/200/1000 loss": (poisson(180, SKEWED, 200, 1000), Loss()),
    "M/D/8 wait": (poisson(7.2, Deterministic(1), 8), wait(12)),
    "M/D/1/16 loss": (poisson(1, Deterministic(1), 1, 16), Loss()),
    "M/D/1/1000 loss": (poisson(0.99, Deterministic(1), 1, 1000), Loss()),
    "M/D/1/200 loss": (poisson(0.5, Deterministic(1), 1, 200), Loss()),
    "M/gamma/1/50 loss": (poisson(0.7, rq.Gamma(0.4, 1), 1, 50), Loss()),
    "M/lognormal/1/200 loss": (poisson(0.7, rq.Lognormal(1, 1), 1, 200), Loss()),
}
GROWING = {
    "M/H2/200": poisson(180, SKEWED, 200),
    "M/D/1": poisson(0.99, Deterministic(1), 1),
    "M/gamma/1": poisson(0.9, rq.Gamma(0.4, 1), 1),
    "M/lognormal/1": poisson(0.7, rq.Lognormal(1, 1), 1),
    "D/M/32": queue(arrivals=Deterministic(1 / 30), service=Exponential(1), servers=32),
}
CAPACITIES = (1000, 10_000, 100_000)


def own(station: rq.Queue, question: rq.Loss | rq.Delay) -> float:
    return rq.estimate(rq.Network([station]), question, method="exact").value


def timed(solve: Callable[[], float]) -> dict[str, float]:
    """The median of up to 15 solves in 3 seconds, after one that pays for the imports."""
    value, seconds = solve(), []
    while len(seconds) < 15 and sum(seconds) < 3:
        began = time.perf_counter()
        solve()
        seconds.append(time.perf_counter() - began)
    return {"value": value, "seconds": statistics.median(seconds)}


def one(contender: str, model: str) -> dict[str, float]:
    if contender == "line":
        from rivals.with_line import solve

        return timed(partial(solve, *MODELS[model]))
    if contender == "own":
        return timed(partial(own, *MODELS[model]))
    return timed(partial(own, replace(GROWING[model], capacity=int(contender)), Loss()))


def run(contender: object, model: str) -> Run:
    return measured([sys.executable, __file__, str(contender), model], 30)


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| Model | Value | ms | Peak MB | LINE, ms | Its relative error |")
    print("|---|---:|---:|---:|---:|---:|")
    for model in MODELS:
        ours, theirs = run("own", model), run("line", model).record
        value, beside = ours.record["value"], "| "
        if theirs:
            beside = f"{1e3 * theirs['seconds']:.1f} | {abs(theirs['value'] / value - 1):.0e}"
        own_cells = f"{value:.1e} | {1e3 * ours.record['seconds']:.1f} | {ours.megabytes:.0f}"
        print(f"| {model} | {own_cells} | {beside} |", flush=True)
    print(f"\nMilliseconds for the loss at capacities of {CAPACITIES}:")
    for model in GROWING:
        times = (1e3 * run(capacity, model).record["seconds"] for capacity in CAPACITIES)
        print(model, *(f"{each:.1f}" for each in times), flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(one(*sys.argv[1:])))
    else:
        main()
