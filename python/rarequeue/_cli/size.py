"""The `size` command."""

from functools import partial
from typing import Any

import click

from rarequeue import _checks as checks
from rarequeue._cli import options
from rarequeue._cli.answering import hand_answer
from rarequeue._io.model_file import load
from rarequeue._model.questions import MEASURES, Overflow


@click.command()
@options.model
@click.option("--target", required=True, type=float, help="The highest probability allowed.")
@click.option("--measure", type=click.Choice(MEASURES), default="overflow", show_default=True)
@options.cycle
@options.cause
@options.effort
@options.extras
def size(**given: Any) -> int:
    """The least level or capacity whose probability meets a target, and the curve up to it."""
    from rarequeue._api.size import find_size, sizing

    network, cycle = (
        load(given["model"]),
        options.question_of("overflow", {**given, "level": 1, "cause": None}),
    )
    assert isinstance(cycle, Overflow)
    with checks.at(given["model"]):
        problem = sizing(network, given["measure"], cycle, given["cause"])
    return hand_answer(problem, given, partial(find_size, problem, given["target"]))
