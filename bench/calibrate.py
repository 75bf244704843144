"""Holds `simulate`, and other methods beside it, against right values on seeded random models.

The `small` models are solved by `exact`, and the `field` ones are those that engineers bring. Those
of `features` mix patience, classes, outages and the rest. `percentiles` turns the delays of `field`
around: it gives the probability, and asks for the time. Those of `shocks` have a slow or rare
cause, those of `services` have calls or closed users, and those of `capacity` have shifts,
autoscalers, groups or links. Those of `scales` have parts at very different paces, and are asked to
0.3%. The right values take longer than the simulations, so they are kept in build/calibration.
"""

import argparse
import math
import pickle
import statistics
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rarequeue as rq

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from capacity_models import capacity_case  # noqa: E402
from everyday_models import everyday_case  # noqa: E402
from feature_models import feature_case  # noqa: E402
from field_models import Case, field_case  # noqa: E402
from random_models import errors_off, random_case  # noqa: E402
from scale_models import scale_case  # noqa: E402
from service_models import service_case  # noqa: E402
from shock_models import Mean, shock_case  # noqa: E402

KEPT = ROOT / "build" / "calibration"
# The seeds of the published runs.
SEEDS = {
    "small": range(75000, 75200),
    "field": range(79000, 79200),
    "features": range(74000, 74150),
    "percentiles": range(79000, 79200, 2),
    "shocks": range(73000, 73150),
    "services": range(71000, 71150),
    "capacity": range(72000, 72100),
    "scales": range(70000, 70070),
}
_REL_ERRORS = {"percentiles": 0.01, "services": 0.05, "capacity": 0.05, "scales": 0.003}
# A percentage has too few digits for a smaller share.
_LEAST_LOG10 = -13


@dataclass(frozen=True)
class Trial:
    seed: int
    question: str
    method: str
    result: "rq.Estimate | SummaryFigure"
    off: float


@dataclass(frozen=True)
class SummaryFigure:
    """One figure of a summary, with the fields of an estimate that a trial reads."""

    log10: float
    rel_error: float
    reliable: bool
    seconds: float
    warnings: tuple[str, ...]


def summarised(network: rq.Network, mean: Mean, **effort: Any) -> SummaryFigure:
    found = rq.summary(network, **effort)
    figure = getattr(next(row for row in found.queues if row.queue == mean.queue), mean.figure)
    log10, error = (figure.log10, figure.rel_error) if figure else (-math.inf, math.inf)
    reliable = found.reliable and error < math.inf
    return SummaryFigure(log10, error, reliable, found.seconds, found.warnings)


def as_percentile(case: Case) -> Case:
    """The log of the chance falls about in proportion to the time, which gives the time's error."""
    at = 100 - 100 * 10 ** max(case.log10, _LEAST_LOG10)
    question = rq.Percentile(at, waiting=case.question.waiting)
    error = case.rel_error / abs(case.log10 * math.log(10))
    return Case(case.network, question, math.log10(case.question.over), error)


def solved_case(kind: str, seed: int) -> Case:
    if kind == "percentiles":
        return as_percentile(solved_case("field", seed))
    file = KEPT / f"{kind}-{seed}.pickle"
    if not file.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        makers = {
            "small": random_case,
            "field": field_case,
            "features": feature_case,
            "shocks": shock_case,
            "services": service_case,
            "capacity": capacity_case,
            "scales": scale_case,
            "everyday": everyday_case,
        }
        case = Case(*makers[kind](seed))
        file.with_suffix(".part").write_bytes(pickle.dumps(case))
        file.with_suffix(".part").replace(file)
    return pickle.loads(file.read_bytes())


def attempt(seed: int, method: str, given: argparse.Namespace) -> Trial | None:
    network, question, *right = solved_case(given.kind, seed)
    timed = given.kind == "percentiles"
    if timed and solved_case("field", seed).log10 < _LEAST_LOG10:
        return None
    effort = {
        "rel_error": _REL_ERRORS.get(given.kind, 0.02),
        "max_seconds": given.seconds,
        "threads": given.threads,
    }
    try:
        if isinstance(question, Mean):
            result = summarised(network, question, seed=seed, **effort)
        else:
            result = rq.estimate(network, question, method=method, seed=seed, **effort)
    except rq.InputError:
        return None
    trial = Trial(seed, type(question).__name__, method, result, errors_off(result, *right))
    if given.verbose:
        print(described(trial), flush=True)
    return trial


def described(trial: Trial) -> str:
    return (
        f"model {trial.seed}, {trial.question}, {trial.method}: {trial.result} in "
        f"{trial.result.seconds:.1f} s, {trial.off:+.1f} errors off"
    )


def row(label: str, trials: list[Trial]) -> str:
    offs = [abs(trial.off) for trial in trials if trial.result.reliable]
    covered = sum(abs(trial.off) <= 1.96 for trial in trials) / len(trials)
    trusted = sum(off <= 1.96 for off in offs) / max(len(offs), 1)
    seconds = statistics.median(trial.result.seconds for trial in trials)
    return (
        f"| {label} | {len(trials)} | {len(offs) / len(trials):.1%} | {covered:.1%} "
        f"| {trusted:.1%} | {max(offs, default=math.nan):.1f} | {seconds:.2f} |"
    )


def describe_models(cases: list[Case]) -> None:
    sizes = Counter(len(case.network.queues) for case in cases)
    rarities = Counter(min(int(abs(case.log10) // 10), 5) for case in cases)
    loads = [max(case.network.loads().values()) for case in cases]
    print("Models by their queues:", dict(sorted(sizes.items())))
    print("By tens of decades of rarity:", dict(sorted(rarities.items())))
    print("Quartiles of the top load:", np.quantile(loads, [0.25, 0.5, 0.75]).round(2), "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=SEEDS)
    parser.add_argument("--models", type=int)
    parser.add_argument("--first", type=int, help="the first model's seed")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--methods", default="simulate")
    parser.add_argument("--verbose", action="store_true")
    given = parser.parse_args()
    first = SEEDS[given.kind].start if given.first is None else given.first
    published = SEEDS[given.kind]
    seeds = range(first, sys.maxsize, published.step)[: given.models or len(published)]
    with ProcessPoolExecutor(given.threads) as pool:
        describe_models(list(pool.map(partial(solved_case, given.kind), seeds)))
    by_method = {
        method: [trial for seed in seeds if (trial := attempt(seed, method, given))]
        for method in given.methods.split(",")
    }
    print("| Method | Models | Reliable | Covered | Of the reliable | Worst of those | Seconds |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for place, (method, trials) in enumerate(by_method.items()):
        print(row(f"`{method}`", trials))
        for question in sorted({trial.question for trial in trials}) if place == 0 else ():
            print(row(f"of those, `{question}`", [t for t in trials if t.question == question]))
    for place, trials in enumerate(by_method.values()):
        for trial in trials:
            if abs(trial.off) > 3.5 if trial.result.reliable else place == 0:
                print(described(trial), *trial.result.warnings[:1])


if __name__ == "__main__":
    main()
