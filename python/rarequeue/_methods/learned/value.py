"""The value network and its fit. It gives ln h, the length of a step, and the tilt.

h is fitted by the gamma deviance, whose minimum is the conditional mean at any scale. So is the
rate at which ln h changes, which sets the step. The tilt is fitted by cross-entropy: each channel's
events are regressed on its exposure, as Poisson counts, with each step weighted by the score that
it leads to. Nothing here can change an estimate's mean.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._methods.learned.steps import Floats

BATCH = 256
_ROWS_AT_ONCE = 1024
_LEAST_UNITS = np.where(np.arange(_core.UNITS) > _core.LINEAR_UNITS, 0, -np.inf).astype(np.float32)
_DECAY = 0.05  # of the weights, so that an observable which tells nothing adds no noise
# Beyond these gaps in the logs, a return or a step pulls no harder.
_LARGEST_GAP, _LARGEST_STEP_GAP = 2.5, 4.5
_SQUARED_SHARE = 0.05  # of the squared gap in the loss, which pulls where h is far too high
_STEP_SHARE = 0.3  # of the step's loss
_STEADY_GAIN = 2.0  # of ln h, above which the rate of descent is lowered
_TILTS = (-4.0, 8.0)  # the range of a log multiplier


class Weights(NamedTuple):
    """The core's ValueNetwork."""

    observables: Integers
    scales: Floats
    hidden: Floats
    outputs: Floats
    lowest: Reals
    highest: Reals

    @classmethod
    def flat(cls, channels: int, step: float) -> "Weights":
        """h is 1 everywhere, and nothing is tilted."""
        zeros = np.zeros((channels + 2, _core.UNITS), np.float32)
        fixed = np.array([0, math.log(step), *[0] * channels])
        return cls(np.zeros(0, np.int64), zeros[0, :0], zeros[0], zeros, fixed, fixed)


class Examples(NamedTuple):
    """Steps, by the inputs of the states in which they began."""

    inputs: Floats
    log_returns: Floats
    log_one_step_returns: Floats
    log_steps: Floats  # the length that each suggests
    accounts: Floats


