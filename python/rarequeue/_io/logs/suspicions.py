"""Signs that a log's columns do not mean what the options say."""

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import InputError, shown
from rarequeue._io.logs.arithmetic import Formula
from rarequeue._io.logs.columns import Rows
from rarequeue._io.logs.formats.table import Table
from rarequeue._io.logs.proposal import (
    RESPONSE_WORDS,
    TIMES_OF_DAY,
    count_column,
    glance,
    glances,
    is_regular,
)

# A spreadsheet's days since 1900, from 2001 to 2050.
_SERIAL_DAYS = 36892, 54789
_MOST_ROWS = 200_000
# Stays that follow the number present this closely are likely to include the wait.
_TELLING_CORRELATION = 0.3


def require_no_serial_days(numbers: Reals, text: str) -> None:
    if _SERIAL_DAYS[0] < numbers.min() and numbers.max() < _SERIAL_DAYS[1]:
        raise InputError(
            f"{shown(text)} starts at {numbers.min():g}, which may be a spreadsheet's count of "
            "days. Give --arrival-unit d if it is, and otherwise such as --arrival-unit s."
        )


def dates_beside(table: Table, arrivals: Formula) -> list[int]:
    """The places of the columns of dates, if the arrivals are one column of times of day."""
    if not isinstance(arrivals, int) or glance(table, arrivals).kind != TIMES_OF_DAY:
        return []
    return [own.place for own in glances(table) if own.kind == "dates"]


def require_one_day(seconds: Reals, text: str, rows: Rows, dates: list[int]) -> list[str]:
    """For times of day. `dates` are the places of the columns that hold dates."""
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
    """The rows that are labelled as a summary, and are the last or hold the sum of those before."""
    found, before = [], 0
    for row in rows.summaries:
        alone = len(rows.summaries) <= 2 and row >= len(rows.lines) - 2
        sums = [] if durations is None or row < before + 2 else [np.nansum(durations[before:row])]
        if alone or (durations is not None and np.isclose(sums, durations[row], rtol=1e-3).any()):
            found.append(row)
        before = row + 1
    return found


def of_counts(times: Reals, table: Table, used: list[int]) -> list[str]:
    if not is_regular(times):
        return []
    if not (own := count_column([one for one in glances(table) if one.place not in used])):
        return []
    return [
        "The rows come at equal intervals, and each is taken for one customer. If a row is an "
        f"interval with many, name the column that counts them, as in --counts {own.name}."
    ]


def of_responses(times: Reals, durations: Reals, text: str) -> list[str]:
    """`times` are in order."""
    times, durations = times[:_MOST_ROWS], durations[:_MOST_ROWS]
    present = np.arange(len(times)) - np.sort(times + durations).searchsorted(times)
    ranks = np.sort(durations).searchsorted(durations)
    varied = len(times) >= 200 and np.ptp(present) and np.ptp(ranks)
    if varied and np.corrcoef(present, ranks)[0, 1] > _TELLING_CORRELATION:
        sign = "are longer the more customers are present, as if they included the wait"
    elif RESPONSE_WORDS.search(text):
        sign = "are named as if they included the wait"
    else:
        return []
    return [
        f"The times of {shown(text)} {sign}. They are taken for service alone, which would "
        "overstate the load. If they include it, give them as --response, with the --servers."
    ]
