"""Asmussen and Kroese, "Improved algorithms for rare event simulation with heavy tails".

In an M/G/1 queue the wait is a sum of N draws from the service's excess law F, with N geometric
(Pollaczek and Khinchine). Each term is as likely as another to be the largest, and given the others
the last is the largest and tips the sum over t with the chance P(F > max(largest, t - sum)). So the
answer is the mean of N times that. Here N is drawn in proportion to N, which takes that factor out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._inference.estimate import stage_of
from rarequeue._inference.guard import read_weights
from rarequeue._inference.reading import Reading, scientific
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._model.distributions import Distribution, Lognormal, Lomax, Weibull
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._simulation.session import Session, in_parts

_DRAWS_AT_ONCE = 2**19
_CELLS = 4096


@dataclass(frozen=True)
class AsmussenKroese(Method):
    """For the delay in an M/G/1 queue with Lomax, lognormal or Weibull service."""

    name = "asmussen-kroese"
    _questions = (Delay,)

    def _objection(self, problem: Problem) -> str | None:
        queue, *others = problem.network.queues
        poisson = queue._arrivals is not None and queue._arrivals._memoryless
        if (
            others
            or not poisson
            or queue.servers != 1
            or queue._capacity < math.inf
            or problem.network._routing.any()
        ):
            return (
                "it needs one queue with Poisson arrivals, one server, and no capacity or feedback"
            )
        if not isinstance(queue._service, Lomax | Lognormal | Weibull):
            return "it needs Lomax, lognormal or Weibull service"
        if problem.network._traffic.loads[0] > 1 - 1e-5:
            return "the load is so near 1 that a wait has too many terms"
        return None

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        assert isinstance(problem.question, Delay)
        over, waiting = problem.question.over, problem.question.waiting
        service, excess = _laws(problem.network.queues[0]._service)
        load = float(problem.network._traffic.loads[0])

        def terms(counts: Integers, generator: np.random.Generator) -> tuple[Reals, Reals]:
            """The sum and the largest of each count of draws."""
            session.events += int(counts.sum())
            draws = np.append(excess.draw(generator, int(counts.sum())), 0)
            firsts = np.cumsum(counts) - counts
            sums, largest = (f.reduceat(draws, firsts) for f in (np.add, np.maximum))
            return sums * (counts > 0), largest * (counts > 0)

        def log_weights(count: int, generator: np.random.Generator) -> Reals:
            sums, largest = terms(generator.negative_binomial(2, 1 - load, count), generator)
            own = np.zeros(count) if waiting else service.draw(generator, count)
            bar = np.maximum(np.maximum(largest, own), over - sums - own)
            logs = math.log(load / (1 - load)) + excess.log_tail(bar)
            if waiting:
                return logs
            # Or else the customer's own service is the largest term.
            sums, largest = terms(generator.geometric(1 - load, count) - 1, generator)
            return np.logaddexp(logs, service.log_tail(np.maximum(largest, over - sums)))

        def draw(runs: int, made: int, expected: int) -> _core.Tally:
            if session.expired:
                return _core.Tally()
            session.tell("final", made, expected)
            session.runs += runs
            return _core.Tally.of(log_weights(runs, session.generator()))

        most = math.ceil(_DRAWS_AT_ONCE * (1 - load) / 2)
        tally, reading = sample(in_parts(draw, most), read_weights, goal)
        reading = reading.doubted(*_missed(reading, _by_recursion(excess, load, over)))
        return Finding(reading, (stage_of(reading, "final", 0, tally.runs, tally.runs),))


@dataclass(frozen=True)
class _Law:
    draw: Callable[[np.random.Generator, int], Reals]
    log_tail: Callable[[Reals], Reals]


def _laws(law: Distribution) -> tuple[_Law, _Law]:
    """A law, and its excess: that with a density in proportion to its tail."""
    from scipy import special

    if isinstance(law, Lomax):
        return _lomax(law.shape, law.scale), _lomax(law.shape - 1, law.scale)
    if isinstance(law, Weibull):
        k, scale = law.shape, law.scale

        def weibull_excess(x: Reals) -> Reals:
            hazard = np.minimum((x / scale), 1e300 ** min(1 / k, 1)) ** k
            far = (1 / k - 1) * np.log(np.maximum(hazard, 1)) - hazard - math.lgamma(1 / k)
            far += np.log1p((1 / k - 1) / np.maximum(hazard, 600))
            return np.where(
                hazard < 600, np.log(special.gammaincc(1 / k, np.minimum(hazard, 600))), far
            )

        return (
            _Law(
                lambda g, n: scale * g.weibull(k, n),
                lambda x: -(np.minimum(x / scale, 1e300 ** min(1 / k, 1)) ** k),
            ),
            _Law(lambda g, n: scale * g.gamma(1 / k, size=n) ** (1 / k), weibull_excess),
        )
    assert isinstance(law, Lognormal)
    spread = math.sqrt(math.log1p((law.sd / law.mean) ** 2))
    centre = math.log(law.mean) - spread**2 / 2

    def log_tail(x: Reals, shift: float = 0.0) -> Reals:
        return special.log_ndtr((centre - np.log(np.maximum(x, 1e-300))) / spread + shift)

    def lognormal_excess(x: Reals) -> Reals:
        whole = log_tail(x, spread)
        part = np.log(np.maximum(x / law.mean, 1e-300)) + log_tail(x) - whole
        return whole + np.log(-np.expm1(np.minimum(part, -1e-300)))

    return (
        _Law(lambda g, n: g.lognormal(centre, spread, n), log_tail),
        _Law(
            lambda g, n: g.random(n) * g.lognormal(centre + spread**2, spread, n), lognormal_excess
        ),
    )


def _lomax(shape: float, scale: float) -> _Law:
    return _Law(
        lambda g, n: scale * np.expm1(np.minimum(g.standard_exponential(n) / shape, 500)),
        lambda x: -shape * np.log1p(x / scale),
    )


def _by_recursion(excess: _Law, load: float, over: float) -> float:
    """Returns the chance of the wait by a recursion on a grid, to about 1%. Each draw is spread
    over the two grid points around it, which preserves its mean."""
    step = over / (_CELLS - 0.5)
    points = np.linspace(step / 16, step * (_CELLS - 1 / 16), 8 * _CELLS)
    tails = np.exp(excess.log_tail(points)).reshape(_CELLS, 8).mean(axis=1)
    first = np.append(0, np.geomspace(1e-9, 1, 400))
    tails[0] = np.trapezoid(np.exp(excess.log_tail(step * first)), first)
    chances = -np.diff(tails, prepend=1)
    waits = np.zeros(_CELLS)
    for n in range(_CELLS):
        waits[n] = load * (tails[n] + chances[n:0:-1] @ waits[:n]) / (1 - load * chances[0])
    return float(waits[-1])


def _missed(reading: Reading, wait: float) -> list[str]:
    """Doubts an estimate that lies far below the recursion's value `wait`. That happens where many
    moderate terms are likelier than one huge one, which the runs never sample."""
    if wait < 1e-290 or math.log(wait) - reading.log_value < 0.02 + 4.5 * reading.rel_error:
        return []
    return [
        f"A recursion on a grid puts the chance of such a wait at {scientific(math.log10(wait))}: "
        "the tail is not heavy enough for one long service to explain it. Use method guided."
    ]
