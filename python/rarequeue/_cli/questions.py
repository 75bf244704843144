"""The commands that estimate one value, each named for its question."""

from functools import partial
from typing import Any

import click

from rarequeue._api.estimate import answer
from rarequeue._cli import options
from rarequeue._cli.answering import hand_answer, loaded_problem


@options.command("rarequeue overflow network.toml --level 50")
@options.level
@options.cycle
@options.model
@options.effort
@options.extras
def overflow(**given: Any) -> int:
    """The probability that the content reaches a level within one busy cycle."""
    return _estimate("overflow", given)


@options.command("rarequeue crossing network.toml --level 60 --by 24h")
@options.level
@options.after
@click.option(
    "--by", required=True, metavar="TIME", callback=options.number, help="The end of the window."
)
@options.watch
@options.start
@options.model
@options.effort
@options.extras
def crossing(**given: Any) -> int:
    """The probability that the content first reaches a level within a window of time."""
    return _estimate("crossing", given)


@options.command("rarequeue tail network.toml --level 80")
@click.option("--level", type=int, help="The content to reach.")
@options.when
@options.watch
@options.model
@options.effort
@options.extras
def tail(**given: Any) -> int:
    """The long-run share of time for which the content is at a level or above, or a formula
    holds."""
    return _estimate("tail", given)


@options.command("rarequeue loss --arrivals 300/h --service 4min --patience 2min --servers 24")
@options.watch
@options.cause
@options.model
@options.effort
@options.extras
def loss(**given: Any) -> int:
    """The long-run share of customers who are turned away, or give up."""
    return _estimate("loss", given)


@options.command("rarequeue delay web.toml --over 100ms")
@click.option(
    "--over",
    required=True,
    metavar="TIME",
    callback=options.number,
    help="The time that a delay must exceed.",
)
@options.waiting
@options.watch
@options.model
@options.effort
@options.extras
def delay(**given: Any) -> int:
    """The long-run share of customers who spend more than a time in the network."""
    return _estimate("delay", given)


@options.command("rarequeue failure checkout.toml --over 250ms")
@options.late
@options.waiting
@options.watch
@options.model
@options.effort
@options.extras
def failure(**given: Any) -> int:
    """The long-run share of requests that fail in the end, or are late too."""
    return _estimate("failure", given)


@options.command("rarequeue incident checkout.toml --set db.speed=0 --for 2s --until 20s")
@click.option(
    "--set",
    "changes",
    multiple=True,
    required=True,
    metavar="NAME=VALUE",
    help="Such as db.speed=0, api.replicas=2 or client.arrivals.rate=900/s.",
)
@click.option(
    "--for",
    "lasting",
    required=True,
    metavar="TIME",
    callback=options.number,
    help="How long the changes hold.",
)
@click.option(
    "--until", required=True, metavar="TIME", callback=options.number, help="How long to follow it."
)
@options.late
@click.option("--level", type=int, help="Ask for the chance of this content at the end.")
@options.watch
@options.model
@options.effort
@options.plot
@options.report
@options.as_json
def incident(**given: Any) -> int:
    """What a stall, a surge or a loss of servers costs, and whether the network recovers."""
    return _estimate("incident", given | {"path": False, "sensitivity": False})


@options.command("rarequeue mean-time network.toml --level 50", name="mean-time")
@options.level
@options.watch
@options.start
@options.model
@options.effort
@options.extras
def mean_time(**given: Any) -> int:
    """The mean time, from empty or from a start, until the content reaches a level."""
    return _estimate("mean-time", given)


@options.command("rarequeue percentile web.toml --at 99.99")
@click.option("--at", required=True, metavar="PERCENT", help="Such as 99.99.")
@options.waiting
@options.watch
@options.model
@options.effort
@options.extras
def percentile(**given: Any) -> int:
    """The delay that a percentage of the customers stay within."""
    return _estimate("percentile", given)


def _estimate(name: str, given: dict[str, Any]) -> int:
    problem = loaded_problem(name, given)
    return hand_answer(problem, given, partial(answer, problem))
