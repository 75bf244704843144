"""The long run of a chain, from what it earns between two visits to a likely state.

That takes sums of positive terms only, so a share of 1e-200 is as accurate as one of 0.1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._model.regeneration import usual_contents
from rarequeue._solvers.chains.banded import visits
from rarequeue._solvers.chains.chain import Chain, ProductChain
from rarequeue._solvers.chains.parts import Part
from rarequeue._solvers.chains.solve import RANGE, TOLERANCE, Solution, log_or_inf, solver_of

_SPREADING_STEPS = 60


@dataclass(frozen=True)
class Ratio:
    """What each visit to a state adds to the numerator, and to the denominator."""

    scores: Reals
    bases: Reals


def solve_long_run(
    chain: Chain,
    problem: Problem,
    ratio: Ratio,
    unsure: Reals,
    direct: bool,
    expired: Callable[[], bool],
) -> Solution:
    """Solves for a long-run ratio. `unsure` is the most that truncation can hide from the numerator
    at each visit."""
    two_regimes = problem.network._may_tip and problem.name != "mean-time"
    if two_regimes and (shares := visits(chain, expired)) is not None:
        score, base, hidden = (float(shares @ each) for each in (ratio.scores, ratio.bases, unsure))
        if score > math.exp(-RANGE):
            log_value = math.log(score / base)
            return Solution(log_value - TOLERANCE, log_value + TOLERANCE, log_or_inf(hidden / base))
    home = _likely_state(chain, problem)
    homeward = chain.columns == home
    chances = np.where(homeward, 0.0, chain.chances)
    from_home = solver_of(chain, chances, np.eye(1, len(unsure), home)[0], direct, expired)
    scores, bases = from_home(ratio.scores, TOLERANCE), from_home(ratio.bases, TOLERANCE)
    if not (scores[0] > math.exp(-RANGE) and bases[0] > 0):
        return Solution(-math.inf, math.inf if problem.name == "mean-time" else 0.0, -math.inf)
    at_edge = from_home(unsure, 1.0)[1] if unsure.any() else 0.0
    low, high = scores[0] / bases[1], scores[1] / bases[0]
    if problem.name == "mean-time":
        low, high = 1 / high, 1 / low if low else math.inf
        if chain.start[home] < 1:
            # From empty, the chain takes some time to reach the likely state, and may overflow
            # first.
            rows = np.repeat(np.arange(len(unsure)), np.diff(chain.row_starts))
            to_home = np.bincount(rows[homeward], chain.chances[homeward], len(unsure)).astype(
                float
            )
            away = chain.start * (np.arange(len(unsure)) != home)
            from_start = solver_of(chain, chances, away, direct, expired)
            wait = from_start(ratio.bases, TOLERANCE)
            gets_home = np.add(from_start(to_home, TOLERANCE), chain.start[home])
            low, high = wait[0] + gets_home[0] * low, wait[1] + gets_home[1] * high
    log_low = log_or_inf(low)
    truncation = log_low + log_or_inf(at_edge / scores[0]) if low else math.inf
    return Solution(log_low, log_or_inf(high), truncation)


def _likely_state(chain: Chain, problem: Problem) -> int:
    from scipy import sparse

    size = len(chain.start)
    usual = np.floor(usual_contents(problem.network))
    usual[problem.network._traffic.log_empty > math.log(0.03)] = 0
    distances = np.abs(chain.contents() - usual).sum(axis=1)
    shares = (distances == distances.min()).astype(float)
    forward = sparse.csr_array((chain.chances, chain.columns, chain.row_starts), (size, size)).T
    for _ in range(_SPREADING_STEPS):
        shares += forward @ shares
    return int(shares.argmax())


def ratio_of(chain: ProductChain, problem: Problem, expired: Callable[[], bool]) -> Ratio:
    question, size = problem.question, len(chain.start)
    if problem.name == "mean-time":
        return Ratio(chain.to_overflow, 1 / chain.rates)
    if problem.name == "tail":
        return Ratio(
            (chain.contents() @ problem.watched >= problem.level) / chain.rates, 1 / chain.rates
        )
    scores, bases = np.zeros(size), np.zeros(size)
    for queue in np.flatnonzero(problem.watched).tolist():
        part = chain.parts[queue]
        # By the state of the queue that a customer finds.
        counted = np.ones(len(part.customers))
        scored = (part.customers >= problem.network._capacities[queue]) * 1.0
        if isinstance(question, Delay):
            counted -= scored
            scored = counted * _late(part, problem.network._servers[queue], question, expired)
        for rows, rates, found in chain.offers[queue]:
            scores[rows] += rates * scored[found]
            bases[rows] += rates * counted[found]
    return Ratio(scores / chain.rates, bases / chain.rates)


def _late(part: Part, servers: float, question: Delay, expired: Callable[[], bool]) -> Reals:
    """The chance of a long delay for one who finds the queue in each state.

    Those who come later do not matter, so the queue just drains. It is done by uniformisation.
    """
    from scipy.special import gammaln

    targets = np.hstack([part.changes.targets, part.completions.targets])
    rates = np.hstack([part.changes.weights, part.completions.weights])
    fastest = 1.02 * float(rates.sum(axis=1).max())
    stays, ticks = 1 - rates.sum(axis=1) / fastest, fastest * question.over
    held = part.customers >= (servers if question.waiting else 1)
    lasting, late = held * 1.0, np.zeros(len(held))
    for tick in range(int(ticks + 12 * math.sqrt(ticks)) + 40):
        log_chance = (tick * math.log(ticks) if ticks else -1e9 * tick) - ticks - gammaln(tick + 1)
        late += math.exp(log_chance) * lasting
        lasting = held * (stays * lasting + (rates * lasting[targets]).sum(axis=1) / fastest)
        if expired():
            return np.zeros(len(held))
    if question.waiting:
        return late
    return (part.entries.weights * late[part.entries.targets]).sum(axis=1)
