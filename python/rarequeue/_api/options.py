"""The options that the answering functions share, and the session that they open."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ParamSpec, TypedDict, TypeVar

from rarequeue._inference.stopping import Goal
from rarequeue._methods.base import Method
from rarequeue._simulation.session import Progress, Session

if TYPE_CHECKING:
    from rarequeue._api.executors import Workers

MAX_SECONDS = 60.0

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of a call. The docstring of `estimate` says what each one means."""

    method: str | Method = "auto"
    rel_error: float | None = None
    runs: int | None = None
    max_seconds: float = MAX_SECONDS
    seed: int | None = None
    threads: int | None = None
    executor: Any = None
    checkpoint: str | os.PathLike[str] | None = None

    @property
    def goal(self) -> Goal:
        return Goal.asked(self.rel_error, self.runs)

    def open(
        self, job: Callable[[], object], progress: Progress | None = None
    ) -> tuple[Session, "Workers | None"]:
        """Opens the session and its workers. `job` returns plain data that identifies the call, so
        that a checkpoint of another call is refused."""
        session, workers = Session(self.seed, self.threads, self.max_seconds, progress), None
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


class Keywords(TypedDict, total=False):
    """The fields of `Options` as keyword arguments, for type checkers."""

    method: str | Method
    rel_error: float | None
    runs: int | None
    max_seconds: float
    seed: int | None
    threads: int | None
    executor: Any
    checkpoint: str | os.PathLike[str] | None


def with_options(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Spells out a function's `**keywords` in its signature, and refuses any others."""
    own = inspect.signature(function)
    *named, _ = own.parameters.values()
    whole = own.replace(parameters=[*named, *inspect.signature(Options).parameters.values()])

    @functools.wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name in keywords.keys() - whole.parameters.keys():
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
        return function(*arguments, **keywords)

    vars(checked)["__signature__"] = whole
    return checked
