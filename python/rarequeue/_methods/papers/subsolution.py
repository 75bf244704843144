"""Mollified subsolutions: Dupuis, Sezer and Wang, "Dynamic importance sampling for queueing
networks", and for any routing Dupuis and Wang, "Importance sampling for Jackson networks".
"""

from dataclasses import dataclass

import numpy as np

from rarequeue import _checks as check
from rarequeue._arrays import Reals
from rarequeue._methods.base import Runner
from rarequeue._methods.bottleneck import working_servers
from rarequeue._methods.dynamic_tilts.steered import SteeredMethod, Steering, best_by_trial
from rarequeue._methods.papers.pieces import Pieces
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import not_jackson
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.state_tilt import Blend

_MOST_PIECES = 256
# The thicknesses tried, in units of log(level) / decay, which is the theory's order.
_THICKNESSES = (0.25, 0.5, 0.75, 1.0, 1.4)


@dataclass(frozen=True, kw_only=True)
class Subsolution(SteeredMethod):
    """`thickness` is the boundary layer's, in customers. By default it is chosen by trial."""

    name = "subsolution"
    thickness: float | None = None

    def __post_init__(self) -> None:
        if self.thickness is not None:
            check.settle(self, thickness=check.number("thickness", self.thickness, 0, 1e6))

    def _objection(self, problem: Problem) -> str | None:
        if objection := not_jackson(problem):
            return objection
        if not jackson_pieces(problem).complete:
            return f"so many queues share the overflow that it needs over {_MOST_PIECES} pieces"
        return None

    def _steer(self, runner: Runner) -> Steering:
        pieces = jackson_pieces(runner.problem)
        unit = pieces.unit_thickness(runner.problem.level)
        tried = (
            [unit * share for share in _THICKNESSES] if self.thickness is None else [self.thickness]
        )
        return best_by_trial(
            runner, (blended(runner.graph, pieces, thickness) for thickness in tried)
        )


def jackson_pieces(problem: Problem, most: int = _MOST_PIECES) -> Pieces:
    roomy = problem.watched & (problem.network._capacities >= problem.level)
    holders = roomy if roomy.any() else problem.watched
    return Pieces.of(problem.network, problem.watched, holders, factor_ceilings(problem), most)


def blended(graph: Graph, pieces: Pieces, thickness: float) -> Steering:
    """Mollifies the pieces. Each is lowered in proportion to the thickness: half by the number of
    queues that it fills, and half by their gradients."""
    z_factors = pieces.gradients[:, pieces.pushed]
    filled = (z_factors > 1e-7) & (z_factors >= z_factors.max(axis=0) - 1e-7)
    offsets = -thickness * (z_factors + pieces.decay * filled).sum(axis=1) / 2
    parameters = {"pieces": len(z_factors), "thickness": thickness}
    return Steering(Blend.of(graph, pieces.gradients, offsets), parameters)


def factor_ceilings(problem: Problem) -> Reals:
    """1 / load, with the servers that are at work on the way to the level."""
    network = problem.network
    servers = working_servers(network, problem.level)
    loads = network._traffic.offered / (network._service_rates * servers)
    return 1 / np.clip(loads, 1e-12, 1)
