"""The level as a parameter of the search, and the curve of the levels below its answer."""

import math

from rarequeue._api.search.outcome import Outcome
from rarequeue._api.search.span import Span
from rarequeue._api.search.trials import Trials
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.parameters import Parameter
from rarequeue._model.problem import Problem
from rarequeue._model.regeneration import usual_content
from rarequeue._simulation.session import Session

_ROUGH = 0.05
# A curve that is found level by level has about this many points, or a quarter of them after a
# search of more events.
_POINTS, _CHEAP_SEARCH = 24, 2e7


def span_of_levels(problem: Problem, session: Session) -> Span:
    lowest = problem.start_content + 1
    highest = MOST_CUSTOMERS if problem.name == "loss" else int(min(problem.room, MOST_CUSTOMERS))
    first = min(max(lowest, int(usual_content(problem))) + 8, highest)
    levels = Parameter(first, problem.at_level, counted=True, name="the level", riskier=-1)
    return Span(levels, first, session, (lowest, highest))


def curve_up_to(found: Outcome, trials: Trials, goal: Goal) -> dict[int, Reading]:
    """The readings by rising level. Unless the answer's own runs or solve have given the lower
    levels, it makes rough trials there."""
    session, lowest = trials.session, int(trials.span.ends[-1])
    answer, (low, high) = int(found.setting), map(int, found.interval)
    if len(found.finding.levels) < min(answer - lowest, _POINTS) and not found.stopped_at:
        points = _POINTS if session.events < _CHEAP_SEARCH else _POINTS // 4
        with session.share_of_time(0.5):
            for level in range(lowest, low - 1, math.ceil((answer - lowest + 1) / points)):
                if level not in trials.best and not session.expired:
                    trials.measure(level, Goal(None, goal.runs) if goal.runs else Goal(_ROUGH), 1)
    readings = {
        int(level): trial.reading
        for level, trial in trials.best.items()
        if trial.smooth and level <= high + 2 and not trial.finding.above_ceiling
    }
    return dict(sorted({**readings, **found.finding.levels, answer: found.finding.reading}.items()))
