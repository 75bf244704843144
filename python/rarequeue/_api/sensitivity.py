"""How the answer depends on each rate and each route.

The log of a rare probability is nearly linear in the logs of the parameters. So a central
difference can take a step wide enough to stand clear of the noise, and that serves every question,
law and method alike. The answer in the middle shows where the step is too wide for that.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rarequeue._api.estimate import answer
from rarequeue._api.options import MAX_SECONDS, Options
from rarequeue._api.points import Effort, answers, said_once
from rarequeue._inference.estimate import Estimate
from rarequeue._inference.reading import LOG_TEN
from rarequeue._inference.record import FORMAT, Record
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._model.buffers import ROUNDING
from rarequeue._model.call import TIMES
from rarequeue._model.distributions import Distribution
from rarequeue._model.key_checks import Routes
from rarequeue._model.laws import Closed
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Question
from rarequeue._model.queue import Queue
from rarequeue._model.rules.calls import Steps, first_calls, with_tables
from rarequeue._model.rules.registry import KEYS, KEYS_WITH_LAWS, keys_of
from rarequeue._model.rules.rule import Form
from rarequeue._model.stretching import stretched
from rarequeue._simulation.session import Session

if TYPE_CHECKING:
    from rarequeue._api.executors import Workers

REL_ERROR = 0.02
_EXACT_STEP = 1e-3
# A step whose bias outweighs its noise is narrowed by this factor, a few times at most.
_NARROWING, _MOST_STEPS = 3, 4
_EXACT_BIAS = 1e-5  # a smaller share of an elasticity counts as none

# Its name, the place of its queue, its widest step, and a function that returns the queue with the
# parameter multiplied by a factor.
_Parameter = tuple[str, int, float, Callable[[float], Queue]]


@dataclass(frozen=True)
class Elasticity:
    """The percent by which the answer rises when a parameter rises by 1%, with its error."""

    parameter: str
    elasticity: float
    error: float
    reliable: bool


@dataclass(frozen=True, repr=False)
class Sensitivity(Record):
    """The elasticities of an answer, with the largest first."""

    elasticities: tuple[Elasticity, ...]
    reliable: bool
    warnings: tuple[str, ...]
    seed: int
    format: int = FORMAT

    def __repr__(self) -> str:
        shown = (f"{e.parameter} {e.elasticity:+.3g}" for e in self.elasticities[:3])
        return f"<Sensitivity to {', '.join(shown)}{'' if self.reliable else ', NOT RELIABLE'}>"

    def _rows(self) -> list[dict[str, Any]]:
        return [vars(entry) for entry in self.elasticities]

    def _caption(self) -> list[str]:
        return list(self.warnings)


def sensitivity(
    network: Network,
    question: Question,
    *,
    method: str | Method = "auto",
    rel_error: float = REL_ERROR,
    max_seconds: float = MAX_SECONDS,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
) -> Sensitivity:
    """The elasticity of the answer to each routing probability, and to the rate of each law.

    It takes two estimates for each, to `rel_error`, and they share `max_seconds`.
    """
    problem, goal = Problem(network, question).checked(), Goal.asked(rel_error, None)
    options = Options(max_seconds=max_seconds, seed=seed, threads=threads, executor=executor)
    session, workers = options.open(dict)
    with session.share_of_time(0.2):
        centre = answer(problem, method, Goal(0.2), session)
    return differences(
        problem, centre, Effort(method, goal, session.seconds_left), session, workers
    )


def differences(
    problem: Problem, centre: Estimate, effort: Effort, session: Session, workers: "Workers | None"
) -> Sensitivity:
    """Finds the elasticities by central differences. The estimates share the session's time."""
    step = _step(problem, centre)
    if centre.rel_error == 0:
        effort, step = replace(effort, method="exact"), _EXACT_STEP * min(20 * step, 1)
    effort, parameters = replace(effort, shared=True), list(_parameters(problem.network))
    steps = {own: min(step, own[2]) for own in parameters}
    found: dict[_Parameter, _Difference] = {}
    middle: Estimate | str = centre
    for _ in range(_MOST_STEPS):
        problems: list[Problem | Callable[[], Problem]] = [
            partial(_scaled, problem, place, scale, math.exp(side * own))
            for (_, place, _, scale), own in steps.items()
            for side in (1, -1)
        ]
        rough = middle is centre and centre.rel_error > 1.5 * (effort.goal.rel_error or math.inf)
        results = answers([problem] * rough + problems, effort, session, workers)
        middle = results.pop(0) if rough else middle
        for (parameter, own), up, down in zip(
            steps.items(), results[::2], results[1::2], strict=True
        ):
            latest = _Difference.of(up, middle, down, own)
            if parameter not in found or latest.error < found[parameter].error:
                found[parameter] = latest
        steps = {own: step / _NARROWING for own, step in steps.items() if found[own].is_bent}
        if not steps or session.expired:
            break
    entries = [Elasticity(name, d.slope, d.error, not d.doubts) for (name, *_), d in found.items()]
    warnings = said_once(
        (f"For {name}", d.doubts[0]) for (name, *_), d in found.items() if d.doubts
    )
    entries.sort(key=lambda entry: -abs(entry.elasticity) if entry.error < math.inf else 1)
    notes = *warnings, *session.notes
    return Sensitivity(tuple(entries), not warnings, notes, session.seed)


