"""Answering a question by independent populations of runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rarequeue import _core
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.ratio import as_first_in_window, as_mean_time, as_probability, read_ratio
from rarequeue._inference.reading import Reading, percent
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding
from rarequeue._methods.particles.climber import EVENT_LIMIT, Climber, Recipe
from rarequeue._methods.particles.cycles import UNSETTLED, Cycles, survey
from rarequeue._model.problem import Problem
from rarequeue._model.questions import MeanTime
from rarequeue._simulation.machine import Machine
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.session import Session

FIRST_REPLICATIONS = 64
# In a window this many times as long as a climb, the crossings are taken for a Poisson process.
_LONG_WINDOW = 500
_TUNING_SHARE = 0.5
# A level that a survey reaches this often is simply waited for.
_OFTEN = 12


def climb(problem: Problem, goal: Goal, session: Session, recipe: Recipe) -> Finding:
    setting = Setting.of(problem, session, recipe)
    if setting is None:
        return Finding(_finished(problem, Reading(-math.inf, math.inf, (UNSETTLED,))))
    machine, cycles = setting.machine, setting.cycles
    if cycles and problem.name == "mean-time" and (cycles.passages >= _OFTEN or not recipe.guided):
        plain = machine.guide([machine.plain_piece()])
        simulate: Simulate = partial(_core.run_passages, machine.core, plain, machine.quest(), 16)
        stages: list[Stage] = []
    else:
        climber = Climber(machine, cycles, session, recipe, setting.finish)
        with session.share_of_time(_TUNING_SHARE):
            climber.tune(goal)
        simulate, stages = climber.simulator(), climber.stages

    def read(tally: _core.Tally) -> Reading:
        reading = read_ratio(tally)
        if recipe.guided and not recipe.branching:
            reading = reading.doubted(*_lone_runs(tally, reading))
        return setting.finish(reading)

    draw = session.drawer(simulate, event_limit=EVENT_LIMIT, block_runs=1)
    tally, reading = sample(draw, read, goal, first_batch=FIRST_REPLICATIONS)
    final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
    return Finding(reading, (*stages, final))


def rough_climb(problem: Problem, work: float, session: Session, recipe: Recipe) -> Reading | None:
    """One batch of about that much work, with the first guess of h. None if time runs out."""
    setting = Setting.of(problem, session, recipe)
    if setting is None:
        return None
    tally = Climber(setting.machine, setting.cycles, session, recipe, setting.finish).rough(work)
    return setting.finish(read_ratio(tally)) if tally.runs >= 4 else None


@dataclass(frozen=True)
class Setting:
    machine: Machine
    cycles: Cycles | None
    finish: Callable[[Reading], Reading]  # from the score per unit to the answer

    @classmethod
    def of(cls, problem: Problem, session: Session, recipe: Recipe) -> "Setting | None":
        """None if time runs out before the network has settled."""
        machine, finish = Machine(problem), partial(_finished, problem)
        if problem.per_cycle:
            return cls(machine, None, finish)
        if (cycles := survey(machine, session)) is None:
            return None
        after, by = problem.window
        climbing = cycles.warm_up * (1 + problem.level / 10)
        rare = recipe.guided and not cycles.passages
        if problem.name == "crossing" and rare and by - after > _LONG_WINDOW * climbing:
            rates = Problem(problem.network, MeanTime(problem.level, watch=problem.question.watch))
            length = by - after
            finish = partial(
                as_first_in_window, before=after, length=length, least_error=climbing / length
            )
            return cls(Machine(rates), cycles, finish)
        return cls(machine, cycles, finish)


def _lone_runs(tally: _core.Tally, reading: Reading) -> list[str]:
    """A replication is a sum over many cycles, which hides how uneven their weights are."""
    if not tally.curve or not tally.curve[0].count:
        return []
    share = 1 / tally.curve[0].sum
    if share < 0.3 * reading.rel_error:
        return []
    return [
        f"One cycle holds {percent(share)} of the weight, so the tilt fits this network poorly and "
        "the true value may lie well above the interval. Use method guided."
    ]


def _finished(problem: Problem, reading: Reading) -> Reading:
    return as_mean_time(reading) if problem.name == "mean-time" else as_probability(reading)
