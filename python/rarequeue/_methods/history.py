"""The mean history of the runs that reach the rare event."""

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.learned.learner import Learner
from rarequeue._methods.long_run.steered import Brief, MakePilots, SteeredRuns, prepared
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT
from rarequeue._methods.splitting.splitting import Guided
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

_STEPS = 20
_REPLICATIONS = 48
_ERROR = 0.05  # that the pilots tune for
_VARIANCE = 0.1  # of one replication's score


def mean_path(problem: Problem, session: Session) -> tuple[Reals, Reals] | None:
    """The time and each queue's content, at even steps of the importance. None if no run got there.

    The time that a run spends at a step counts by the score of all that descend from it, which is
    its probability together with the rare event.
    """
    make = Learner if Guided()._why_not(problem) else Guided()._pilots
    if (notes := _mean_notes(problem, session, make, itineraries=False)) is None:
        return None
    stays, *sums = notes.reshape(_STEPS, -1).T
    ended, stays[-1] = stays[-1], 0
    seen = np.append(stays[:-1] > 0.02 * stays.max(), ended > 0)
    if not seen.any():
        return None
    weights = np.append(stays[:-1], ended)
    by_queue = np.reshape(sums, (len(problem.network.queues), -1, _STEPS)).sum(axis=1)
    return (np.cumsum(stays) - stays / 2)[seen], by_queue[:, seen] / weights[seen]


def late_stays(problem: Problem, session: Session) -> Reals | None:
    """For each queue, a late customer's mean time of waiting and then of service, until it is late.
    None if no customer was."""
    notes = _mean_notes(problem, session, Learner, itineraries=True)
    return None if notes is None else notes.reshape(len(problem.network.queues), -1, 2).sum(axis=1)


def _mean_notes(
    problem: Problem, session: Session, make: MakePilots, itineraries: bool
) -> Reals | None:
    runs = prepared(problem, session, make, Brief(_ERROR, plain_will_do=False))
    if not isinstance(runs, SteeredRuns):
        return None
    pilots = runs.pilots
    schedule = pilots.sized(min(max(pilots.cost / _VARIANCE, 2e4), 1e7))
    if itineraries:
        schedule = schedule._replace(itineraries=True)
    else:
        width = max(pilots.rise, 1) / _STEPS
        schedule = schedule._replace(genealogy=_core.Genealogy.path, bins=_STEPS, bin_width=width)
    tally = session.run_with(
        pilots.simulate(schedule), _REPLICATIONS, event_limit=EVENT_LIMIT, block_runs=1
    )
    return tally.statistics / tally.overflowed.sum if tally.overflowed.count else None
