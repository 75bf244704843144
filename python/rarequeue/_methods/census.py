"""The means and common chances of every queue and class, from one set of plain runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._inference.ratio import ratio_error
from rarequeue._inference.reading import Z_95, Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.plain_paths import PlainPaths
from rarequeue._methods.splitting.estimator import FIRST_REPLICATIONS, Estimator
from rarequeue._methods.splitting.warm_up import EVENT_LIMIT, UNSETTLED
from rarequeue._model.distributions import Lomax
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.shapes import noisy_source
from rarequeue._simulation.records import Schedule
from rarequeue._simulation.session import Draw, Session

# The columns of the core's census.
_COUNTS = (
    *("offered", "lost", "served", "waits", "waited", "waiting_time"),
    *("content", "sampled_time", "time", "stays", "staying_time"),
)
# In events. A ratio from replications this long, and as many times their warm-up, is near normal.
_SHORTEST, _WARM_UPS = 4e4, 8
_FEWEST_EFFECTIVE_RUNS = 30
# The precision is asked of the queues that hold at least this share of all customers.
_BUSY = 0.05


@dataclass(frozen=True)
class Census:
    network: Network
    sums: Reals  # by replication, queue, class and count
    doubts: tuple[str, ...] = ()

    def of_queue(self, place: int, kind: str | None) -> dict[str, Reading | None]:
        """Returns a queue's figures for one class or all. It is empty if no such customer comes
        there."""
        network, chosen = self.network, self._classes(kind)
        by_buffer = len(network.queues), -1
        if not network._buffers.fed.reshape(by_buffer)[place, chosen].any():
            return {}
        own = dict(zip(_COUNTS, self.sums[:, place, chosen].sum(axis=1).T, strict=True))
        whole = dict(zip(_COUNTS, self.sums[:, 0, 0].T, strict=True))
        means = network._buffers.means.reshape(by_buffer)[place, chosen]
        work = self.sums[:, place, chosen, _COUNTS.index("offered")] @ means
        most = float(network._traffic.most_served[place] / network._service_rates[place])
        # The square of a wait has a mean only if the third power of a service has, and so on.
        wild = self._least_moment <= 4 and math.isfinite(most)
        return {
            "throughput": _ratio(own["served"], whole["time"]),
            "load": _ratio(work / most, whole["time"]) if most < math.inf else None,
            "content": None if wild else _ratio(own["content"], whole["sampled_time"]),
            "wait": None if wild else _ratio(own["waiting_time"], own["waits"]),
            "waiting": _ratio(own["waited"], own["waits"]),
            "loss": _ratio(own["lost"], own["offered"]),
        }

    def mean_stay(self, kind: str | None) -> Reading | None:
        own = dict(zip(_COUNTS, self.sums[:, 0, self._classes(kind)].sum(axis=1).T, strict=True))
        return None if self._least_moment <= 4 else _ratio(own["staying_time"], own["stays"])

    @property
    def notes(self) -> tuple[str, ...]:
        if self._least_moment > 4:
            return ()
        return (
            f"A Lomax law has shape {self._least_moment:g}. At 4 or less a simulated mean delay or "
            "content has no sound error bar, so those are left out. Use the percentiles.",
        )

    @cached_property
    def _least_moment(self) -> float:
        """The lowest order at which some service or repair time has no moment."""
        network = self.network
        laws = [
            *network._buffers.services,
            *(q.breakdowns["down"] for q in network.queues if q.breakdowns),
        ]
        return min((law.shape for law in laws if isinstance(law, Lomax)), default=math.inf)

    def _classes(self, kind: str | None) -> slice:
        first = self.network.classes.index(kind) if kind else 0
        return slice(first, first + 1 if kind else None)

    @property
    def worst(self) -> Reading:
        """The least precise of the figures that the goal is for."""
        contents = self.sums[..., _COUNTS.index("content")].sum(axis=(0, 2))
        busy = np.flatnonzero(contents >= _BUSY * contents.sum()).tolist()
        name = "throughput" if self._least_moment <= 4 else "content"
        found = [self.of_queue(place, None).get(name) for place in busy if contents[place]]
        found += [self.mean_stay(None)] if name == "content" and contents.any() else []
        errors = [reading.rel_error if reading else math.inf for reading in found]
        return Reading(0.0, max(errors, default=0.0 if len(self.sums) else math.inf))


def _ratio(scores: Reals, bases: Reals) -> Reading | None:
    if not scores.any() or scores.sum() ** 2 < _FEWEST_EFFECTIVE_RUNS * (scores @ scores):
        return None
    log_value = math.log(scores.sum() / bases.sum())
    # Replications that all agree do not show that the next one will.
    error = max(ratio_error(scores, bases), 1 / _SHORTEST / len(scores))
    margins = np.log(np.maximum([1 - Z_95 * error, 1 + Z_95 * error], 1e-300))
    return Reading(log_value, error, bounds=(log_value + margins[0], log_value + margins[1]))


def take_census(problem: Problem, goal: Goal, session: Session) -> Census:
    """Runs the census. `problem` must ask for a delay through the whole network."""
    network = problem.network
    shape = -1, len(network.queues), len(network._buffers.classes), len(_COUNTS)
    if not (runs := (_on_paths if noisy_source(problem) else _in_windows)(problem, session)):
        return Census(network, np.zeros((0, *shape[1:])), (UNSETTLED,))

    def read(tally: _core.Tally) -> Census:
        return Census(network, tally.run_statistics.reshape(shape))

    draw, doubts_of = runs
    tally, worst = sample(draw, lambda made: read(made).worst, goal, first_batch=FIRST_REPLICATIONS)
    doubts = doubts_of(tally, worst)
    if math.isinf(worst.rel_error):
        doubts.append("Too few plain runs ended in the time allowed. Allow more time.")
    return replace(read(tally), doubts=(*doubts, *worst.doubts))


# A function that makes the runs, and one that returns the doubts about them.
_Runs = tuple[Draw, Callable[[_core.Tally, Reading], list[str]]]


def _in_windows(problem: Problem, session: Session) -> _Runs | None:
    if not (estimator := Estimator.prepared(problem, session, None)):
        return None
    warm_up = estimator.settling.events
    schedule = Schedule(warm_up=warm_up, window=max(_WARM_UPS * warm_up, _SHORTEST), census=True)

    def doubts(tally: _core.Tally, worst: Reading) -> list[str]:
        return [*estimator.settling.doubts, *estimator.doubts(schedule, worst, tally.events)]

    simulate = estimator.simulate(schedule)
    return session.drawer(simulate, event_limit=EVENT_LIMIT, block_runs=1), doubts


def _on_paths(problem: Problem, session: Session) -> _Runs | None:
    paths = PlainPaths.prepared(problem, session, census=True)
    return (paths.draw, paths.doubts) if paths else None
