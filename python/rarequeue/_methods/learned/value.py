"""The value network, which gives ln h, the length of a step, and the tilt.

This has the scales of its inputs and outputs. `cpp/learned/descent.hpp` fits it. Nothing here can
change an estimate's mean.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._methods.learned.steps import Floats

_DECAY = 0.05  # of the weights, so that an observable which tells nothing adds no noise
# A network that leans on each service's own observables can learn by chance that one service never
# leads to the event. It then sends no particle that way, and so never learns better.
_DETAIL_DECAY = 4.0
_STEADY_GAIN = 2.0  # of ln h, above which the rate of descent is lowered
_LEAST_SINGULAR = 1e-3  # share of the largest singular value, below which inputs count as redundant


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


def _raw_inputs(own: Floats, scales: Floats) -> Floats:
    """Two inputs for each observable, and a last one that is always 1."""
    inputs = np.ones((len(own), 2 * own.shape[1] + 1), np.float32)
    inputs[:, 0:-1:2], inputs[:, 1::2] = own, own / (own + scales)
    return inputs


class Examples(NamedTuple):
    """Steps, by the inputs of the states in which they began."""

    inputs: Floats
    # The logs of the return, of the return of one step, of the length that the step suggests, and
    # of its likelihood ratio.
    targets: Floats
    accounts: Floats


class Value:
    def __init__(
        self,
        observables: Integers,
        are_details: Flags,
        usual: Floats,
        seen: Floats,
        exposures: Floats,
        log_range: tuple[float, float],
        steps: tuple[float, float],
        rng: np.random.Generator,
        channels: _core.Channels,
        kernel: str,
    ) -> None:
        """Reads those `observables`, and takes its scales from the `usual` states, all those
        `seen`, and the channels' mean `exposures`. ln h is kept within `log_range`, and the events
        of a step within `steps`. It leans less on the observables that `are_details`."""
        self._observables, self.log_range = observables, log_range
        own, typical = seen[:, observables], usual[:, observables]
        self._scales = np.maximum(typical.mean(0) + 2 * typical.std(0), 0.1 * own.std(0))
        raw = _raw_inputs(own, self._scales)
        # An input that is seldom other than 0, such as a rare phase, must not be huge when it is.
        self._centres, self._spreads = raw.mean(0), np.maximum(raw.std(0), raw.max(0) / 3 + 1e-30)
        self._centres[-1], self._spreads[-1] = 0, 1
        self._offsets = np.zeros(2 + len(exposures), np.float32)
        self._offsets[:2] = log_range[0], math.log(max(steps))
        self._log_shortest = math.log(steps[0])
        # The outputs are scaled so that 1 is an eighth of the range of ln h, or changes a channel's
        # events by one standard deviation.
        depth = max((log_range[1] - log_range[0]) / 8, 1)
        self._gains = np.append([depth, 0.5], 1 / np.sqrt(1 + exposures)).astype(np.float32)
        inputs = raw.shape[1]
        weights = np.zeros((inputs + len(self._gains), _core.UNITS))
        weights[:inputs] = rng.normal(0, inputs**-0.5, (inputs, _core.UNITS))
        weights[inputs - 1] = rng.normal(0, 0.5, _core.UNITS)
        decays = np.append(np.repeat(np.where(are_details, _DETAIL_DECAY, _DECAY), 2), 0)
        self._begin = partial(
            _core.Descent,
            decays=decays,
            gains=self._gains,
            offsets=self._offsets,
            channels=channels,
            kernel=kernel,
        )
        self._descent = self._begin(weights)

    def adopt(self, other: Weights, states: Floats) -> None:
        """Starts from a network that was fitted to a similar problem. That one may read other
        observables on other scales, so its units are matched in those states by least squares."""
        sums = _raw_inputs(states[:, other.observables], other.scales) @ other.hidden
        hidden = np.linalg.lstsq(self.inputs(states), sums, rcond=_LEAST_SINGULAR)[0]
        outputs = other.outputs.copy()
        outputs[:, 0] -= self._offsets
        self._descent = self._begin(np.vstack([hidden, outputs / self._gains[:, None]]))

    def inputs(self, observables: Floats) -> Floats:
        inputs = _raw_inputs(observables[:, self._observables], self._scales)
        inputs -= self._centres
        inputs /= self._spreads
        return inputs

    def evaluate(self, inputs: Floats) -> tuple[Reals, Reals]:
        """Returns ln h, and the log of the step."""
        logs, steps = self._descent.evaluate(inputs)
        logs.clip(*self.log_range, out=logs)
        return logs, steps.clip(self._log_shortest, self._offsets[1], out=steps)

    def imitate(self, inputs: Floats, targets: Floats, order: Integers, rate: float) -> None:
        """Fits ln h and the log of the step to rough guesses of them, by least squares."""
        self._descent.descend(inputs, targets, None, order, rate)

    def improve(self, examples: Examples, order: Integers, rate: float) -> None:
        # The noise of the descent must stay well below 1 in ln h, however wide its range is.
        rate *= min(_STEADY_GAIN / float(self._gains[0]), 1)
        self._descent.descend(*examples, order, rate)

    def weights(self, tilted: bool) -> Weights:
        hidden, outputs = np.split(
            self._descent.weights.reshape(-1, _core.UNITS), [len(self._spreads)]
        )
        hidden /= self._spreads[:, None]
        hidden[-1] -= self._centres @ hidden
        outputs *= self._gains[:, None]
        outputs[:, 0] += self._offsets
        tilts = [_core.TILT_RANGE if tilted else (0, 0)] * (len(outputs) - 2)
        bounds = np.array([self.log_range, (self._log_shortest, self._offsets[1]), *tilts])
        return Weights(self._observables, self._scales, hidden, outputs, *bounds.T)
