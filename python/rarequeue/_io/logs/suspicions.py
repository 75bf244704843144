"""Signs that a log's columns do not mean what the options say."""

import math

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, folded, shown
from rarequeue._data.replay import present
from rarequeue._io.logs import proposal
from rarequeue._io.logs.columns import Rows
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.formulas import Formula
from rarequeue._io.logs.options import LogFormat
from rarequeue._io.logs.tools import Tool

# A spreadsheet's days since 1900, from 2001 to 2050.
_SERIAL_DAYS = 36892, 54789
_MOST_ROWS, _FEWEST_SUMMED = 200_000, 2
# Stays that follow the number present this closely are likely to include the wait.
_TELLING_CORRELATION, _RISING = 0.3, 0.98


def require_plain_numbers(numbers: Reals, text: str) -> None:
    """Refuses arrival times with no unit that look like a clock's digits, such as 93015."""
    if not len(numbers := numbers[np.isfinite(numbers)]):
        return
    whole = np.unique(numbers[:_MOST_ROWS])
    endings = np.unique(whole % 100)
    if len(endings) >= 20 and endings[-1] < 60 and np.ptp(whole) > 200 and not (whole % 1).any():
        raise InputError(
            f"{shown(text)} has numbers such as {whole[-1]:.0f}, which look like a clock's digits. "
            "Write them with colons; or give --arrival-unit, if they are plain numbers."
        )
    if _SERIAL_DAYS[0] < numbers.min() and numbers.max() < _SERIAL_DAYS[1]:
        raise InputError(
            f"{shown(text)} starts at {numbers.min():g}, which may be a spreadsheet's count of "
            "days. Give --arrival-unit d if it is, and otherwise such as --arrival-unit s."
        )


def dates_beside(table: Table, arrivals: Formula) -> list[int]:
    """The places of the columns of dates, if the arrivals are one column of times of day."""
    if (
        not isinstance(arrivals, int)
        or proposal.glance(table, arrivals).kind != proposal.TIMES_OF_DAY
    ):
        return []
    return [own.place for own in proposal.glances(table) if own.kind == "dates"]


def require_one_day(seconds: Reals, text: str, rows: Rows, dates: list[int]) -> list[str]:
    """Refuses times of day that span several days. `dates` are the places of the date columns."""
    for place in dates:
        if len(np.unique((days := rows.columns[place].values)[np.isfinite(days)])) > 1:
            name = rows.table.names[place] or f"${place + 1}"
            time = f"${text}" if text.isdigit() else text
            raise InputError(
                f"{shown(text)} has only times of day, and column {rows.table.title(place)} shows "
                f'that they are of several days. Give --arrivals "{name} + {time}".'
            )
    steps = np.diff(seconds)
    steps = steps if np.count_nonzero(steps < 0) < len(steps) / 2 else -steps
    if dates or not (steps < -np.ptp(seconds) / 2).any():
        return []
    if np.mean(steps < 0) < 0.1:
        raise InputError(
            f"{shown(text)} has times of day that start over, as on several days or past midnight. "
            'Add the date to each, as in --arrivals "Date + Time".'
        )
    return [f"{shown(text)} has times of day in no order. They are taken to be of one day."]


def summary_rows(rows: Rows, durations: Reals | None) -> list[int]:
    """Returns the rows that are labelled as summaries and also look like them: a lone total at the
    end, and any row that holds the sum or the mean of those before it."""
    found, before = [], 0
    for row, label in rows.summaries.items():
        last = len(rows.summaries) <= 2 and row >= len(rows.lines) - 2
        summed, some = False, np.zeros(0) if durations is None else durations[before : row + 1]
        if len(some) > _FEWEST_SUMMED and np.ptp(some[:-1]):
            parts = (row - before) ** label.lower().startswith(("average", "mean"))
            summed = math.isclose(np.nansum(some[:-1]) / parts, some[-1], rel_tol=1e-5)
        if summed or (last and "total" in label.lower()):
            found.append(row)
        before = row + 1
    # Among many rows of that name, a few will match by chance.
    return found if len(found) >= len(rows.summaries) / 2 or len(rows.summaries) <= 2 else []


def of_counts(times: Reals, table: Table, used: list[int]) -> list[str]:
    if table.tool or not proposal.is_regular(times):
        return []
    unused = [own for own in proposal.glances(table) if own.place not in used]
    if not (own := proposal.count_column(unused)):
        return []
    return [
        "The rows come at equal intervals, and each is taken for one customer. If a row is an "
        f"interval with many, name the column that counts them, as in --counts {own.name}."
    ]


def of_options(table: Table, form: LogFormat) -> list[str]:
    """Warns if they go against what the log's tool means by its columns."""
    notes = [table.question] if table.question and "request_time" in form.flags() else []
    right = table.tool.options.get("arrivals", "") if table.tool else ""
    stamp = folded(right.split(" - ")[0])
    if table.tool and form.durations and folded(form.arrivals or "") == stamp != folded(right):
        notes.append(
            f"If this log is that of {table.tool.name}, then {shown(form.arrivals)} is when each "
            f'request ended. It is taken for its arrival. Give --arrivals "{right}".'
        )
    return notes


def of_responses(times: Reals, durations: Reals, text: str, tool: Tool | None) -> list[str]:
    """Warns if the services look like end times or response times. `times` must be sorted."""
    times, durations = times[:_MOST_ROWS], durations[:_MOST_ROWS]
    if len(times) > 30 and np.ptp(durations) and np.corrcoef(times, durations)[0, 1] > _RISING:
        return [
            f"The times of {shown(text)} rise with those of arrival, as if they were moments. They "
            'are taken for lengths of service. If they are ends, subtract as in "end - start".'
        ]
    others = present(times, durations)
    ranks = np.sort(durations).searchsorted(durations)
    varied = len(times) >= 200 and np.ptp(others) and np.ptp(ranks)
    if varied and np.corrcoef(others, ranks)[0, 1] > _TELLING_CORRELATION:
        sign = "are longer the more customers are present, as if they included the wait"
    elif tool and folded(text) == folded(tool.options.get("response", "")):
        sign = f"include any wait, in a log of {tool.name}"
    elif proposal.RESPONSE_WORDS.search(text):
        sign = "are named as if they included the wait"
    else:
        return []
    return [
        f"The times of {shown(text)} {sign}. They are taken for service alone, which would "
        "overstate the load. If they include it, give them as --response, with the --servers."
    ]
