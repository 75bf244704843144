"""Fitting a static tilt to weighted runs."""

import contextlib
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._simulation.batch import split_statistics
from rarequeue._simulation.graph import Graph


@dataclass(frozen=True)
class Fit:
    tilt: _core.Tilt
    # How much likelier the runs are under the new tilt than under their own, in nats per run.
    gain: float
    effective_runs: float


def matching_tilt(
    graph: Graph, current: _core.Tilt, statistics: Reals, effective_runs: float
) -> _core.Tilt:
    """The tilt whose means are those of the runs: equation 12 of de Boer, Kroese and Rubinstein.

    One made-up observation joins each time, at its current mean, and one joins each choice of
    route, split as the model splits it. So a mean stays within its law's range, and no route falls
    to 0 or rises to 1. A queue that no run visited gets the model's own law.
    """
    counts, times, uses = split_statistics(graph, effective_runs * statistics)
    means = (times + graph.tilted_means(current)) / (counts + 1)
    thetas = np.where(times > 0, current.thetas, 0.0)
    for node, law in enumerate(graph.laws):
        # Rounding can put a mean on the very edge of a bounded law; then its theta stays.
        with contextlib.suppress(ValueError):
            if law.tiltable and times[node] > 0:
                thetas[node] = law.theta_for_mean(means[node])
    return _core.Tilt(thetas, graph.normalised(uses + graph.edge_probabilities))


def log_likelihood_gain(graph: Graph, old: _core.Tilt, new: _core.Tilt, statistics: Reals) -> Reals:
    """The log density under `new` minus that under `old`, for each row of statistics."""
    coefficients = np.concatenate(
        [
            graph.cumulants(old) - graph.cumulants(new),
            new.thetas - old.thetas,
            np.log(new.probabilities / old.probabilities),
        ]
    )
    return statistics @ coefficients


def free_parameters(graph: Graph) -> int:
    return sum(law.tiltable for law in graph.laws) + len(graph.edge_nodes) - len(graph.laws)
