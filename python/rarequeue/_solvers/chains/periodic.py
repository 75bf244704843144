"""A chain whose arrival rates follow schedules, by uniformisation from one step to the next.

Every operation adds and multiplies positive numbers, so a tiny answer keeps its relative accuracy.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rarequeue._arrays import Reals, expected_stays
from rarequeue._solvers.chains.explored import CUT_OFF, REACHED, Exploration, Moves
from rarequeue._solvers.chains.solve import UNKNOWN, Solution, log_or_inf

_TOLERANCE = 1e-8
# A chain that converges slowly is solved from the matrix of a whole period, up to so many states.
_MOST_DENSE, _DENSE_ERROR = 1500, 1e-9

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
        """The law of the state after that time, and the rewards on the way. Each column of `state`
        is a law of its own."""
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
        after, spent = np.zeros((2, *state.shape))
        for count, (chance, stay) in enumerate(zip(chances.tolist(), stays.tolist(), strict=True)):
            after += chance * state
            spent += stay * state
            state = forward @ state
            if count % 64 == 0 and self.expired():
                break
        return after, np.tensordot(speeds, self.rewards, 1) @ spent

    def through_period(self, state: Reals, period: float) -> tuple[Reals, Reals]:
        """The laws after one period, and the rewards in each step of the first timetable."""
        step, speeds = self.steps[0]
        rewards = np.zeros((len(speeds), self.rewards.shape[1], state.shape[1]))
        for time, length, now in self.stretches(0, period):
            state, earned = self.advance(state, length, now)
            rewards[int((time + length / 2) / step) % len(speeds)] += earned
            if self.expired():
                break
        return state, rewards

    def periods(self, period: float) -> Iterator[Reals]:
        """For each period, the rewards by step from two starts. The first is the chain's own. The
        second is spread over all states, so it has a part in any mode that is slow to show."""
        state = np.column_stack([self.start, np.full(len(self.start), 1 / len(self.start))])
        while True:
            state, rewards = self.through_period(state, period)
            if self.expired():
                return
            yield rewards

    def from_each_state(self, period: float) -> tuple[Reals, Reals] | None:
        """The matrix of one period's moves, and its rewards by step and starting state. Returns
        None if that is too large, or time runs out."""
        if (size := len(self.start)) > _MOST_DENSE:
            return None
        after, rewards = self.through_period(np.eye(size), period)
        return None if self.expired() else (after.T, rewards)


def settled(values: Iterator[tuple[float, float]], size: int) -> tuple[float, float] | None:
    """The limit of the first of two sequences that converge geometrically, and a bound on its
    relative error. A small change shows no limit where a slow mode is yet to come. So the second
    value of each pair must fall to 0: it is the relative gap between two starts. Returns None if
    that gap closes so slowly that a chain of that `size` is better solved whole."""
    look_back = min(max(size // 15, 8), 100)
    last, changes, gaps = 0.0, [math.inf] * 3, [math.inf]
    for value, gap in values:
        changes = [*changes[1:], abs(value - last) / value if value else math.inf]
        last, error = value, 1e-12 if max(changes[1:]) < 1e-12 else math.inf
        rate = max(
            after / before if before else 1.0 for before, after in itertools.pairwise(changes)
        )
        if changes[0] < 1 and rate < 1:
            error = min(error, changes[-1] / (1 - rate))
        if error < _TOLERANCE and gap < _TOLERANCE:
            return value, 10 * error + gap + 1e-11
        gaps.append(gap)
        if len(gaps) > look_back and gap > gaps[-look_back] / 2:
            return None
    return None


def _gap(values: Reals) -> float:
    return float(abs(values[1] - values[0]) / values[0]) if values[0] else math.inf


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
    latest = [np.zeros((1, 4, 2))]

    def ratios() -> Iterator[tuple[float, float]]:
        for latest[0] in chain.periods(period):
            own = latest[0][:, 0].sum(axis=0) / latest[0][:, 1].sum(axis=0)
            yield float(own[0]), _gap(own)

    limit, rewards = settled(ratios(), found.size), latest[0][..., 0]
    if not limit and (whole := chain.from_each_state(period)):
        rewards = whole[1] @ _stationary(whole[0], int(found.start.argmax()))
        limit = float(rewards[:, 0].sum() / rewards[:, 1].sum()), _DENSE_ERROR
    if not limit or not limit[0]:
        return UNKNOWN, np.zeros(1)
    _, base, cut, hidden = rewards.sum(axis=0).tolist()
    # Each move that is cut off is taken to hide as much as a period's customers or time could
    # score.
    truncation = log_or_inf(cut + hidden / base)
    log_value = math.log(limit[0])
    return Solution(log_value - limit[1], log_value + limit[1], truncation), rewards[:, 0]


def _stationary(moves: Reals, home: int) -> Reals:
    """By the visits between two to the state `home`."""
    exits, moves = moves[:, home] + 1e-300, moves * (np.arange(len(moves)) != home)
    visits = expected_stays(moves, exits)[home]
    return visits / visits.sum()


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

    def means() -> Iterator[tuple[float, float]]:
        """Yields an estimate of the mean time after each period. It supposes that every later
        period is like the latest, so that a run still going needs that period's time over its
        hits. Both starts must agree on that."""
        total = np.zeros(3)
        for rewards in chain.periods(period):
            sums = rewards.sum(axis=0)
            (hits, cuts, time), total = sums[:, 0].tolist(), total + sums[:, 0]
            going = min(max(1 - total[0], 0.0), time / period)
            odds[0] = total[1] + going * cuts / hits if hits else 0.0
            gap = _gap(sums[0] / sums[2]) if sums[2].all() else 0.0
            yield total[2] + going * time / hits if hits else total[2] * (not time), gap

    if not (limit := settled(means(), found.size)) and (whole := chain.from_each_state(period)):
        hits, cuts, times = whole[1].sum(axis=0)
        visits = found.start @ expected_stays(whole[0], hits + 1e-300)
        limit, odds[0] = (float(visits @ times), _DENSE_ERROR), float(visits @ cuts)
    if not limit:
        return UNKNOWN
    log_value = math.log(limit[0])
    return Solution(log_value - limit[1], log_value + limit[1], log_value + log_or_inf(odds[0]))
