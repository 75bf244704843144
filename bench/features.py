"""Models with patience, classes, replicas and the rest: beside Ciw, and the published benchmark."""

import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import ciw

import rarequeue as rq

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from reference import with_ciw  # noqa: E402

D = ciw.dists
SEEDS = range(1, 4)
MIXTURES = range(40)


class TwoChoices(ciw.routing.NodeRouting):
    def next_node(self, ind: ciw.Individual) -> ciw.Node:
        pair = with_ciw.random.sample(self.simulation.nodes[2:-1], 2)
        return min(pair, key=lambda node: node.number_of_individuals)


def replicas() -> tuple[rq.Network, ciw.network.Network, float]:
    ours = rq.Queue(
        "q",
        arrivals=rq.Exponential(80),
        service=rq.Exponential(1),
        replicas=100,
        balance="two-choices",
    )
    theirs = ciw.create_network(
        arrival_distributions=[D.Exponential(80), *[None] * 100],
        service_distributions=[D.Deterministic(0.0), *[D.Exponential(1)] * 100],
        number_of_servers=[float("inf"), *[1] * 100],
        routing=ciw.routing.NetworkRouting(
            [TwoChoices(), *(ciw.routing.Leave() for _ in range(100))]
        ),
    )
    return rq.Network([ours]), theirs, 30


def priorities() -> tuple[rq.Network, ciw.network.Network, float]:
    theirs = ciw.create_network(
        arrival_distributions={"gold": [D.Exponential(0.3)], "bronze": [D.Exponential(0.4)]},
        service_distributions={"gold": [D.Exponential(1)], "bronze": [D.Exponential(1)]},
        priority_classes={"gold": 0, "bronze": 1},
        number_of_servers=[1],
    )
    return rq.from_ciw(theirs), theirs, 20000


def compare_events(
    name: str, ours: rq.Network, theirs: ciw.network.Network, duration: float
) -> None:
    """An event is an arrival or a service. Round by round, so that a drift in speed cancels."""
    pairs = []
    for seed in SEEDS:
        ciw.seed(seed)
        simulation, began = ciw.Simulation(theirs), time.perf_counter()
        simulation.simulate_until_max_time(duration)
        events = (
            simulation.nodes[0].number_of_individuals + simulation.nodes[-1].number_of_individuals
        )
        their_rate = events / (time.perf_counter() - began)
        effort = {"rel_error": 1e-5, "max_seconds": 1, "threads": 1, "seed": seed}
        found = rq.estimate(ours, rq.Tail(5), method="crude", **effort)
        pairs.append((found.events / found.seconds, found.events / found.seconds / their_rate))
    rate, lead = map(statistics.median, zip(*pairs, strict=True))
    print(f"{name}: {rate / 1e6:.1f} million events a second, {lead:,.0f} times Ciw's")


def breakdowns() -> None:
    network, question = rq.load(ROOT / "examples" / "breakdowns.toml"), rq.Overflow(160)
    solved = rq.estimate(network, question, method="exact")
    runs = [rq.estimate(network, question, method="simulate", threads=2, seed=s) for s in SEEDS]
    seconds = statistics.median(run.seconds for run in runs)
    print(f"Breakdowns at level 160: {solved} in {solved.seconds:.2f} s; {runs} in {seconds:.2f} s")


def beside_ciw(seed: int) -> list[tuple[float, float, float]]:
    network, level, over = with_ciw.mixture(seed)
    duration = 1500 / float(network._outside_rates.sum())
    return list(with_ciw.errors_apart(network, level, over, duration, 12).values())


def main() -> int:
    compare_events("100 replicas with two choices", *replicas())
    compare_events("Two classes by priority", *priorities())
    breakdowns()
    with ProcessPoolExecutor(2) as pool:
        found = [each for figures in pool.map(beside_ciw, MIXTURES) for each in figures]
    error, worst = statistics.median(each[1] for each in found), max(abs(each[2]) for each in found)
    print(
        f"{len(found)} figures of {len(MIXTURES)} random mixtures beside Ciw's, whose median error "
        f"is {error:.1%}: the worst is {worst:.1f} errors apart"
    )
    return int(worst > 5)


if __name__ == "__main__":
    sys.exit(main())
