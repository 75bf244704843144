"""Models with a slow or rare cause: the time and memory to 2%."""

import tempfile
from pathlib import Path

from field import SEEDS, report

import rarequeue as rq

WEEK = 7 * 86400
WORK = rq.Lognormal(0.1, 0.1)


def station(**keys: object) -> rq.Network:
    classes = list(keys["arrivals"]) if isinstance(keys["arrivals"], dict) else []
    return rq.Network([rq.Queue("api", servers=8, **keys)], classes=classes)


CROWD = rq.MMPP([50, 110], [[-1 / WEEK, 1 / WEEK], [1 / 300, -1 / 300]])
JOBS = {
    "a weekly flash crowd": (station(arrivals=CROWD, service=WORK, capacity=40), "loss"),
    "a monthly outage": (
        station(arrivals="50/s", service=WORK, breakdowns={"up": "30 d", "down": "2 min"}),
        "delay --over 5 --waiting",
    ),
    "a nightly job": (
        station(
            arrivals={"user": "60/s", "job": rq.Deterministic(86400)},
            service={"user": WORK, "job": rq.Deterministic(900)},
        ),
        "delay --over 1 --waiting --class user",
    ),
    "a rare large batch": (
        station(
            arrivals="50/s", service=WORK, batch={"sizes": [1, 500], "probs": [1 - 1e-8, 1e-8]}
        ),
        "tail --level 60",
    ),
}


def main() -> None:
    print(f"The median of {len(SEEDS)} seeds, to 2% on two threads, within 10 seconds.")
    print(f"{'seconds':>8} {'MB':>4} {'value':>9}  job")
    with tempfile.TemporaryDirectory() as made:
        for name, (network, question) in JOBS.items():
            rq.save(network, file := Path(made) / "model.toml")
            report(name, [*question.split(), str(file), "--max-seconds", "10"])


if __name__ == "__main__":
    main()