@dataclass(frozen=True)
class _Difference:
    slope: float = math.nan
    noise: float = math.inf
    bias: float = 0.0  # a bound on what the width of the step adds
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, up: Estimate | str, middle: Estimate | str, down: Estimate | str, step: float
    ) -> "_Difference":
        results = up, down, middle
        doubts = [
            r if isinstance(r, str) else r.warnings[0]
            for r in results[:2]
            if isinstance(r, str) or not r.reliable
        ]
        if isinstance(up, str) or isinstance(down, str):
            return cls(doubts=tuple(doubts))
        slope = (up.log10 - down.log10) * LOG_TEN / (2 * step)
        noise = math.hypot(up.rel_error, down.rel_error) / (2 * step)
        if isinstance(middle, str) or not math.isfinite(slope + middle.log10 + middle.rel_error):
            return cls(slope, noise, 0.0, tuple(doubts))
        # Where the curve bends one way, the true slope lies between those of the step's two halves.
        # Where each derivative is the same multiple of the one before, the bias is far smaller.
        bend = abs((up.log10 + down.log10) / 2 - middle.log10) * LOG_TEN / step
        bend = max(bend - 2 * math.hypot(noise, middle.rel_error / step), 0)
        bias = bend * min(2 * bend / (abs(slope) + 1e-300), 1)
        return cls(slope, noise, bias * (bias > _EXACT_BIAS * abs(slope)), tuple(doubts))

    @property
    def error(self) -> float:
        return math.hypot(self.noise, self.bias)

    @property
    def is_bent(self) -> bool:
        """Whether a narrower step is likely to leave a smaller error, for all its noise."""
        return self.bias > _NARROWING * self.noise


def _scaled(
    problem: Problem, place: int, scale: Callable[[float], Queue], factor: float
) -> Problem:
    queues = list(problem.network.queues)
    queues[place] = scale(factor)
    return Problem(problem.network._with(queues), problem.question)


def _step(problem: Problem, centre: Estimate) -> float:
    """Returns the relative step for the differences. It changes the answer by a factor of about
    e^0.6 at most, and keeps each load on its own side of 1."""
    network = problem.network
    # A queue's figures bend sharply at a load of 1, and a finite capacity rounds that bend off.
    margins = np.maximum(np.abs(1 - network._traffic.loads), 1 / network._capacities)
    # A limited number of users or callers rounds it off in the same way.
    margins = np.maximum(margins, 1 / np.maximum(network._buffers.most_present, 1))
    spare = min(float(margins.min()), 1)
    exponent = abs(centre.log10) * LOG_TEN if math.isfinite(centre.log10) else 20.0
    return min(0.6 * spare / max(exponent, 1), spare / 8, 0.05)


