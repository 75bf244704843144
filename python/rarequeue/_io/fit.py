"""Fitting a model to a log, to traces, or to a histogram."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rarequeue import _checks as check
from rarequeue._api.fit import Wishes, fit_log
from rarequeue._api.fitting.histogram import fit_histogram
from rarequeue._api.fitting.result import Fit
from rarequeue._checks import InputError
from rarequeue._io.files import STANDARD_INPUT, Saved, opened
from rarequeue._io.logs.log_file import read_log
from rarequeue._io.logs.options import LogFormat
from rarequeue._io.prometheus import has_histogram, histogram_in, only_metric
from rarequeue._io.text import whole_text
from rarequeue._io.traces.formats import reader_for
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
    servers: int | Mapping[str, int] | None = None,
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
    auto: bool = False,
    where: str | None = None,
    abandoned: str | None = None,
    waited: Any = None,
    log_format: str | None = None,
    sampled: float | str | None = None,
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

    With `auto` it picks the columns. A file or a folder of traces gives a queue for each service,
    and there `servers` is a table by service. A Prometheus histogram gives the law of the service.

    The result's `network` is the model. It also ranks the laws, replays the log, and by `resamples`
    refits shows how far the data leave open the level whose tail meets `target`, as far as
    `max_seconds` allows. The manual's page on logs has the other options.
    """
    columns = {"arrivals": arrivals, "service": service, "response": response, "counts": counts}
    log, columns = _as_table(log, columns | {"by": by, "waited": waited})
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
        auto=auto,
        where=where,
        abandoned=abandoned,
        log_format=log_format,
    )
    wishes = Wishes(name, arrival_law, service_law, target, resamples, servers, sampled)
    return fit_source(log, form, wishes, Session(seed, threads, max_seconds))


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


def fit_source(log: Any, form: LogFormat, wishes: Wishes, session: Session) -> Fit:
    title = os.fspath(log) if isinstance(log, str | os.PathLike) else "log"
    with check.at("standard input" if title == STANDARD_INPUT else title):
        if isinstance(log, str | os.PathLike) and os.path.isdir(log):
            return _of_traces(Path(title), form, wishes, session)
        with opened(log) as source:
            head = source.head if isinstance(source, Saved) else ""
            if has_histogram(head):
                return _of_histogram(source, form, wishes, session)
            # With a column named, the spans are the rows of a log.
            if not form.arrivals and reader_for(head):
                return _of_traces(source, form, wishes, session)
            found = [read_log(source, form, wishes.of_one_queue(), title)]
    # No reference to the log is kept here, so that a large one is freed once it is replaced.
    return fit_log(found.pop(), wishes, session)


def _of_traces(source: Saved | Path, form: LogFormat, wishes: Wishes, session: Session) -> Fit:
    from rarequeue._api.fitting.traces import fit_traces
    from rarequeue._io.traces.reading import read_spans

    _require_unset(replace(form, skip_unreadable=False), wishes, "traces")
    if isinstance(wishes.servers, int):
        raise InputError(
            f"holds traces, and servers is {wishes.servers}. Say of which service, as in --servers "
            f"db={wishes.servers}."
        )
    spans = read_spans(source, form.skip_unreadable)
    return fit_traces(spans, wishes.servers or {}, wishes.sampled, session)


def _of_histogram(source: Saved, form: LogFormat, wishes: Wishes, session: Session) -> Fit:
    _require_unset(replace(form, arrivals=None, service=None, response=None), wishes, "a histogram")
    source.file.seek(0)
    text = whole_text(source.file)
    law = histogram_in(text, metric := form.durations or only_metric(text))
    return fit_histogram(
        law, metric, form.arrivals, wishes.name, wishes.of_one_queue(), session.seed
    )


def _require_unset(form: LogFormat, wishes: Wishes, kind: str) -> None:
    laws = {"--arrival-law": wishes.arrival_law, "--service-law": wishes.service_law}
    flags = replace(form, auto=False).flags() + [flag for flag in laws if laws[flag] != "auto"]
    if flags:
        raise InputError(f"holds {kind}, and {flags[0]} is only for the rows of a log. Drop it.")
