"""Rare failures of services by `splitting`: the time to 5%, how it grows, and what threads and
neighbours gain."""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rarequeue as rq

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from service_models import client, lognormal  # noqa: E402

SEEDS = range(1, 4)
RETRY = {"timeout": 0.08, "retries": 1, "backoff": rq.Uniform(0, 0.05)}


def fan(services: int, scale: int) -> rq.Network:
    """A client calls so many services at once. `scale` multiplies the traffic and the servers."""
    names = [f"service {number}" for number in range(services)]
    calls = [{"to": name, **RETRY} for name in names]
    called = [lognormal(name, 3 * scale, 0.005, 0.005) for name in names]
    return rq.Network([client(rq.Exponential(100 * scale), calls), *called])


HEDGED = (
    rq.Network(
        [
            client(rq.Exponential(100), {"to": "leaf", "hedge": 0.02, "cancel": True}),
            lognormal("leaf", 8, 0.01, 0.01),
        ]
    ),
    rq.Delay(0.2),
)
JOBS = {
    "A hedged call": HEDGED,
    "Two services with a retry": (fan(2, 1), rq.Failure()),
    "Ten times the services": (fan(20, 1), rq.Failure()),
    "Ten times the traffic and servers": (fan(2, 10), rq.Failure()),
    "The checkout example": (rq.load(ROOT / "examples" / "checkout.toml"), rq.Failure()),
}


def timed(ask: Callable[..., Any], *asked: Any, **effort: Any) -> tuple[float, Any]:
    """The seconds and the result of the seed whose time is the median."""

    def one(seed: int) -> tuple[float, Any]:
        began = time.perf_counter()
        found = ask(*asked, **{"rel_error": 0.05, "seed": seed, "max_seconds": 120} | effort)
        return time.perf_counter() - began, found

    return sorted(map(one, SEEDS), key=lambda pair: pair[0])[len(SEEDS) // 2]


def main() -> None:
    print(f"The median of {len(SEEDS)} seeds, to 5% on two threads, with the check.")
    for name, asked in JOBS.items():
        seconds, found = timed(rq.estimate, *asked, threads=2)
        print(f"{seconds:6.1f} s  {name}: {found!r}", flush=True)
    overs = {"over": [0.18 + 0.005 * point for point in range(10)]}
    ratio = timed(rq.sweep, *HEDGED, overs)[0] / timed(rq.estimate, *HEDGED)[0]
    print(f"A sweep of ten points takes {ratio:.1f} times as long as one estimate")
    for error in (0.05, 0.005):
        effort = {"method": "splitting", "rel_error": error, "seed": 1}
        rounds = [
            [rq.estimate(*HEDGED, threads=n, **effort).seconds for n in (1, 2)] for _ in SEEDS
        ]
        gain = statistics.median(one / two for one, two in rounds)
        print(f"To {error:.1%}, two threads are {gain:.2f} times as fast as one")


if __name__ == "__main__":
    main()
