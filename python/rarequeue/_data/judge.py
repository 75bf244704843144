"""Choosing a model by how well its waits and its tail match the replay of the log.

Each candidate makes a long synthetic log, which is replayed just as the real one is. Its mismatch
is the root mean square of the log of the ratio of the two tails, over several thresholds. The
draws have fixed seeds and sizes, so the choice depends on the log alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._data.candidates import Candidate, Candidates
from rarequeue._data.replay import Replay, episodes, present, thresholds_of
from rarequeue._data.synthetic import Batches, Stream, synthetic

_CUSTOMERS = 300_000  # of a synthetic log, unless one period of its schedule has more
# A model within this mismatch, a factor of 1.16, ends the trials.
CLOSE = 0.15
# Beyond this one, a factor of 2.7, the replay contradicts a model. Then the log's own rates are
# tried even if no test calls for them.
CONTRADICTED = 1.0
# These penalties are added to a mismatch before it is compared. The first is for a schedule that
# copies the log, since it can show nothing worse than the log did. The second is for independent
# gaps that the tests reject, and the third for each later candidate.
_PRICE_OF_A_COPY, _PRICE_OF_REJECTION, _PRICE_OF_A_TRIAL = 0.1, 0.3, 0.01
_LARGEST_GAP, _LEAST_WEIGHT_OF_EXCESS = 3.0, 0.3
_FEWEST_BEYOND = 20  # customers beyond a threshold
# Where fewer than this share wait, the models are compared with fewer servers too.
_FEW_WAIT = 0.02
_SAMPLE = 200_000


@dataclass(frozen=True)
class Mark:
    """The share of a replay that is beyond a threshold."""

    measure: str
    threshold: float
    share: float
    episodes: float

    @classmethod
    def of(cls, measure: str, threshold: float, values: Reals) -> "Mark":
        beyond = values > threshold
        return cls(
            measure, threshold, float(np.count_nonzero(beyond) / len(values)), episodes(beyond)
        )


def marks_of(replay: Replay, measure: str) -> list[Mark]:
    values = replay.values(measure)
    marks = (
        Mark.of(measure, threshold, values)
        for threshold in thresholds_of(values, measure == "content")
    )
    return [mark for mark in marks if mark.share]


@dataclass(frozen=True)
class Verdict:
    candidate: Candidate
    mismatch: float


class Judge:
    def __init__(self, replay: Replay, batches: Batches | None) -> None:
        """`replay` is the log's replay at its own servers, which may be too few to keep up."""
        self._batches, self._replay = batches, replay
        times, services = replay.times, replay.services
        replays = [replay] if replay.keeps_up else []
        if not replays or np.mean(replay.values("wait") > 0) < _FEW_WAIT:
            # About a tenth of the customers find this many others in service, or more.
            others = present(times, services, max(len(times) // _SAMPLE, 1))
            tight = max(int(np.quantile(others, 0.9)), math.floor(replay.work / 0.95) + 1)
            if not replays or tight < replay.servers:
                replays.append(replay.of(times, services, tight))
        self.marks = {
            own.servers: [*marks_of(own, "wait"), *marks_of(own, "content")] for own in replays
        }
        self._least_share = min(_FEWEST_BEYOND / len(times), 0.1)

    def best(self, candidates: Candidates) -> list[Verdict]:
        """Tries the candidates, and returns their verdicts with the chosen one first."""
        verdicts: list[Verdict] = []
        costs: list[float] = []
        for candidate in candidates:
            tested = (own.mismatch for own in verdicts if own.candidate.indicated)
            if not candidate.indicated and min(tested) < CONTRADICTED:
                break
            mismatch = self.mismatch(self._streams(candidates, candidate))
            rejected = candidate.kind == "renewal" and not candidates.steady
            price = _PRICE_OF_A_COPY * (candidate.kind == "steps") + _PRICE_OF_REJECTION * rejected
            costs.append(mismatch + price + _PRICE_OF_A_TRIAL * len(costs))
            verdicts.append(Verdict(candidate, mismatch))
            # Finer steps copy more of the log's noise, and so they overstate the waits.
            copies = [own.mismatch for own in verdicts if own.candidate.kind == "steps"]
            overshot = len(copies) > 2 and min(copies[:-2]) < min(*copies[-2:], 3 * CLOSE)
            if overshot or (mismatch <= CLOSE and not rejected):
                break
        chosen = verdicts.pop(int(np.argmin(costs)))
        return [chosen, *verdicts]

    def mismatch(self, streams: Sequence[Stream]) -> float:
        times, services, warm_up = synthetic(streams, self._batches, _CUSTOMERS, seed=0)
        gaps, occasions = [0.0], [1e-9]
        for servers, marks in self.marks.items():
            replay = self._replay.of(times, services, servers, warm_up)
            for mark in (mark for mark in marks if mark.share >= max(self._least_share, 5e-4)):
                own = np.mean(replay.values(mark.measure) > mark.threshold)
                gap = math.log((own + 1e-12) / mark.share)
                # A log's tail ends at its worst episode, and a model's tail should go on beyond it.
                gap *= max(1 - 1 / mark.episodes, _LEAST_WEIGHT_OF_EXCESS) if gap > 0 else -1
                # A single episode may have been chance, so its weight is capped.
                gaps.append(min(gap, mark.episodes, _LARGEST_GAP))
                occasions.append(mark.episodes)
        return math.sqrt(np.average(np.square(gaps), weights=np.sqrt(occasions)))

    def _streams(self, candidates: Candidates, candidate: Candidate) -> list[Stream]:
        """Returns the candidate's arrivals with the log's own services, so that only the arrivals
        are compared."""
        streams = []
        for log, source in zip(candidates.classes, candidate.sources, strict=True):
            assert log.services is not None
            stride = max(len(log.times) // (5 * _SAMPLE), 1)
            services = source.net_services(log.times[::stride], log.services[::stride])
            streams.append(Stream(source.law, services))
        return streams
