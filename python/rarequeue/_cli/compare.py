"""The `compare` command."""

from typing import Any

import click

from rarequeue._cli import options, tables
from rarequeue._cli.answering import loaded_problem
from rarequeue._cli.progress import progress_bar


@options.command("rarequeue compare network.toml --level 50", name="compare")
@options.any_question
@options.model
@click.option("--seconds", default=2.0, show_default=True, help="Each method's budget.")
@options.machine
@options.as_json
def compare_methods(seconds: float, **given: Any) -> int:
    """Run every method that applies for the same time, beside the exact value if there is one."""
    from rarequeue._api.compare import compared

    problem = loaded_problem(options.question_named(given), given)
    with progress_bar() as progress:
        comparison = compared(problem, None, seconds, given["seed"], given["threads"], progress)
    if given["as_json"]:
        click.echo(comparison.to_json())
    else:
        tables.show_comparison(problem, comparison)
    return 0
