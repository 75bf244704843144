"""The `rarequeue` command."""

import io
import json
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import click

from rarequeue import _checks as checks
from rarequeue._api.estimate import answer
from rarequeue._checks import InputError
from rarequeue._edges import options, outputs, tables
from rarequeue._edges.fit_command import fit
from rarequeue._edges.model_file import load
from rarequeue._edges.progress import progress_bar, running
from rarequeue._inference.estimate import BufferSize, Estimate
from rarequeue._inference.record import FORMAT, plain
from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._model.document import problem_document
from rarequeue._model.problem import Problem
from rarequeue._model.questions import MEASURES, Overflow
from rarequeue._simulation.session import Session

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="rarequeue")
def commands() -> None:
    """How likely is a queueing network to overflow, and how big must its buffers be?

    MODEL is a TOML or JSON file. The exit status is 0 for a reliable answer, 2 for bad input, and
    3 for an answer that is printed but not reliable.
    """


@commands.command()
@options.model
@options.level
@options.cycle
@options.effort
@options.extras
def overflow(**given: Any) -> int:
    """The probability that the content reaches a level within one busy cycle."""
    return _estimate("overflow", given)


@commands.command()
@options.model
@options.level
@options.after
@click.option("--by", required=True, type=float, help="The end of the window.")
@options.watch
@options.effort
@options.extras
def crossing(**given: Any) -> int:
    """The probability that the content first reaches a level within a window of time."""
    return _estimate("crossing", given)


@commands.command()
@options.model
@options.level
@options.watch
@options.effort
@options.extras
def tail(**given: Any) -> int:
    """The long-run share of time for which the content is at a level or above."""
    return _estimate("tail", given)


@commands.command()
@options.model
@options.watch
@options.effort
@options.extras
def loss(**given: Any) -> int:
    """The long-run share of customers who find their queue full."""
    return _estimate("loss", given)


@commands.command()
@options.model
@click.option("--over", required=True, type=float, help="The time that a delay must exceed.")
@options.waiting
@options.watch
@options.effort
@options.extras
def delay(**given: Any) -> int:
    """The long-run share of customers who spend more than a time in the network."""
    return _estimate("delay", given)


@commands.command("mean-time")
@options.model
@options.level
@options.watch
@options.effort
@options.extras
def mean_time(**given: Any) -> int:
    """The mean time from empty until the content reaches a level."""
    return _estimate("mean-time", given)


def _estimate(name: str, given: dict[str, Any]) -> int:
    problem = _problem(name, given)
    return _answer(problem, given, partial(answer, problem))


def _answer(
    problem: Problem, given: dict[str, Any], find: Callable[[str | Method, Goal, Session], Estimate]
) -> int:
    method, goal = options.method_of(given), Goal.asked(given["rel_error"], given["runs"])
    outputs.require_writable(given)
    with running(given, partial(problem_document, problem)) as (session, workers):
        result, findings = find(method, goal, session), None
        if wanted := outputs.extras_wanted(given):
            from rarequeue._api.findings import Findings
            from rarequeue._api.points import Asking

            answered = problem.at_level(result.level) if isinstance(result, BufferSize) else problem
            asking = Asking(method, goal, session.max_seconds)
            findings = Findings(answered, result).extended(wanted, asking, session, workers)
    return outputs.hand_over(problem, result, findings, given)


def _problem(name: str, given: dict[str, Any]) -> Problem:
    problem = Problem(load(given["model"]), options.question_of(name, given))
    with checks.at(given["model"]):
        return problem.checked()


@commands.command()
@options.model
@click.option("--target", required=True, type=float, help="The highest probability allowed.")
@click.option("--measure", type=click.Choice(MEASURES), default="overflow", show_default=True)
@options.cycle
@options.effort
@options.extras
def size(**given: Any) -> int:
    """The least level or capacity whose probability meets a target, and the curve up to it."""
    from rarequeue._api.size import find_size, sizing

    network, cycle = load(given["model"]), options.question_of("overflow", {**given, "level": 1})
    assert isinstance(cycle, Overflow)
    with checks.at(given["model"]):
        problem = sizing(network, given["measure"], cycle)
    return _answer(problem, given, partial(find_size, problem, given["target"]))


