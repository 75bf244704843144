"""Services from response times, which include the wait for a server."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._data.entries import Entries
from rarequeue._data.replay import Replay
from rarequeue._data.ties import are_batches, tick_of

# Rounding can make a customer seem to leave before a server was free. This share of the customers
# may do so.
_IMPOSSIBLE_SHARE = 0.02
# A clock whose tick is above this share of the mean service cannot tell each customer's wait.
_COARSE = 0.25
_MOST_MATCHED, _ROUNDS = 200_000, 4


def with_services(entries: Entries, servers: int, tick: float, notes: list[str]) -> Entries:
    """Replaces each response time by a service. `tick` is that of the clock of the ends, over
    which the times have been spread."""
    assert entries.durations is not None
    # Of those who came together, the first to leave was the first to be served.
    entries = entries.only(np.lexsort((entries.durations, entries.times)))
    assert entries.durations is not None
    known = np.flatnonzero(np.isfinite(entries.durations))
    times, stays = entries.times[known], entries.durations[known]
    if (own := tick_of(times)) and not are_batches(times, own):
        tick = max(tick, own)
    found = recovered(times, stays, servers, tick, f"--servers {servers}")
    if tick > _COARSE * found.mean():
        known = known[(max(len(known) - _MOST_MATCHED, 0) // 2) :][:_MOST_MATCHED]
        found = _matched(entries.only(known), servers, own)
        notes.append(
            f"The clock's tick of {tick:.3g} is too coarse to tell each customer's wait from its "
            f"service. So the services are those with which {servers:,} servers give the log's "
            "response times. They are too long if arrivals bunch within a tick; a finer clock "
            "would settle that."
        )
    services = np.full(len(entries.times), np.nan)
    services[known] = found
    return replace(entries, durations=services)


def recovered(times: Reals, stays: Reals, servers: int, tick: float, given: str) -> Reals:
    """Each customer's service, if they were served in the order of their rising `times`. It
    refuses `servers` that are too few for that, which the words `given` name."""

    def impossible(count: int) -> float:
        slack = 1e-3 * stays.mean() + 2 * tick
        return float(np.mean(_core.recover_services(times, stays, count) < -slack))

    if (share := impossible(servers)) > _IMPOSSIBLE_SHARE:
        few, enough = servers, len(times)
        while enough - few > 1:
            middle = max(round((few * enough) ** 0.5), few + 1)
            few, enough = (
                (middle, enough) if impossible(middle) > _IMPOSSIBLE_SHARE else (few, middle)
            )
        raise InputError(
            f"with {given}, {share:.0%} of its customers would have left before a server was free "
            f"for them in order of arrival. It takes {enough} servers or more to explain these "
            "response times. Give the true number, or none if they share the servers."
        )
    return np.maximum(_core.recover_services(times, stays, servers), 0)


def _matched(entries: Entries, servers: int, tick: float) -> Reals:
    """Services whose replay has the law of the log's response times. They begin as those times, in
    a random order within each class. Each round stretches every one as its replayed response must
    be stretched to fall on the log's quantile, and then all of them to keep the mean."""
    stays, generator = entries.durations, np.random.default_rng(0)
    assert stays is not None
    times = np.sort(entries.times + tick * generator.random(len(stays)))
    labels = np.zeros(len(stays)) if entries.labels is None else entries.labels
    services, ranked = np.empty(len(stays)), np.sort(stays)
    shuffled = np.lexsort((generator.random(len(stays)), labels))
    services[np.argsort(labels, kind="stable")] = stays[shuffled]

    def excess(log_factor: float) -> float:
        own = Replay(times, services * math.exp(log_factor), servers).values("stay")
        return float(own.mean() - stays.mean())

    for turn in range(_ROUNDS if stays.any() else 0):
        if turn:
            own = Replay(times, services, servers).values("stay")
            services *= ranked[np.argsort(np.argsort(own))] / np.maximum(own, 1e-300)
        services *= math.exp(optimize.brentq(excess, -30, 30, xtol=1e-3))
    return services
