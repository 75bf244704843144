"""The replay of the log beside the fitted model."""

from collections.abc import Iterator
from dataclasses import dataclass

from rarequeue._api.points import Effort, answers
from rarequeue._data.judge import Mark
from rarequeue._data.replay import Replay
from rarequeue._data.synthetic import synthetic
from rarequeue._data.traffic import Traffic
from rarequeue._inference.stopping import Goal
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Tail
from rarequeue._simulation.session import Session

_CUSTOMERS = 1_000_000
# A share that the model's synthetic log met on fewer occasions is estimated as a rare event.
_FEWEST_EPISODES = 4
_ESTIMATING_SHARE = 0.2  # of the time
# The log and the model are said to differ if a share of at least `_COMMON` differs by the factor
# `_DIFFERENT`.
_DIFFERENT, _COMMON = 3.0, 0.008


@dataclass(frozen=True)
class Pair:
    observed: Mark
    model: float


def compared(traffic: Traffic, network: Network, session: Session) -> list[Pair]:
    servers = traffic.wanted.servers
    marks = traffic.judge.marks.get(servers, [])
    seed = int(session.generator().integers(2**32))
    times, services, warm_up = synthetic(
        traffic.streams, traffic.candidates.batches, _CUSTOMERS, seed
    )
    replay = Replay(times, services, servers, warm_up)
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
