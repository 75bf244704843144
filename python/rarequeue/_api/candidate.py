"""A method that is picked to run, with the reason and the terms."""

import math
from dataclasses import dataclass
from typing import Literal

from rarequeue._methods.base import Method


@dataclass(frozen=True)
class Choice:
    method: Method
    reason: str
    # Of the time left, unless it is the last choice.
    share: float = 0.25
    # Where no theorem covers the method: the one to hold its answer against.
    checked_by: Literal["guided", "splitting"] | None = None
    # If a run's relative variance is larger, the next choice is likely to be quicker.
    most_variance: float = math.inf
    # The check's events for each of the method's. A method that runs in lanes has cheaper events.
    check_share: float = 0.15
    # Whether to hold its answer against the simple lower bounds, even with no second method.
    bounded: bool = False
