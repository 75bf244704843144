"""A bootstrap interval for the level that meets a target, given the sampling noise of the log."""

import math
from dataclasses import replace

import numpy as np

from rarequeue._api.fitting.result import Bootstrap
from rarequeue._api.points import Effort, answers
from rarequeue._api.size import find_size
from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._data.judge import Mark
from rarequeue._data.synthetic import Stream, synthetic
from rarequeue._data.traffic import Traffic
from rarequeue._inference.estimate import BufferSize, meets_target
from rarequeue._inference.stopping import Goal
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Tail
from rarequeue._simulation.session import Session

_FEWEST_RESAMPLES = 8
_SIZING_SHARE = 0.4  # of the time
_NO_TIME = "Time ran out before the bootstrap was done. Allow more time, or a higher target."
# A fitted schedule has no day that is worse than the log's. So its bootstrap uses a target that is
# common enough for a plain run to see.
_LEAST_REPLAYED, _CUSTOMERS = 1e-3, 500_000


def bootstrapped(
    traffic: Traffic, network: Network, target: float, resamples: int, session: Session
) -> Bootstrap | str:
    """Returns the bootstrap, or a sentence that says why there is none."""
    if network._period:
        return _by_replay(traffic, max(target, _LEAST_REPLAYED), resamples, session)
    try:
        with session.share_of_time(_SIZING_SHARE):
            size = find_size(Problem(network, Tail(1)), target, "auto", Goal(0.1), session)
    except InputError as error:
        return f"The model gives no level for the target: {error}"
    logs: list[float] = []
    generator = session.generator()
    while len(logs) < resamples and not session.expired and meets_target(size):
        session.tell("resampling", len(logs), resamples)
        other = replace(network, queues=[traffic.queue(traffic.redrawn(generator))])
        effort = Effort("auto", Goal(0.25), max(session.seconds_left, 0) / 4)
        branch = session.branch(int(generator.integers(2**32)), effort.seconds)
        (result,) = answers([Problem(other, Tail(size.level))], effort, branch)
        if not isinstance(result, str) and result.rel_error < 1:
            logs.append(result.log10)
        elif max(other.loads().values()) >= 1:
            logs.append(0.0)
        else:
            break
    if len(logs) < min(_FEWEST_RESAMPLES, resamples):
        return _NO_TIME
    low, high = np.quantile(logs, [0.05, 0.95]).tolist()
    levels = _level_for(size, low), _level_for(size, high)
    head = target, size.level, size.log10, size.rel_error
    return Bootstrap(*head, (low, high), levels, len(logs))


def _by_replay(
    traffic: Traffic, target: float, resamples: int, session: Session
) -> Bootstrap | str:
    """Bootstraps a schedule. Each resampled model's tail is measured on a synthetic log."""
    generator = session.generator()

    def contents(streams: list[Stream]) -> Reals:
        made = synthetic(
            streams, traffic.candidates.batches, _CUSTOMERS, int(generator.integers(2**32))
        )
        return traffic.replay.of(*made[:2], traffic.log.servers, made[2]).values("content")

    def level_in(own: Reals) -> int:
        return int(np.quantile(own, 1 - target, method="higher")) + 1

    level = level_in(own := contents(traffic.streams))
    found: list[tuple[float, int]] = []
    while len(found) < resamples and not session.expired:
        session.tell("resampling", len(found), resamples)
        other = contents(traffic.redrawn(generator))
        found.append(
            (math.log10(max(int(np.sum(other >= level)), 1) / len(other)), level_in(other))
        )
    if len(found) < min(_FEWEST_RESAMPLES, resamples):
        return _NO_TIME
    logs, levels = np.quantile(found, [0.05, 0.95], axis=0).T.tolist()
    mark = Mark.of("content", level - 1, own)
    figure = math.log10(max(mark.share, 1 / len(own))), 1 / math.sqrt(max(mark.episodes, 1))
    ends = float(math.floor(levels[0])), float(math.ceil(levels[1]))
    return Bootstrap(target, level, *figure, (logs[0], logs[1]), ends, len(found))


def _level_for(size: BufferSize, log10: float) -> float:
    """Returns the level that would meet the target if the tail at the found level were 10 **
    `log10`. It assumes that the log of the whole tail curve scales in proportion."""
    if log10 > -1e-3:
        return math.inf
    points = [point for point in size.curve if point.level <= size.level]
    wanted = math.log10(size.target) * size.log10 / log10
    middle = points[(len(points) - 1) // 2]
    slope = (size.level - middle.level) / min(size.log10 - middle.log10, -1e-9)
    if wanted < size.log10:
        return float(math.ceil(size.level + (wanted - size.log10) * slope))
    return float(
        math.ceil(np.interp(-wanted, [-p.log10 for p in points], [p.level for p in points]))
    )
