"""Putting the forcing of shocks in front of the methods that would miss them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from rarequeue._api.attempts import first_reliable
from rarequeue._api.candidate import Choice
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.long_run.plain import unsettled
from rarequeue._methods.long_run.replications import WARM_UP_SHARE
from rarequeue._methods.shocks.causes import Causes
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.session import Session

_REASON = "the model has slow or rare causes, which are forced, and the calm between them is answered apart"

# The choices for a problem as it stands, with nothing forced.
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
        from rarequeue._methods.shocks.forcing import by_forcing
        from rarequeue._methods.shocks.regimes import decomposed

        with session.share_of_time(WARM_UP_SHARE):
            parts = decomposed(problem, session)
        if parts is None:
            return unsettled(problem)
        forced = by_forcing(parts, self._calm, goal, session) if parts.causes else None
        if forced and (not forced.reading.doubts or session.expired):
            return forced
        found, _ = first_reliable(self.direct, problem, goal, session)
        return forced if forced and found.reading.doubts else found

    def _calm(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        return first_reliable(self.choose(problem, goal), problem, goal, session)[0]
