"""How a piecewise tilt changes a service law. Each change has one free number: the mean of a
statistic, which is what cross-entropy estimates."""

from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._methods.infinite_server.queue import InfiniteServerQueue
from rarequeue._model.distributions import Lomax


@dataclass(frozen=True)
class _ExponentialTilt:
    """An exponential tilt of the service law. Its statistic is the service time."""

    law: _core.Law

    def shown(self, mean: float) -> dict[str, float]:
        return {"service_theta": self.law.theta_for_mean(mean) if self.law.tiltable else 0.0}

    def lowered(self, mean: float) -> tuple[_core.Law, float, float]:
        theta = self.shown(mean)["service_theta"]
        return self.law.tilted(theta), theta, self.law.cumulant(theta)


@dataclass(frozen=True)
class _AnotherLomax:
    """A Lomax law has no exponential tilt upward. The statistic is log(1 + service / scale), whose
    mean is one over the shape."""

    scale: float

    def shown(self, mean: float) -> dict[str, float]:
        return {"shape": 1 / mean, "scale": self.scale}

    def lowered(self, mean: float) -> tuple[_core.Law, float, float]:
        return _core.lomax(1 / mean, self.scale), 0.0, 0.0


ServiceChange = _ExponentialTilt | _AnotherLomax


def first_change(
    queue: InfiniteServerQueue, left: float, excess: float
) -> tuple[ServiceChange, float]:
    """Returns a change of the law, and its mean statistic. It multiplies by `excess` the odds that
    a service outlasts the time `left`."""
    lasting = queue.law.survival(left)
    wanted = excess * lasting / (1 + (excess - 1) * lasting)
    if isinstance(queue.service, Lomax):
        return _likeliest_lomax(queue.service, left, lasting, wanted)
    law = queue.law
    low, high = 0.0, min(0.999 * law.theta_limit, 10 / law.mean(0))
    for _ in range(20 if law.tiltable and excess > 1 else 0):
        theta = (low + high) / 2
        low, high = (theta, high) if law.tilted(theta).survival(left) < wanted else (low, theta)
    return _ExponentialTilt(law), law.mean(low)


def _likeliest_lomax(
    law: Lomax, left: float, lasting: float, wanted: float
) -> tuple[ServiceChange, float]:
    """The fit to services of which a share `wanted` is censored at `left`."""
    survivals = 1 - (np.arange(400) + 0.5) / 400 * (1 - lasting)
    ended = law.scale * np.expm1(-np.log(survivals) / law.shape)
    scales = law.scale * np.geomspace(1 / 32, 32, 81)
    logs = np.log1p(ended / scales[:, None]).mean(axis=1)
    share_ended = max(1 - wanted, 1e-9)
    means = logs + wanted / share_ended * np.log1p(left / scales)
    best = int(np.argmin(np.log(means * scales) + logs))
    return _AnotherLomax(float(scales[best])), float(means[best])
