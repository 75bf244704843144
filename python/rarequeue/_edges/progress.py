"""The progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rarequeue._simulation.session import Progress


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
