"""Which simulations suit a problem, from the fastest to the most robust."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from rarequeue._api.candidate import Checker, Choice
from rarequeue._inference.stopping import Goal
from rarequeue._methods.asmussen_kroese import AsmussenKroese
from rarequeue._methods.base import Method
from rarequeue._methods.bottleneck import bottlenecks
from rarequeue._methods.crude import Crude
from rarequeue._methods.dynamic_tilts.markov_additive import MarkovAdditive
from rarequeue._methods.dynamic_tilts.reversal import Reversal
from rarequeue._methods.dynamic_tilts.switching import Switching, suits_switching
from rarequeue._methods.infinite_server.conditional import Conditional, upcrossings
from rarequeue._methods.infinite_server.queue import InfiniteServerQueue
from rarequeue._methods.long_memory.burst import Burst
from rarequeue._methods.regenerative import Regenerative, cycles_of
from rarequeue._methods.splitting.limits import is_made_by_hand
from rarequeue._methods.splitting.product_form import ProductForm
from rarequeue._methods.splitting.splitting import Guided, Splitting
from rarequeue._methods.static_tilts.cross_entropy import CrossEntropy
from rarequeue._methods.twisting.twisting import Twisting, planned, suits_twisting
from rarequeue._model.problem import Problem
from rarequeue._model.questions import QUESTIONS
from rarequeue._model.regeneration import usual_content
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.graph import Graph, lowered_law

# A solve goes first if it is forecast to take at most these seconds. Reversal is as trustworthy as
# a solve, so the quicker of the two goes first. A tilt is less so, and a solve may take longer.
_SOLVE_BEFORE_REVERSAL = 0.03
_SOLVE_BEFORE_TILT = 5.0
_SOLVE_BEFORE_PLAIN = 0.3  # which is mostly the time to load the solver
_SECONDS_PER_EVENT = 1.5e-8
_MANY_UPCROSSINGS = 10
_FAR_RIVAL = 1.5
_SLOW = 4e7  # events, which take about as long as splitting needs to learn
# The events that plain runs make in a second of a solve, and in the least time that a method takes.
_SOLVE_EVENTS, _QUICK_START = 2e7, 4e6
_STARTS = {"guided": 1e7, "splitting": 1e7}
# The particles of an incident go all the way to its end, so the least that splitting takes is that
# of so many plain runs, at one event for each visit.
_LEARNING_EPISODES = 1e5
_POOR_TILT = 150.0  # the relative variance of a run


@dataclass(frozen=True)
class Row:
    """It fits if its method takes the problem, and `suits` it. The fields from `share` on are those
    of a `Choice`."""

    questions: Sequence[str]
    method: Method
    reason: str | Callable[[Problem], str]
    suits: Callable[[Problem], bool] = lambda problem: True
    # Whether no later row is tried after it.
    last: bool = False
    share: float = Choice.share
    checked_by: Checker | None = None
    most_variance: float = math.inf
    most_events: float = math.inf
    check_share: float = Choice.check_share
    bounded: bool = False

    def choice(self, problem: Problem) -> Choice | None:
        if (
            problem.name not in self.questions
            or self.method._why_not(problem)
            or not self.suits(problem)
        ):
            return None
        reason = self.reason if isinstance(self.reason, str) else self.reason(problem)
        budget = self.share, self.checked_by, self.most_variance, self.most_events
        start = _STARTS.get(self.method.name, _QUICK_START) + _STARTS.get(self.checked_by or "", 0)
        if problem.name == "incident":
            visits = float(problem.network._traffic.offered.sum()) * problem.window[1]
            start = max(start, _LEARNING_EPISODES * visits)
        start *= problem.network._event_cost
        return Choice(
            self.method, reason, *budget, self.check_share, self.bounded, plain_events=start
        )


def around(solve: list[Choice], forecast: float, problem: Problem, goal: Goal) -> list[Choice]:
    """Returns the simulations and the `solve` in the order in which to try them. `forecast` is the
    seconds that the solve should take."""
    simulations = []
    for row in TABLE:
        if choice := row.choice(problem):
            simulations.append(choice)
            if row.last:
                break
    allowed = _SOLVE_BEFORE_TILT
    if isinstance(simulations[0].method, Conditional):
        allowed = -1.0
    elif isinstance(simulations[0].method, Reversal):
        network = problem.network
        events = problem.level * network._visits / max(1 - network._traffic.loads.max(), 1e-6) ** 2
        runs = 1 / (goal.rel_error or 0.01) ** 2
        allowed = max(_SOLVE_BEFORE_REVERSAL, _SECONDS_PER_EVENT * events * runs)
    events = _SOLVE_EVENTS * forecast * (forecast > _SOLVE_BEFORE_PLAIN)
    solve = [replace(choice, plain_events=events) for choice in solve]
    if forecast <= allowed or not solve:
        choices = solve + simulations
    else:
        choices = [*(replace(c, share=min(c.share, 0.4)) for c in simulations[:1]), *solve]
    # Plain runs are not tried beside the others in two cases. The methods for a busy cycle of basic
    # queues need no tuning, and a plain run of a mean time could last for ever.
    tunes = (problem.has_rules or not problem.per_cycle) and problem.name != "mean-time"
    plain = isinstance(simulations[0].method, Crude | Burst | Conditional)
    if goal.rel_error and tunes and not plain:
        choices.append(Choice(Crude(), _COMMON, bounded=True, beside=True))
    return choices


def _is_usual(problem: Problem) -> bool:
    return not problem.has_rules and problem.level <= usual_content(problem)


def _seldom_crossed(problem: Problem) -> bool:
    return upcrossings(InfiniteServerQueue.of(problem))[0] < math.log(_MANY_UPCROSSINGS)


def _has_proven_cycles(problem: Problem) -> bool:
    return len(problem.network.queues) == 1 or not Reversal()._why_not(cycles_of(problem))


def _has_one_way_cycles(problem: Problem) -> bool:
    return not (_has_proven_cycles(problem) or problem.network._markov) and _one_way(
        cycles_of(problem)
    )


def _switches(problem: Problem) -> bool:
    return bool(MarkovAdditive()._why_not(problem)) and suits_switching(problem)


def _tilts_one_way(problem: Problem) -> bool:
    """Whether a static tilt serves, and no proven one that depends on the state does."""
    return (
        bool(MarkovAdditive()._why_not(problem))
        and not suits_switching(problem)
        and _one_way(problem)
    )


def _one_way(problem: Problem) -> bool:
    """Whether one queue is so much the likeliest to fill that a static tilt serves. Another queue
    spoils the tilt if it reaches two thirds of the level as easily."""
    network = problem.network
    plain = problem.watched.all() and (network._capacities >= problem.level).all()
    if not plain or (network._servers > 1).any() or CrossEntropy()._why_not(problem):
        return False
    return len(bottlenecks(Graph(network), problem, within=_FAR_RIVAL)) == 1


def _twists(problem: Problem, proven: bool) -> bool:
    """Whether twisting suits the problem, and is `proven` for it or not. It is proven if it needs
    no tilt, or if no law has a heavy tail."""
    if isinstance(plan := planned(problem), str) or not suits_twisting(plan):
        return False
    laws = map(lowered_law, problem.network._laws)
    return proven == (
        not plan.tilted or all(law.tiltable or law.longest < math.inf for law in laws)
    )


def _has_second_method(problem: Problem) -> bool:
    return is_made_by_hand(problem) and not Guided()._why_not(problem)


def _why_twisting(problem: Problem) -> str:
    if isinstance(plan := planned(problem), str) or plan.tilted:
        return "the tilt that builds a station's backlog is known"
    return "a long stay comes from the customer's own services"


_ALL = tuple(QUESTIONS)
_CYCLE, _WINDOW, _TWISTED = ("overflow",), ("crossing",), ("tail", "loss", "delay")
_PRODUCT_FORM = "the network has product form, so nothing needs tuning"
_CYCLES = "the window is made of independent busy cycles"
_ONE_WAY = "one queue is by far the likeliest to fill, so one tilt serves"
_COMMON = "it is common enough for plain runs"
_LEARNS = "it learns the ways to the event, in any model"

# The rows that fit are tried in this order. The manual's page on methods has the same table.
TABLE = (
    Row(("tail", "loss"), Burst(), "it follows the bursts of self-similar traffic", last=True),
    Row(
        _ALL,
        Crude(),
        lambda problem: f"burst does not apply: {Burst()._why_not(problem)}",
        lambda problem: bool(noisy_source(problem)),
        last=True,
    ),
    Row(_CYCLE, Crude(), "the level is no more than the usual content", _is_usual, last=True),
    Row(_CYCLE, Reversal(), _PRODUCT_FORM, last=True),
    Row(_CYCLE, MarkovAdditive(), "it is proven efficient for the second queue of a tandem"),
    Row(
        _CYCLE, Switching(), "it covers every way in which a tandem can fill", _switches, share=0.5
    ),
    Row(
        _CYCLE,
        CrossEntropy(),
        _ONE_WAY,
        lambda problem: len(problem.network.queues) == 1 and _tilts_one_way(problem),
        share=0.1,
    ),
    Row(
        _CYCLE,
        CrossEntropy(),
        _ONE_WAY,
        lambda problem: len(problem.network.queues) > 1 and _tilts_one_way(problem),
        share=0.1,
        checked_by="guided",
        most_variance=_POOR_TILT,
        check_share=0.1,
    ),
    Row(
        _WINDOW,
        Conditional(),
        "nobody waits in this queue, so nothing needs tuning",
        _seldom_crossed,
        last=True,
    ),
    Row(
        _WINDOW,
        Crude(),
        "the level is crossed often in the window",
        lambda problem: not Conditional()._why_not(problem),
        last=True,
    ),
    Row(_WINDOW, Regenerative(), _CYCLES, _has_proven_cycles),
    Row(
        _WINDOW, Regenerative(), _CYCLES, _has_one_way_cycles, checked_by="guided", check_share=0.1
    ),
    Row(("tail", "mean-time"), Reversal(), _PRODUCT_FORM, share=0.5),
    Row(
        ("delay",),
        ProductForm(),
        "what an arriving customer finds is known, so no run has to build a backlog",
        share=0.95,
        checked_by="splitting",
    ),
    Row(("delay",), AsmussenKroese(), "a long wait comes from one very long service", share=0.1),
    Row(
        _TWISTED, Twisting(), _why_twisting, partial(_twists, proven=True), share=0.95, bounded=True
    ),
    Row(
        _TWISTED,
        Twisting(),
        _why_twisting,
        partial(_twists, proven=False),
        share=0.95,
        checked_by="guided",
        check_share=0.03,
        bounded=True,
    ),
    Row(
        _ALL,
        Guided(),
        "it serves any network, and mends a poor tilt by splitting",
        is_made_by_hand,
        share=0.95,
        checked_by="splitting",
        most_events=_SLOW,
    ),
    Row(
        _ALL,
        Splitting(),
        _LEARNS,
        _has_second_method,
        last=True,
        share=0.95,
        checked_by="guided",
    ),
    Row(_ALL, Splitting(), _LEARNS, share=0.95, checked_by="splitting"),
)
