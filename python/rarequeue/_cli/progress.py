"""What surrounds a running command: its workers, the progress bar, and Ctrl-C."""

import importlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from rarequeue._api.options import Options
from rarequeue._checks import InputError, shown
from rarequeue._simulation.session import Progress, Session

if TYPE_CHECKING:
    from rarequeue._api.executors import Workers

# After Ctrl-C: the time in which to hand in the estimate so far.
_GRACE = 0.8
_CONNECTING = 10  # seconds


class Call(NamedTuple):
    arguments: list[str]
    began: float  # by `time.perf_counter`


def is_limited() -> bool:
    """Whether the time limit was given. If so it covers the whole command, and if not, each of its
    questions has the default."""
    source = click.get_current_context().get_parameter_source("max_seconds")
    return source is not click.core.ParameterSource.DEFAULT


@contextmanager
def running(
    given: dict[str, Any], job: Callable[[], object] = dict, gentle: bool = True
) -> Iterator[tuple[Session, "Workers | None"]]:
    """The session that a command's flags ask for. `job` is as `Options.open` takes it.

    If it is `gentle`, Ctrl-C ends its time and leaves the estimate so far. Otherwise it aborts.
    """
    with progress_bar() as progress, _client(given.get("scheduler")) as client:
        limits = {key: given[key] for key in ("max_seconds", "seed", "threads")}
        options = Options(**limits, executor=client, checkpoint=given.get("checkpoint"))
        session, workers = options.open(job, progress)
        session.count_from(click.get_current_context().obj.began)
        with _gentle_interrupts(session) if gentle else nullcontext():
            yield session, workers


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        client: Any = importlib.import_module("distributed").Client(address, timeout=_CONNECTING)
    except ImportError:
        raise InputError("--scheduler needs Dask. Run: pip install distributed") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler is {shown(address)}, and no Dask scheduler answers there ({error}). Give "
            "an address such as tcp://HOST:8786."
        ) from None
    with client:
        yield client


@contextmanager
def _gentle_interrupts(session: Session) -> Iterator[None]:
    """The first Ctrl-C ends the session's time. A second, or a step that cannot stop, aborts."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    forced_exit = threading.Timer(_GRACE, signal.raise_signal, [signal.SIGINT])

    def interrupt(_signal: int, _frame: object) -> None:
        if session.interrupted:
            raise KeyboardInterrupt
        session.interrupt()
        forced_exit.start()

    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        forced_exit.cancel()
        signal.signal(signal.SIGINT, before)


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """Draws on standard error if that is a terminal, and leaves no trace."""
    if not sys.stderr.isatty():
        yield None
        return
    with ExitStack() as stack:
        # An answer that needs no work should not wait for the bar's library.
        started = cache(lambda: stack.enter_context(_bar()))
        yield lambda *state: started()(*state)


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of about {task.total:,} runs"),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda stage, done, expected: bar.update(
            task, description=stage, completed=done, total=max(expected, done + 1)
        )
