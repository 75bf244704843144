"""Fitting a model to a log file."""

import os

from rarequeue import _checks as check
from rarequeue._api.fit import Fit, Wishes, fit_log
from rarequeue._checks import InputError, shown
from rarequeue._io.logs.log_file import LogFormat, read_log
from rarequeue._simulation.session import Session


def fit(
    log: str | os.PathLike[str],
    arrivals: str,
    service: str | None = None,
    *,
    gaps: bool = False,
    servers: int = 1,
    name: str = "server",
    arrival_law: str = "auto",
    service_law: str = "auto",
    arrival_unit: str | None = None,
    service_unit: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    target: float = 1e-6,
    resamples: int = 30,
    max_seconds: float = 15,
    seed: int | None = None,
    threads: int | None = None,
) -> Fit:
    """A model of one queue, from the columns `arrivals` and `service` of the table at `log`.

    `arrivals` holds timestamps, or with `gaps` the times between them. The result's `network` is
    the model. It also ranks the laws, replays the log, and by `resamples` refits shows how far the
    data leave open the level whose tail meets `target`. `max_seconds` is for those last two.
    """
    form = LogFormat(arrivals, service, gaps, arrival_unit, service_unit, decimal, dates)
    wishes = Wishes(name, servers, arrival_law, service_law, target, resamples)
    return fit_file(log, form, wishes, Session(seed, threads, max_seconds))


def fit_file(log: str | os.PathLike[str], form: LogFormat, wishes: Wishes, session: Session) -> Fit:
    if not isinstance(log, str | os.PathLike):
        raise InputError(f"log is {shown(log)}. Give the path of a table.")
    with check.at(os.fspath(log)):
        read = read_log(log, form)
    return fit_log(read, wishes, session)
