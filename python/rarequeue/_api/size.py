"""The least buffer that meets a target."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from rarequeue import _checks as check
from rarequeue._api.estimate import estimate_fields
from rarequeue._api.options import Keywords, Options, with_options
from rarequeue._api.search.levels import curve_up_to, span_of_levels
from rarequeue._api.search.search import Search
from rarequeue._api.search.trials import Trials
from rarequeue._api.setting import checked_target, inseparable, with_target_note
from rarequeue._checks import InputError, shown
from rarequeue._inference.estimate import BufferSize, CurvePoint, figure_fields
from rarequeue._inference.reading import LOG_TEN, scientific
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._model.document import problem_document
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import MEASURES, Loss, Overflow, Tail
from rarequeue._model.regeneration import seldom_empty
from rarequeue._simulation.session import Session


@with_options
def size_buffer(
    network: Network,
    target: float,
    *,
    measure: Literal["overflow", "tail", "loss"] = "overflow",
    watch: str | Sequence[str] | None = None,
    start: Mapping[str, int] | None = None,
    until: Literal["empty", "watched-empty"] = "empty",
    customer_class: str | None = None,
    cause: Literal["full", "abandoned"] | None = None,
    **keywords: Unpack[Keywords],
) -> BufferSize:
    """The least level whose overflow probability or tail is at most `target`, or the least
    capacity of the watched queue whose loss is.

    `watch`, `start`, `until` and `customer_class` are those of `Overflow`, and `cause` that of
    `Loss`. The other options are those of `estimate`.
    """
    problem = sizing(
        network,
        measure,
        Overflow(1, watch=watch, start=start, until=until, customer_class=customer_class),
        cause,
    )
    options = Options(**keywords)
    session, _ = options.open(lambda: problem_document(problem))
    return find_size(problem, target, options.method, options.goal, session, network)


def sizing(network: Network, measure: str, cycle: Overflow, cause: Any) -> Problem:
    """The problem at its lowest level. `cycle` holds the options that say what is measured."""
    problem, measure = Problem(network, cycle), check.one_of("measure", measure, MEASURES)
    if cause is not None and (measure != "loss" or cause != "full"):
        raise InputError(
            f"cause is {shown(cause)}, but a larger buffer lowers only the loss of those who find "
            "it full. Size for that loss, or sweep the servers."
        )
    if measure == "overflow":
        return problem.at_level(problem.start_content + 1).checked()
    if cycle.start is not None or cycle.until != "empty":
        raise InputError(f"the {measure} is a long-run figure, with no start or until. Drop them.")
    if measure == "tail":
        return Problem(
            network, Tail(1, watch=cycle.watch, customer_class=cycle.customer_class)
        ).checked()
    sized = problem.watched
    if cycle.watch is None and sized.sum() > 1:
        sized = np.isfinite(network._capacities)
    if sized.sum() != 1:
        raise InputError("sizing for a loss sets the capacity of one queue. Watch that queue.")
    queue = network.queues[int(sized.argmax())]
    if queue._dynamics.gate and cause is None:
        raise InputError(
            f"queue {shown(queue.name)} also turns away those over its limit, whatever its "
            'capacity is. Size it for the cause "full", or vary the limit.'
        )
    if queue._dynamics.deadlines and cause is None:
        raise InputError(
            f"customers also give up at queue {shown(queue.name)}, and a larger capacity makes "
            'more of them do so. Size it for the cause "full", or sweep the servers.'
        )
    loss = Loss(watch=queue.name, cause=cause, customer_class=cycle.customer_class)
    return Problem(network, loss).at_level(1).checked()


def _require_reachable(problem: Problem, target: float) -> None:
    """Raises an error if the queue is so overloaded that no buffer can meet the target."""
    if problem.name != "loss":
        return
    queue = int(problem.watched.argmax())
    if problem.network.queues[queue]._dynamics.deadlines:
        return
    load = problem.at_level(MOST_CUSTOMERS).network._traffic.loads[queue]
    if load > 1 and target <= 1 - 1 / load:
        raise InputError(
            f"the target is out of reach: queue {shown(problem.network.queues[queue].name)} has "
            f"load {load:.4g}, so it loses {1 - 1 / load:.3g} of its customers with any capacity. "
            "Add a server, or speed up service."
        )


def _likelier_measure(problem: Problem) -> str:
    queues = problem.network.queues
    if losing := [queue for queue in queues if queue._dynamics.may_lose]:
        wanted = f"--measure loss --watch {losing[0].name}"
        wanted += f" --vary {losing[0].name}.servers" if losing[0]._dynamics.deadlines else ""
        return f"You probably want the share of customers who are lost: {wanted}."
    busiest = queues[int(problem.network._traffic.loads.argmax())].name
    return (
        f"You probably want the buffer that loses few customers, --measure loss --watch {busiest}; "
        f"or the servers that keep a delay short, --over TIME --vary {busiest}.servers."
    )


def _other_questions(problem: Problem, level: int) -> Iterator[str]:
    """Yields a warning where the user may have meant to size something else."""
    queue = problem.network.queues[int(problem.watched.argmax())]
    if problem.name == "loss" and queue.waiting_room == 0 and level > queue._servers:
        yield (
            f"Queue {shown(queue.name)} has no waiting room, and this answer gives it one. For the "
            f"servers that it needs without one, vary {queue.name}.servers."
        )


def find_size(
    problem: Problem,
    target: float,
    method: str | Method,
    goal: Goal,
    session: Session,
    original: Network | None = None,
) -> BufferSize:
    """Finds the least level that meets the target, whatever the level of `problem` is. `original`
    is the network as the user wrote it."""
    target = checked_target(problem, target)
    _require_reachable(problem, target)
    trials = Trials(span_of_levels(problem, session), math.log(target), method, session)
    advice = _likelier_measure(problem) if seldom_empty(problem) else None
    try:
        found = Search(trials, replace(goal, lower_levels=True), "probability").run()
    except InputError as error:
        raise InputError(f"{error} {advice}") if advice else error from None
    answer, (low, high), finding = int(found.setting), map(int, found.interval), found.finding
    finding = finding.noted(advice) if advice else finding
    below = finding.reading.log_interval[1] <= trials.log_target and not finding.reading.doubts
    if not (below or -math.inf < finding.reading.log_value <= trials.log_target):
        value = scientific(finding.reading.log_value / LOG_TEN)
        if found.stopped_at:
            raise InputError(
                f"the target is out of reach: the highest possible level, {answer:,}, has "
                f"probability {value}. Raise a capacity, or the target."
            )
        finding = finding.doubted(
            f"No level was seen to meet the target: the highest seen, {answer}, has "
            f"probability {value}, so the buffer must be larger. Allow more time or more runs."
            if finding.reading.log_value > -math.inf
            else f"No run reached level {answer}, so it is not known whether that level "
            "meets the target. Allow more time or more runs."
        )
    elif low < high and not finding.reading.doubts:
        finding = finding.noted(inseparable(f"levels {low} to {high}", f"Level {high}"))
    for note in _other_questions(Problem(original or problem.network, problem.question), answer):
        finding = finding.noted(note)
    finding = with_target_note(finding, problem, target)
    curve = curve_up_to(found, trials, goal)
    return BufferSize(
        **estimate_fields(problem, finding, found.choice, session),
        level=answer,
        level_interval=(low, high),
        target=target,
        curve=tuple(CurvePoint(**figure_fields(own), level=level) for level, own in curve.items()),
    )
