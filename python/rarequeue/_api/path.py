"""How the rare event typically comes about."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rarequeue._api.choice import choose
from rarequeue._api.estimate import answer
from rarequeue._api.options import MAX_SECONDS
from rarequeue._checks import InputError
from rarequeue._inference.estimate import Estimate, ShockShare
from rarequeue._inference.record import FORMAT, Record
from rarequeue._inference.stopping import Goal
from rarequeue._methods.history import late_stays, mean_path
from rarequeue._methods.shocks.causes import Causes
from rarequeue._methods.shocks.regimes import decomposed
from rarequeue._methods.splitting.splitting import Splitting
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Question
from rarequeue._model.regeneration import usual_contents
from rarequeue._model.units import percent
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.session import Session

_BLAME_SHARE, _BLAME_ERROR = 0.6, 0.03
_SLIGHT = 0.01  # a smaller share is not told


@dataclass(frozen=True, repr=False)
class TypicalPath(Record):
    """Each queue's mean content on the way to the rare event, given that it happens.

    `times` count from when the network was last in a usual state. `story` says it in words. Where
    the model has `shocks`, the contents are those of the way that needs none, and are empty if
    that way adds next to nothing.
    """

    times: tuple[float, ...]
    contents: dict[str, tuple[float, ...]]
    story: tuple[str, ...]
    seed: int
    format: int = FORMAT
    shocks: tuple[ShockShare, ...] = ()
    time_unit: str = ""

    def __repr__(self) -> str:
        return f"<TypicalPath: {self.story[0]}>"

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"time": time, "queue": name, "content": content}
            for name, contents in self.contents.items()
            for time, content in zip(self.times, contents, strict=True)
        ]

    def _caption(self) -> list[str]:
        return list(self.story)


def typical_path(
    network: Network,
    question: Question,
    *,
    max_seconds: float = MAX_SECONDS,
    seed: int | None = None,
    threads: int | None = None,
) -> TypicalPath:
    """The way to the rare event, queue by queue. For a delay, the way to the backlog it meets."""
    problem, session = Problem(network, question).checked(), Session(seed, threads, max_seconds)
    return traced(session, blame(problem, None, session))


class Blame(NamedTuple):
    """The share of each shock, and the problem in the calm regime that is the most usual. That is
    None if the shocks leave it next to nothing."""

    shocks: tuple[ShockShare, ...]
    calm: Problem | None


def blame(problem: Problem, known: Estimate | None, session: Session) -> Blame:
    """Takes the shares from an answer that has them, and otherwise from a rough simulation."""
    problem = _for_particles(problem)
    causes = Causes(Lowering(problem))
    if not causes or not causes.are_forcible:
        return Blame((), problem)
    with session.share_of_time(_BLAME_SHARE):
        parts = decomposed(problem, session)
        if parts and parts.causes and not (known and known.shocks):
            known = answer(problem, "simulate", Goal(_BLAME_ERROR), session)
    if not (parts and known and known.shocks):
        return Blame((), problem)
    matters = _calm_share(known.shocks) >= _SLIGHT
    return Blame(known.shocks, parts.regimes[0].asked(problem.question) if matters else None)


def _calm_share(shocks: Sequence[ShockShare]) -> float:
    return 1 - sum(shock.share for shock in shocks)


def shock_lines(shocks: Sequence[ShockShare], calm_follows: bool) -> list[str]:
    """Tells each shock's share, and introduces the way that needs none if that is told next."""
    lines = [
        f"{shock.cause[0].upper()}{shock.cause[1:]} cause "
        + (percent(shock.share) if shock.share >= _SLIGHT else f"less than {percent(_SLIGHT)}")
        + " of it."
        for shock in shocks
    ]
    if lines and calm_follows:
        lines.append(f"The other {percent(_calm_share(shocks))} needs no shock:")
    return lines


def _for_particles(problem: Problem) -> Problem:
    if problem.name == "percentile":
        raise InputError("a percentile is no event, so it has no path. Ask for a delay over it.")
    problem = problem.reduced() if problem.long_run else problem
    if objection := Splitting()._why_not(problem):
        raise InputError(f"the path comes from method splitting, and {objection}. Do without it.")
    choose(Splitting(), problem, Goal(None), 0)
    return problem


class Lateness(NamedTuple):
    """Of the requests that are late or fail: the mean `times` of their parts, and the share that
    each call was `failing`. The keys are the words by which a report names them."""

    times: dict[str, float]
    failing: dict[str, float]


def causes_of_lateness(problem: Problem, session: Session) -> Lateness:
    if (found := late_stays(problem, session)) is None:
        raise InputError("no customer was late in the time allowed. Allow more time.")
    network, times, failing = problem.network, Counter[str](), Counter[str]()
    parts: list[tuple[Any, str, float]] = []
    for name, (wait, service) in zip(network._index, found[0].tolist(), strict=True):
        parts += [
            (times, f"the wait at {name}", wait),
            (times, f"its own service at {name}", service),
        ]
    for (place, _, call), (time, share) in zip(network._calls, found[1].tolist(), strict=True):
        words = f"the call from {network.queues[place].name} to {call.to}"
        parts += [
            (times, f"the backoffs and hedges of {words}", time),
            (failing, words, share),
        ]
    for table, words, amount in parts:
        table[words] += amount
    return Lateness(dict(times), dict(failing))


def traced(session: Session, blamed: Blame) -> TypicalPath:
    shocks, problem = blamed
    found = mean_path(problem, session) if problem else None
    lines = shock_lines(shocks, calm_follows=found is not None)
    if shocks and found is None:
        return TypicalPath((), {}, tuple(lines), session.seed, shocks=shocks)
    if not problem or found is None:
        raise InputError("no run came to the rare event in time. Allow more time.")
    times, rows = found[0].tolist(), found[1].tolist()
    contents = dict(zip(problem.network._index, map(tuple, rows), strict=True))
    usual = usual_contents(problem.network).tolist()
    story = _story(times, contents, usual, problem.network._time)
    told, unit = (*lines, *story), problem.network.time_unit
    return TypicalPath(tuple(times), contents, told, session.seed, shocks=shocks, time_unit=unit)


def _story(
    times: list[float],
    contents: dict[str, tuple[float, ...]],
    usual: list[float],
    time: Callable[[float], str],
) -> tuple[str, ...]:
    highest = max(map(max, contents.values()))
    lines, calm = [], []
    for (name, path), own in sorted(
        zip(contents.items(), usual, strict=True), key=lambda e: -max(e[0][1])
    ):
        peak, end = max(path), path[-1]
        if peak < highest and peak < max(2 * own + 1, highest / 8):
            calm.append(name)
        elif end > 0.7 * peak:
            lines.append(f"{name} fills, to about {end:.3g} customers.")
        else:
            lines.append(
                f"{name} builds a backlog of about {peak:.3g} within "
                f"{time(times[path.index(peak)])}, and then passes it on, down to {end:.2g}."
            )
    if calm:
        listing = ", ".join(calm) if len(calm) <= 6 else f"The other {len(calm)} queues"
        lines.append(f"{listing} {'stays' if len(calm) == 1 else 'stay'} short.")
    return (*lines, f"The build-up takes about {time(times[-1])}.")
