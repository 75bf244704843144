"""Variance minimisation: equation 4 of de Boer, Kroese and Rubinstein, in their three stages."""

from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.static_tilts.cross_entropy import CrossEntropy
from rarequeue._methods.static_tilts.fitting import Fit, log_likelihood_gain, matching_tilt
from rarequeue._simulation.graph import Graph

# The statistics of every run are kept, so a round is limited to this many numbers.
_MOST_NUMBERS = 2**23
_MOST_STEPS = 50


@dataclass(frozen=True, kw_only=True)
class VarianceMin(CrossEntropy):
    """As `CrossEntropy`, but each round picks the tilt with the least sample second moment."""

    name = "variance-min"
    _wanted = ("statistics", "keep_runs", "keep_statistics", "tilted_time")

    def _most_runs(self, graph: Graph) -> int:
        width = 2 * len(graph.laws) + len(graph.edge_nodes)
        return min(super()._most_runs(graph), max(_MOST_NUMBERS // width, 16))

    def _fit(self, graph: Graph, tilt: _core.Tilt, tally: _core.Tally, level: int) -> Fit:
        """Minimises the sum of W(old) W(new), which is convex in the thetas and log routes.

        Its gradient vanishes where the new tilt matches the means of the runs weighted by those
        terms, so the way to that match leads downhill; half of it is Newton's step near the end.
        For the jump chain the sum is an upper bound that touches at the old tilt.
        """
        overflowed = tally.run_peaks >= level
        statistics = tally.run_statistics.reshape(tally.runs, -1)[overflowed]
        log_squares = 2 * tally.run_log_weights[overflowed]

        def second_moment(new: _core.Tilt) -> tuple[float, Reals]:
            terms = log_squares - log_likelihood_gain(graph, tilt, new, statistics)
            shares = np.exp(terms - terms.max())
            return float(terms.max() + np.log(shares.sum())), shares / shares.sum()

        best = tilt
        start, shares = second_moment(best)
        least, step = start, 0.5
        for _ in range(_MOST_STEPS):
            match = matching_tilt(graph, best, shares @ statistics, 1 / float(shares @ shares))
            trial = _between(graph, best, match, step)
            moment, trial_shares = second_moment(trial)
            if abs(moment - least) < 1e-5:
                break
            if moment < least:
                best, least, shares = trial, moment, trial_shares
            else:
                step /= 2
        return Fit(best, (start - least) / 2, 1 / float(shares @ shares))


def _between(graph: Graph, old: _core.Tilt, new: _core.Tilt, step: float) -> _core.Tilt:
    routes = old.probabilities ** (1 - step) * new.probabilities**step
    return _core.Tilt((1 - step) * old.thetas + step * new.thetas, graph.normalised(routes))
