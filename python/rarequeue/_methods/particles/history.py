"""The mean path of the runs that come to the rare event."""

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._inference.stopping import Goal
from rarequeue._methods.particles.climb import Setting
from rarequeue._methods.particles.climber import EVENT_LIMIT, Climber, Recipe
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

_STEPS = 20
_REPLICATIONS = 48
_NUMBERS = 3e6  # that the notes may hold


def mean_path(problem: Problem, session: Session) -> tuple[Reals, Reals] | None:
    """The time and each queue's content, at even steps of the progress. None if no run got there.

    A noted state counts by the score of all that descended from it, which is its probability
    together with the rare event.
    """
    recipe = Recipe(True, tilting=True, branching=True, learning=True)
    if (setting := Setting.of(problem, session, recipe)) is None:
        return None
    climber = Climber(setting.machine, setting.cycles, session, recipe, setting.finish)
    with session.share_of_time(0.5):
        climber.tune(Goal(0.05))
    width, probe = 5 + len(problem.network.queues), climber.trial(2)
    legs = 1 + _REPLICATIONS * probe.visits.sum() / 2 / (8 + climber.atlas.leg(setting.machine))
    simulate = climber.simulator(min(_NUMBERS / width / legs, 1), note_contents=True)
    tally = session.run_with(simulate, _REPLICATIONS, event_limit=EVENT_LIMIT, block_runs=1)
    notes = tally.run_statistics.reshape(-1, width)
    # Once a customer is tagged, the progress is no longer that of the contents.
    notes = notes[(notes[:, 0] == 0) & np.isfinite(notes[:, 3])]
    if not len(notes):
        return None
    scores = tally.overflowed
    shares = np.exp(notes[:, 3] - scores.log_largest) / scores.sum
    steps = np.minimum(notes[:, 1] / climber.atlas.highest * _STEPS, _STEPS - 1).astype(int)
    masses, stays = (np.bincount(steps, shares * each, _STEPS) for each in (1, notes[:, 4]))
    sums = np.array([np.bincount(steps, shares * each, _STEPS) for each in notes[:, 5:].T])
    seen = masses > 1e-3 * masses.max()
    return (np.cumsum(stays) - stays / 2)[seen], sums[:, seen] / masses[seen]
