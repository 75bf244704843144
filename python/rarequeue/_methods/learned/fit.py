"""Fitting the value network to the steps that have been taken, by temporal differences.

No constant here can change an estimate's mean.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals, log_sum
from rarequeue._methods.learned.exploration import POPULATION, Exploration
from rarequeue._methods.learned.steps import Floats, Steps
from rarequeue._methods.learned.value import Examples, Value, Weights
from rarequeue._simulation.session import Session

MARKING = 0.25  # the most chance that an inspection is marked
_LOG_FLOOR = math.log(0.03)  # of h, as a share of the mean score of a step
_LOG_LEAST = -680.0  # that a double can hold, with room for a weight
_SWEEPS, _RATE = 5, 0.015
_EXPLORED_SHARE = 0.25  # of the examples, so that no way to the event is forgotten
_PILOTS_KEPT = 2
_AS_RARE = 0.25  # of the range of ln h, by which a similar problem's floor may differ
_MATCHED = 2000  # the most states in which its network is matched
_MOST_OFFERS = 8.0
# The log of the number of steps for which an exploring wave stays near any one state.
_LOG_STAY = 4.0
# A step is long enough once it has this many events, plus one for each customer. Observing and
# copying the state then add little to its cost.
_AMPLE_STEP = 40.0
_LARGEST_MOVE = 4.0  # of ln h, that counts toward the step's length


class _Data(NamedTuple):
    steps: Steps
    inputs: Floats
    usual_rows: Integers
    log_shares: Reals  # each row's weight, for one step of the main run
    scored: Reals  # all that each step which scored has led to


class Fit:
    def __init__(
        self,
        found: Exploration,
        batches: int,
        memory: float,
        start: Weights | None,
        session: Session,
    ) -> None:
        """Each sweep learns from so many `batches` of examples. `memory` is the Ensemble's. It
        begins with the network `start` of a similar problem, if that is about as rare."""
        self._rng, self._threads = (rng := session.generator()), session.threads
        self._examples, self.memory = batches * _core.BATCH, memory
        # The events of a step, the log of its mean score, and ln h, all in the usual states.
        self.step, self.log_usual = found.step, 0.0
        # How many starts the main run offers for each particle. It is the root mean square of their
        # weight times h, over its mean.
        self.offers = 1.0
        self.log_score = found.log_rate + math.log(found.step)
        read, floor, self._longest = found.telling, self._log_floor, found.longest_step
        exposures = np.concatenate(
            [own.steps.accounts[own.steps.starts :, :, 2] for own in found.scoring]
        ).mean(0)
        highest = max(own.steps.scores.max() for own in found.scoring)
        log_range = floor, max(math.log(highest) + 3, floor + 1)
        seen = found.seen
        ample = _AMPLE_STEP + float(np.median(seen[:, POPULATION]))
        self.value = Value(
            read,
            found.are_details(read),
            found.usual,
            seen,
            exposures,
            log_range,
            (found.shortest_step, max(self._longest, ample)),
            rng,
            found.channels,
            session.kernel,
        )
        self._usual_inputs = self.value.inputs(found.usual)
        self.usual = found.usual_bounds(read)
        self._usual_is_usual = (found.usual <= self.usual).all(axis=1)
        guesses = np.concatenate([own.log_rates - own.log_shares for own in found.scoring])
        self._explored = [
            self._data(own.steps, own.log_shares - _LOG_STAY) for own in found.take_scoring()
        ]
        self._pilots: list[_Data] = []

        if start and abs(start.lowest[0] - floor) < _AS_RARE * (log_range[1] - floor):
            self.value.adopt(start, seen[:: len(seen) // _MATCHED + 1])
            self._note_usual()
        else:
            self._imitate(np.clip(guesses + math.log(found.step), *log_range))
            self._sweep()

    def _imitate(self, guesses: Reals) -> None:
        """Takes a guess of ln h for each row of the exploration."""
        lengths = np.log(np.concatenate([data.steps.events for data in self._explored]))
        targets = np.column_stack([guesses, guesses, lengths, np.zeros_like(lengths)]).astype(
            np.float32
        )
        ends = np.cumsum([len(data.steps) for data in self._explored])
        for rate in (0.03, 0.02, 0.01):
            rows = np.sort(self._rng.integers(ends[-1], size=self._examples // 2))
            parts = zip(
                self._explored, np.split(rows, rows.searchsorted(ends[:-1])), ends, strict=True
            )
            inputs = np.concatenate([data.inputs[own - end] for data, own, end in parts])
            self.value.imitate(inputs, targets[rows], self._rng.permutation(len(rows)), rate)

    def add(self, steps: Steps, log_score: float, stood_for: float, whole: bool) -> None:
        """Learns from a pilot whose starts stood for so many steps. It has found that score in all,
        or more if it is not `whole`."""
        log_score -= math.log(stood_for)
        log_shares = steps.log_weights - math.log(stood_for / (steps.waves.max() + 1))
        if log_score > -math.inf:
            self.log_score = max(log_score, self.log_score - 2 * whole)
        self._pilots = [*self._pilots, self._data(steps, log_shares)][-_PILOTS_KEPT:]
        self._sweep()

    @property
    def _log_floor(self) -> float:
        return max(self.log_score + _LOG_FLOOR, _LOG_LEAST)

    def _data(self, steps: Steps, log_shares: Reals) -> _Data:
        usual = np.flatnonzero((steps.observables <= self.usual).all(axis=1))
        # The inputs take the place of the observables, whose memory is then free.
        bare = replace(steps, observables=steps.observables[:0].copy())
        scored = bare.returns(np.zeros(len(steps)), np.ones(len(steps)))[steps.scores > 0]
        return _Data(bare, self.value.inputs(steps.observables), usual, log_shares, scored)

    def _sweep(self) -> None:
        parts = [(self._explored, _EXPLORED_SHARE if self._pilots else 1.0)]
        parts += [(self._pilots, 1 - _EXPLORED_SHARE)]
        counts = [
            (data, math.ceil(self._examples * share * len(data.steps) / rows))
            for part, share in parts
            for rows in [sum(len(data.steps) for data in part)]
            for data in part
        ]
        # h is bounded by what steps have really led to, since its errors would feed on themselves.
        scored = np.concatenate([data.scored for data, _ in counts])
        top = math.log(np.quantile(scored, 0.95) + 1e-300) + 0.5
        with ThreadPoolExecutor(min(self._threads, len(counts))) as pool:
            each = pool.map if self._threads > 1 else map
            for sweep in range(_SWEEPS):
                self._note_usual()
                self.value.log_range = self._log_floor, max(top, self._log_floor + 1)
                offsets = self._rng.random(len(counts))
                found = each(self._examples_of, *zip(*counts, strict=True), offsets)
                examples = Examples(*map(np.concatenate, zip(*found, strict=True)))
                order = self._rng.permutation(len(examples.inputs))
                self.value.improve(examples, order, _RATE * (1 - sweep / _SWEEPS) ** 1.5)
        self._note_usual()

    def _note_usual(self) -> None:
        logs, log_steps = self.value.evaluate(self._usual_inputs)
        self.log_usual, step = float(np.median(logs)), float(1 / np.exp(-log_steps).mean())
        self._log_flat = log_sum(logs[self._usual_is_usual]) - math.log(len(logs))
        marking = self._marking(logs, log_steps) * self._usual_is_usual
        worths = marking * np.exp(logs - logs.max()) + 1e-300
        worths /= worths.mean()
        self.offers = min(float(np.sqrt(np.mean(worths**2))), _MOST_OFFERS)
        self.log_score, self.step = self.log_score + math.log(step / self.step), step

    def _marking(self, logs: Reals, log_steps: Reals) -> Reals:
        longest = np.maximum(self.memory * np.exp(-log_steps), 1)
        return np.asarray(MARKING / np.minimum(1 + np.exp(logs - self.log_usual), longest))

    def _examples_of(self, data: _Data, count: int, offset: float) -> Examples:
        steps = data.steps
        logs, log_steps = self.value.evaluate(data.inputs)
        # A step that was longer than it would be now stands for several inspections.
        usual, unmarked = data.usual_rows, np.ones(len(steps))
        inspections = np.minimum(steps.events[usual] * np.exp(-log_steps[usual]), 0.8 / MARKING)
        unmarked[usual] -= inspections * self._marking(logs[usual], log_steps[usual])
        # No particle can expect to score more than its whole wave. Without that bound the noise of
        # h adds up along a long way, until h is flat and the particles no longer climb.
        importances = np.exp(np.minimum(logs, self.log_score - data.log_shares))
        rows, floor = steps.sample(logs, count, offset), math.exp(self._log_floor)
        returns = np.log(steps.returns(importances, unmarked)[rows] + floor)
        one_step = np.log(steps.one_step_returns(importances, unmarked, rows) + floor)
        # On the paths that score, ln h is to change by about 1 in a step.
        gains, log_ratios = one_step - logs[steps.parents[rows]], np.log(steps.ratios[rows])
        moves = np.clip(gains - log_ratios, -_LARGEST_MOVE, _LARGEST_MOVE)
        change = np.exp(np.minimum(gains, _LARGEST_MOVE)) * moves**2 + 0.01
        # Near the usual states h can look flat, though a quick path to the event starts there. So
        # in those states a step is no longer than the exploration's.
        height = np.maximum(logs[steps.parents[rows]] - self._log_flat, 0)
        change = np.maximum(change, steps.events[rows] / self._longest * np.exp(-height / 2))
        lengths = np.log(steps.events[rows] / change)
        targets = np.column_stack([returns, one_step, lengths, log_ratios]).astype(np.float32)
        inputs = data.inputs.take(steps.parents[rows], axis=0)
        return Examples(inputs, targets, steps.accounts.take(rows, axis=0))
