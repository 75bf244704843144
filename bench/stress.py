"""Asks every method odd questions about odd networks, and lists each crash or overrun."""

import argparse
import faulthandler
import random
import sys
import time
import traceback
import warnings
from pathlib import Path
from typing import Any

import rarequeue as rq

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_models import odd_case


def decided(
    network: rq.Network, question: Any, seed: int, limits: dict[str, Any]
) -> rq.Estimate | rq.Summary:
    pick = random.Random(seed).choice
    if isinstance(question, rq.MeanTime):
        return rq.summary(network, **limits)
    if isinstance(question, rq.Delay) and pick([True, False]):
        at = pick([1, 50, 99.9, 100 - 1e-12])
        asked = rq.Percentile(at, waiting=question.waiting, watch=question.watch)
        return rq.estimate(network, asked, **limits)
    keys = ["servers", "capacity", "replicas", "arrivals.rate", "service.mean", "routes.q0"]
    vary, target = f"q0.{pick(keys)}", pick([0.9, 0.01, 1e-9, 1e-200])
    return rq.size(network, question, vary=vary, target=target, **limits)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first model's seed")
    parser.add_argument("--seconds", type=float, default=0.3)
    parser.add_argument("--decisions", action="store_true", help="ask for sizes and summaries")
    given = parser.parse_args()
    warnings.simplefilter("error")
    faults = answered = 0
    for seed in range(given.first, given.first + given.models):
        faulthandler.dump_traceback_later(given.seconds + 30, exit=True)
        began, method = time.perf_counter(), "no method yet"
        try:
            network, question, method = odd_case(seed)
            limits = {"max_seconds": given.seconds, "threads": 1, "seed": seed}
            if given.decisions:
                result = decided(network, question, seed, limits)
            else:
                result = rq.estimate(network, question, method=method, **limits)
            answered += 1
            figure = getattr(result, "log10", 0)
            fault = None if result.to_json() and figure == figure else "no number"
        except rq.InputError:
            fault = None
        except Exception as error:
            place = [
                f"{Path(f.filename).name}:{f.lineno}"
                for f in traceback.extract_tb(error.__traceback__)
            ]
            fault = f"{error!r} at {', '.join(place[-3:])}"
        if (took := time.perf_counter() - began) > given.seconds + 1:
            fault = f"took {took:.1f} s"
        if fault:
            faults += 1
            print(f"model {seed}, {method}: {fault}", flush=True)
    print(f"{given.models} models, {answered} answered, {faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
