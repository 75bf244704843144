"""Sizing and running the populations that answer a question, and learning from trials of them."""

import math
from dataclasses import dataclass
from functools import partial

from rarequeue import _core
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.ratio import as_mean_time, as_probability, read_ratio
from rarequeue._inference.reading import Reading, percent
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding
from rarequeue._methods.particles.atlas import Atlas
from rarequeue._methods.particles.cycles import UNSETTLED, Cycles, survey
from rarequeue._methods.particles.delay_prior import delay_atlas
from rarequeue._methods.particles.learning import learnt
from rarequeue._methods.particles.prior import level_atlas
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._simulation.machine import Machine
from rarequeue._simulation.session import Session, Simulate

FIRST_REPLICATIONS = 64
_TRIAL_REPLICATIONS = 12
_ROUGH_REPLICATIONS = 24
_LEAST_SIZE = 16
_FIRST_SIZE = 96
_LARGEST_SIZE = 2**15
_MOST_TRIALS = 8
_NOTES = 8000
_MOST_EVENTS = 1e7  # to plan for one replication
_EVENT_LIMIT = 2**40
_TUNING_SHARE = 0.5
# A level that a survey reaches this often is simply waited for.
_OFTEN = 12


@dataclass(frozen=True)
class Recipe:
    guided: bool  # otherwise every state is worth the same
    tilting: bool = False
    branching: bool = False
    learning: bool = False
    population: int | None = None


def climb(problem: Problem, goal: Goal, session: Session, recipe: Recipe) -> Finding:
    machine = Machine(problem)
    cycles = None if problem.per_cycle else survey(machine, session)
    if cycles is None and not problem.per_cycle:
        return Finding(_finished(problem, Reading(-math.inf, math.inf, (UNSETTLED,))))
    if cycles and problem.name == "mean-time" and (cycles.passages >= _OFTEN or not recipe.guided):
        plain = machine.guide([machine.plain_piece()])
        simulate: Simulate = partial(_core.run_passages, machine.core, plain, machine.quest(), 16)
        stages: list[Stage] = []
    else:
        climber = _Climber(machine, cycles, session, recipe)
        with session.share_of_time(_TUNING_SHARE):
            climber.tune(goal)
        simulate, stages = climber.simulator(), climber.stages

    def read(tally: _core.Tally) -> Reading:
        reading = read_ratio(tally)
        if recipe.guided and not recipe.branching:
            reading = reading.doubted(*_lone_runs(tally, reading))
        return _finished(problem, reading)

    draw = session.drawer(simulate, event_limit=_EVENT_LIMIT, block_runs=1)
    tally, reading = sample(draw, read, goal, first_batch=FIRST_REPLICATIONS)
    final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
    return Finding(reading, (*stages, final))


def rough_climb(problem: Problem, work: float, session: Session, recipe: Recipe) -> Reading | None:
    """One batch of about that much work, with the first guess of h. None if time runs out."""
    machine = Machine(problem)
    cycles = None if problem.per_cycle else survey(machine, session)
    if cycles is None and not problem.per_cycle:
        return None
    climber = _Climber(machine, cycles, session, recipe)
    climber.size, climber.surplus = _LEAST_SIZE, 4.0
    probe = climber.trial(2)
    if probe.runs < 2:
        return None
    climber.resize(work / _ROUGH_REPLICATIONS / (probe.visits[0] / 2))
    tally = climber.trial(_ROUGH_REPLICATIONS)
    return _finished(problem, read_ratio(tally)) if tally.runs >= 4 else None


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


def variance_wanted(goal: Goal) -> float:
    """Of one replication, relative to its mean: so small that the mean of all is near normal."""
    return min(max(200 * (goal.rel_error or 0.01) ** 2, 0.03), 0.15)


def _finished(problem: Problem, reading: Reading) -> Reading:
    return as_mean_time(reading) if problem.name == "mean-time" else as_probability(reading)


