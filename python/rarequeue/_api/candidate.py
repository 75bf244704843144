"""A method that has been chosen to run, with the reason, its budget and its checks."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from rarequeue._methods.base import Method, Resume

if TYPE_CHECKING:
    from rarequeue._methods.shocks.causes import Causes

Checker = Literal["guided", "splitting"]


@dataclass(frozen=True)
class Choice:
    method: Method
    reason: str
    # The method's share of the time left. The last choice gets all, unless it is checked.
    share: float = 0.25
    # The method that checks the answer, where no theorem covers this one.
    checked_by: Checker | None = None
    # If a run's relative variance is larger, the next choice is likely to be quicker.
    most_variance: float = math.inf
    # If its pilots show that it needs more events, the later choices are tried first.
    most_events: float = math.inf
    # The events that the check may use, for each event of the method. It is smaller for a method
    # that runs in lanes, whose events are cheaper.
    check_share: float = 0.15
    # Whether to hold its answer against the simple lower bounds, even with no second method.
    bounded: bool = False
    # The shocks of the model, which this method does not force, and which its runs must have met.
    causes: "Causes | None" = None
    # If it has been put off after its pilots, what goes on from them.
    resume: Resume | None = None
    # The time to leave for its check, if that is known.
    check_seconds: float = 0.0
    # Plain runs answer in its place if they need no more events than this.
    plain_events: float = 0.0
    # Whether this choice is those plain runs. They run beside the other choices, and not in turn.
    beside: bool = False
