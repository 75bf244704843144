"""The experiments of Ridder, "The cross-entropy method for importance sampling simulation of the
infinite-server queue": arrivals at rate n / 2, services of mean 1, and the chance that the content
first reaches n in (5, 5.5]. As there: 20 intervals, rounds of 5,000 runs, and 20,000 final runs.

The slides do not give the Coxian parameters. These have their mean, and nearly their variance.
"""

import argparse

import rarequeue as rq
from rarequeue.methods import PiecewiseCrossEntropy

LAWS = {
    "exponential": rq.Exponential(mean=1),
    "Erlang": rq.Erlang(k=2, mean=1),
    "Coxian": rq.Coxian([2, 0.2], [0.1]),
    "Lomax": rq.Lomax(shape=1.5, scale=0.5),
}
COLUMNS = {
    "large-deviations start": PiecewiseCrossEntropy(iterations=0),
    "cross-entropy from there": PiecewiseCrossEntropy(),
    "cross-entropy from no tilt": PiecewiseCrossEntropy(start="none"),
}


def row(service: rq.Distribution, n: int) -> str:
    queue = rq.Queue("pool", arrivals=rq.Exponential(n / 2), service=service, servers="infinite")
    case = rq.Network([queue]), rq.Crossing(n, after=5, by=5.5)
    right = rq.estimate(*case, method="conditional", seed=1)
    cells = [f"{n:4} {rq.infinite.decay_rate(n / 2, service, n, 5.5):7.2f} {right.value:12.2e}"]
    for method in COLUMNS.values():
        result = rq.estimate(*case, method=method, runs=20_000, seed=1)
        figures = f"{result.value:.2e} {result.rel_error:6.1%} {result.efficiency_ratio or 0:5.2f}"
        cells.append(f"{figures}{' ' if result.reliable else '!'}".rjust(27))
    return " ".join(cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scales", nargs="*", type=int, default=range(10, 201, 10))
    scales = parser.parse_args().scales
    print(
        "Each method: its estimate, relative error and efficiency ratio. ! marks an unreliable one."
    )
    for name, law in LAWS.items():
        print(f"\n{name} service\n   n   decay  conditional", *(f"{c:>27}" for c in COLUMNS))
        for scale in scales:
            print(row(law, scale), flush=True)
