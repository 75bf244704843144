"""The `rarequeue` command. It imports the rest only once Ctrl-C can be caught."""

import contextlib
import io
import sys
import time
from typing import NoReturn

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: list[str] | None = None) -> NoReturn:
    began = time.perf_counter()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        status = _run(sys.argv[1:] if arguments is None else arguments, began)
    except KeyboardInterrupt:
        status = _fail("interrupted", INTERRUPTED)
    except Exception as error:
        fault = f"{type(error).__name__}: {error}. This is a fault in rarequeue: please report it."
        status = _fail("interrupted", INTERRUPTED) if _by_ctrl_c(error) else _fail(fault, FAILED)
    sys.exit(status)


def _by_ctrl_c(error: BaseException | None) -> bool:
    """An extension that is interrupted while it loads raises an error of its own from that."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _run(typed: list[str], began: float) -> int:
    import click

    from rarequeue._checks import InputError
    from rarequeue._cli.commands import commands
    from rarequeue._cli.progress import Call

    try:
        status: int = commands.main(
            typed, "rarequeue", standalone_mode=False, obj=Call(typed, began)
        )
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except OSError as error:
        # What is still in the buffer would fail again as the interpreter exits.
        with contextlib.suppress(OSError):
            sys.stdout.close()
        cause = f"{error.filename or 'the output'} cannot be used: {error.strerror or error}"
        return _fail(f"{cause}. Mend that, or use another file, and try again.", BAD_INPUT)
    except click.Abort:
        raise KeyboardInterrupt from None
    return status


def _fail(message: str, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status
