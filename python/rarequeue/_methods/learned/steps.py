"""The steps that a pilot's particles took, and the score that each has led to."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rarequeue import _core
from rarequeue._arrays import Flags, Integers, Reals

Floats: TypeAlias = NDArray[np.float32]

# A row of the core's begins with so many numbers: how many rows earlier its parent is, and then
# those from `generations` to `log_weights` below.
_FIELDS = 7
# The weight of a particle's children in its return, against the importance of its own state.
_TRACE = 0.97
# A step is sampled in proportion to its part in its generation's worth, kept within these bounds.
_LEAST_WORTH, _MOST_WORTH = 0.3, 10.0


def row_width(observables: int, channels: int) -> int:
    return _FIELDS + observables + 3 * channels


@dataclass(frozen=True)
class Steps:
    """A row for each start and for each step, in the order of their generations. A row's
    `observables` are those of the state in which it ends."""

    waves: Integers
    parents: Integers  # a start is its own
    generations: Integers
    events: Reals  # the mean length of such a step
    scores: Reals
    ratios: Reals  # of likelihood
    goes_on: Flags
    log_weights: Reals
    observables: Floats
    # By channel: the multiplier, the events, and the events that the model would have expected.
    accounts: Floats

    @classmethod
    def of(cls, numbers: Reals, observables: int, channels: int) -> "Steps":
        rows = numbers.reshape(-1, row_width(observables, channels))
        order = np.argsort(rows[:, 1].astype(np.int32), kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        first = rows[order, :_FIELDS].T
        back, generations, events, scores, ratios, goes_on, log_weights = first
        waves = np.cumsum(np.diff((rows[:, 1] == 0).astype(int), prepend=0) > 0) - 1
        rest = rows[:, _FIELDS:].astype(np.float32)
        return cls(
            waves[order],
            places[order - back.astype(np.int64)],
            generations.astype(np.int64),
            events,
            scores,
            ratios,
            goes_on > 0,
            log_weights,
            rest[order, :observables],
            rest[order, observables:].reshape(len(order), channels, 3),
        )

    def __len__(self) -> int:
        return len(self.parents)

    def only(self, kept: Flags) -> "Steps":
        """Those rows, which must make up whole waves."""
        own = {field.name: getattr(self, field.name)[kept] for field in fields(self)}
        return Steps(**own | {"parents": (np.cumsum(kept) - 1)[own["parents"]]})

    def by_wave(self, logs: Reals) -> Reals:
        """The log of each wave's sum of exp(logs)."""
        top = np.full(self.waves.max() + 1, -1e300)
        np.maximum.at(top, self.waves, logs)
        with np.errstate(divide="ignore"):
            return top + np.log(np.bincount(self.waves, np.exp(logs - top[self.waves])))

    @cached_property
    def starts(self) -> int:
        return int(np.searchsorted(self.generations, 1))

    @cached_property
    def _cohorts(self) -> tuple[Integers, Integers, Reals]:
        """A cohort is the steps of one generation of one wave. This is the cohort of each step, the
        size of each cohort, and the log of the weight with which each step began."""
        own = slice(self.starts, None)
        cohorts = self.generations[own] * (self.waves.max() + 1) + self.waves[own]
        return cohorts, np.bincount(cohorts), self.log_weights[own] - np.log(self.ratios[own])

    @cached_property
    def _traces(self) -> tuple[Reals, Reals]:
        """The share of each row's return that is the importance of its own end, and the share that
        each of its children's returns has."""
        children = np.bincount(self.parents[self.starts :], minlength=len(self))
        return 1 - _TRACE * (children > 0), _TRACE / np.maximum(children, 1)

    def sample(self, log_importances: Reals, count: int, offset: float) -> Integers:
        """Picks steps, and most often those whose particles would now matter most. An importance
        that is too high in some state then corrects itself there. The sample is systematic, with
        that uniform `offset`."""
        cohorts, sizes, log_weights = self._cohorts
        logs = log_weights + log_importances[self.parents[self.starts :]]
        worth = np.exp(np.maximum(logs - logs.max(), -600))
        worth *= (sizes / np.maximum(np.bincount(cohorts, worth), 1e-300))[cohorts]
        sums = np.cumsum(np.minimum(worth, _MOST_WORTH) + _LEAST_WORTH)
        places = (np.arange(count) + offset) * sums[-1] / count
        return self.starts + np.searchsorted(sums[:-1], places)

    def one_step_returns(self, importances: Reals, unmarked: Reals, rows: Integers) -> Reals:
        """Those steps' scores and the importance of their ends, times their likelihood ratios."""
        ahead = self.goes_on[rows] * unmarked[rows] * importances[rows]
        return self.ratios[rows] * (self.scores[rows] + ahead)

    def returns(self, importances: Reals, unmarked: Reals) -> Reals:
        """The same for all, where a state's importance is mostly replaced by the mean return of the
        steps that began there. These are the returns of TD(lambda)."""
        own, of_child = self._traces
        kept = self.ratios * self.goes_on * unmarked
        first = self.ratios * self.scores + kept * own * importances
        return _core.passed_back(first, self.parents, kept * of_child)
