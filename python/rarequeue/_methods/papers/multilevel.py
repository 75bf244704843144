"""Multilevel cross-entropy: algorithms 1 and 2 of Lokshina, "Study on estimating probabilities of
buffer overflow in high-speed communication networks"."""

from dataclasses import dataclass

import numpy as np

from rarequeue import _checks as check
from rarequeue import _core
from rarequeue._methods.base import Runner
from rarequeue._methods.bottleneck import large_deviations_tilt
from rarequeue._methods.static_tilts.cross_entropy import AdaptiveMethod, runs_reaching

_RUNS = 10_000


@dataclass(frozen=True, kw_only=True)
class MultilevelCrossEntropy(AdaptiveMethod):
    """One static tilt, fitted by cross-entropy at rising levels.

    Each level is the highest that a share `rarity` of the runs reach under the tilt so far. At the
    real level the rounds go on as in `CrossEntropy`; `iterations=1` stops after one, as published.
    """

    name = "multilevel-ce"
    rarity: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check.settle(self, rarity=check.number("rarity", self.rarity, 1e-4, 0.5))

    def _find_tilt(self, runner: Runner) -> _core.Tilt:
        graph, problem = runner.graph, runner.problem
        runs = self.stage_runs or _RUNS
        tilt, fitted_at = graph.no_tilt, problem.start_content + 1
        while not runner.session.expired:
            reached = runs_reaching(runner.run(tilt, problem.level, runs))
            quantile = int(np.count_nonzero(reached >= self.rarity * runs)) - 1
            # Content is whole, so the quantile can stall; the level rises all the same.
            level = max(quantile, fitted_at + 1)
            if level >= problem.level:
                break
            if quantile < level and tilt is graph.no_tilt:
                tilt = large_deviations_tilt(graph, problem) or tilt
            fit = self._step(runner, "climb", tilt, level, runs)
            if not fit.effective_runs:
                break
            tilt, fitted_at = fit.tilt, level
        return self._iterate(runner, tilt, fitted_at)
