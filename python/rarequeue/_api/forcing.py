"""Putting the forcing of shocks in front of the methods that would miss them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from rarequeue._api.attempts import first_reliable
from rarequeue._api.candidate import Choice
from rarequeue._inference.stopping import Goal, beyond_shortfalls
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.crude import Crude
from rarequeue._methods.long_run.plain import unsettled
from rarequeue._methods.long_run.replications import EVENTS_PER_SECOND, WARM_UP_SHARE
from rarequeue._methods.shocks.causes import Causes
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Crossing, MeanTime
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.session import Session

NAME = "forcing"  # of the method, unless the user has named one
_REASON = "the model has slow or rare causes, which a run would miss unless they are forced"
_LONG_WINDOW = 40  # warm-ups

# A function that chooses the methods for a problem, and forces no shock.
Choose = Callable[[Problem, Goal], list[Choice]]


def with_forcing(
    choices: list[Choice], problem: Problem, choose: Choose, name: str
) -> list[Choice]:
    """Replaces the choices that would miss the problem's shocks. `name` is that of the method."""
    needy = [choice for choice in choices if choice.method._needs_forcing(problem)]
    if not needy or noisy_source(problem):
        return choices
    if not (causes := Causes(Lowering(problem))):
        return choices
    audited = [replace(c, causes=causes) if c in needy else c for c in choices]
    if not causes.are_forcible:
        return audited
    place = choices.index(needy[0])
    forcing = Choice(Forcing(name, choose, audited[place:]), _REASON, 0.95, bounded=True)
    solves = [choice for choice in choices[place:] if not choice.method._simulates]
    return [*choices[:place], replace(forcing, share=needy[0].share if solves else 1), *solves]


@dataclass(frozen=True)
class Forcing(Method):
    """Where forcing cannot serve, the `direct` choices run on the whole model."""

    name: str  # type: ignore[misc]
    choose: Choose
    direct: list[Choice]

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        forced = None
        for forced in self._forced(problem, goal, session):
            below = forced.reading.log_interval[1] <= goal.log_floor
            if below or not forced.reading.doubts or session.expired:
                return forced
        direct = self.direct
        if forced and self.name == NAME and _is_common(forced, problem, goal, session):
            # Pilots are too short to meet the shocks, and so cannot tell that plain runs would do.
            # Those need no audit, since a window scores 0 or 1 whatever its cause.
            direct = [Choice(Crude(), _REASON)]
        found, _ = first_reliable(direct, problem, goal, session)
        if forced and found.reading.doubts:
            better = found.reading.rel_error < forced.reading.rel_error
            return found if better and not beyond_shortfalls(found.reading) else forced
        return found

    def _forced(self, problem: Problem, goal: Goal, session: Session) -> Iterator[Finding]:
        """A long window is first answered from the rates of passages, and then by whole
        episodes."""
        from rarequeue._methods.shocks.forcing import by_forcing
        from rarequeue._methods.shocks.regimes import decomposed

        asked, (after, by) = problem.question, problem.window
        for by_rates in (True, False) if isinstance(asked, Crossing) else (False,):
            counted: dict[str, Any] = {"watch": asked.watch, "customer_class": asked.customer_class}
            own = (
                Problem(problem.network, MeanTime(problem.level, **counted))
                if by_rates
                else problem
            )
            with session.share_of_time(WARM_UP_SHARE):
                parts = decomposed(own, session)
            if parts is None:
                yield unsettled(problem)
            elif parts.causes and (
                not by_rates or by - after > _LONG_WINDOW * parts.longest_warm_up
            ):
                yield by_forcing(
                    parts, self._calm, goal, session, (after, by) if by_rates else None
                )

    def _calm(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        return first_reliable(self.choose(problem, goal), problem, goal, session)[0]


def _is_common(forced: Finding, problem: Problem, goal: Goal, session: Session) -> bool:
    """Whether plain runs of a window can reach the goal in the time allowed."""
    if problem.name != "crossing" or not goal.rel_error or math.isinf(forced.reading.rel_error):
        return False
    runs = math.expm1(min(-forced.reading.log_value, 100)) / goal.rel_error**2
    events = runs * problem.window[1] * Lowering(problem).event_rate
    return events < EVENTS_PER_SECOND * session.max_seconds
