"""Engineers' models: the time and memory to 2%, and what a second thread gains."""

import statistics
import sys
import tempfile
from pathlib import Path

from processes import measured

import rarequeue as rq

sys.path.insert(0, str(Path(__file__).parent / "rivals"))
from models import FIELD

SEEDS = range(1, 4)
ROUNDS = range(1, 8)


JOBS = [
    "workers --over 1.2 --waiting",
    "workers --over 40",
    "skewed --over 8 --waiting",
    "large --over 0.5 --waiting",
    "tiers --over 0.1",
    "tiers --over 0.5",
    "loop --over 60",
    "backlog --over 20",
]


def report(name: str, arguments: list[str]) -> None:
    command = [sys.executable, "-m", "rarequeue", *arguments, "--json"]
    command += ["--method", "simulate", "--rel-error", "0.02", "--threads", "2", "--seed"]
    runs = [measured([*command, str(seed)]) for seed in SEEDS]
    seconds = statistics.median(run.record["seconds"] for run in runs)
    flag = "" if all(run.record["reliable"] for run in runs) else " NOT RELIABLE"
    memory = max(run.megabytes for run in runs)
    print(f"{seconds:8.2f} {memory:4.0f} {runs[0].record['value']:9.2g}  {name}{flag}", flush=True)


def compare_memory(folder: Path) -> None:
    command = [sys.executable, "-m", "rarequeue", "delay", str(folder / "backlog"), "--over", "20"]
    command += ["--method", "simulate", "--rel-error", "1e-5", "--json", "--max-seconds"]
    peaks = (
        f"{measured([*command, limit]).megabytes:.0f} MB in {limit} s" for limit in ("3", "24")
    )
    print("The last job, with no end to its precision:", ", ".join(peaks))


def compare_threads(name: str, question: rq.Delay, method: str, rel_error: float) -> None:
    """Round by round, so that a drift in the machine's speed cancels."""

    def rate(seed: int, threads: int) -> float:
        effort = {"rel_error": rel_error, "seed": seed, "threads": threads}
        found = rq.estimate(FIELD[name], question, method=method, **effort)
        return found.events / found.seconds

    gain = statistics.median(rate(seed, 2) / rate(seed, 1) for seed in ROUNDS)
    print(f"{name} by {method}: two threads are {gain:.2f} times as fast as one")


def main() -> None:
    print(f"The median of {len(SEEDS)} seeds, to 2% on two threads.")
    print(f"{'seconds':>8} {'MB':>4} {'value':>9}  job")
    with tempfile.TemporaryDirectory() as made:
        for name, network in FIELD.items():
            rq.save(network, Path(made) / name)
        for job in JOBS:
            model, *flags = job.split()
            report(job, ["delay", str(Path(made) / model), *flags])
        compare_memory(Path(made))
    # Each precision makes a job of a few seconds.
    compare_threads("tiers", rq.Delay(0.1), "crude", 0.002)
    compare_threads("workers", rq.Delay(1.2, waiting=True), "twisting", 0.007)
    compare_threads("loop", rq.Delay(60), "guided", 0.005)


if __name__ == "__main__":
    main()
