"""The session of one call, with its workers and its checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rarequeue._simulation.session import Progress, Session

if TYPE_CHECKING:
    from rarequeue._api.executors import Workers

MAX_SECONDS = 60.0


@dataclass(frozen=True)
class Means:
    """What a call may use."""

    max_seconds: float = MAX_SECONDS
    seed: int | None = None
    threads: int | None = None
    executor: Any = None
    checkpoint: Any = None
    progress: Progress | None = None

    def open(self, job: Callable[[], object]) -> tuple[Session, "Workers | None"]:
        """`job` gives plain data that tells this call from others, for a checkpoint."""
        session, workers = Session(self.seed, self.threads, self.max_seconds, self.progress), None
        if self.executor is not None:
            from rarequeue._api.executors import Workers

            workers = Workers(self.executor, session)
            session.carrier = workers.carrier(session.carrier)
        if self.checkpoint is not None:
            from rarequeue._api.checkpoint import Checkpoint

            file = Checkpoint(self.checkpoint, job(), self.seed is not None, session)
            # Every batch must pass through the file, so no whole question goes to a worker.
            session.carrier, workers = file.carrier(session.carrier), None
        return session, workers
