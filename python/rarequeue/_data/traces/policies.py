"""How one service calls another: whether it waits, times out, retries, or goes on regardless."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._data.traces.visits import Visits
from rarequeue._model.call import MOST_RETRIES
from rarequeue._model.distributions import Uniform

# A caller does not wait for a callee if this share of the calls outlive it by a margin.
_OUTLIVING, _MARGIN = 0.2, 1e-3
# So many failures, all within this share of one time, show a timeout.
_FEWEST_TIMEOUTS, _ALIKE = 3, 0.1
# The model's form of a call that nobody waits for: its try runs on after the caller has gone on.
NOT_AWAITED = {"timeout": 1e-6, "optional": True}


@dataclass(frozen=True)
class Policy:
    """`keys` are those of the model's call. The arrays have an entry for each attempt."""

    keys: dict[str, Any]
    timed_out: Flags
    retries_timeout: Flags  # whether it follows one that timed out, as the model's retries do


def policy_of(visits: Visits, attempts: Integers) -> Policy:
    """The `attempts` are the visits from one queue to another, by caller and then in order."""
    caller, failed = visits.caller[attempts], visits.call_failed[attempts]
    sent, back = visits.sent[attempts], visits.back[attempts]
    late = back - visits.start[caller] - visits.length[caller] > _MARGIN + (back - sent) / 10
    outliving = visits.is_message[attempts] | (late & ~visits.failed[caller])
    none = np.zeros(len(attempts), bool)
    if outliving.mean() > _OUTLIVING:
        return Policy(NOT_AWAITED, none, none)
    if not failed.any():
        return Policy({}, none, none)
    keys: dict[str, Any] = {}
    timed_out = none
    if timeout := _timeout(back - sent, failed):
        keys["timeout"], timed_out = timeout, failed & (back - sent >= (1 - _ALIKE) * timeout)
    pauses = np.append(sent[1:] - back[:-1], 0)
    followed = np.append(caller[1:] == caller[:-1], False) & (pauses >= -visits.tick)
    # A loop of calls goes on after a success too. A retry follows only a failure.
    usually = float(followed[~failed].mean()) if not failed.all() else 0.0
    first = failed & ~np.roll(failed & followed, 1)
    retried = failed & followed & (followed[first].mean() > usually + min(0.2, (1 - usually) / 2))
    if retried.any():
        places = np.arange(len(retried))
        turn = places - np.maximum.accumulate(np.where(np.roll(retried, 1), 0, places))
        keys["retries"] = min(int(turn.max()), MOST_RETRIES)
        keys |= _backoff(pauses[retried & (turn == 0)], pauses[retried & (turn == 1)])
    if (lost := failed & ~retried).any() and visits.failed[caller[lost]].mean() < 0.5:
        keys["optional"] = True
    return Policy(keys, timed_out, np.roll(retried & timed_out, 1))


def _timeout(lengths: Reals, failed: Flags) -> float | None:
    """A timeout shows as failures that all take about as long as the slowest successes, or more."""
    slowest = np.quantile(lengths[~failed], 0.999) if not failed.all() else 0.0
    slow = lengths[failed & (lengths >= (1 - _ALIKE) * slowest)]
    if len(slow) < _FEWEST_TIMEOUTS:
        return None
    low, high = np.quantile(slow, [0.25, 0.75]).tolist()
    return float(f"{low:.3g}") if 0 < high < (1 + _ALIKE / 2) * low else None


def _backoff(first: Reals, second: Reals) -> dict[str, Any]:
    """From the pauses before the first retries, and before the second."""
    if (mean := float(first.mean())) < _MARGIN:
        return {}
    half = min(math.sqrt(3) * float(first.std()), mean)
    ends = (float(f"{end:.3g}") for end in (mean - half, mean + half))
    keys = {"backoff": Uniform(*ends) if half > _ALIKE * mean else float(f"{mean:.3g}")}
    if len(second) >= _FEWEST_TIMEOUTS and 1.3 < (factor := float(second.mean()) / mean) <= 100:
        keys["backoff_factor"] = float(f"{factor:.2g}")
    return keys
