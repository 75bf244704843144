"""Where the usual regime of a network with calls ends.

Timeouts and retries can keep up a backlog that began by chance, often for ever. No chain holds such
a network, so it has no long run to solve for. Its runs begin afresh whenever it holds so many
customers that it would seldom recover, and their figures are then those of the usual regime.
"""

import math
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.long_run.tipping import TOTALS
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Tail
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import NEVER, Feature
from rarequeue._simulation.session import Session

_RUNS, _INSPECTIONS = 8, 64
_SHORTEST = 4096  # events
# The largest backlog tried lasts for so many times the longest that a call goes on.
_SPANS, _MOST_LOADED = 2, 1e5
# A run is given so many times the events that its backlog needs at the usual spare capacity. It has
# run away if it comes to hold so many times that backlog.
_PATIENCE, _RUNAWAY, _MOST_EVENTS = 8, 4, 2e6
_HALVINGS = 12
_REACHED = 0.8  # of the content that congested runs hold


def has_usual_regime(network: Network) -> bool:
    """Whether its long-run figures are those of its usual regime, should it have two."""
    return network._may_tip and network._buffers.has_calls


def known_level(network: Network, session: Session) -> int | None:
    """The level at which it tips over, if runs of this session have shown that it can."""
    level: int = session.shared.get(("tips at", network), NEVER)
    return level if level < NEVER else None


def keep_to_usual_regime(model: Compiled, session: Session) -> None:
    """Has the model's runs end where it tips over."""
    network = model.problem.network
    if has_usual_regime(network):
        if (key := ("tips at", network)) not in session.shared:
            level = _Backlogs(network, session).tipping_level()
            if session.expired:
                return
            session.shared[key] = level
        model.measure = model.measure._replace(tips_at=session.shared[key])


class _Backlogs:
    """Runs that start with as many customers at each queue as it can serve in some time."""

    def __init__(self, network: Network, session: Session) -> None:
        self._network, self._session = network, session
        self._model = Compiled(Problem(network, Tail(1)))
        buffers, traffic = network._buffers, network._traffic
        self._span = buffers.longest_call + float(traffic.means.max())
        self._shares = traffic.flows / np.repeat(traffic.offered + 1e-300, len(buffers.classes))
        loads = traffic.loads[traffic.loads < 1]
        self._slack = max(1 - float(loads.max(initial=0)), 0.05)

    def tipping_level(self) -> int:
        events = _SHORTEST + _SPANS * self._span * self._model.event_rate
        usual = self._contents(0, min(events, _MOST_EVENTS), math.inf)[1]
        # Some of those runs may have tipped over by themselves.
        middle, top = np.quantile(usual, [0.9, 1], axis=1).min(axis=1)
        level, backlog = NEVER, _SPANS * self._span
        for _ in range(_HALVINGS):
            events = (
                _SHORTEST
                + _PATIENCE * (backlog / self._slack + self._span) * self._model.event_rate
            )
            times, contents = self._contents(backlog, min(events, _MOST_EVENTS), top)
            stuck = contents.min(axis=1) > middle
            # The first backlog may be as large as the queues allow, and so one run tells enough.
            if stuck.sum() < (1 if level == NEVER else _RUNS / 2):
                break
            settled = times[stuck] >= np.minimum(backlog + self._span, times[stuck][:, -1:])
            held = np.median(contents[stuck][np.arange(stuck.sum()), settled.argmax(axis=1)])
            if _REACHED * held <= top:
                break
            level, backlog = min(level, math.ceil(_REACHED * held)), backlog / 2
        return level

    def _contents(self, backlog: float, events: float, usual: float) -> tuple[Reals, Reals]:
        """The times and the whole contents of each run's inspections. One that runs away starts
        again, and counts as having stayed where it was."""
        network, model = self._network, self._model
        served = np.where(np.isfinite(network._servers), network._traffic.most_served, 0)
        start = np.minimum(
            backlog * served + (backlog > 0) * np.nan_to_num(network._servers, posinf=0),
            network._capacities,
        )
        start *= min(_MOST_LOADED / (start.sum() + 1), 1)
        start = np.floor(np.repeat(start, len(model.buffers.classes)) * self._shares)
        most = int(min(_RUNAWAY * (start.sum() + usual + self._span * model.event_rate), NEVER))
        measure = model.measure._replace(start=start.astype(int).tolist(), stalls=(), tips_at=most)
        contents = [Feature(_core.FeatureKind.content, b) for b in range(model.queue_count)]
        simulate = partial(
            _core.run_warm_up, model.core, measure, contents, _INSPECTIONS, events / _INSPECTIONS, 0
        )
        tally = self._session.run_with(simulate, _RUNS, event_limit=2**40, block_runs=1)
        if tally.runs < _RUNS:
            return np.zeros((_RUNS, 1)), np.zeros((_RUNS, 1))
        rows = tally.run_statistics.reshape(_RUNS, _INSPECTIONS, -1)
        return rows[:, :, 3], np.where(rows[:, :, 2] > 0, most, rows[:, :, TOTALS:].sum(axis=2))
