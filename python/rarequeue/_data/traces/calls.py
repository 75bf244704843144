"""The list of calls that best describes what the visits to one queue did.

Calls that overlap in time are one *step*. Queues that usually share their steps are one *stage*.
The first time that a visit comes to a stage is one entry of the list, the second time the next, and
so on. Each entry's chance keeps the mean number of calls to each queue.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rarequeue._arrays import Integers, Reals
from rarequeue._model.call import MOST_FANOUT
from rarequeue._model.rules.calls import MOST_CALLS

Table = dict[str, Any]
# Each is a pair of lists. The first groups a visit's turns at a stage: a new entry begins at each
# of those turns. The second has the quantiles of the number of simultaneous calls at which an entry
# gets a further call. The coarse pair is used if the fine one gives too many calls.
_FINE = [*range(8), 8, 16, 32, 64, 128, 256, 512, 1024, 2024], [0.1, 0.5, 0.9, 1]
_COARSE = [0, 1000], [1.0]
_SAME_CHANCE = 0.02


def call_list(calls: pd.DataFrame, visits: int, keys: Mapping[int, Table]) -> list[Any]:
    """`calls` has the columns caller, step, queue and offset, which is the time since the caller's
    start, and is in that order. `keys` has what else the call to each queue says, with its name."""
    cells = calls.groupby(["step", "queue"], sort=False, as_index=False).agg(
        caller=("caller", "first"), offset=("offset", "first"), width=("offset", "size")
    )
    cells["stage"] = _stages(cells)
    opens = ~cells.duplicated(["step", "stage"])
    cells["turn"] = opens.groupby([cells["caller"], cells["stage"]]).cumsum() - 1
    for turns, levels in (_FINE, _COARSE):
        entries = sorted(_entries(cells, visits, turns, levels), key=lambda entry: entry[0])
        steps = _merged([step for _, step in entries])
        if sum(map(len, steps)) <= MOST_CALLS:
            break
    every = sorted((call for step in steps for call in step), key=_copies, reverse=True)
    kept = set(map(id, every[:MOST_CALLS]))
    tables = [[_table(call, keys) for call in step if id(call) in kept] for step in steps]
    return [step if len(step) > 1 else step[0] for step in tables if step]


def _stages(cells: pd.DataFrame) -> Integers:
    """Two queues are of one stage if most of the visits that call both do so in one step."""
    queue = pd.factorize(cells["queue"], sort=True)[0]

    def meetings(column: str) -> Reals:
        places = pd.factorize(cells[column])[0], queue
        seen = (sparse.csr_array((np.ones(len(queue)), places)) > 0).astype(float)
        return sparse.csr_array(seen.T @ seen).toarray()

    return connected_components(2 * meetings("step") > meetings("caller"))[1][queue].astype(
        np.int64
    )


def _entries(
    cells: pd.DataFrame, visits: int, turns: list[int], levels: list[Any]
) -> Iterator[tuple[float, list[Table]]]:
    """Yields the calls that are made at once, with the usual time of making them."""
    cells = cells[cells["turn"] < turns[-1]]
    bins = np.searchsorted(turns, cells["turn"], "right") - 1
    for _, own in cells.groupby([cells["stage"], bins]):
        times, step = int(np.ptp(own["turn"])) + 1, []
        for queue, widths in own.groupby("queue")["width"]:
            tops = np.unique(np.quantile(widths.clip(upper=MOST_FANOUT), levels, method="lower"))
            for low, top in zip([0, *tops.tolist()], tops.tolist(), strict=False):
                made = float((widths - low).clip(0, top - low).sum()) / (top - low)
                chance = made / (visits * times)
                step.append({"to": queue, "chance": chance, "times": times, "fanout": top - low})
        yield float(own["offset"].median()), step


def _merged(steps: list[list[Table]]) -> list[list[Table]]:
    """A call that is like the one before it becomes a further time of that one."""
    found: list[list[Table]] = []
    for step in steps:
        if found and len(step) == len(found[-1]) == 1:
            (call,), (last,) = step, found[-1]
            times = call["times"] + last["times"]
            alike = all(call[key] == last[key] for key in ("to", "fanout")) and times <= 1000
            if alike and abs(call["chance"] - last["chance"]) < _SAME_CHANCE:
                chance = (_copies(call) + _copies(last)) / (times * call["fanout"])
                last.update(chance=chance, times=times)
                continue
        found.append(step)
    return found


def _copies(call: Table) -> float:
    return call["chance"] * call["times"] * call["fanout"]


def _table(call: Table, keys: Mapping[int, Table]) -> Table:
    figures = {
        "chance": float(f"{call['chance']:.3g}"),
        "times": call["times"],
        "fanout": call["fanout"],
    }
    own = keys[call["to"]]
    return {"to": own["to"]} | {key: value for key, value in figures.items() if value != 1} | own
