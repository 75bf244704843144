"""Time to an answer with its tuning, peak memory, and how both grow. A job is a fresh process."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from processes import measured
from rivals.models import CASES, EXAMPLES, ring

import rarequeue as rq
from rarequeue._api.estimate import answer
from rarequeue._inference.stopping import Goal
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

SEEDS = range(1, 4)
SERVICES = {
    "exponential": rq.Exponential(1),
    "erlang": rq.Erlang(2, 1),
    "coxian": rq.Coxian([2, 0.2], [0.1]),
    "lomax": rq.Lomax(1.5, 0.5),
}
ONE = "--threads 1"
STEADY = "--method simulate --rel-error 0.02 --threads 2"
JOBS = [
    f"overflow feedback --level 50 {ONE}",
    f"overflow feedback --level 500 {ONE}",
    f"size feedback --target 1e-10 {ONE}",
    f"overflow five-equal --level 80 {ONE}",
    f"overflow five-equal --level 800 {ONE}",
    f"overflow five-equal --level 30 --method exact {ONE}",
    *(f"overflow ring{size} --level 200 {ONE}" for size in (10, 100, 1000)),
    *(f"overflow mm1 --level 20 --method ce --runs {runs} {ONE}" for runs in ("1e6", "1e7", "1e8")),
    *(f"overflow erlangs --level {level} --method simulate {ONE}" for level in (40, 400)),
    *(
        f"crossing {name}{n} --level {n} --after 5 --by 5.5 {ONE}"
        for name in SERVICES
        for n in (200, 2000)
    ),
    f"loss bursty {STEADY}",
    f"loss trunks {STEADY}",
    f"tail feedback --level 50 {STEADY}",
    f"delay feedback --over 300 {STEADY}",
    f"mean-time feedback --level 50 {STEADY}",
    "loss self-similar --rel-error 0.1 --threads 2",
]


def write_models(folder: Path) -> None:
    def single(rate: float, service: rq.Distribution, **options: object) -> rq.Network:
        return rq.Network(
            [rq.Queue("q", arrivals=rq.Exponential(rate), service=service, **options)]
        )

    models = {file.stem: rq.load(file) for file in EXAMPLES.glob("*.toml")}
    models |= {f"ring{size}": ring(size) for size in (10, 100, 1000)}
    models["erlangs"] = CASES["Erlang tandem"][0].network
    models["trunks"] = single(60, rq.Exponential(1), servers=120, capacity=120)
    for name, service in SERVICES.items():
        models |= {f"{name}{n}": single(n / 2, service, servers="infinite") for n in (200, 2000)}
    for name, network in models.items():
        rq.save(network, folder / name)


def report(job: str) -> None:
    command = [sys.executable, "-m", "rarequeue", *job.split(), "--json", "--seed"]
    runs = [measured([*command, str(seed)]) for seed in SEEDS]
    seconds, result = statistics.median(run.record["seconds"] for run in runs), runs[0].record
    flag = "" if all(run.record["reliable"] for run in runs) else " NOT RELIABLE"
    memory, method = max(run.megabytes for run in runs), result["method"]
    print(
        f"{seconds:8.3f} {memory:4.0f} {result['log10']:8.1f} {method:>11}  {job}{flag}", flush=True
    )


def paired(first: Callable[[], float], second: Callable[[], float], rounds: int) -> str:
    """Taken round by round after one to warm up, so that a drift in the machine's speed cancels."""
    pairs = [(first(), second()) for _ in range(rounds + 1)][1:]
    above, below = map(statistics.median, zip(*pairs, strict=True))
    return f"{statistics.median(a / b for a, b in pairs):.3g} ({above:.3g} s and {below:.3g} s)"


def process_seconds(*arguments: str) -> float:
    # An installed package has its bytecode compiled.
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": "bytecode", "PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=environment, check=True, stdout=subprocess.DEVNULL
    )
    return time.perf_counter() - began


def python_share(model: str, method: str) -> str:
    """Of an estimate whose precision is set so that it takes about a second."""
    case, rel_error = CASES[model][1], 0.02
    for _ in range(4):
        session, inside = Session(1, 1), []

        def timed(
            *batch: object, carry: Callable = session.carrier, inside: list = inside
        ) -> object:
            began = time.perf_counter()
            tally = carry(*batch)
            inside.append(time.perf_counter() - began)
            return tally

        session.carrier = timed
        result = answer(Problem(case.network, case.question), method, Goal(rel_error), session)
        rel_error = result.rel_error * result.seconds**0.5
    return f"{1 - sum(inside) / result.seconds:.1%} of {result.seconds:.2f} s by {result.method}"


def main() -> None:
    print(f"The median of {len(SEEDS)} seeds, to 1% unless stated; seconds as the result has them.")
    print(f"{'seconds':>8} {'MB':>4} {'log10':>8} {'method':>11}  job")
    for job in JOBS:
        report(job)
    five = rq.load("five-nodes"), rq.Overflow(80)
    papers = rq.methods.CrossEntropy(
        pilot_level=5, pilot_runs=10**5, stage_runs=10**5, iterations=5
    )
    print(
        "\nThe paper's three stages over auto, five nodes at level 80:",
        paired(
            lambda: rq.estimate(*five, method=papers, runs=10**5, seed=1, threads=1).seconds,
            lambda: rq.estimate(*five, seed=1, threads=1).seconds,
            3,
        ),
    )
    print(
        "The command on M/M/1 over importing NumPy:",
        paired(
            lambda: process_seconds("-m", "rarequeue", "overflow", "mm1", "--level", "20"),
            lambda: process_seconds("-c", "import numpy"),
            21,
        ),
    )
    for model in ("feedback", "five equal", "Erlang tandem", "100 queues", "M/G/∞", "M/M/1/B loss"):
        print(f"Share in Python, {model}: {python_share(model, 'simulate')}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as made:
        write_models(Path(made))
        os.chdir(made)
        main()
