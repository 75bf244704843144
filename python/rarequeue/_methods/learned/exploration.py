"""Finding the ways to the event, by pushing each observable in turn to rare values.

A wave that scores also gives a first guess of h: its rate of scoring, over each particle's weight.
No constant here can change an estimate's mean.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._methods.learned.steps import Floats, Steps
from rarequeue._methods.learned.waves import Waves
from rarequeue._simulation.session import Session

_USUAL_STARTS, _USUAL_RUNS = 256, 4
# The particles for the measure's own observable, and for each of the others.
_FIRST_POPULATION, _LATER_POPULATION = 80, 32
_THICK_POPULATIONS = (160, 400)
_PER_NAT = 8  # the most particles for each unit of minus the log of the event's chance
_CLEARLY_MORE = 3.0  # of the log rate of scoring
# An age can be pushed for ever. So a wave is thinned once it has made as many events as the first
# waves that scored, and at least this many.
_LEAST_BUDGET = 3e6
_AT_ONCE = 3  # observables
_IN_FULL = 14  # more than so many share the room for their steps
_MOST_PUSHED, _MOST_READ = 40, 96  # observables
# An observable is not pushed, or not even read, if an earlier one is so closely correlated with it.
_ALIKE, _SAME = 0.85, 0.9995
_NEGLIGIBLE = 12.0  # a wave whose log rate of scoring is this far below the best is not kept
_BEYOND_LONGEST, _BEYOND_SHORTEST = 1.2, 3.3  # times the steps of those waves
POPULATION = 1  # the observable. Like the measure's own, which is 0, it is a total.
_TIME_LEFT = 2  # the observable, where an episode has a horizon
_UNUSUAL = 0.005  # the share of the plain states that lie above an observable's usual range
_LATE = 0.25  # the share of them that are nearest to the horizon
_THINNED = 7  # one of so many rows serves for a scale


class ScoringWaves(NamedTuple):
    """The steps of waves that scored. For each row: its wave's log score in one event, and its
    particle's log share of the wave's weight."""

    steps: Steps
    log_rates: Reals
    log_shares: Reals


class Exploration:
    def __init__(self, waves: Waves) -> None:
        self._waves = waves
        self.shortest_step, self.channels = waves.shortest_step, waves.channels
        self.scoring: list[ScoringWaves] = []
        self.usual: Floats = np.zeros((0, 0), np.float32)  # the observables of plain runs
        self.pushed = [0]
        # Of the wave that has scored most: its log score in one event, its step, and what it
        # pushed.
        self.log_rate, self.step = -math.inf, waves.step
        self._best, self._least_tail = 0, 1e-280
        self._budget = math.inf

    def run(self, session: Session) -> None:
        waves = self._waves
        starts_only = waves.ensemble(waves.design(_USUAL_STARTS))._replace(soft_budget=1e-9)
        self.usual = waves.pilot(starts_only, _USUAL_RUNS, session)[1].observables
        seen = self._push([0], _FIRST_POPULATION, session)
        if session.expired:
            return
        seen = np.concatenate([self.usual, seen[::_THINNED]])
        others = [each for each in self._distinct(seen, self.usual, _ALIKE, _MOST_PUSHED) if each]
        self.pushed += others
        for first in range(0, len(others), _AT_ONCE):
            self._push(others[first : first + _AT_ONCE], _LATER_POPULATION, session)
        # For a very rare event, a wave of few particles may never score, or may find only a quick
        # and unlikely path. So larger waves follow, for as long as they score clearly more.
        for population in _THICK_POPULATIONS:
            before = self.log_rate
            if session.expired or population > -_PER_NAT * math.log(self._least_tail):
                return
            self._push([self._best] if self.scoring else self.pushed[:2], population, session)
            if self.log_rate < before + _CLEARLY_MORE:
                return

    def take_scoring(self) -> Iterator[ScoringWaves]:
        """Gives them up one by one, since they take much memory."""
        while self.scoring:
            yield self.scoring.pop(0)

    @property
    def seen(self) -> Floats:
        sampled = [own.steps.observables[::_THINNED] for own in self.scoring]
        return np.concatenate([self.usual, *sampled])

    def usual_bounds(self, read: Integers) -> Floats:
        """The top of the usual range of those observables and the pushed ones, and else inf."""
        # A slow clock would stay above its bound for longer than any particle is followed.
        bounded = np.intersect1d([*read, *self.pushed], range(self._waves.of_customers))
        samples = [self.usual]
        if self._waves.has_horizon:
            # A backlog that is usual soon after an incident, or a full start, is not usual later.
            bounded, left = bounded[bounded != _TIME_LEFT], self.usual[:, _TIME_LEFT]
            samples.append(self.usual[left <= np.quantile(left, _LATE)])
        share = 1 - min(_UNUSUAL, 0.5 / len(bounded))
        tops = [np.quantile(own[:, bounded], share, axis=0, method="higher") for own in samples]
        bounds = np.full(self.usual.shape[1], np.inf, np.float32)
        bounds[bounded] = np.min(tops, axis=0)
        if self._waves.remembers_period:
            # Likewise the backlog of a busy step is not usual after that step, and it may last into
            # the next period.
            bounds[POPULATION] = min(bounds[POPULATION], np.median(self.usual[:, POPULATION]))
        return bounds

    @property
    def telling(self) -> Integers:
        """The observables that are worth reading."""
        seen = self.seen
        return np.array(self._distinct(seen, seen, _SAME, _MOST_READ), np.int64)

    def are_details(self, read: Integers) -> Flags:
        """The way to a long stay or a failure shows in the observables of the whole network, so the
        others only refine it. Any other event has no such summary."""
        return (read >= self._waves.of_network) & self.channels.of_stays

    @property
    def longest_step(self) -> float:
        """Where h looks flat, nothing in the fit limits a step. But a way to the event that takes
        less than one step would be lost, so the waves that scored set a limit."""
        medians, highs = np.transpose(
            [
                np.quantile(own.steps.events[own.steps.waves == wave], [0.5, 0.8])
                for own in self.scoring
                for wave in np.unique(own.steps.waves)
            ]
        )
        # A wave whose step is one event would have taken a shorter one if it could.
        shortest = 1 + _BEYOND_SHORTEST * (float(medians.min()) - 1)
        return _BEYOND_LONGEST * min(float(highs.max()), shortest)

    def _push(self, observables: list[int], population: int, session: Session) -> Floats:
        """Pushes each twice: once from a short step, and once from a long one."""
        waves, observables = self._waves, np.repeat(observables, 2).tolist()
        ensemble = waves.ensemble(waves.design(population))._replace(
            defended=observables, least_tail=self._least_tail, soft_budget=self._budget
        )
        share = min(_IN_FULL / len(self.pushed), 1) if population == _LATER_POPULATION else 1
        tally, steps = waves.pilot(ensemble, len(observables), session, share)
        if steps.scores.any():
            self._budget = min(self._budget, max(tally.events, _LEAST_BUDGET))
            self._keep(steps, observables)
        return steps.observables

    def _keep(self, steps: Steps, observables: list[int]) -> None:
        totals = steps.by_wave(np.where(steps.generations == 0, steps.log_weights, -np.inf))
        lengths = np.ones(len(totals))
        np.maximum.at(lengths, steps.waves, steps.generations)
        shares = steps.log_weights - np.maximum(totals, -1e300)[steps.waves]
        scoring = np.where(steps.scores > 0, shares - np.log(lengths)[steps.waves], -np.inf)
        rates = steps.by_wave(scoring + np.log(steps.scores / steps.events + 1e-300))
        if rates[best := int(rates.argmax())] > self.log_rate:
            self.log_rate, self._best = float(rates[best]), observables[best % len(observables)]
            self.step = float(np.median(steps.events[steps.waves == best]))
            self._least_tail = min(0.1 * math.exp(steps.by_wave(scoring)[best]), 0.01)
        self.scoring = [
            ScoringWaves(own.only(kept), log_rates[kept], log_shares[kept])
            for own, log_rates, log_shares in (*self.scoring, (steps, rates[steps.waves], shares))
            if (kept := log_rates > self.log_rate - _NEGLIGIBLE).any()
        ]

    def _distinct(self, seen: Floats, compared: Floats, alike: float, most: int) -> list[int]:
        """The observables that vary in the states `seen`, but for those that repeat an earlier one
        in those `compared`. Of too many, it takes those that have moved furthest from the first
        states."""
        spreads = seen.std(axis=0, dtype=float)
        varying = np.flatnonzero(spreads > 1e-5 * seen.mean(axis=0))
        if len(varying) > 4 * most:
            first = seen[:_USUAL_STARTS, varying]
            moved = spreads[varying] / (first.std(axis=0) + 1e-3 * spreads[varying])
            moved[varying < self._waves.of_network] = np.inf
            varying = np.sort(varying[np.argsort(-moved, kind="stable")[:most]])
        with np.errstate(invalid="ignore", divide="ignore"):
            repeats = np.atleast_2d(np.corrcoef(compared[:, varying].T))
        kept: list[int] = []
        for index in range(len(varying)):
            # A total may be correlated with one queue in the usual states, and with another where
            # it is pushed. So it rules out only the observables that are the same as it.
            if not (
                repeats[index, kept] > np.where(varying[kept] > POPULATION, alike, _SAME)
            ).any():
                kept.append(index)
        return [int(each) for each in varying[kept[:most]]]
