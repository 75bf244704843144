"""The `rarequeue` command."""

import io
import json
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import click

from rarequeue import _checks as checks
from rarequeue._api.compare import compare
from rarequeue._api.estimate import answer
from rarequeue._api.size import MEASURES, find_size
from rarequeue._checks import InputError
from rarequeue._edges import options
from rarequeue._edges.model_file import load
from rarequeue._edges.progress import progress_bar
from rarequeue._inference.estimate import FORMAT, Estimate, plain
from rarequeue._inference.stopping import Goal
from rarequeue._model.questions import Problem
from rarequeue._simulation.session import Progress, Session

FAILED, BAD_INPUT, NOT_RELIABLE, INTERRUPTED = 1, 2, 3, 130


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
@options.as_json
def overflow(model: str, level: int, **given: Any) -> int:
    """The probability that the content reaches a level within one busy cycle."""
    return _estimate(model, level, given)


@commands.command()
@options.model
@options.level
@options.after
@click.option("--by", required=True, type=float, help="The end of the window.")
@options.watch
@options.effort
@options.as_json
def crossing(model: str, level: int, **given: Any) -> int:
    """The probability that the content first reaches a level within a window of time."""
    return _estimate(model, level, given)


def _estimate(model: str, level: int, given: dict[str, Any]) -> int:
    problem = Problem(load(model), options.question_of(given, level))
    method, goal = options.method_of(given), Goal.asked(given["rel_error"], given["runs"])
    with checks.at(model):
        problem.checked()
    with progress_bar() as progress:
        result = answer(problem, method, goal, _session(given, progress))
    return _report(
        result, given, lambda t: t.show_estimate(problem.network, problem.question, result)
    )


@commands.command()
@options.model
@click.option("--target", required=True, type=float, help="The highest probability allowed.")
@click.option("--measure", type=click.Choice(MEASURES), default="overflow", show_default=True)
@options.cycle
@options.effort
@options.as_json
def size(model: str, target: float, **given: Any) -> int:
    """The least level whose probability meets a target, and the curve up to it."""
    problem = Problem(load(model), options.question_of(given, 1))
    method, goal = options.method_of(given), Goal.asked(given["rel_error"], given["runs"])
    with checks.at(model):
        problem.at_level(problem.start_content + 1).checked()
    with progress_bar() as progress:
        result = find_size(problem, target, method, goal, _session(given, progress))
    return _report(result, given, lambda tables: tables.show_size(problem.question, result))


@commands.command("compare")
@options.model
@options.level
@options.cycle
@options.after
@click.option("--by", type=float, help="Compare on a crossing in the window that ends here.")
@click.option("--seconds", default=2.0, show_default=True, help="Each method's budget.")
@options.machine
@options.as_json
def compare_methods(model: str, level: int, seconds: float, **given: Any) -> int:
    """Run every method that applies for the same time, beside the exact value if there is one."""
    problem = Problem(load(model), options.question_of(given, level))
    with checks.at(model):
        problem.checked()
    with progress_bar() as progress:
        comparison = compare(problem, seconds, given["seed"], given["threads"], progress)
    if given["as_json"]:
        click.echo(json.dumps(plain(comparison)))
    else:
        _tables().show_comparison(problem.question, comparison)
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
        _tables().show_loads(network)
    with checks.at(model):
        network._require_stable()
    return 0


def main(arguments: list[str] | None = None) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        status = commands.main(arguments, "rarequeue", standalone_mode=False)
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


def _session(given: dict[str, Any], progress: Progress | None) -> Session:
    return Session(given["seed"], given["threads"], given["max_seconds"], progress)


def _tables() -> Any:
    """Imported late, so that `--json` does not pay for the table library."""
    from rarequeue._edges import tables

    return tables


def _report(result: Estimate, given: dict[str, Any], show: Callable[[Any], None]) -> int:
    if given["as_json"]:
        click.echo(result.to_json())
    else:
        show(_tables())
    for warning in result.warnings:
        click.echo(f"warning: {warning}", err=True)
    return 0 if result.reliable else NOT_RELIABLE
