"""Lee, "Optimal changes of measure for buffer overflows in tandem network".

With x customers in the first queue and y in the second, and a = first / arrival and
b = second / arrival, the tilt is the h-transform by

    a^x          to fill the first queue;
    b^(x + y)    to fill the second, where it is the slower;
    a^x, and then a^x b^y, to fill the second where it is the faster.

In the last case the first queue must hold (second - first) / (second - arrival) customers for each
that the second still lacks before phase two can succeed. Switching exactly on that line would
miss the many paths that switch below it. So h is a^x (1 + c b^y), where c rises across the line as
the normal chance that phase two reaches the level before the first queue runs dry.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._methods.base import Runner
from rarequeue._methods.dynamic_tilts.steered import SteeredMethod, Steering
from rarequeue._methods.dynamic_tilts.tandem import TandemPair
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import not_jackson, not_tandem_pair
from rarequeue._simulation.state_tilt import Table

_HIGHEST_TWO_PHASE_LEVEL = 700


@dataclass(frozen=True)
class HTransform(SteeredMethod):
    """For one of two queues in tandem."""

    name = "h-transform"

    def _objection(self, problem: Problem) -> str | None:
        if objection := not_tandem_pair(problem) or not_jackson(problem):
            return objection
        if problem.watched.all():
            return "it needs just one of the two queues watched"
        loads = problem.network._traffic.loads
        fills_second = not problem.network._outside_rates[problem.watched].any()
        two_phases = fills_second and loads[problem.watched] < loads[~problem.watched]
        if two_phases and problem.level > _HIGHEST_TWO_PHASE_LEVEL:
            return f"its table for two phases holds levels up to {_HIGHEST_TWO_PHASE_LEVEL}"
        return None

    def _steer(self, runner: Runner) -> Steering:
        pair = TandemPair.of(runner.graph)
        a, b = (
            np.full((1, 1), pair.first / pair.arrival),
            np.full((1, 1), pair.second / pair.arrival),
        )
        if runner.problem.watched[pair.order[0]]:
            return Steering(pair.table(a, 1 / a, a / a), {"case": "first queue"})
        if pair.second <= pair.first:
            return Steering(pair.table(b, b / b, 1 / b), {"case": "slower second queue"})
        switch = (pair.second - pair.first) / (pair.second - pair.arrival) * runner.problem.level
        return Steering(
            _two_phases(pair, runner.problem.level), {"case": "two phases", "switch": switch}
        )


def _two_phases(pair: TandemPair, level: int) -> Table:
    from scipy.special import log_ndtr

    x, y = np.ogrid[: 2 * level + 22, : level + 1]
    # Phase two runs at the rates (first, second, arrival).
    slope = (pair.second - pair.first) / (pair.second - pair.arrival)
    time = (level - y + 1) / (pair.second - pair.arrival)
    spread = pair.first + pair.second * (1 - slope) ** 2 + pair.arrival * slope**2
    deviation = np.sqrt(spread * time) + 1
    # A path switches anywhere within about one standard deviation of the line, so the chance at
    # each step is divided by that.
    log_c = log_ndtr((x + 1 - slope * (level - y)) / deviation) - math.log(deviation[0, 0])
    log_h = x * math.log(pair.first / pair.arrival) + np.logaddexp(
        0, log_c + y * math.log(pair.second / pair.arrival)
    )
    padded = np.pad(log_h, ((1, 0), (1, 0)), mode="edge")
    here = padded[1:-1, 1:-1]
    return pair.table(
        np.exp(padded[2:, 1:-1] - here),
        np.exp(padded[:-2, 2:] - here),
        np.exp(padded[1:-1, :-2] - here),
    )
