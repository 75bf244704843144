"""The commands that estimate one value, each named for its question."""

from functools import partial
from typing import Any

import click

from rarequeue._api.estimate import answer
from rarequeue._cli import options
from rarequeue._cli.answering import hand_answer, loaded_problem


@click.command()
@options.model
@options.level
@options.cycle
@options.effort
@options.extras
def overflow(**given: Any) -> int:
    """The probability that the content reaches a level within one busy cycle."""
    return _estimate("overflow", given)


@click.command()
@options.model
@options.level
@options.after
@click.option("--by", required=True, type=float, help="The end of the window.")
@options.watch
@options.start
@options.effort
@options.extras
def crossing(**given: Any) -> int:
    """The probability that the content first reaches a level within a window of time."""
    return _estimate("crossing", given)


@click.command()
@options.model
@options.level
@options.watch
@options.effort
@options.extras
def tail(**given: Any) -> int:
    """The long-run share of time for which the content is at a level or above."""
    return _estimate("tail", given)


@click.command()
@options.model
@options.watch
@options.cause
@options.effort
@options.extras
def loss(**given: Any) -> int:
    """The long-run share of customers who find their queue full, or give up."""
    return _estimate("loss", given)


@click.command()
@options.model
@click.option("--over", required=True, type=float, help="The time that a delay must exceed.")
@options.waiting
@options.watch
@options.effort
@options.extras
def delay(**given: Any) -> int:
    """The long-run share of customers who spend more than a time in the network."""
    return _estimate("delay", given)


@click.command("mean-time")
@options.model
@options.level
@options.watch
@options.start
@options.effort
@options.extras
def mean_time(**given: Any) -> int:
    """The mean time, from empty or from a start, until the content reaches a level."""
    return _estimate("mean-time", given)


def _estimate(name: str, given: dict[str, Any]) -> int:
    problem = loaded_problem(name, given)
    return hand_answer(problem, given, partial(answer, problem))
