"""What surrounds a running command: the progress bar, and Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rarequeue._simulation.session import Progress, Session

# After Ctrl-C: the time in which to hand in the estimate so far.
_GRACE = 0.6


@contextmanager
def running(given: dict[str, Any]) -> Iterator[Session]:
    """The first Ctrl-C ends the session's time. A second, or a step that cannot stop, aborts."""
    with progress_bar() as progress:
        session = Session(given["seed"], given["threads"], given["max_seconds"], progress)
        if threading.current_thread() is not threading.main_thread():
            yield session
            return
        impatience = threading.Timer(_GRACE, signal.raise_signal, [signal.SIGINT])

        def interrupt(_signal: int, _frame: object) -> None:
            if session.interrupted:
                raise KeyboardInterrupt
            session.interrupted = True
            impatience.start()

        before = signal.signal(signal.SIGINT, interrupt)
        try:
            yield session
        finally:
            impatience.cancel()
            signal.signal(signal.SIGINT, before)


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """Draws on standard error if that is a terminal, and leaves no trace."""
    if not sys.stderr.isatty():
        yield None
        return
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