class Value:
    def __init__(
        self,
        observables: Integers,
        usual: Floats,
        seen: Floats,
        exposures: Floats,
        log_range: tuple[float, float],
        steps: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        """Reads those `observables`, and takes its scales from the `usual` states, all those
        `seen`, and the channels' mean `exposures`. ln h is kept within `log_range`, and the events
        of a step within `steps`."""
        self._observables, self.log_range = observables, log_range
        own, typical = seen[:, observables], usual[:, observables]
        self._scales = np.maximum(typical.mean(0) + 2 * typical.std(0), 0.1 * own.std(0))
        raw = self._raw_inputs(seen)
        # An input that is seldom other than 0, such as a rare phase, must not be huge when it is.
        self._centres, self._spreads = raw.mean(0), np.maximum(raw.std(0), raw.max(0) / 3 + 1e-30)
        self._centres[-1], self._spreads[-1] = 0, 1
        self._offsets = np.zeros(2 + len(exposures), np.float32)
        self._offsets[:2] = log_range[0], math.log(max(steps))
        self._log_shortest = math.log(steps[0])
        # An output of 1 is a good part of the range of ln h, or one standard deviation of a count.
        depth = max((log_range[1] - log_range[0]) / 8, 1)
        self._gains = np.append([depth, 0.5], 1 / np.sqrt(1 + exposures)).astype(np.float32)
        inputs = raw.shape[1]
        self._table = np.zeros((inputs + len(self._gains), _core.UNITS), np.float32)
        self._hidden, self._outputs = self._table[:inputs], self._table[inputs:]
        self._hidden[:] = rng.normal(0, inputs**-0.5, self._hidden.shape)
        self._hidden[-1] = rng.normal(0, 0.5, _core.UNITS)
        self._means, self._squares = np.zeros_like(self._table), np.full_like(self._table, 1e-4)

    def _raw_inputs(self, observables: Floats) -> Floats:
        """The last input is always 1."""
        own = observables[:, self._observables]
        inputs = np.ones((len(own), 2 * own.shape[1] + 1), np.float32)
        inputs[:, 0:-1:2], inputs[:, 1::2] = own, own / (own + self._scales)
        return inputs

    def inputs(self, observables: Floats) -> Floats:
        inputs = self._raw_inputs(observables)
        inputs -= self._centres
        inputs /= self._spreads
        return inputs

    def _units(self, inputs: Floats) -> Floats:
        units: Floats = inputs @ self._hidden
        np.maximum(units, _LEAST_UNITS, out=units)
        units[:, 0] = 1
        return units

    def evaluate(self, inputs: Floats) -> tuple[Reals, Reals]:
        """Returns ln h, and the log of the step."""
        parts = [
            self._units(inputs[first : first + _ROWS_AT_ONCE]) @ self._outputs[:2].T
            for first in range(0, len(inputs), _ROWS_AT_ONCE)
        ]
        logs, steps = (np.concatenate(parts) * self._gains[:2] + self._offsets[:2]).T.astype(float)
        return np.clip(logs, *self.log_range), np.clip(steps, self._log_shortest, self._offsets[1])

    def imitate(self, inputs: Floats, targets: Floats, rate: float) -> None:
        """Fits ln h and the log of the step to rough guesses of them, by least squares."""

        def slopes(found: Floats, rows: slice) -> None:
            found[:, :2], found[:, 2:] = (found[:, :2] - targets[rows]) / 3, 0

        self._descend(inputs, slopes, rate)

    def improve(self, examples: Examples, rate: float) -> None:
        multipliers, events, exposures = np.moveaxis(examples.accounts, 2, 0)
        # Under the tilt that was used, this has a mean of 0. As a control variate it removes the
        # noise of the counts, all the more as that tilt nears the best.
        surprises = events - multipliers * exposures
        most = 30 / self._gains[2:]

        def slopes(found: Floats, rows: slice) -> None:
            gaps = examples.log_returns[rows] - found[:, 0]
            led_to = examples.log_one_step_returns[rows] - found[:, 0]
            excess = found[:, 1] - examples.log_steps[rows]
            tilts = np.exp(np.minimum(np.maximum(found[:, 2:], _TILTS[0]), _TILTS[1]))
            misfits = tilts * exposures[rows] - events[rows]
            misfits *= np.exp(np.minimum(led_to, _LARGEST_GAP))[:, None]
            found[:, 0] = 1 - np.exp(np.minimum(gaps, _LARGEST_GAP)) - _SQUARED_SHARE * gaps
            found[:, 1] = _STEP_SHARE * np.expm1(np.minimum(excess, _LARGEST_STEP_GAP))
            found[:, 2:] = np.minimum(np.maximum(misfits + surprises[rows], -most), most)

        # The noise of the descent must stay well below 1 in ln h, however wide its range is.
        self._descend(examples.inputs, slopes, rate * min(_STEADY_GAIN / float(self._gains[0]), 1))

    def _descend(
        self, inputs: Floats, slopes: Callable[[Floats, slice], None], rate: float
    ) -> None:
        """One pass of Adam over the inputs, which must be in random order. `slopes` replaces the
        outputs for those rows by the loss's derivatives."""
        gradient, hidden = np.zeros_like(self._table), len(self._hidden)
        for first in range(0, len(inputs) - BATCH + 1, BATCH):
            rows = slice(first, first + BATCH)
            units = self._units(inputs[rows])
            found = (units @ self._outputs.T) * self._gains + self._offsets
            slopes(found, rows)
            found *= self._gains / BATCH
            back = (found @ self._outputs) * (units > _LEAST_UNITS)
            np.matmul(inputs[rows].T, back, out=gradient[:hidden])
            np.matmul(found.T, units, out=gradient[hidden:])
            self._hidden[:-1] *= 1 - rate * _DECAY
            self._means += 0.1 * (gradient - self._means)
            self._squares += 0.01 * (gradient * gradient - self._squares)
            self._table -= rate * self._means / (np.sqrt(self._squares) + 1e-6)

    def weights(self, tilted: bool) -> Weights:
        hidden = self._hidden / self._spreads[:, None]
        hidden[-1] -= self._centres @ hidden
        outputs = self._outputs * self._gains[:, None]
        outputs[:, 0] += self._offsets
        tilts = [_TILTS if tilted else (0, 0)] * (len(outputs) - 2)
        bounds = np.array([self.log_range, (self._log_shortest, self._offsets[1]), *tilts])
        return Weights(self._observables, self._scales, hidden, outputs, *bounds.T)
