"""Plain requests a second through services that call each other, beside SimPy and happy-simulator.

The argument is a Python that has happy-simulator. A peer that is not installed leaves a blank.
"""

import math
import sys
from pathlib import Path

import numpy as np
from compare import show
from processes import measured

import rarequeue as rq

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from service_models import FOR_PEERS  # noqa: E402

REQUESTS, BATCHES, BAND = 4e4, 20, 5


def events_per_request(network: rq.Network) -> float:
    """An event is an arrival or a service. The few timers that ring are not counted."""
    found = rq.summary(network, rel_error=0.05, seed=1)
    throughputs = [queue.throughput.value for queue in found.queues]
    return 1 + sum(throughputs) / throughputs[0]


def main() -> int:
    peers = {"with_simpy_calls": sys.executable, "with_happy": [*sys.argv, sys.executable][1]}
    wrong = []
    show("Model", "rarequeue", "SimPy", "happy-simulator")
    show("---", *["---:"] * 3)
    for name, (network, question) in FOR_PEERS.items():
        effort = {"rel_error": 1e-5, "max_seconds": 4, "threads": 1, "seed": 1}
        own = rq.estimate(network, question, method="crude", **effort)
        speed, cells = own.events / own.seconds / events_per_request(network), []
        for peer, python in peers.items():
            script = ROOT / "bench" / "rivals" / f"{peer}.py"
            if not (found := measured([python, str(script), name, str(REQUESTS)]).record):
                cells.append("")
                continue
            theirs = len(found["bad"]) / found["seconds"]
            cells.append(f"{theirs:,.0f} ({speed / theirs:,.0f}×)")
            shares = [part.mean() for part in np.array_split(np.array(found["bad"]), BATCHES)]
            error = np.std(shares, ddof=1) / math.sqrt(BATCHES)
            if abs(np.mean(shares) - own.value) > BAND * error:
                wrong.append(f"{peer} on {name}")
        show(name, f"{speed:,.0f}", *cells)
    print(f"\nDisagree: {', '.join(wrong)}." if wrong else "\nAll answers agree.")
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
