"""Fitting a model to a log."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue._api.fit import Wishes, fit_log
from rarequeue._api.fitting.result import Fit
from rarequeue._checks import InputError
from rarequeue._io.logs.formats.opening import STANDARD_INPUT
from rarequeue._io.logs.log_file import read_log
from rarequeue._io.logs.options import LogFormat
from rarequeue._simulation.session import Session


def fit(
    log: Any = None,
    arrivals: Any = None,
    service: Any = None,
    *,
    response: Any = None,
    counts: Any = None,
    by: Any = None,
    gaps: bool = False,
    servers: int = 1,
    name: str = "server",
    arrival_law: str = "auto",
    service_law: str = "auto",
    arrival_unit: str | None = None,
    service_unit: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    timezone: str | None = None,
    between: Sequence[Any] | None = None,
    busiest: float | str | None = None,
    skip_unreadable: bool = False,
    target: float = 1e-6,
    resamples: int = 30,
    max_seconds: float = 15,
    seed: int | None = None,
    threads: int | None = None,
) -> Fit:
    """A model of one queue, from a `log`: a path, an open file, a DataFrame or a dict of arrays.

    `arrivals` holds timestamps, or with `gaps` the times between them. `service` holds the service
    times, or `response` those with the wait. With `counts` a row is an interval, and `by` gives a
    class for each value. Each is a column's name or number, or arithmetic such as "end - start".
    With no log each is an array, as in `fit(arrivals=times, service=durations)`.

    The result's `network` is the model. It also ranks the laws, replays the log, and by `resamples`
    refits shows how far the data leave open the level whose tail meets `target`, as far as
    `max_seconds` allows. The manual's page on logs has the other options.
    """
    columns = {"arrivals": arrivals, "service": service, "response": response, "counts": counts}
    log, columns = _as_table(log, columns | {"by": by})
    form = LogFormat(
        **columns,
        gaps=gaps,
        arrival_unit=arrival_unit,
        service_unit=service_unit,
        decimal=decimal,
        dates=dates,
        timezone=timezone,
        between=between,
        busiest=busiest,
        skip_unreadable=skip_unreadable,
    )
    wishes = Wishes(name, servers, arrival_law, service_law, target, resamples)
    return fit_table(log, form, wishes, Session(seed, threads, max_seconds))


def _as_table(log: Any, columns: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Columns that are given as arrays become a table, and their names."""
    arrays = {
        role: own for role, own in columns.items() if not np.isscalar(own) and own is not None
    }
    if log is not None and arrays.keys() == {"arrivals"} and columns["service"] is None:
        # As in fit(times, services).
        log, arrays = None, {"arrivals": log, "service": arrays["arrivals"]}
    if (log is None) != bool(arrays):
        raise InputError(
            "give a log with the names of its columns, or else no log and an array for each, as in "
            "fit(arrivals=times, service=durations)."
        )
    return arrays or log, columns | {role: role for role in arrays}


def fit_table(log: Any, form: LogFormat, wishes: Wishes, session: Session) -> Fit:
    title = os.fspath(log) if isinstance(log, str | os.PathLike) else "log"
    with check.at("standard input" if title == STANDARD_INPUT else title):
        found = [read_log(log, form, wishes.servers, title)]
    # Handing it over lets a large log be freed as soon as it is replaced.
    return fit_log(found.pop(), wishes, session)