@commands.command()
@options.model
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=VALUES",
    help="Such as level=10:50:10 or cpu.service.mean=1,1.5. Several give a grid.",
)
@options.any_question
@options.effort
@options.plot
@click.option("--csv", "as_csv", is_flag=True, help="Print a CSV table.")
@options.as_json
def sweep(**given: Any) -> int:
    """Answer one question for many values of the level, or of any parameter."""
    from rarequeue._api.points import Asking
    from rarequeue._api.sweep import swept

    if given["as_csv"] and given["as_json"]:
        raise InputError("both --csv and --json are given. Give one.")
    axes = options.axes_of(given["vary"])
    given |= {key: max(axes[key], key=_size) for key in ("level", "over", "by") if key in axes}
    problem = Problem(
        load(given["model"]), options.question_of(options.question_named(given), given)
    )
    goal = Goal.asked(given["rel_error"], given["runs"])
    asking = Asking(options.method_of(given), goal, given["max_seconds"])
    outputs.require_writable(given)
    with running(given, partial(problem_document, problem)) as (session, workers):
        result = swept(problem, axes, asking, session, workers)
    if given["as_json"] or given["as_csv"]:
        click.echo(result.to_json() if given["as_json"] else outputs.as_csv(result).rstrip("\n"))
    else:
        tables.show_sweep(result)
    outputs.warn(result.warnings)
    if given["plot"]:
        outputs.save_plot(given["plot"], result)
    return 0 if result.reliable else outputs.NOT_RELIABLE


def _size(value: Any) -> float:
    return value if isinstance(value, int | float) else -1


@commands.command("compare")
@options.model
@options.any_question
@click.option("--seconds", default=2.0, show_default=True, help="Each method's budget.")
@options.machine
@options.as_json
def compare_methods(seconds: float, **given: Any) -> int:
    """Run every method that applies for the same time, beside the exact value if there is one."""
    from rarequeue._api.compare import compare

    problem = _problem(options.question_named(given), given)
    with progress_bar() as progress:
        comparison = compare(problem, seconds, given["seed"], given["threads"], progress)
    if given["as_json"]:
        click.echo(json.dumps(plain(comparison)))
    else:
        tables.show_comparison(problem, comparison)
    return 0


@commands.command()
@options.model
@options.as_json
def check(model: str, as_json: bool) -> int:
    """Check a model, and print each queue's load."""
    network = load(model)
    with checks.at(model):
        loads = network.loads()
    if as_json:
        rates = network._traffic.offered.tolist()
        queues = {
            name: {"arrival_rate": rate, "load": load}
            for (name, load), rate in zip(loads.items(), rates, strict=True)
        }
        click.echo(json.dumps(plain({"queues": queues, "format": FORMAT})))
    else:
        tables.show_loads(network)
    with checks.at(model):
        network._require_stable()
    return 0


commands.add_command(fit)


def main(arguments: list[str] | None = None) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        typed = sys.argv[1:] if arguments is None else arguments
        status = commands.main(arguments, "rarequeue", standalone_mode=False, obj=list(typed))
    except click.ClickException as error:
        error.show()
        status = BAD_INPUT
    except InputError as error:
        status = _fail(str(error), BAD_INPUT)
    except (click.Abort, KeyboardInterrupt):
        status = _fail("interrupted", INTERRUPTED)
    except Exception as error:
        message = (
            f"{type(error).__name__}: {error}. This is a fault in rarequeue: please report it."
        )
        status = _fail(message, FAILED)
    sys.exit(status)


def _fail(message: str, status: int) -> int:
    click.echo(f"error: {message}", err=True)
    return status
