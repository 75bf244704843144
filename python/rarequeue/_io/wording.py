"""Questions and results in words."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from rarequeue._inference.estimate import Estimate, Figure
from rarequeue._inference.reading import LOG_TEN, Reading, odds, scientific
from rarequeue._model import units
from rarequeue._model.problem import Problem
from rarequeue._model.questions import (
    Crossing,
    Delay,
    Failure,
    Incident,
    Loss,
    Mean,
    MeanTime,
    Percentile,
    Tail,
)
from rarequeue._model.units import percent

if TYPE_CHECKING:
    from rarequeue._api.sensitivity import Sensitivity

# A value with a larger relative error is told by the ends of its interval.
VAGUE = 0.2


def measure_of(problem: Problem) -> str:
    """Names the quantity that the answer gives, with its conditions."""
    return _measure_of(problem) + _conditions(problem)


def _conditions(problem: Problem) -> str:
    kind, start = problem.question.customer_class, not problem.per_cycle and problem.given_start
    listing = start and ", ".join(f"{count} at {name}" for name, count in start.items())
    return (f", for class {kind}" if kind else "") + (f", from {listing}" if listing else "")


def _content(problem: Problem) -> str:
    watch = problem.question.watch
    return "the network" if watch is None else " + ".join(watch)


def _place(problem: Problem) -> str:
    """The one watched queue, or all of them."""
    if problem.watched.sum() == 1:
        return problem.network.queues[int(problem.watched.argmax())].name
    return _content(problem) if problem.question.watch else "a queue"


def _measure_of(problem: Problem) -> str:
    question, level, time = problem.question, problem.level, problem.network._time
    content, place = _content(problem), _place(problem)
    if isinstance(question, Crossing):
        window = f"({time(question.after)}, {time(question.by)}]"
        return f"P({content} first reaches {level} at a time in {window})"
    if isinstance(question, Tail):
        return f"P({question.when or f'{content} holds {level} or more'})"
    if isinstance(question, Loss):
        fates = {"full": "finds it full", "abandoned": "gives up", "limited": "is over its limit"}
        fate = fates.get(question.cause or "", "is lost")
        return f"P(a customer offered to {place} {fate})"
    if isinstance(question, Failure):
        return f"P({_failing(problem, question, 0)})"
    if isinstance(question, Incident) and question.level:
        during = _during(problem, question)
        return f"P({content} holds {level} or more at {time(question.until)}{during})"
    if isinstance(question, Incident):
        return f"Mean number of {_casualties(problem, question)}"
    if isinstance(question, Mean):
        return f"Mean {_averaged(problem, question)}"
    if isinstance(question, MeanTime):
        return f"Mean time until {content} reaches {level}"
    if isinstance(question, Percentile):
        delay = f"the wait at {place}" if question.waiting else "the time in the network"
        return f"p{question.at:.15g} of {delay}"
    if isinstance(question, Delay):
        if question.waiting:
            return f"P(a customer waits more than {time(question.over)} at {place})"
        return f"P(a customer spends more than {time(question.over)} in the network)"
    ending = "the network empties" if question.watch and question.until == "empty" else "it empties"
    return f"P({content} reaches {level} before {ending})"


def _failing(problem: Problem, question: Failure, plural: int) -> str:
    late = "" if question.over is None else problem.network._time(question.over)
    if question.waiting:
        who = ("a customer offered to {} is lost", "customers offered to {} who are lost")[plural]
        return who.format(_place(problem)) + (
            late and f" or wait{'s' * (not plural)} more than {late}"
        )
    who = ("a request fails", "requests that fail")[plural]
    return who + (late and f" or take{'s' * (not plural)} more than {late}")


def _during(problem: Problem, question: Incident) -> str:
    changes = " and ".join(f"{name} = {value}" for name, value in question.changes.items())
    return f", with {changes} for the first {problem.network._time(question.lasting)}"


def _casualties(problem: Problem, question: Incident) -> str:
    failing = _failing(problem, Failure(question.over), 1)
    until = problem.network._time(question.until)
    return f"{failing}, of those that come by {until}{_during(problem, question)}"


def _averaged(problem: Problem, question: Mean) -> str:
    words = {"wait": f"wait at {_place(problem)}", "content": f"content of {_content(problem)}"}
    return words.get(question.of, "time in the network")


def value(problem: Problem, figure: Figure) -> str:
    """Writes a figure with its error: a time in a fitting unit, or a probability with its odds."""
    unit, error = problem.answer_unit, figure.rel_error
    if unit and error > VAGUE and figure.value < math.inf:
        return bracket(*figure.interval, lambda end: units.written(end, units.TIME, unit, 3))
    if unit and 0 <= figure.value < math.inf:
        digits = min(max(2 - math.floor(math.log10(error)), 3), 6) if error else 6
        time = units.written(figure.value, units.TIME, unit, digits)
        return f"{time} ± {percent(error)}" if error else time
    in_other_words = odds(figure.log10) if problem.quantity == "probability" else ""
    return Figure._summary(figure) + (f" ({in_other_words})" if in_other_words else "")


def bracket(low: float, high: float, written: Callable[[float], str]) -> str:
    """What is known of a value that has not been pinned down."""
    if math.isinf(high):
        return f"above {written(low)}" if low else "unknown"
    return f"between {written(low)} and {written(high)}" if low else f"below {written(high)}"


def statement(problem: Problem, result: Figure) -> str:
    """The answer as one would say it, as a clause."""
    question, level, time = problem.question, problem.level, problem.network._time
    content, place, found = _content(problem), _place(problem), value(problem, result)
    if isinstance(question, Crossing):
        window = f"between times {time(question.after)} and {time(question.by)}"
        said = f"the chance that {content} first holds {level} customers {window} is"
    elif isinstance(question, Tail):
        held = question.when or f"{content} holds {level} or more customers"
        said = f"the share of time for which {held} is"
    elif isinstance(question, Loss):
        fates = {"full": f"find {place} full", "abandoned": f"give up at {place}"}
        fates["limited"] = f"are over the limit of {place}"
        fate = fates.get(question.cause or "", f"are lost at {place}")
        said = f"the share of customers who {fate} is"
    elif isinstance(question, Failure):
        said = f"the share of {_failing(problem, question, 1)} is"
    elif isinstance(question, Incident) and question.level:
        held = f"{content} holds {level} or more customers at {time(question.until)}"
        said = f"the chance that {held}{_during(problem, question)}, is"
    elif isinstance(question, Incident):
        said = f"the mean number of {_casualties(problem, question)}, is"
    elif isinstance(question, Mean):
        said = f"the mean {_averaged(problem, question)} is"
    elif isinstance(question, MeanTime):
        said = f"the mean time until {content} first holds {level} customers is"
    elif isinstance(question, Percentile):
        ending = f"wait at {place} for at most" if question.waiting else "are done within"
        said = f"{question.at:.15g}% of customers {ending}"
    elif isinstance(question, Delay):
        stay = f"wait at {place}" if question.waiting else "stay"
        said = f"the share of customers who {stay} for more than {time(question.over)} is"
    else:
        said = f"the chance that {content} comes to hold {level} customers in one busy cycle is"
    return f"{said} {found}{_conditions(problem)}"


def as_sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def quality(problem: Problem, result: Estimate) -> list[tuple[str, str]]:
    """How far to trust a result, and what it cost, under headings."""
    bounded = 0 < result.rel_error < math.inf
    lines = [("95% interval", interval(result, problem.answer_unit))] if bounded else []
    lines.append(("Method", f"{result.method}, because {result.reason}"))
    if result.efficiency_ratio is not None and result.tilt is not None:
        lines.append(
            ("Efficiency ratio", f"{result.efficiency_ratio:.3f} (2 is the best possible)")
        )
    if result.check:
        lines.append((f"Checked by {result.check.method}", value(problem, result.check)))
    if (found := result.diagnostics) and found.pareto_k is not None:
        slope = (
            "" if found.error_slope is None else f", error falls as runs^{found.error_slope:.2f}"
        )
        weights = (
            f"{found.effective_runs:,.0f} effective runs, the heaviest holds "
            f"{percent(found.largest_share or 0)}"
        )
        lines.append(("Diagnostics", f"{weights}, Pareto k {found.pareto_k:.2f}{slope}"))
    work = f"{result.runs:,} runs, {result.events:,} events, " if result.runs else ""
    source = f" ({result.kernel} kernel, seed {result.seed})" if result.runs else ""
    return [*lines, ("Cost", f"{work}{result.seconds:.2f} s{source}")]


def interval(figure: Figure, unit: str | None = None) -> str:
    """Writes the 95% interval. If a `unit` is given, its ends are times."""
    if not figure.rel_error:
        return ""
    if unit and figure.value < math.inf:
        digits = 4 if figure.rel_error > 1e-3 else 6
        return " to ".join(units.written(end, units.TIME, unit, digits) for end in figure.interval)
    if figure.interval[1] > 0:
        ends = [math.log(end) if end else -math.inf for end in figure.interval]
    else:
        ends = list(Reading(figure.log10 * LOG_TEN, figure.rel_error).log_interval)
    return " to ".join(scientific(end / LOG_TEN, 4) for end in ends)


ELASTICITY_HEADERS = ("parameter", "% change in the answer, per 1% rise", "standard error", "")


def elasticity_rows(found: "Sensitivity") -> list[list[str]]:
    return [
        [
            entry.parameter,
            f"{entry.elasticity:+.{1 if entry.error > 0.3 else 3}f}".replace("+nan", "unknown"),
            f"{entry.error:.2g}".replace("inf", "") if entry.error else "exact",
            "" if entry.reliable else "NOT RELIABLE",
        ]
        for entry in found.elasticities
    ]
