"""The `rarequeue` command."""

import io
import sys
from typing import NoReturn

import click

from rarequeue._checks import InputError
from rarequeue._cli import check, compare, example, fit, questions, size, summary, sweep

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="rarequeue")
def commands() -> None:
    """\b
    How many agents, so that only 1% of the callers hang up?
      rarequeue size --arrivals 300/h --service 4min --patience 2min \\
          --vary servers --measure loss --target 1%

    \b
    What is the p99.99 of a web service?
      rarequeue example web-service > web.toml
      rarequeue percentile web.toml --at 99.99

    rarequeue sizes queueing networks, and answers with an error bar however rare the event. MODEL
    is a TOML or JSON file. The exit status is 0 for a reliable answer, 2 for bad input or a target
    out of reach, and 3 for an answer that is printed but not reliable.
    """


for _command in (
    size.size,
    questions.percentile,
    summary.summary,
    questions.delay,
    questions.loss,
    questions.tail,
    questions.overflow,
    questions.crossing,
    questions.mean_time,
    sweep.sweep,
    example.example,
    check.check,
    fit.fit,
    compare.compare_methods,
):
    commands.add_command(_command)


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
