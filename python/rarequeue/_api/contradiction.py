"""Holding an answer against the log that its model was fitted to."""

import math

from rarequeue._inference.reading import Z_95, Reading
from rarequeue._model import units
from rarequeue._model.evidence import Evidence, Row, traffic_digest
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Loss, Percentile

# A log contradicts a probability if two things hold. It shows the event at least `_LEAST_RATIO`
# times as often. And if episodes of the event were Poisson at the model's rate, at most the share
# `_LUCK` of logs would show so many.
_LEAST_RATIO, _LUCK = 2.0, 0.05
_ADVICE = "So the model understates the risk here. Go by the log, or fit its busiest stretch alone."


def contradictions(problem: Problem, reading: Reading) -> list[str]:
    network, evidence = problem.network, problem.network.evidence
    if not evidence or problem.question.customer_class:
        return []
    if (
        problem.given_start
        or problem.formula
        or problem.name == "crossing"
        or math.isinf(reading.rel_error)
    ):
        return []
    seen = _seen(problem, evidence, reading)
    if not seen or traffic_digest(*network.queues) != evidence.traffic:
        return []
    return [f"The log that this model was fitted to contradicts this answer: {seen}. {_ADVICE}"]


def _seen(problem: Problem, evidence: Evidence, reading: Reading) -> str | None:
    (queue, *others), question = problem.network.queues, problem.question
    value, margin = math.exp(min(reading.log_value, 700)), 1 + Z_95 * reading.rel_error
    servers, room = 1 if others else queue._servers, queue._capacity - queue._servers
    room = math.inf if queue._capacity == math.inf else room
    if isinstance(question, Loss) and question.cause not in (None, "full"):
        return None
    if problem.name == "loss":
        measure, threshold = "loss", room
    elif isinstance(question, Delay | Percentile):
        if room < math.inf:
            return None
        measure = "wait" if question.waiting else "stay"
        threshold = question.over if isinstance(question, Delay) else value * margin
        value = value if isinstance(question, Delay) else units.beyond(question.at)
    elif room < math.inf and problem.name == "tail":
        return None
    else:
        measure, threshold = "content", problem.level - 1
    for count, row in sorted(
        evidence.at_least(measure, servers, threshold), key=lambda o: -o[1][1]
    ):
        _, share, occasions = row
        if problem.name == "mean-time":
            unlikely = evidence.span / value * margin < _LUCK / _LEAST_RATIO
        elif problem.name == "overflow":
            # A log has no more busy cycles than customers.
            unlikely = value * margin < _least(occasions / evidence.customers, occasions)
        else:
            unlikely = value * margin < _least(share, occasions)
        if unlikely:
            servers_word = f"{count:,} server{'s' * (count > 1)}"
            return f"replayed with {servers_word}, " * (not others) + _words(problem, measure, row)
    return None


def _least(share: float, occasions: float) -> float:
    """Returns the least probability that is plausible, given an observed `share` that came from so
    many independent `occasions`."""
    from scipy import special

    return share * min(float(special.gammaincinv(occasions, _LUCK)) / occasions, 1 / _LEAST_RATIO)


def _words(problem: Problem, measure: str, row: Row) -> str:
    threshold, share = row[0], f"{100 * row[1]:.2g}%"
    if measure == "loss":
        return f"and {threshold:,.0f} places to wait, it loses {share} of its customers"
    if measure == "content":
        return f"it holds {threshold + 1:,.0f} customers or more for {share} of the time"
    verb = "wait" if measure == "wait" else "stay"
    return f"{share} of its customers {verb} over {problem.network._time(threshold)}"
