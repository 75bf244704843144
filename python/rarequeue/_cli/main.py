"""The `rarequeue` command."""

import io
import sys
from typing import NoReturn

import click

from rarequeue._checks import InputError
from rarequeue._cli import check, compare, fit, questions, size, sweep

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="rarequeue")
def commands() -> None:
    """How likely is a queueing network to overflow, and how big must its buffers be?

    MODEL is a TOML or JSON file. The exit status is 0 for a reliable answer, 2 for bad input, and
    3 for an answer that is printed but not reliable.
    """


for _command in (
    questions.overflow,
    questions.crossing,
    questions.tail,
    questions.loss,
    questions.delay,
    questions.mean_time,
    size.size,
    sweep.sweep,
    compare.compare_methods,
    check.check,
    fit.fit,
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
