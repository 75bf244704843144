"""The `compare` command."""

import json
from typing import Any

import click

from rarequeue._checks import InputError
from rarequeue._cli import options, tables
from rarequeue._cli.answering import loaded_problem
from rarequeue._cli.progress import progress_bar
from rarequeue._inference.record import plain


@options.command("rarequeue compare network.toml --level 50", name="compare")
@options.any_question
@options.model
@click.option("--seconds", default=2.0, show_default=True, help="Each method's budget.")
@options.machine
@options.as_json
def compare_methods(seconds: float, **given: Any) -> int:
    """Run every method that applies for the same time, beside the exact value if there is one."""
    from rarequeue._api.compare import compare

    problem = loaded_problem(options.question_named(given), given)
    if problem.name == "percentile":
        raise InputError(
            "the methods answer a delay, and a percentile is searched for. Give --over."
        )
    with progress_bar() as progress:
        comparison = compare(problem, seconds, given["seed"], given["threads"], progress)
    if given["as_json"]:
        click.echo(json.dumps(plain(comparison)))
    else:
        tables.show_comparison(problem, comparison)
    return 0
