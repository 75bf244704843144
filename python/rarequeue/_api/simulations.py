"""Which simulations suit a problem, from the fastest to the most robust."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from rarequeue import _core
from rarequeue._api.candidate import Choice
from rarequeue._inference.stopping import Goal
from rarequeue._methods.asmussen_kroese import AsmussenKroese
from rarequeue._methods.bottleneck import bottlenecks
from rarequeue._methods.crude import Crude
from rarequeue._methods.dynamic_tilts.markov_additive import MarkovAdditive
from rarequeue._methods.dynamic_tilts.reversal import Reversal
from rarequeue._methods.dynamic_tilts.switching import Switching, suits_switching
from rarequeue._methods.long_memory.burst import Burst
from rarequeue._methods.pools.conditional import Conditional, upcrossings
from rarequeue._methods.pools.pool import Pool
from rarequeue._methods.regenerative import Regenerative, cycles_of
from rarequeue._methods.splitting.product_form import ProductForm
from rarequeue._methods.splitting.splitting import Guided, Splitting
from rarequeue._methods.static_tilts.cross_entropy import CrossEntropy
from rarequeue._methods.twisting.twisting import Twisting, planned, suits_twisting
from rarequeue._model.problem import Problem
from rarequeue._model.regeneration import usual_content
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.graph import Graph, lowered_law

# A solve goes first if it is forecast to take at most these seconds. Reversal is as trustworthy as
# a solve, so the quicker of the two goes first. A tilt is less so, and a solve may take longer.
_SOLVE_BEFORE_REVERSAL = 0.03
_SOLVE_BEFORE_TILT = 5.0
_SECONDS_PER_EVENT = 1.5e-8
_MANY_UPCROSSINGS = 10
_FAR_RIVAL = 1.5
_POOR_TILT = 150.0  # the relative variance of a run


def around(solve: list[Choice], forecast: float, problem: Problem, goal: Goal) -> list[Choice]:
    """Returns the simulations and the `solve` in the order in which to try them. `forecast` is the
    seconds that the solve should take."""
    general = problem.extended or noisy_source(problem)
    choices = _for_long_runs if general else _SIMULATIONS.get(problem.name, _for_long_runs)
    simulations = list(choices(problem))
    patience = _SOLVE_BEFORE_TILT
    if isinstance(simulations[0].method, Conditional):
        patience = -1.0
    elif isinstance(simulations[0].method, Reversal):
        network = problem.network
        events = problem.level * network._visits / max(1 - network._traffic.loads.max(), 1e-6) ** 2
        runs = 1 / (goal.rel_error or 0.01) ** 2
        patience = max(_SOLVE_BEFORE_REVERSAL, _SECONDS_PER_EVENT * events * runs)
    if forecast <= patience or not solve:
        return solve + simulations
    return [*(replace(choice, share=min(choice.share, 0.4)) for choice in simulations[:1]), *solve]


def _for_windows(problem: Problem) -> Iterator[Choice]:
    if not Conditional()._why_not(problem):
        if upcrossings(Pool.of(problem))[0] < math.log(_MANY_UPCROSSINGS):
            yield Choice(Conditional(), "nobody waits in this queue, so nothing needs tuning")
        else:
            yield Choice(Crude(), "the level is crossed often in the window")
        return
    objection = Guided()._why_not(problem)
    if not Regenerative()._why_not(problem):
        cycles = cycles_of(problem)
        proven = not Reversal()._why_not(cycles) or len(problem.network.queues) == 1
        if proven or (not problem.network._markov and _one_way(cycles)):
            reason = "the window is made of independent busy cycles"
            yield Choice(
                Regenerative(), reason, checked_by=None if proven else "guided", check_share=0.1
            )
    if objection:
        yield Choice(Crude(), f"guided does not apply: {objection}")
    else:
        yield from _robust()


def _for_cycles(problem: Problem) -> Iterator[Choice]:
    if problem.level <= usual_content(problem):
        yield Choice(Crude(), "the level is no more than the usual content")
    elif not Reversal()._why_not(problem):
        yield Choice(Reversal(), "the network has product form, so nothing needs tuning")
    else:
        if not MarkovAdditive()._why_not(problem):
            yield Choice(
                MarkovAdditive(), "it is proven efficient for the second queue of a tandem"
            )
        elif suits_switching(problem):
            yield Choice(Switching(), "it covers every way in which a tandem can fill", 0.5)
        elif _one_way(problem):
            reason = "one queue is by far the likeliest to fill, so one tilt serves"
            if len(problem.network.queues) == 1:
                yield Choice(CrossEntropy(), reason, 0.1)
            else:
                yield Choice(CrossEntropy(), reason, 0.1, "guided", _POOR_TILT, check_share=0.1)
        yield from _robust()


def _one_way(problem: Problem) -> bool:
    """Whether one queue is so much the likeliest to fill that a static tilt serves. Another queue
    spoils the tilt if it reaches two thirds of the level as easily."""
    network = problem.network
    plain = problem.watched.all() and (network._capacities >= problem.level).all()
    if not plain or (network._servers > 1).any() or CrossEntropy()._why_not(problem):
        return False
    return len(bottlenecks(Graph(network), problem, within=_FAR_RIVAL)) == 1


def _for_long_runs(problem: Problem) -> Iterator[Choice]:
    if noisy_source(problem):
        if objection := Burst()._why_not(problem):
            yield Choice(Crude(), f"burst does not apply: {objection}")
        else:
            yield Choice(Burst(), "it follows the bursts of self-similar traffic")
        return
    if objection := Guided()._why_not(problem):
        yield Choice(Crude(), f"guided does not apply: {objection}")
        return
    if not Reversal()._why_not(problem):
        yield Choice(Reversal(), "the network has product form, so nothing needs tuning", 0.5)
    if not ProductForm()._why_not(problem):
        reason = "what an arriving customer finds is known, so no run has to build a backlog"
        yield Choice(ProductForm(), reason, 0.95, "splitting")
    if not AsmussenKroese()._why_not(problem):
        yield Choice(AsmussenKroese(), "a long wait comes from one very long service", 0.1)
    if not isinstance(plan := planned(problem), str) and suits_twisting(plan):
        # Only a tilt can miss a way to the event, and no theorem covers one of a heavy tail.
        light = all(map(_is_light, map(lowered_law, problem.network._laws)))
        checked_by: Literal["guided"] | None = None if light or not plan.tilted else "guided"
        reason = (
            "the tilt that builds a station's backlog is known"
            if plan.tilted
            else "a long stay comes from the customer's own services"
        )
        yield Choice(Twisting(), reason, 0.95, checked_by, check_share=0.03, bounded=True)
    yield from _robust()


def _is_light(law: _core.Law) -> bool:
    return law.tiltable or math.isfinite(law.longest)


def _robust() -> Iterator[Choice]:
    yield Choice(
        Guided(), "it serves any network, and mends a poor tilt by splitting", 0.95, "splitting"
    )
    yield Choice(Splitting(), "it does not depend on a good tilt", checked_by="guided")


_SIMULATIONS = {"overflow": _for_cycles, "crossing": _for_windows}
