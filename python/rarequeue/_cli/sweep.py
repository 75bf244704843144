"""The `sweep` command."""

from functools import partial
from typing import Any

import click

from rarequeue._cli import options, outputs, tables
from rarequeue._cli.progress import is_limited, running
from rarequeue._cli.station import given_network
from rarequeue._inference.stopping import Goal
from rarequeue._model import units
from rarequeue._model.document import problem_document
from rarequeue._model.problem import Problem


@options.command("rarequeue sweep web.toml --over 100ms --vary web.servers=28:40:2")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=VALUES",
    help="Such as level=10:50:10 or cpu.service.mean=1,1.5. Several give a grid.",
)
@options.any_question
@options.model
@options.effort
@options.plot
@options.as_csv
@options.as_json
def sweep(**given: Any) -> int:
    """Answer one question for many values of the level, or of any parameter."""
    from rarequeue._api.points import Effort
    from rarequeue._api.sweep import swept

    axes = options.axes_of(given["vary"])
    given |= {
        key: max(axes[key], key=_size) for key in ("level", "over", "by", "at") if key in axes
    }
    network = given_network(given)
    problem = Problem(network, options.question_of(options.question_named(given), given, network))
    goal = Goal.asked(given["rel_error"], given["runs"])
    effort = Effort(options.method_of(given), goal, given["max_seconds"], is_limited())
    outputs.require_writable(given)
    with running(given, partial(problem_document, problem)) as (session, workers):
        result = swept(problem, axes, effort, session, workers)
    if given["as_json"] or given["as_csv"]:
        click.echo(result.to_json() if given["as_json"] else outputs.as_csv(result._rows()))
    else:
        tables.show_sweep(problem, result)
    outputs.warn(result.warnings)
    if given["plot"]:
        outputs.save_plot(given["plot"], [result])
    return 0 if result.reliable else outputs.NOT_RELIABLE


def _size(value: Any) -> float:
    if isinstance(value, str) and (power := units.power_of(value)):
        return units.amount("a value", value, power, lambda _, plain: plain)
    return value if isinstance(value, int | float) else -1
