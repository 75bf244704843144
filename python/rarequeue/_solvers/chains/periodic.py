"""A chain whose arrival rates follow schedules, by uniformisation from one step to the next.

Every operation adds and multiplies positive numbers, so a tiny answer keeps its relative accuracy.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._solvers.chains.explored import CUT_OFF, REACHED, Exploration, Moves
from rarequeue._solvers.chains.solve import UNKNOWN, Solution, log_or_inf

_TOLERANCE = 1e-8

# Each timetable's length of a step, and its speeds.
Steps = Sequence[tuple[float, Reals]]


def jumps_for(mean: float) -> int:
    """Returns a number of jumps in one step beyond which no answer above 1e-100 can change."""
    return math.ceil(mean + 22 * math.sqrt(mean) + 60)


class PeriodicChain:
    """A chain with periodic rates. Each of the `rewards` is summed over time, and is given as a set
    of moves and its value for each."""

    def __init__(
        self,
        found: Exploration,
        steps: Steps,
        rewards: Sequence[tuple[Moves, Reals]],
        expired: Callable[[], bool],
    ) -> None:
        self.steps, self.expired, self.start = steps, expired, found.start
        moves, size = found.moves, found.size
        # Index 0 is for the moves with no timetable.
        owners = range(-1, len(steps))
        self.forwards = [
            moves.matrix(moves.rates * (moves.timetables == each), size).T.tocsr()
            for each in owners
        ]
        leaving = (moves.columns == REACHED) | (
            (moves.columns >= 0) & (moves.columns != moves.rows)
        )
        self.totals = np.array(
            [
                moves.by_row(moves.rates * leaving * (moves.timetables == each), size)
                for each in owners
            ]
        )
        self.rewards = np.array(
            [
                [own.by_row(values * (own.timetables == each), size) for own, values in rewards]
                for each in owners
            ]
        )

    def stretches(self, begin: float, end: float) -> Iterator[tuple[float, float, Reals]]:
        """The start, the length and the speeds of each stretch in which no rate changes."""
        time = begin
        while time < end * (1 - 1e-12):
            places = [math.floor(time / step * (1 + 1e-12) + 1e-9) for step, _ in self.steps]
            pairs = list(zip(places, self.steps, strict=True))
            until = min(end, *((place + 1) * step for place, (step, _) in pairs))
            speeds = [1.0, *(own[place % len(own)] for place, (_, own) in pairs)]
            yield time, until - time, np.array(speeds)
            time = until

    def advance(self, state: Reals, length: float, speeds: Reals) -> tuple[Reals, Reals]:
        """The law of the state after that time, and the rewards on the way."""
        from scipy import sparse
        from scipy.special import gammainc, gammaln

        totals = speeds @ self.totals
        clock = 1.02 * float(totals.max()) + 1e-9 / length
        forward = sum(
            (speed / clock) * matrix for speed, matrix in zip(speeds, self.forwards, strict=True)
        )
        forward = sparse.csr_array(forward + sparse.diags_array(1 - totals / clock))
        mean = clock * length
        counts = np.arange(jumps_for(mean))
        chances = np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))
        stays = gammainc(counts + 1, mean) / clock
        after, spent = np.zeros((2, len(state)))
        for count, (chance, stay) in enumerate(zip(chances.tolist(), stays.tolist(), strict=True)):
            after += chance * state
            spent += stay * state
            state = forward @ state
            if count % 64 == 0 and self.expired():
                break
        return after, np.tensordot(speeds, self.rewards, 1) @ spent

    def periods(self, period: float) -> Iterator[Reals]:
        """For each period from the start: the rewards in each step of the first timetable."""
        state, (step, speeds) = self.start, self.steps[0]
        while True:
            rewards = np.zeros((len(speeds), self.rewards.shape[1]))
            for time, length, now in self.stretches(0, period):
                state, earned = self.advance(state, length, now)
                rewards[int((time + length / 2) / step) % len(speeds)] += earned
                if self.expired():
                    return
            yield rewards


def settled(values: Iterator[float]) -> tuple[float, float] | None:
    """The limit of a sequence that converges geometrically, and a bound on its relative error."""
    last, changes = 0.0, [math.inf] * 3
    for value in values:
        changes = [*changes[1:], abs(value - last) / value if value else math.inf]
        last = value
        if max(changes[1:]) < 1e-12:
            return value, 1e-11
        rate = max(
            after / before if before else 1.0 for before, after in itertools.pairwise(changes)
        )
        if changes[0] < 1 and rate < 1 and (error := changes[-1] / (1 - rate)) < _TOLERANCE:
            return value, 10 * error + 1e-11
    return None


def solve_periodic(
    found: Exploration,
    steps: Steps,
    period: float,
    scores: tuple[Moves, Reals],
    unsure: tuple[Moves, Reals],
    expired: Callable[[], bool],
) -> tuple[Solution, Reals]:
    """A long-run ratio, and what each step adds to it. `unsure` is what truncation may hide."""
    moves = found.moves
    edge = (moves, moves.rates * (moves.columns == CUT_OFF))
    chain = PeriodicChain(found, steps, [scores, (moves, moves.bases), edge, unsure], expired)
    latest = [np.zeros((1, 4))]

    def ratios() -> Iterator[float]:
        for latest[0] in chain.periods(period):
            yield float(latest[0][:, 0].sum() / latest[0][:, 1].sum())

    if not (limit := settled(ratios())):
        return UNKNOWN, np.zeros(1)
    _, base, cut, hidden = latest[0].sum(axis=0).tolist()
    # Each move that is cut off is taken to hide as much as a period's customers or time could
    # score.
    truncation = log_or_inf(cut + hidden / base)
    log_value = math.log(limit[0])
    return Solution(log_value - limit[1], log_value + limit[1], truncation), latest[0][:, 0]


def solve_first_passage(
    found: Exploration,
    steps: Steps,
    period: float,
    window: tuple[float, float] | None,
    expired: Callable[[], bool],
) -> Solution:
    """The chance of first reaching the level in a window, or with none the mean time to it."""
    moves = found.moves
    reached, cut = ((moves, moves.rates * (moves.columns == way)) for way in (REACHED, CUT_OFF))
    chain = PeriodicChain(found, steps, [reached, cut, (moves, moves.bases)], expired)
    if window:
        state, sums = found.start, np.zeros((2, 3))
        for earned, ends in zip(sums, ((0, window[0]), window), strict=True):
            for _, length, speeds in chain.stretches(*ends):
                state, more = chain.advance(state, length, speeds)
                earned += more
                if expired():
                    return UNKNOWN
        log_value = log_or_inf(float(sums[1, 0]))
        return Solution(log_value - 1e-10, log_value + 1e-10, log_or_inf(float(sums[:, 1].sum())))
    odds = [0.0]

    def means() -> Iterator[float]:
        """Yields an estimate of the mean time after each period. It supposes that every later
        period is like the latest, so that a run still going needs that period's time over its
        hits."""
        total, going = np.zeros(3), 1.0
        for rewards in chain.periods(period):
            hits, cuts, time = (sums := rewards.sum(axis=0)).tolist()
            total, going = total + sums, max(going - hits, 0.0)
            odds[0] = total[1] + going * cuts / hits if hits else 0.0
            yield (
                total[2] + (going * time / hits if hits else 0.0) if hits or going < 1e-12 else 0.0
            )

    if not (limit := settled(means())):
        return UNKNOWN
    log_value = math.log(limit[0])
    return Solution(log_value - limit[1], log_value + limit[1], log_value + log_or_inf(odds[0]))