class _Climber:
    def __init__(
        self, machine: Machine, cycles: Cycles | None, session: Session, recipe: Recipe
    ) -> None:
        self.machine, self.cycles, self.session, self.recipe = machine, cycles, session, recipe
        self.size = recipe.population or _FIRST_SIZE
        self.surplus = 1.0  # the runs that set out, for each of the population
        self.factor = 1.0
        self.atlas = self._prior()
        self.stages: list[Stage] = []

    def _prior(self) -> Atlas:
        machine, question = self.machine, self.machine.problem.question
        if not self.recipe.guided:
            return Atlas.flat(machine)
        if isinstance(question, Delay):
            return delay_atlas(machine, question, self.recipe.tilting, self.factor)
        return level_atlas(machine, self.recipe.tilting, self.factor)

    def simulator(self, note_chance: float = 0.0) -> Simulate:
        machine, atlas, cycles = self.machine, self.atlas, self.cycles
        starts = min(math.ceil(self.size * self.surplus), 2**22)
        if cycles is None:
            quest = machine.quest()
        elif machine.problem.long_run:
            window = max(starts / cycles.rate, cycles.warm_up)
            quest, starts = machine.quest(cycles.box, (cycles.warm_up, cycles.warm_up + window)), 1
        else:
            quest = machine.quest(cycles.box, machine.problem.window)
            starts = math.ceil(starts / (1 + cycles.rate * machine.problem.window[1]))
        leg = atlas.leg(machine)
        effort = _core.Effort(
            self.size,
            starts,
            atlas.stages if self.recipe.branching else 1,
            atlas.lowest,
            atlas.highest,
            leg,
            self.recipe.branching,
            atlas.log_ceiling,
            atlas.log_encore,
            atlas.tag_chance,
            note_chance,
            patience=3000.0 * self.size * (leg + 8) if self.recipe.guided else math.inf,
        )
        return partial(_core.run_populations, machine.core, atlas.lowered(machine), quest, effort)

    def tune(self, goal: Goal) -> None:
        """Trials, each of which amends h and the size, until they are a fair part of the work."""
        wanted = variance_wanted(goal)
        probe = self.trial(2)
        events = probe.visits.sum() / 2
        if probe.runs == 2:
            self._balance(probe)
        for done in range(_MOST_TRIALS if probe.runs == 2 else 0):
            legs = _TRIAL_REPLICATIONS * events / (8 + self.atlas.leg(self.machine))
            chance = min(_NOTES / (1 + legs), 1.0) if self.recipe.learning else 0.0
            tally = self.trial(_TRIAL_REPLICATIONS, chance)
            if tally.runs < _TRIAL_REPLICATIONS:
                return
            reading = read_ratio(tally)
            shown = _finished(self.machine.problem, reading)
            level = self.machine.problem.level
            self.stages.append(stage_of(shown, "trial", level, tally.runs, tally.overflowed.count))
            events = tally.visits[0] / tally.runs
            variance = min(reading.rel_error**2 * tally.runs, tally.runs)
            if done < 2 and self._rescaled(reading):
                continue
            self._learn(tally)
            self._balance(tally)
            growth = min(max(variance / wanted, 0.5), 4.0)
            events *= self.resize(min(growth, max(_MOST_EVENTS / events, 0.5)))
            settled = variance <= 4 * wanted or events > _MOST_EVENTS / 2
            if settled and (done or not self.recipe.learning):
                return

    def trial(self, replications: int, note_chance: float = 0.0) -> _core.Tally:
        simulate = self.simulator(note_chance)
        return self.session.run_with(simulate, replications, event_limit=_EVENT_LIMIT, block_runs=1)

    def _rescaled(self, reading: Reading) -> bool:
        """The decay is only a guess behind a capacity, and for a delay under feedback."""
        problem, rarity = self.machine.problem, self.atlas.rarity
        if not self.recipe.learning or rarity < 5 or reading.log_value == -math.inf:
            return False
        rate = self.cycles.rate if self.cycles and problem.name == "mean-time" else 1.0
        ratio = -(reading.log_value - math.log(rate)) / rarity
        rarer = ratio > 1.1 + 3 / rarity and problem.name != "crossing"
        if not (rarer or (problem.name == "delay" and ratio < 0.9 - 4 / rarity)):
            return False
        self.factor *= min(max(ratio, 0.1), 3)
        self.atlas = self._prior()
        return True

    def _learn(self, tally: _core.Tally) -> None:
        if self.recipe.learning and tally.overflowed.count:
            scores, hits = tally.overflowed, tally.curve[0]
            log_unit = scores.log_largest - hits.log_largest + math.log(scores.sum / hits.sum)
            self.atlas = learnt(self.atlas, tally.run_statistics, log_unit)

    def _balance(self, tally: _core.Tally) -> None:
        """Most runs end soon after they set out, so the first stage gets more of them."""
        first = float(tally.run_next_events.sum()) / tally.visits[0]
        if self.recipe.branching and self.atlas.stages > 2:
            self.surplus = min(max(self.surplus * 0.15 / max(first, 1e-3), 1), 256)

    def resize(self, growth: float) -> float:
        before = self.size
        largest = _LARGEST_SIZE if self.recipe.branching else 2**20
        self.size = self.recipe.population or min(max(round(before * growth), _LEAST_SIZE), largest)
        return self.size / before
