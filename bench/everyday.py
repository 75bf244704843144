"""Times plain questions on seeded models of mixed keys, overloaded ones among them.

Each model gets a summary at 2%, and at 5% its question by `auto` and by `crude`, and the fewest
servers that bring that question's chance to a target between 0.5 and 1e-4.
"""

import argparse
import math
import statistics
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from calibrate import solved_case

import rarequeue as rq

SECONDS = 5.0
# A difference in time below this is the noise of the clock, and of loading a module.
NOTICEABLE = 0.1


def answers(seed: int) -> dict[str, Any]:
    """A size is left out if no number of servers at the front meets the target."""
    network, question, *_ = solved_case("everyday", seed)
    target = 10 ** np.random.default_rng(seed).uniform(-4, math.log10(0.5))
    effort: dict[str, Any] = {"rel_error": 0.05, "max_seconds": 2 * SECONDS, "seed": seed}
    calls: dict[str, Callable[..., Any]] = {
        "summary": partial(rq.summary, network, **effort | {"rel_error": 0.02}),
        "size": partial(rq.size, network, question, vary="front.servers", target=target, **effort),
        "auto": partial(rq.estimate, network, question, **effort),
        "crude": partial(rq.estimate, network, question, method="crude", **effort | {"seed": 1}),
    }
    found = {}
    for name, call in calls.items():
        try:
            found[name] = result = call()
        except rq.InputError as error:
            print(f"model {seed}, {name}: {error}")
            continue
        if not result.reliable or result.seconds > SECONDS:
            print(f"model {seed}, {name}: {result.seconds:.1f} s:", *result.warnings[:1])
    return found


def errors_apart(one: rq.Estimate, other: rq.Estimate) -> float:
    error = math.hypot(one.rel_error, other.rel_error) + 1e-9
    return abs(one.log10 - other.log10) * math.log(10) / error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--first", type=int, default=31000, help="the first model's seed")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.models)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(partial(solved_case, "everyday"), seeds))
    found = {seed: answers(seed) for seed in seeds}
    print(f"\n| | Models | Reliable within {SECONDS:g} s | Median seconds | 95th percentile |")
    print("|---|---:|---:|---:|---:|")
    for name in ("summary", "size", "auto", "crude"):
        own = [each[name] for each in found.values() if name in each]
        good = sum(result.reliable and result.seconds <= SECONDS for result in own)
        middle, long = np.quantile([result.seconds for result in own], [0.5, 0.95])
        print(f"| {name} | {len(own)} | {good} | {middle:.2f} | {long:.2f} |")
    pairs = {s: (own["auto"], own["crude"]) for s, own in found.items() if own["crude"].reliable}
    ratios = {seed: auto.seconds / crude.seconds for seed, (auto, crude) in pairs.items()}
    print(f"\nauto over crude: {statistics.median(ratios.values()):.2f} in the median.")
    print(f"It is over 1.5 on {sum(ratio > 1.5 for ratio in ratios.values())} of {len(pairs)}.")
    for seed, (auto, crude) in pairs.items():
        apart = errors_apart(auto, crude)
        if auto.seconds > 1.5 * crude.seconds + NOTICEABLE or apart > 3.5:
            print(
                f"model {seed}: {auto} in {auto.seconds:.2f} s, {crude} in {crude.seconds:.2f} s, "
                f"{apart:.1f} errors apart"
            )


if __name__ == "__main__":
    main()
