"""Looking for a second regime, which runs from the question's own start would never meet.

Retries, and servers that slow down under load, can keep up a backlog that began by chance. The
network then stays in one regime or the other for far longer than any run lasts.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._model.questions import STEADY
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import Feature
from rarequeue._simulation.session import Session

# An inspection starts with so many totals: the score, the base, the fresh starts, the time and the
# latest delay.
TOTALS = 5
_RUNS, _INSPECTIONS = 8, 64
# A loaded start has at most `_MOST_LOADED` customers. It is given `_RECOVERY` times the length of a
# settled run to recover.
_MOST_LOADED, _RECOVERY = 1e5, 64

_CONGESTED = (
    "A run that starts with a large backlog does not work it off, so the network has a second, "
    "congested regime that these runs miss, and the true value may be far higher. Ask for the "
    "mean time until it tips over, or use method exact."
)
_UNTRIED = (
    "A run that starts with a large backlog had not worked it off in the time allowed. If it never "
    "does, the true value may be far higher. Allow more time."
)


def tipping_doubts(
    model: Compiled, contents: Sequence[Feature], rows: Reals, length: float, session: Session
) -> tuple[str, ...]:
    """Doubts the model if a run from a large backlog does not recover. `rows` are the inspections
    of a settled warm-up of that `length`, and their features begin with `contents`."""
    problem = model.problem
    network = problem.network
    # The runs of a network with calls keep to its usual regime.
    if not network._may_tip or network._buffers.has_calls or problem.name not in STEADY:
        return ()

    def inspections(start: Reals, events: float) -> Reals | None:
        measure = model.measure._replace(start=start.astype(int).tolist(), stalls=())
        simulate = partial(
            _core.run_warm_up,
            model.core,
            measure,
            contents,
            _INSPECTIONS,
            events / _INSPECTIONS,
            0.0,
        )
        tally = session.run_with(simulate, _RUNS, event_limit=2**40, block_runs=1)
        return (
            tally.run_statistics.reshape(_RUNS, _INSPECTIONS, -1) if tally.runs == _RUNS else None
        )

    usual = rows[:, rows.shape[1] // 2 :, TOTALS : TOTALS + len(contents)].sum(axis=2)
    start = _loaded(model)
    longest = _RECOVERY * max(length, 50 * float(start.sum()))
    while length <= longest:
        if (seen := inspections(start, length)) is None:
            return (_UNTRIED,)
        if seen[:, :, TOTALS:].sum(axis=2).min(axis=1).max() <= np.quantile(usual, 0.9):
            return ()
        length *= 4
    return (_CONGESTED,)


def _loaded(model: Compiled) -> Reals:
    """Returns a start with somewhat more in each buffer than the congested regime would hold."""
    real, classes = model.problem.network, len(model.buffers.classes)
    congested = real._traffic.congested.contents
    slowed = [queue._dynamics.stations * len(queue._dynamics.speeds) for queue in real.queues]
    contents = np.repeat(
        np.minimum(2 * congested + slowed + 20, real._capacities) / classes, classes
    )
    start: Reals = np.floor(contents * model.buffers.fed * min(_MOST_LOADED / contents.sum(), 1))
    return start
