"""Sizing the populations that climb to a rare event, and learning from trials of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.ratio import read_ratio
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.particles.atlas import Atlas
from rarequeue._methods.particles.cycles import Cycles
from rarequeue._methods.particles.delay_prior import delay_atlas
from rarequeue._methods.particles.learning import learnt
from rarequeue._methods.particles.loop_prior import SHARES, goes_round, loop_atlas
from rarequeue._methods.particles.prior import level_atlas
from rarequeue._methods.particles.waits import wait_table
from rarequeue._model.questions import Delay
from rarequeue._simulation.machine import Machine
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.session import Session

EVENT_LIMIT = 2**40
_TRIAL_REPLICATIONS = 12
_ROUGH_REPLICATIONS = 24
_LEAST_SIZE, _FIRST_SIZE, _LARGEST_SIZE = 16, 96, 2**15
_MOST_TRIALS = 8
_NOTES = 8000
_BOOST, _MOST_BOOST = 0.8, 8
_PLAIN_SHARE = 0.12  # of the climb's work
_STEADY_WINDOW = 40  # warm-ups
_MOST_EVENTS = 1e7  # to plan for one replication


@dataclass(frozen=True)
class Recipe:
    guided: bool  # otherwise every state is worth the same
    tilting: bool = False
    branching: bool = False
    learning: bool = False
    population: int | None = None


def variance_wanted(goal: Goal) -> float:
    """Of one replication, relative to its mean: so small that the mean of all is near normal."""
    if goal.runs:
        return min(max(goal.runs / 2500, 0.03), 3.0)
    return min(max(200 * (goal.rel_error or 0.01) ** 2, 0.03), 0.15)


class Climber:
    def __init__(
        self,
        machine: Machine,
        cycles: Cycles | None,
        session: Session,
        recipe: Recipe,
        finish: Callable[[Reading], Reading],
    ) -> None:
        self.finish = finish
        self.machine, self.cycles, self.session, self.recipe = machine, cycles, session, recipe
        self.size = recipe.population or _FIRST_SIZE
        self.surplus = 1.0  # the runs that set out, for each of the population
        self.climb_work = 0.0  # for each of the population
        self.costs: Reals = np.zeros(0)  # of each stage, without its boost
        self.looping = recipe.guided and goes_round(machine.problem)
        self.factor = SHARES[2] if self.looping else 1.0  # on the decays
        self.rarity: float | None = None
        self.waits = wait_table(machine) if recipe.branching else None
        self.atlas = self._prior()
        self.stages: list[Stage] = []

    def _prior(self) -> Atlas:
        machine, question = self.machine, self.machine.problem.question
        if not self.recipe.guided:
            return Atlas.flat(machine)
        if isinstance(question, Delay) and self.looping:
            return loop_atlas(machine, question.over, self.recipe.tilting, self.factor, self.rarity)
        if isinstance(question, Delay):
            return delay_atlas(machine, question, self.recipe.tilting, self.factor, self.waits)
        return level_atlas(machine, self.recipe.tilting, self.factor)

    def simulator(self, note_chance: float = 0.0, note_contents: bool = False) -> Simulate:
        machine, atlas, cycles = self.machine, self.atlas, self.cycles
        starts, thinning = self._starts(), 1.0
        if cycles is None:
            quest = machine.quest()
        elif machine.problem.long_run:
            window = self._window(cycles)
            quest = machine.quest(cycles.box, (cycles.warm_up, cycles.warm_up + window))
            starts, thinning = 1, window / self._least_window(cycles)
        else:
            quest = machine.quest(cycles.box, machine.problem.window)
            starts = math.ceil(starts / (1 + cycles.rate * machine.problem.window[1]))
        leg = atlas.leg(machine)
        effort = _core.Effort(
            self.size,
            starts,
            thinning,
            self._boosts().tolist(),
            atlas.lowest,
            atlas.highest,
            leg,
            atlas.stride(machine),
            self.recipe.branching,
            atlas.log_ceiling,
            atlas.log_encore,
            atlas.tag_chance,
            note_chance,
            note_contents,
            patience=3000.0 * self.size * (leg + 8) if self.recipe.guided else math.inf,
            wait_chances=atlas.wait_chances,
        )
        return partial(_core.run_populations, machine.core, atlas.lowered(machine), quest, effort)

    def _boosts(self) -> Reals:
        """A stage that costs little gets a larger population, by the root of how little."""
        stages = self.atlas.stages if self.recipe.branching else 1
        if len(self.costs) != stages or stages < 4:
            return np.ones(stages)
        costs = np.convolve(np.pad(self.costs[1:], 1, "edge"), np.ones(3) / 3, "valid") + 1e-9
        usual = (costs**1.5).sum() / costs.sum()
        return np.append(1, np.clip(_BOOST * usual / np.sqrt(costs), 1, _MOST_BOOST))

    def _starts(self) -> int:
        return min(math.ceil(self.size * self.surplus), 2**22)

    def _least_window(self, cycles: Cycles) -> float:
        return max(self._starts() / cycles.rate, cycles.warm_up)

    def _window(self, cycles: Cycles) -> float:
        """The rate of cycles varies from window to window. Where the climb is dear, a longer one
        that sends out only some of its cycles is a cheap way to be rid of that."""
        affordable = _PLAIN_SHARE * self.climb_work * self.size / cycles.events_per_time
        steady = min(_STEADY_WINDOW * cycles.warm_up, affordable)
        return max(self._least_window(cycles), steady)

    def tune(self, goal: Goal) -> None:
        """Trials, each of which amends h and the size, until they are a fair part of the work."""
        wanted = variance_wanted(goal)
        if self.looping:
            self._choose_share()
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
            shown = self.finish(reading)
            level = self.machine.problem.level
            self.stages.append(stage_of(shown, "trial", level, tally.runs, tally.overflowed.count))
            events = tally.visits.sum() / tally.runs
            variance = min(reading.rel_error**2 * tally.runs, tally.runs)
            if done >= 2 and not any(stage.overflows for stage in self.stages):
                self.resize(_FIRST_SIZE / self.size)
                return
            if done < 2 and self._rescaled(reading):
                continue
            self._balance(tally)
            self._learn(tally)
            growth = min(max(variance / wanted, 0.1 if goal.runs else 0.5), 4.0)
            events *= self.resize(min(growth, max(_MOST_EVENTS / events, 0.5)))
            settled = variance <= 4 * wanted or events > _MOST_EVENTS / 2
            if settled and (done or not self.recipe.learning):
                return

    def rough(self, work: float) -> _core.Tally:
        """One batch of about that much work, with no tuning."""
        self.size, self.surplus = _LEAST_SIZE, 4.0
        probe = self.trial(2)
        if probe.runs < 2:
            return probe
        self.resize(work / _ROUGH_REPLICATIONS / (probe.visits.sum() / 2))
        return self.trial(_ROUGH_REPLICATIONS)

    def trial(self, replications: int, note_chance: float = 0.0) -> _core.Tally:
        simulate = self.simulator(note_chance)
        return self.session.run_with(simulate, replications, event_limit=EVENT_LIMIT, block_runs=1)

    def _choose_share(self) -> None:
        """Every share has the same mean, so the best is that whose unlucky runs score the most."""
        lows, best = [], -math.inf
        for self.factor in SHARES:
            self.atlas = self._prior()
            tally = self.trial(_TRIAL_REPLICATIONS)
            logs = np.sort(tally.run_log_weights)[: _TRIAL_REPLICATIONS // 2]
            lows.append((int(np.isfinite(logs).sum()), logs[np.isfinite(logs)].sum()))
            if (best := max(best, read_ratio(tally).log_value)) > -math.inf:
                self.rarity = max(-best, 1)
        self.factor = SHARES[lows.index(max(lows))]
        self.atlas = self._prior()

    def _rescaled(self, reading: Reading) -> bool:
        """The decay is only a guess behind a capacity, and for a delay under feedback."""
        problem, rarity = self.machine.problem, self.atlas.rarity
        if not self.recipe.learning or self.looping or rarity < 5 or reading.log_value == -math.inf:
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
        scores, hits = tally.overflowed, tally.curve[0]
        if self.recipe.learning and not self.looping and scores.count and hits.count:
            log_unit = scores.log_largest - hits.log_largest + math.log(scores.sum / hits.sum)
            self.atlas = learnt(self.atlas, tally.run_statistics, log_unit)

    def _balance(self, tally: _core.Tally) -> None:
        """Most runs end soon after they set out, so the first stage gets more of them."""
        if not self.recipe.branching:
            return
        self.costs = tally.visits / self._boosts()
        plain, cycles = 0.0, self.cycles
        if cycles and self.machine.problem.long_run:
            plain = (cycles.warm_up + self._window(cycles)) * cycles.events_per_time
        whole, first = tally.visits.sum() / tally.runs, tally.visits[0] / tally.runs
        plain = min(plain, 0.9 * first)
        self.climb_work = (whole - plain) / self.size
        if self.atlas.stages > 2:
            share = (first - plain) / (whole - plain)
            self.surplus = min(max(self.surplus * 0.15 / max(share, 1e-3), 1), 256)

    def resize(self, growth: float) -> float:
        before = self.size
        largest = _LARGEST_SIZE if self.recipe.branching else 2**20
        self.size = self.recipe.population or min(max(round(before * growth), _LEAST_SIZE), largest)
        return self.size / before
