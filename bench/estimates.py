"""Time to an answer, tuning included, and peak memory. Each figure is from fresh processes."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"
SEEDS = range(1, 6)
JOBS = [
    "overflow feedback.toml --level 50 --method ce",
    "size feedback.toml --target 1e-10 --method ce",
    "overflow mm1.toml --level 20 --method ce --runs 1e4",
    "overflow mm1.toml --level 20 --method ce --runs 1e7",
]


def run(job: str, seed: int) -> tuple[dict[str, float], float]:
    """The result, and the process's peak memory in MB."""
    flags = [*job.split(), "--threads", "1", "--seed", str(seed), "--json"]
    command = [sys.executable, "-m", "rarequeue", *flags]
    with subprocess.Popen(command, cwd=EXAMPLES, stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    print(f"\nOne thread, {len(SEEDS)} seeds; seconds as the result reports them.")
    print(f"{'median s':>9} {'most s':>7} {'error':>7} {'MB':>4}  job")
    for job in JOBS:
        results, peaks = zip(*(run(job, seed) for seed in SEEDS), strict=True)
        seconds = [result["seconds"] for result in results]
        error = max(result["rel_error"] for result in results)
        timing = f"{statistics.median(seconds):9.3f} {max(seconds):7.3f}"
        print(f"{timing} {error:7.2%} {max(peaks):4.0f}  {job}")
