"""The replay of the log beside the fitted model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rarequeue._api.points import Effort, answers
from rarequeue._data.judge import Mark
from rarequeue._data.log import Log
from rarequeue._data.replay import Replay
from rarequeue._data.synthetic import synthetic
from rarequeue._data.traffic import Traffic
from rarequeue._inference.stopping import Goal
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Tail
from rarequeue._model.units import percent
from rarequeue._simulation.session import Session

_CUSTOMERS = 1_000_000
# A share that the model's synthetic log met on fewer occasions is estimated as a rare event.
_FEWEST_EPISODES = 4
_ESTIMATING_SHARE = 0.2  # of the time
# The log and the model are said to differ if a share of at least `_COMMON` differs by the factor
# `_DIFFERENT`.
_DIFFERENT, _COMMON = 3.0, 0.008
_OTHER_SHARE = 0.2  # by which those who give up may differ


@dataclass(frozen=True)
class Pair:
    observed: Mark
    model: float


def replayed_model(traffic: Traffic, session: Session) -> Replay:
    seed = int(session.generator().integers(2**32))
    times, services, warm_up = synthetic(
        traffic.streams, traffic.candidates.batches, _CUSTOMERS, seed
    )
    return traffic.replay.of(times, services, traffic.log.servers, warm_up)


def compared(traffic: Traffic, replay: Replay, network: Network, session: Session) -> list[Pair]:
    """`replay` is that of the model."""
    marks = traffic.judge.marks.get(replay.servers, [])
    own = [Mark.of(mark.measure, mark.threshold, replay.values(mark.measure)) for mark in marks]
    shares = [mark.share for mark in own]
    rare = [
        i for i, mark in enumerate(own) if mark.episodes < _FEWEST_EPISODES and mark.share < 1e-3
    ]
    effort = Effort("auto", Goal(0.1), session.seconds_left * _ESTIMATING_SHARE / max(len(rare), 1))
    found = answers([Problem(network, _question(marks[i])) for i in rare], effort, session)
    for place, result in zip(rare, found, strict=True):
        if not isinstance(result, str) and result.rel_error < 0.5:
            shares[place] = result.value
    return [Pair(*pair) for pair in zip(marks, shares, strict=True)]


def _question(mark: Mark) -> Delay | Tail:
    if mark.measure == "wait":
        return Delay(mark.threshold, waiting=True)
    return Tail(int(mark.threshold) + 1)


def differences(pairs: list[Pair], network: Network) -> Iterator[str]:
    """Yields a sentence on the model's worst understatement, and one on its worst overstatement."""
    under = [p for p in pairs if _COMMON < p.observed.share > _DIFFERENT * p.model]
    over = [p for p in pairs if _COMMON < p.observed.share < p.model / _DIFFERENT]
    for found, verb in ((under, "understates"), (over, "overstates")):
        if found:
            mark, model = found[-1].observed, found[-1].model
            event = (
                f"{mark.share:.2g} of the customers wait over {network._time(mark.threshold)}"
                if mark.measure == "wait"
                else f"{mark.threshold + 1:.0f} or more are present {mark.share:.2g} of the time"
            )
            yield (
                f"In the log {event}, and in the model {model:.2g}, so it {verb} the risk. Try "
                "another law, or fit a stretch alone."
            )


def other_abandonment(log: Log, replay: Replay) -> Iterator[str]:
    """Yields a sentence if another share gives up in the model's `replay` than did in the log. The
    log's own replay cannot show that, since it has the model's servers."""
    seen, own = log.abandonment.share if log.abandonment else 0.0, float(replay.gave_up.mean())
    # Those who give up come in clusters, so their share varies several times as much as that of
    # independent customers would.
    chance = 6 * math.sqrt(max(seen, own) / len(log.times))
    if abs(own - seen) > max(chance, _OTHER_SHARE * seen):
        yield (
            f"In the log {percent(seen)} of the customers gave up, and in the model {percent(own)} "
            "do. Check the number of servers. If that changed as the log went on, fit one shift "
            "alone with --between."
        )
