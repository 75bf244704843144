"""The mean history of the runs that reach the rare event."""

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._methods.learned.learner import Learner
from rarequeue._methods.long_run.steered import Brief, MakePilots, SteeredRuns, prepared
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT
from rarequeue._methods.splitting.splitting import Guided
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

_STEPS, _BLUR = 20, 1.5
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
    steps = np.flatnonzero(stays > 0.02 * stays.max())
    by_queue = np.reshape(sums, (len(problem.network.queues), -1, _STEPS)).sum(axis=1)
    times = (np.cumsum(stays) - stays / 2)[steps]
    contents = _smoothed(steps, times, by_queue[:, steps] / stays[steps])
    if ended > 0:
        return np.append(times, stays.sum()), np.column_stack([contents, by_queue[:, -1] / ended])
    return (times, contents) if len(steps) else None


def _smoothed(steps: Integers, times: Reals, contents: Reals) -> Reals:
    """Which of two steps a state falls into is an accident of the lattice. So each point is read
    from a straight line through those around it."""
    near = np.exp(-(((steps[:, None] - steps) / _BLUR) ** 2) / 2)
    near /= near.sum(axis=1, keepdims=True)
    offsets = times - (centres := near @ times)[:, None]
    slopes = (times - centres) / ((near * offsets**2).sum(axis=1) + 1e-300)
    smooth: Reals = np.maximum(contents @ (near * (1 + slopes[:, None] * offsets)).T, 0)
    return smooth


def late_stays(problem: Problem, session: Session) -> tuple[Reals, Reals] | None:
    """For each queue, the mean time for which a late or failed request waited and was served. Then
    for each call, the time that went to its timers, and the share of those requests that it failed.
    None if there was no such request."""
    if (notes := _mean_notes(problem, session, Learner, itineraries=True)) is None:
        return None
    stays, calls = np.split(notes.reshape(-1, 2), [len(problem.network._buffers)])
    return stays.reshape(len(problem.network.queues), -1, 2).sum(axis=1), calls


def _mean_notes(
    problem: Problem, session: Session, make: MakePilots, itineraries: bool
) -> Reals | None:
    runs = prepared(problem, session, make, Brief(_ERROR, plain_will_do=False))
    if not isinstance(runs, SteeredRuns):
        return None
    pilots = runs.pilots
    design = pilots.sized(min(max(pilots.cost / _VARIANCE, 1e5), 1e7))
    if itineraries:
        design = design._replace(itineraries=True)
    else:
        width = max(pilots.rise, 1) / _STEPS
        design = design._replace(genealogy=_core.Genealogy.path, bins=_STEPS, bin_width=width)
    tally = session.run_with(
        pilots.simulate(design), _REPLICATIONS, event_limit=EVENT_LIMIT, block_runs=1
    )
    return tally.statistics / tally.overflowed.sum if tally.overflowed.count else None
