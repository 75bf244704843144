"""Holds each method against the solved chain, on seeded random models that it was not made for."""

import argparse
import math
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import rarequeue as rq

METHODS = "simulate,reversal,ce,static,subsolution,state-ce,splitting,stochastic-approximation"

Case = tuple[rq.Network, rq.Overflow]


def random_case(seed: int) -> Case:
    """Two to four Markov queues, with feedback, close loads in half of the models, and in some
    several servers, a capacity, a watched subset, another start or another cycle end."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 5))
    names = [f"q{i}" for i in range(size)]
    routing = rng.dirichlet(np.ones(size + 1), size)[:, :size] * (rng.random((size, size)) < 0.3)
    routing = 0.6 * routing + 0.4 * np.eye(size, k=1)
    outside = np.append(1, rng.random(size - 1) * (rng.random(size - 1) < 0.3))
    flows = np.linalg.solve(np.eye(size) - routing.T, outside)
    close = rng.uniform(0.15, 0.8) * rng.uniform(0.93, 1, size)
    loads = close if rng.random() < 0.5 else rng.uniform(0.1, 0.8, size)
    servers = np.where(rng.random(size) < 0.2, rng.integers(2, 4, size), 1)
    limited = int(rng.integers(size)) if rng.random() < 0.4 else None
    queues = [
        rq.Queue(
            name,
            arrivals=rq.Exponential(outside[i]) if outside[i] else None,
            service=rq.Exponential(flows[i] / loads[i] / servers[i]),
            servers=int(servers[i]),
            capacity=int(rng.integers(3, 12)) if i == limited else None,
            routes=dict(zip(names, routing[i], strict=True)),
        )
        for i, name in enumerate(names)
    ]
    roomy = [name for i, name in enumerate(names) if i != limited]
    watch = [str(rng.choice(roomy))] if rng.random() < 0.4 and size < 4 else None
    start = {(watch or roomy)[0]: 2, names[-1]: 1} if rng.random() < 0.3 else None
    until = "watched-empty" if watch and rng.random() < 0.5 else "empty"
    level = int(rng.integers(15, 60 if size < 4 else 36))
    return rq.Network(queues), rq.Overflow(level, watch=watch, start=start, until=until)


def answers(methods: list[str], seconds: float, seed: int) -> dict[str, tuple[rq.Estimate, float]]:
    """Each method's answer, and how many of its standard errors it is off."""
    case = random_case(seed)
    try:
        exact = rq.estimate(*case, method="exact", max_seconds=10)
    except rq.InputError:
        return {}
    found = {}
    for method in methods if exact.rel_error == 0 else []:
        try:
            result = rq.estimate(
                *case, method=method, rel_error=0.02, max_seconds=seconds, seed=seed, threads=1
            )
        except rq.InputError:
            continue
        off = (1 - exact.value / result.value) / result.rel_error if result.value else -math.inf
        found[method] = result, off
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--first", type=int, default=2000, help="the first model's seed")
    parser.add_argument("--seconds", type=float, default=3)
    parser.add_argument("--methods", default=METHODS)
    given = parser.parse_args()
    methods, seeds = given.methods.split(","), range(given.first, given.first + given.models)
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(answers, methods, given.seconds), seeds))

    print("| Method | Models | Reliable | Of those: covered | Worst, in errors | Median seconds |")
    print("|---|---:|---:|---:|---:|---:|")
    for method in methods:
        runs = [found[method] for found in results if method in found]
        offs = [abs(off) for result, off in runs if result.reliable]
        if offs:
            covered = sum(off <= 1.96 for off in offs) / len(offs)
            seconds = statistics.median(result.seconds for result, _ in runs)
            print(
                f"| `{method}` | {len(runs)} | {len(offs) / len(runs):.0%} | {covered:.0%} "
                f"| {max(offs):.1f} | {seconds:.2f} |"
            )
    for seed, found in zip(seeds, results, strict=True):
        for method, (result, off) in found.items():
            if abs(off) > 4 if result.reliable else method == "simulate":
                print(f"model {seed}, {method}: {result}, {off:+.1f} errors off")


if __name__ == "__main__":
    main()
