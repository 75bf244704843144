"""Questions and results in words."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rarequeue._inference.estimate import BufferSize, Estimate, Figure
from rarequeue._inference.reading import LOG_TEN, Reading, percent, scientific
from rarequeue._model.distributions import Distribution
from rarequeue._model.document import law_table
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Crossing, Delay, Loss, MeanTime, Tail
from rarequeue._model.queue import Laws, Queue

if TYPE_CHECKING:
    from rarequeue._api.sensitivity import Sensitivity


def measure_of(problem: Problem) -> str:
    """What the answer is a value of."""
    return _measure_of(problem) + _conditions(problem)


def _conditions(problem: Problem) -> str:
    kind, start = problem.question.customer_class, not problem.per_cycle and problem.given_start
    listing = start and ", ".join(f"{count} at {name}" for name, count in start.items())
    return (f", for class {kind}" if kind else "") + (f", from {listing}" if listing else "")


def _measure_of(problem: Problem) -> str:
    question, level = problem.question, problem.level
    content = "the network" if question.watch is None else " + ".join(question.watch)
    if isinstance(question, Crossing):
        window = f"({question.after:g}, {question.by:g}]"
        return f"P({content} first reaches {level} at a time in {window})"
    if isinstance(question, Tail):
        return f"P({content} holds {level} or more)"
    if isinstance(question, Loss):
        fate = {"full": "finds it full", "abandoned": "gives up", None: "is lost"}[question.cause]
        return f"P(a customer offered to {(question.watch and content) or 'a queue'} {fate})"
    if isinstance(question, MeanTime):
        return f"Mean time until {content} reaches {level}"
    if isinstance(question, Delay):
        if question.waiting:
            queue = problem.network.queues[int(problem.watched.argmax())].name
            return f"P(a customer waits more than {question.over:g} at {queue})"
        return f"P(a customer spends more than {question.over:g} in the network)"
    ending = "the network empties" if question.watch and question.until == "empty" else "it empties"
    return f"P({content} reaches {level} before {ending})"


def sentence(problem: Problem, result: Estimate) -> str:
    """The answer as one would say it."""
    question, level, value = problem.question, problem.level, Figure._summary(result)
    content = "the network" if question.watch is None else " + ".join(question.watch)
    if isinstance(question, Crossing):
        window = f"between times {question.after:g} and {question.by:g}"
        said = f"the chance that {content} first holds {level} customers {window} is {value}"
    elif isinstance(question, Tail):
        said = f"the share of time for which {content} holds {level} or more customers is {value}"
    elif isinstance(question, Loss):
        place = content if question.watch else "a queue"
        fates = {"full": f"find {place} full", "abandoned": f"give up at {place}"}
        fate = fates.get(question.cause or "", f"are lost at {place}")
        said = f"the share of customers who {fate} is {value}"
    elif isinstance(question, MeanTime):
        said = f"the mean time until {content} first holds {level} customers is {value}"
    elif isinstance(question, Delay):
        stay = f"wait at {content}" if question.waiting else "stay"
        said = f"the share of customers who {stay} for more than {question.over:g} is {value}"
    else:
        said = (
            f"the chance that {content} comes to hold {level} customers in one busy cycle is "
            f"{value}"
        )
    said += _conditions(problem)
    if isinstance(result, BufferSize):
        met = 0 < result.value <= result.target
        verdict = "is the least that meets" if met else "does not meet"
        return f"A buffer of {result.level} {verdict} the target of {result.target:g}: {said}."
    return f"{said[0].upper()}{said[1:]}."


def quality(result: Estimate) -> list[tuple[str, str]]:
    """How far to trust a result, and what it cost, under headings."""
    lines = [("95% interval", interval(result))] if result.rel_error else []
    lines.append(("Method", f"{result.method}, because {result.reason}"))
    if result.efficiency_ratio is not None and result.tilt is not None:
        lines.append(
            ("Efficiency ratio", f"{result.efficiency_ratio:.3f} (2 is the best possible)")
        )
    if result.check:
        lines.append((f"Checked by {result.check.method}", result.check._summary()))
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


def interval(figure: Figure) -> str:
    if figure.interval[1] > 0:
        ends = [math.log(end) if end else -math.inf for end in figure.interval]
    else:
        ends = list(Reading(figure.log10 * LOG_TEN, figure.rel_error).log_interval)
    return " to ".join(scientific(end / LOG_TEN, 4) for end in ends) if figure.rel_error else ""


def law(given: Distribution | dict[str, Any]) -> str:
    table = dict(given) if isinstance(given, dict) else law_table(given)
    name = table.pop("dist")
    return f"{name} ({', '.join(f'{key} {_short(value)}' for key, value in table.items())})"


def laws(given: Laws | None) -> str:
    """One law, or a table of them."""
    if isinstance(given, Mapping):
        return "; ".join(f"{name}: {law(each)}" for name, each in given.items())
    return law(given) if given else ""


def rules(queue: Queue) -> list[str]:
    """What sets it apart from a basic queue, each in a few words."""
    found = {
        f"{queue.replicas} replicas, {queue.balance}": queue.replicas > 1,
        queue.discipline: queue.discipline != "fcfs",
        f"batches of {queue._mean_batch:.3g}": queue.batch != 1,
        "customers give up": queue.patience,
        "blocks when full": queue.when_full == "block",
        f"down {percent(1 - queue._availability)} of the time": queue.breakdowns,
        "speed varies": queue.speeds,
    }
    return [words for words, holds in found.items() if holds]


def capacity(queue: Queue) -> str:
    return "unlimited" if math.isinf(queue._capacity) else f"{queue._capacity:.0f}"


def _short(value: Any) -> str:
    if isinstance(value, tuple | list):
        return (
            f"[{', '.join(map(_short, value))}]" if len(value) <= 6 else f"[{len(value):,} of them]"
        )
    return f"{value:.4g}"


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
