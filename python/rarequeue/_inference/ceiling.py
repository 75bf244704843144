"""Showing that a value lies far above a ceiling, from a few estimates with no sound error bar.

Each unbiased estimate multiplies a stake by the mean of 1 and its ratio to the ceiling. Were the
value at or below the ceiling, the stake would ever grow k-fold with a chance of 1 / k at most
(Ville's inequality), whatever the law of the estimates.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rarequeue._arrays import log_sum
from rarequeue._inference.reading import Reading

_LOG_ODDS = math.log(50)


@dataclass
class Ceiling:
    log_height: float = math.inf
    _logs: list[float] = field(default_factory=list)
    _errors: list[float] = field(default_factory=list)
    _log_stake: float = 0.0

    def is_exceeded_with(self, reading: Reading) -> bool:
        self._log_stake += float(np.logaddexp(0, reading.log_value - self.log_height)) - math.log(2)
        if reading.log_value > -math.inf:
            self._logs.append(reading.log_value)
            self._errors.append(reading.rel_error)
        return self.exceeded

    @property
    def exceeded(self) -> bool:
        return self._log_stake >= _LOG_ODDS

    @property
    def reading(self) -> Reading:
        """The mean of the estimates. Only the lower end of its interval has been shown."""
        log_mean = min(log_sum(np.array(self._logs)) - math.log(len(self._logs)), 0.0)
        return Reading(log_mean, max(self._errors), bounds=(self.log_height, 0.0))
