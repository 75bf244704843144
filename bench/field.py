"""Engineers' models: the time and memory to 2%, and the general simulator's events a second."""

import statistics
import sys
import tempfile
from pathlib import Path

from processes import measured

import rarequeue as rq

sys.path.insert(0, str(Path(__file__).parent / "rivals"))
from one import by_baseline

from models import Case

SEEDS = range(1, 4)


def line(rate: float, *stops: tuple[rq.Distribution, int], back: float = 0.0) -> rq.Network:
    """Each stop is a service law and its servers. `back` leads from the last to the first."""
    routes = [{f"q{i}": 1.0} for i in range(1, len(stops))] + [{"q0": back} if back else {}]
    return rq.Network(
        [
            rq.Queue(
                f"q{i}",
                arrivals=None if i else rq.Exponential(rate),
                service=service,
                servers=servers,
                routes=routes[i],
            )
            for i, (service, servers) in enumerate(stops)
        ]
    )


MODELS = {
    "workers": line(25.6, (rq.Lognormal(1, 1), 32)),
    "skewed": line(25.6, (rq.Hyperexponential([0.9, 0.1], [0.5, 5.5]), 32)),
    "large": line(180, (rq.Erlang(2, 1), 200)),
    "tiers": line(2000, (rq.Lognormal(0.012, 0.012), 32), (rq.Lognormal(0.003, 0.003), 10)),
    "loop": line(10, (rq.Lognormal(1, 1), 20), (rq.Lognormal(0.2, 0.2), 4), back=0.3),
    "backlog": line(9, (rq.Exponential(2), 12), (rq.Exponential(5), 2)),
}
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


def report(job: str, folder: Path) -> None:
    model, *flags = job.split()
    command = [sys.executable, "-m", "rarequeue", "delay", str(folder / model), *flags, "--json"]
    command += ["--method", "simulate", "--rel-error", "0.02", "--threads", "2", "--seed"]
    runs = [measured([*command, str(seed)]) for seed in SEEDS]
    seconds = statistics.median(run.record["seconds"] for run in runs)
    flag = "" if all(run.record["reliable"] for run in runs) else " NOT RELIABLE"
    memory = max(run.megabytes for run in runs)
    print(f"{seconds:8.2f} {memory:4.0f} {runs[0].record['value']:9.2g}  {job}{flag}", flush=True)


def compare_memory(folder: Path) -> None:
    command = [sys.executable, "-m", "rarequeue", "delay", str(folder / "backlog"), "--over", "20"]
    command += ["--method", "simulate", "--rel-error", "1e-5", "--json", "--max-seconds"]
    peaks = (
        f"{measured([*command, limit]).megabytes:.0f} MB in {limit} s" for limit in ("3", "24")
    )
    print("The last job, with no end to its precision:", ", ".join(peaks))


def compare_events(name: str) -> None:
    """Round by round, so that a drift in the machine's speed cancels."""
    network = MODELS[name]
    window = 2000 * network.queues[0].arrivals.mean
    questions = {"counting": rq.Tail(30), "timing": rq.Delay(3 * network.queues[0].service.mean)}
    rates: dict[str, list[tuple[float, float]]] = {label: [] for label in questions}
    for seed in SEEDS:
        plain = by_baseline(Case(network, rq.Crossing(10**6, by=window)))
        for label, question in questions.items():
            effort = {"rel_error": 1e-5, "max_seconds": 1, "threads": 1, "seed": seed}
            found = rq.estimate(network, question, method="crude", **effort)
            rate = found.events / found.seconds
            rates[label].append((rate, rate * plain["seconds"] / plain["events"]))
    for label, pairs in rates.items():
        rate, lead = map(statistics.median, zip(*pairs, strict=True))
        print(f"{name}, {label} customers: {rate / 1e6:.0f} million a second, {lead:.1f} baselines")


def main() -> None:
    print(f"The median of {len(SEEDS)} seeds, to 2% on two threads.")
    print(f"{'seconds':>8} {'MB':>4} {'value':>9}  job")
    with tempfile.TemporaryDirectory() as made:
        for name, network in MODELS.items():
            rq.save(network, Path(made) / name)
        for job in JOBS:
            report(job, Path(made))
        compare_memory(Path(made))
    for name in ("workers", "tiers"):
        compare_events(name)


if __name__ == "__main__":
    main()
