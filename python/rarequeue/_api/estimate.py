"""Answering one question."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Unpack

from rarequeue._api.attempts import first_reliable
from rarequeue._api.candidate import Choice
from rarequeue._api.choice import choose, simplified
from rarequeue._api.contradiction import contradictions
from rarequeue._api.options import Keywords, Options, with_options
from rarequeue._inference.estimate import Estimate, Regimes, efficiency_ratio, figure_fields
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Finding, Method
from rarequeue._model import units
from rarequeue._model.distributions import Empirical
from rarequeue._model.document import problem_document
from rarequeue._model.measured import Measured
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Percentile, Question
from rarequeue._model.regeneration import seldom_empty
from rarequeue._simulation.graph import lowered_law
from rarequeue._simulation.session import Session

_TIMELINE_SHARE = 0.4  # of the time
_MUCH_OF_A_MEAN = 0.01
PERCENTILE_SHARE = 0.1  # of the customers beyond a percentile, who are too few to move it much
_INTERRUPTED = "Interrupted: this is the estimate so far. Let it run for a reliable one."
_LACK_OF_TIME = re.compile("Time ran out|time allowed|No time was left|The search ended")


@with_options
def estimate(
    network: Network,
    question: Question,
    **keywords: Unpack[Keywords],
) -> Estimate:
    """Answers `question` about `network`. Check the result's `reliable` before using its value.

    It stops at a standard error of `rel_error` times the value (1% by default), or after `runs`
    runs of the final stage, and at the latest after `max_seconds`. A `seed` gives the same digits
    on any number of `threads`; without one, a seed is drawn and reported. The digits are
    also the same on an `executor`, which is one of `concurrent.futures` or a Dask client, and when
    a killed job is run again with its `checkpoint` file.
    """
    problem, options = Problem(network, question).checked(), Options(**keywords)
    goal = options.goal
    session, _ = options.open(lambda: problem_document(problem))
    return answer(problem, options.method, goal, session)


def answer(problem: Problem, method: str | Method, goal: Goal, session: Session) -> Estimate:
    problem, course = simplified(problem.checked(), method), dict[str, Any]()
    if problem.name == "incident" and session.tells_more:
        from rarequeue._methods.timeline import timeline_of

        choose(method, problem, goal, session.max_seconds)
        with session.share_of_time(_TIMELINE_SHARE):
            course = dict(zip(("timeline", "recovery"), timeline_of(problem, session), strict=True))
    if problem.name == "percentile":
        from rarequeue._api.percentile import find_percentile

        finding, choice = find_percentile(problem, method, goal, session)
    else:
        choices = choose(method, problem, goal, session.max_seconds)
        finding, choice = first_reliable(choices, problem, goal, session)
    return Estimate(**estimate_fields(problem, finding, choice, session) | course)


def estimate_fields(
    problem: Problem, finding: Finding, choice: Choice, session: Session
) -> dict[str, Any]:
    reading = finding.reading.doubted(*contradictions(problem, finding.reading))
    least_share = _least_share(problem, reading)
    regimes = two_regimes(problem.network, least_share, session) if problem.long_run else Regimes()
    reading = replace(reading, doubts=told_doubts((*reading.doubts, *regimes.doubts), session))
    notes = *regimes.notes, *finding.notes, *session.notes, *model_notes(problem)
    notes += tuple(beyond_the_data(problem, reading))
    return {
        **figure_fields(reading),
        "reliable": not reading.doubts,
        "warnings": tuple(dict.fromkeys([*reading.doubts, *notes])),
        "method": choice.method.name,
        "reason": choice.reason,
        "kernel": session.kernel if session.runs else None,
        "seed": session.seed,
        "runs": session.runs,
        "events": session.events,
        "seconds": session.seconds,
        "stages": finding.stages,
        "tilt": finding.tilt,
        "efficiency_ratio": None
        if problem.long_run or problem.name == "incident"
        else efficiency_ratio(finding.stages, reading),
        "diagnostics": reading.diagnostics,
        "check": finding.check,
        "distribution": finding.distribution,
        "delays": finding.delays,
        "shocks": finding.shocks,
        "quantity": problem.quantity,
        "time_unit": problem.network.time_unit,
        "tipping": regimes.tipping,
        "_doubts": reading.doubts,
    }


def two_regimes(network: Network, least_share: float, session: Session) -> Regimes:
    """As `regimes_of`, which is slow to import."""
    if not network._buffers.has_calls:
        return Regimes()
    from rarequeue._api.regimes import regimes_of

    return regimes_of(network, least_share, session)


def _least_share(problem: Problem, reading: Reading) -> float:
    """The share of the customers that would change the answer by about its error."""
    if problem.name == "mean-time":
        return math.inf  # a passage counts no customers
    if isinstance(problem.question, Percentile):
        return PERCENTILE_SHARE * units.beyond(problem.question.at)
    if reading.log_value == -math.inf:
        return math.exp(min(reading.log_interval[1], 0))
    return math.exp(_log_chance(problem, reading)) * reading.rel_error


def _log_chance(problem: Problem, reading: Reading) -> float:
    """How rare the customers are who decide the answer. All of them decide a mean."""
    if isinstance(problem.question, Percentile):
        return math.log(units.beyond(problem.question.at))
    return reading.log_value if problem.quantity == "probability" else 0.0


def told_doubts(doubts: Sequence[str], session: Session) -> tuple[str, ...]:
    """The doubts as a user gets them. After Ctrl-C, none is put down to a lack of time."""
    if session.interrupted:
        doubts = [_INTERRUPTED, *(each for each in doubts if not _LACK_OF_TIME.search(each))]
    return tuple(map(str, doubts))


def beyond_the_data(problem: Problem, reading: Reading) -> Iterator[str]:
    """Says so if the times beyond a measured law's last point are as common as the event, or make
    up much of the law's mean."""
    network, log_chance = problem.network, _log_chance(problem, reading)
    for law in (
        own for whole in network._laws for own in whole._leaves if isinstance(own, Measured)
    ):
        time, share = law._last_point
        unseen = 1 - float(lowered_law(law).limited_mean(time)) / law.mean
        if (
            log_chance < math.log(share) - 1e-9
            or (problem.over or 0) > time
            or (unseen > _MUCH_OF_A_MEAN and not network._waitless.all())
        ):
            yield (
                f"This answer rests on times above {network._time(time)}, which is the last point "
                "that was measured. Beyond it the law is taken to go on as a lognormal one does, "
                "and the true tail may be heavier or lighter."
            )


def model_notes(problem: Problem) -> Iterator[str]:
    if note := seldom_empty(problem):
        yield note
    if any(isinstance(own, Empirical) for law in problem.network._laws for own in law._leaves):
        yield (
            "An empirical law holds nothing beyond its data, and a rare overflow depends on the "
            "extremes. Compare with a fitted law before relying on this value."
        )
    yield from problem.network._standing_caveats
