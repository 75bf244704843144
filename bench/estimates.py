"""Time to an answer, tuning included, and peak memory. Each figure is from fresh processes."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"
SEEDS = range(1, 6)
SERVICES: dict[str, dict[str, object]] = {
    "exponential": {"rate": 1},
    "erlang": {"k": 2, "mean": 1},
    "coxian": {"rates": [2, 0.2], "continue_probs": [0.1]},
    "lomax": {"shape": 1.5, "scale": 0.5},
}
JOBS = [
    "overflow feedback.toml --level 50 --method ce",
    "size feedback.toml --target 1e-10 --method ce",
    "overflow five-equal.toml --level 80",
    "overflow {made}/hundred.json --level 200",
    "overflow five-equal.toml --level 30 --method exact",
    "overflow mm1.toml --level 20 --method ce --runs 1e4",
    "overflow mm1.toml --level 20 --method ce --runs 1e7",
]


def hundred_queues() -> str:
    """A ring with chords, fed at every fourth queue, and lightly loaded."""
    queues = {}
    for i in range(100):
        queues[f"q{i}"] = {
            "arrivals": None if i % 4 else {"dist": "exponential", "rate": 1},
            "service": {"dist": "exponential", "rate": 20 + i % 7 + (0 if i % 4 else 15)},
            "routes": {f"q{(i + 1) % 100}": 0.4, f"q{(i + 38) % 100}": 0.25},
        }
    return json.dumps({"queues": queues})


def pool(service: dict[str, object], n: int) -> str:
    """Ridder's model at scale n."""
    queue = {"arrivals": {"dist": "exponential", "rate": n / 2}, "service": service}
    return json.dumps({"queues": {"pool": {**queue, "servers": "infinite"}}})


def run(job: str, seed: int) -> tuple[dict[str, float], float]:
    """The result, and the process's peak memory in MB."""
    flags = [*job.split(), "--threads", "1", "--seed", str(seed), "--json"]
    command = [sys.executable, "-m", "rarequeue", *flags]
    with subprocess.Popen(command, cwd=EXAMPLES, stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e3)


def report(job: str, folder: Path, seeds: range) -> None:
    runs = [run(job.format(made=folder), seed) for seed in seeds]
    seconds = [result["seconds"] for result, _ in runs]
    error = max(result["rel_error"] for result, _ in runs)
    timing = f"{statistics.median(seconds):9.3f} {max(seconds):7.3f}"
    print(f"{timing} {error:7.2%} {max(peak for _, peak in runs):4.0f}  {job}", flush=True)


def main(folder: Path) -> None:
    print(f"\nOne thread, {len(SEEDS)} seeds; seconds as the result reports them.")
    print(f"{'median s':>9} {'most s':>7} {'error':>7} {'MB':>4}  job")
    (folder / "hundred.json").write_text(hundred_queues())
    for job in JOBS:
        report(job, folder, SEEDS)
    for name, parameters in SERVICES.items():
        for n in (2000, 200):
            (folder / f"{name}.json").write_text(pool({"dist": name, **parameters}, n))
            job = f"crossing {{made}}/{name}.json --level {n} --after 5 --by 5.5"
            report(job, folder, SEEDS)
        # This one is slow, so it gets one seed, and may stop at its time limit short of 1%.
        report(f"{job} --method piecewise-ce --max-seconds 45", folder, SEEDS[:1])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as made:
        main(Path(made))
