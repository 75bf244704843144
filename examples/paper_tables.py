"""Tables 1 to 4 of de Boer, Kroese and Rubinstein, "Estimating buffer overflows in three stages
using cross-entropy", computed with the paper's sample sizes and shown beside its printed values."""

from collections.abc import Callable
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

import rarequeue as rq

HERE = Path(__file__).parent
SEED = 1

# One line per iteration: the parameters, then the estimate and its relative error.
TABLE_1_PILOT_2 = """
    0.3 0.7
    1.41 0.45 8.31e-9 0.3031
    1.00 0.32 4.64e-8 0.1332
    0.79 0.28 5.29e-8 0.0514
    0.74 0.30 5.60e-8 0.0419
    0.73 0.30 5.96e-8 0.0406"""
TABLE_1_PILOT_8 = """
    0.3 0.7
    0.81 0.29 5.61e-8 0.0573
    0.73 0.29 6.15e-8 0.0398
    0.72 0.30 5.94e-8 0.0406
    0.72 0.30 6.21e-8 0.0385"""
TABLE_2_PILOT_3 = """
    0.2 0 0 0.5
    0.34 0.12 0.09 0.21 3.48e-25 0.155
    0.36 -0.00 0.17 0.23 3.37e-25 0.015
    0.36 0.00 0.15 0.24 3.34e-25 0.014
    0.36 0.00 0.15 0.24 3.29e-25 0.012
    0.36 0.00 0.15 0.24 3.29e-25 0.001"""
TABLE_2_PILOT_7 = """
    0.2 0 0 0.5
    0.34 0.05 0.14 0.20 3.35e-25 0.041
    0.36 -0.00 0.15 0.24 3.24e-25 0.011
    0.36 0.00 0.16 0.24 3.27e-25 0.012
    0.36 -0.00 0.15 0.24 3.29e-25 0.011
    0.36 -0.00 0.16 0.24 3.22e-25 0.011
    0.36 0.00 0.16 0.24 3.28e-25 0.001"""
TABLE_3 = """
    3.0 0.500 25.0 50.0
    10.5 0.641 20.0 45.0 2.51e-55 0.363
    13.3 0.564 16.7 47.6 8.03e-55 0.060
    13.0 0.589 15.3 49.8 7.82e-55 0.024
    12.9 0.595 15.3 49.4 7.50e-55 0.014
    13.0 0.594 15.4 49.6 7.67e-55 0.048
    13.0 0.594 15.4 49.7 7.60e-55 0.017"""
TABLE_4 = {
    2: "0.422 0.0058",
    3: "0.170 0.0082",
    21: "1.62e-10 0.0111",
    22: "5.05e-11 0.0109",
    48: "3.40e-24 0.0113",
    49: "1.05e-24 0.0111",
    50: "3.27e-25 0.0109",
}

Parameters = Callable[[rq.Tilt], dict[str, str]]
console = Console(width=132)


def single_queue(tilt: rq.Tilt) -> dict[str, str]:
    return {
        "lambda": f"{0.3 - tilt.arrivals['server']:.2f}",
        "mu": f"{0.7 - tilt.services['server']:.2f}",
    }


def feedback(tilt: rq.Tilt) -> dict[str, str]:
    return {
        "lambda": f"{0.2 - tilt.arrivals['cpu']:.2f}",
        "theta1": f"{tilt.services['cpu']:.2f}",
        "theta2": f"{tilt.services['disk']:.2f}",
        "p": f"{1 - tilt.routes['disk']['cpu']:.2f}",
    }


def five_nodes(tilt: rq.Tilt) -> dict[str, str]:
    return {
        "lambda": f"{3 - tilt.arrivals['n1']:.1f}",
        "p2": f"{tilt.routes['n2']['n1']:.3f}",
        "mu3": f"{25 - tilt.services['n3']:.1f}",
        "mu4": f"{50 - tilt.services['n4']:.1f}",
    }


def new_table(title: str, *headers: str) -> Table:
    caption = "The paper's values are in parentheses."
    return Table(*headers, title=title, caption=caption, box=box.SIMPLE_HEAD)


def beside(ours: list[str], printed: str) -> list[str]:
    return [f"{a} ({b})" for a, b in zip(ours, printed.split(), strict=False)]


def iterations(
    number: int,
    model: str,
    level: int,
    parameters: Parameters,
    printed: str,
    pilot_level: int,
    runs: tuple[int, int, int],
) -> None:
    rows = printed.strip().splitlines()
    method = rq.methods.CrossEntropy(
        pilot_level=pilot_level, pilot_runs=runs[0], stage_runs=runs[1], iterations=len(rows) - 2
    )
    network = rq.load(HERE / f"{model}.toml")
    result = rq.estimate(network, rq.Overflow(level), method=method, runs=runs[2], seed=SEED)
    title = f"Table {number}: {model} at level {level}, pilot at level {pilot_level}"
    table = new_table(title, "stage", "runs", *parameters(result.tilt), "estimate", "rel. error")
    # A pilot that had to be raised takes one row, as in the paper.
    stages = [result.stages[0], *result.stages[1 - len(rows) :]]
    for stage, row in zip(stages, rows, strict=True):
        ours = [*parameters(stage.tilt).values(), f"{stage.value:.2e}", f"{stage.rel_error:.3f}"]
        table.add_row(stage.name, f"{stage.runs:,}", *beside(ours, row))
    console.print(table, *result.warnings, "", sep="\n")


def root_finding() -> None:
    network = rq.load(HERE / "feedback.toml")
    # The curve runs up to the answer, and this target puts the answer at level 50.
    curve = rq.size_buffer(network, 5e-25, method="ce", runs=10_000, seed=SEED).curve
    table = new_table("Table 4: feedback, all levels at once", "level", "estimate", "rel. error")
    for point in curve:
        if point.level in TABLE_4:
            ours = [f"{point.value:.3g}", f"{point.rel_error:.4f}"]
            table.add_row(str(point.level), *beside(ours, TABLE_4[point.level]))
    least = next(point.level for point in curve if point.value <= 1e-10)
    console.print(table, f"Least buffer for 1e-10: {least} (22)")


if __name__ == "__main__":
    iterations(1, "mm1", 20, single_queue, TABLE_1_PILOT_2, 2, (100, 1000, 1000))
    iterations(1, "mm1", 20, single_queue, TABLE_1_PILOT_8, 8, (10**4, 1000, 1000))
    iterations(2, "feedback", 50, feedback, TABLE_2_PILOT_3, 3, (100, 10**4, 10**6))
    iterations(2, "feedback", 50, feedback, TABLE_2_PILOT_7, 7, (10**4, 10**4, 10**6))
    iterations(3, "five-nodes", 80, five_nodes, TABLE_3, 5, (10**5, 10**5, 10**5))
    root_finding()
