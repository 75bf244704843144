"""Laws that are made of exponential phases."""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._model.bursty import MMPP
from rarequeue._model.distributions import Distribution


@dataclass(frozen=True)
class Phases:
    """A time starts in phase i with `start[i]`, and after it goes on to i + 1 with `onward[i]`.

    Under a `modulation`, `start` is the law of the phase at time 0, and an arrival keeps the phase.
    """

    start: tuple[float, ...]
    rates: tuple[float, ...]
    onward: tuple[float, ...]
    modulation: MMPP | None = None

    @classmethod
    def of(cls, law: Distribution) -> "Phases | None":
        """None if the law is not of phase type. Phases that are never reached are left out."""
        if isinstance(law, MMPP):
            rates = law._switches.sum(axis=1) + law.rates
            return cls(tuple(law._shares.tolist()), tuple(rates.tolist()), (0.0,) * len(rates), law)
        family, parameters = law._family()
        if family == "hyperexponential":
            probs, means = zip(*(p for p in zip(*parameters, strict=True) if p[0]), strict=True)
            start = tuple(chance / math.fsum(probs) for chance in probs)
            return cls(start, tuple(1 / mean for mean in means), (0.0,) * len(means))
        if family == "gamma" and float(parameters[0]).is_integer():
            k = int(parameters[0])
            family, parameters = "coxian", ((k / law.mean,) * k, (1.0,) * (k - 1))
        if family != "coxian":
            return None
        rates, onward = parameters[0], (*parameters[1], 0.0)
        size = onward.index(0.0) + 1
        return cls((1.0,) + (0.0,) * (size - 1), tuple(rates[:size]), onward[:size])

    def __len__(self) -> int:
        return len(self.rates)

    @property
    def switches(self) -> Reals:
        """The rate from each phase to each other."""
        if self.modulation:
            return self.modulation._switches
        return np.diag(np.multiply(self.rates, self.onward)[:-1], k=1)

    @property
    def ends(self) -> Reals:
        """The rate at which each phase ends the time."""
        if self.modulation:
            return np.array(self.modulation.rates)
        return np.multiply(self.rates, np.subtract(1, self.onward))

    @property
    def after_arrival(self) -> Reals:
        """The law of a source's phase just after one of its arrivals."""
        weights = np.array(self.start) * (self.ends if self.modulation else 1)
        return weights / weights.sum()

    def states_by_customers(self, servers: float, most: int) -> Reals:
        """How many states a queue has with 0, 1, ... `most` customers."""
        customers = np.arange(1, most + 1)
        growth = np.where(customers <= servers, (customers + len(self) - 1) / customers, 1)
        logs = np.minimum(np.cumsum(np.log(growth)), 100)
        return np.append(1.0, np.round(np.exp(logs)))