def _parameters(network: Network) -> Iterator[_Parameter]:
    for place, queue in enumerate(network.queues):
        for part in KEYS_WITH_LAWS:
            for key, law in _entries(
                getattr(queue, part), isinstance(getattr(queue, part), Mapping)
            ):
                if law.mean:
                    scale = partial(_changed, queue, part, key, partial(_sped_up, law))
                    think = ["think"] * isinstance(law, Closed)
                    yield ".".join([queue.name, part, *key, *think, "rate"]), place, 1.0, scale
        for key, steps in _entries(queue.calls, isinstance(queue.calls, Mapping)):
            for call in first_calls(steps).values():
                for name in (*TIMES, "chance", "retry_budget"):
                    size = getattr(call.get(name), "mean", call.get(name))
                    if size and (name != "chance" or size < 1):
                        widest = min(-math.log(size) / 2, 1) if name == "chance" else 1.0
                        scaled = partial(_with_scaled_call, steps, call["to"], name)
                        scale = partial(_changed, queue, "calls", key, scaled)
                        yield (
                            ".".join([queue.name, "calls", *key, call["to"], name]),
                            place,
                            widest,
                            scale,
                        )
        for part in keys_of(Form.AMOUNTS):
            for key, amount in (getattr(queue, part) or {}).items():
                if KEYS[part].powers.get(key):
                    scale = partial(_changed, queue, part, (key,), partial(operator.mul, amount))
                    yield f"{queue.name}.{part}.{key}", place, 1.0, scale
        for part in keys_of(Form.ROUTES):
            by_class = part == "routes" and queue._routes_by_class
            for key, routes in _entries(getattr(queue, part), by_class):
                leaving = max(1 - math.fsum(routes.values()) - ROUNDING, 0)
                for to, chance in routes.items():
                    if 0 < chance < 1:
                        widest = math.log1p((leaving or 1 - chance) / chance / 2)
                        scale = partial(
                            _changed, queue, part, key, partial(_rerouted, routes, to, leaving > 0)
                        )
                        yield ".".join([queue.name, part, *key, to]), place, widest, scale


def _entries(given: Any, named: bool) -> list[tuple[tuple[str, ...], Any]]:
    """What a key of a queue holds, each with its class or other name if it has one."""
    if named:
        return [((name,), entry) for name, entry in given.items()]
    return [((), given)] if given else []


def _changed(
    queue: Queue, part: str, key: tuple[str, ...], scale: Callable[[float], Any], factor: float
) -> Queue:
    changes: dict[str, Any] = {
        part: {**getattr(queue, part), key[0]: scale(factor)} if key else scale(factor)
    }
    return replace(queue, **changes)


def _sped_up(law: Distribution, factor: float) -> Distribution:
    return stretched(law, 1 / factor)


def _with_scaled_call(steps: Steps, to: str, key: str, factor: float) -> Steps:
    def scaled(table: Mapping[str, Any]) -> Mapping[str, Any]:
        if table["to"] != to or (own := table.get(key)) is None:
            return table
        return {
            **table,
            key: stretched(own, factor) if isinstance(own, Distribution) else own * factor,
        }

    return with_tables(steps, scaled)


def _rerouted(routes: Routes, to: str, some_leave: bool, factor: float) -> Routes:
    """Multiplies one route's chance by a factor. The difference is taken from the chance of
    leaving, or from the other routes if nobody leaves."""
    others = 1.0 if some_leave else (1 - routes[to] * factor) / (1 - routes[to])
    return {name: p * (factor if name == to else others) for name, p in routes.items()}
