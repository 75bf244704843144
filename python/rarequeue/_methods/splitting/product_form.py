"""A delay in a Jackson network, from states that are drawn outright.

An arriving customer finds the contents independent, each as at a queue on its own (Jackson,
"Networks of waiting lines"). They are drawn from a mixture that favours backlogs, and the customer
is then followed as `guided` follows one. So no run has to build a backlog first.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, Reals, log_sum
from rarequeue._inference.delay_curve import WEIGHTED_IMPORTANCE, delay_curve
from rarequeue._inference.estimate import Stage, stage_of
from rarequeue._inference.ratio import read_probability
from rarequeue._inference.reading import mean_weight
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.long_run.replications import (
    FIRST_REPLICATIONS,
    TUNING_SHARE,
    variance_wanted,
)
from rarequeue._methods.long_run.warm_up import EVENT_LIMIT
from rarequeue._methods.splitting.importance import SEGMENT_VARIANCE
from rarequeue._methods.splitting.lateness import Lateness
from rarequeue._methods.splitting.limits import beyond_guided
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._model.shapes import not_markov
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.records import ContentLaw, StationaryStarts
from rarequeue._simulation.session import Session

# A queue's law is cut where it has fallen by this much more, in logs, than at a backlog that makes
# a customer late for certain. That leaves out a share of the value far below rounding.
_CUT = 60.0
_MOST_CONTENTS = 2_000_000  # of all queues
# None of the following can change the mean.
_MOST_BACKLOGS = 12  # that have a term of their own
_JOINT_TERMS = 5
_LEAST_SHARES = 0.15  # of all the terms together
_PILOT_RUNS, _PILOT_ARRIVALS, _PILOT_FOLLOWED = 16, 200, 6
_MOST_PILOTS = 6
_PILOT_ERROR = 0.3
_OVERRUN = 10  # times the expected events of a replication, beyond which it is thinned
_DRAWING_SHARE = 0.25  # of the events
_MOST_ARRIVALS_PER_FOLLOWED = 100.0
# The variance of the log importance over a segment.


@dataclass(frozen=True)
class ProductForm(Method):
    """For a delay, where all times are exponential and no queue has a capacity."""

    name = "product-form"
    _questions = (Delay,)

    def _objection(self, problem: Problem) -> str | None:
        question, network = problem.question, problem.network
        assert isinstance(question, Delay)
        if np.isfinite(network._capacities).any():
            return "a queue has a capacity"
        if objection := not_markov(problem) or beyond_guided(problem):
            return objection
        if _sizes(network, question.over)[1].sum() > _MOST_CONTENTS:
            return f"its backlogs may hold over {_MOST_CONTENTS:,} customers"
        return None

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        runs = _Runs(Compiled(problem))
        with session.share_of_time(TUNING_SHARE):
            runs.tune(session)
        arrivals = min(runs.relative_variance / variance_wanted(goal), 2.0**30)
        simulate = runs.simulate(max(arrivals, 3 * runs.arrivals_per_followed))
        draw = session.drawer(simulate, event_limit=EVENT_LIMIT, block_runs=1)
        tally, reading = sample(draw, read_probability, goal, first_batch=FIRST_REPLICATIONS)
        final = stage_of(reading, "final", 0, tally.runs, tally.overflowed.count)
        curve = delay_curve(tally, runs.model.measure.over, reading, runs.lateness.curve_share)
        return Finding(reading, (*runs.stages, final), delays=curve)


class _Runs:
    def __init__(self, model: Compiled) -> None:
        self.model, self.stages = model, list[Stage]()
        self._log_value = -math.inf
        self.lateness = Lateness(model)
        stationary, terms = _mixture(model.network, model.measure.over, model.problem.watched)
        self._starts = StationaryStarts(stationary, terms, np.full(len(terms), 1 / len(terms)))
        self._log_weighted_importance = 0.0  # the mean of a weight times its importance
        self.arrivals_per_followed = 10.0
        self.relative_variance = 1e3  # of one arrival
        self._events_per_arrival = (
            model.measure.over * model.event_rate / self.arrivals_per_followed
        )

    def simulate(self, arrivals: float, following: bool = True) -> Simulate:
        model, depth = self.model, max(-self.lateness.log_chance, 1)
        # Over the whole delay, the log importance has a variance of about twice its rise.
        events = model.measure.over * model.event_rate * SEGMENT_VARIANCE / (2 * depth)
        # Where the importance is too low, particles multiply until they make up the value.
        log_mean = max(self._log_weighted_importance, self._log_value)
        starts = self._starts._replace(
            arrivals=math.ceil(arrivals),
            log_target=log_mean + math.log(self.arrivals_per_followed if following else 1e20),
            soft_budget=_OVERRUN * arrivals * self._events_per_arrival + 1e5,
            segment_events=int(min(max(events, self.lateness.shortest_segment), 256)),
            plain_share=min(0.05, 0.6 / depth),
        )
        return partial(_core.run_stationary, model.core, model.measure, self.lateness.core, starts)

    def tune(self, session: Session) -> None:
        followed = _PILOT_FOLLOWED
        self._log_weighted_importance = self.lateness.log_chance
        for _ in range(2):
            self._learn_weighted_importance(session)
        for _ in range(_MOST_PILOTS):
            arrivals = math.ceil(followed * self.arrivals_per_followed)
            tally = self._pilot(self.simulate(arrivals), session)
            if tally.runs < _PILOT_RUNS:
                return
            reading, tagged = read_probability(tally), tally.tagged_work
            self.stages.append(stage_of(reading, "trial", 0, tally.runs, tally.overflowed.count))
            self._events_per_arrival = tally.events / arrivals / tally.runs
            known = self._log_value > -math.inf
            if reading.rel_error < math.inf:
                self.relative_variance = reading.rel_error**2 * arrivals * tally.runs
            if known and reading.rel_error < _PILOT_ERROR:
                return
            if not known and reading.rel_error < 2 * _PILOT_ERROR:
                self._log_value = reading.log_value
                self.lateness = self.lateness.tuned(self._log_value)
                self._learn_weighted_importance(session)
            ratio = self.arrivals_per_followed * _DRAWING_SHARE * tagged / (tally.events - tagged)
            self.arrivals_per_followed = min(max(ratio, 1), _MOST_ARRIVALS_PER_FOLLOWED)
            followed *= 2

    def _learn_weighted_importance(self, session: Session) -> None:
        """Measures the mean weighted importance of an arrival, and each term's share of it. No
        customer is followed."""
        tally = self._pilot(self.simulate(_PILOT_ARRIVALS, following=False), session)
        if not tally.runs or not tally.curve[WEIGHTED_IMPORTANCE].count:
            return
        self._log_weighted_importance = mean_weight(
            tally.curve[WEIGHTED_IMPORTANCE], tally.runs * _PILOT_ARRIVALS
        ).log_value
        if (scores := tally.term_shares).sum() > 0:
            shares = (1 - _LEAST_SHARES) * scores / scores.sum() + _LEAST_SHARES / len(scores)
            self._starts = self._starts._replace(shares=shares)

    def _pilot(self, simulate: Simulate, session: Session) -> _core.Tally:
        return session.run_with(simulate, _PILOT_RUNS, event_limit=EVENT_LIMIT, block_runs=1)


def _sizes(network: Network, over: float) -> tuple[Reals, Reals]:
    """Returns two contents for each queue: one that takes longer than `over` to serve, and the one
    at which its law is truncated."""
    traffic = network._traffic
    works = traffic.offered / network._service_rates
    busy = np.minimum(network._servers, works + 20 * np.sqrt(works) + 2 * _CUT)
    waits = (busy == network._servers) & (works > 0)
    served = np.where(waits, traffic.most_served, 0) * over
    late = np.ceil(busy + served + 3 * np.sqrt(served))
    falls = -np.log(np.clip(traffic.loads, 1e-300, 1 - 1e-15))
    return late, late + np.where(waits, np.ceil(_CUT / falls), 0)


def _mixture(
    network: Network, over: float, watched: Flags
) -> tuple[list[ContentLaw], list[list[ContentLaw]]]:
    """Returns the stationary laws and the terms of the mixture. One term is the stationary law
    itself. Each likely backlog has a term that makes all its sizes equally likely. The others tilt
    all the queues together by the sum of their waits."""
    traffic, (late, sizes) = network._traffic, _sizes(network, over)
    works, servers = traffic.offered / network._service_rates, network._servers
    logs = []
    for work, count, size in zip(works.tolist(), servers.tolist(), sizes.tolist(), strict=True):
        ratios = max(work, 1e-300) / np.minimum(np.arange(1, size * bool(work) + 1), count)
        own = np.append(0, np.cumsum(np.log(ratios)))
        logs.append(own - log_sum(own))

    def law(queue: int, log_weights: Reals) -> ContentLaw:
        own = log_weights - log_sum(log_weights)
        cumulative = np.cumsum(np.exp(own))
        # What rounding leaves of the last chances goes to the last content that can be drawn.
        cumulative[min(cumulative.searchsorted(1 - 1e-15), len(own) - 1) :] = np.inf
        return ContentLaw(queue, cumulative, own - logs[queue])

    decays = np.where(np.isfinite(servers), traffic.most_served - traffic.offered, np.inf)
    queues = [q for q in np.argsort(decays).tolist() if works[q] and servers[q] < len(logs[q])]
    queues, terms = [q for q in queues if watched[q]][:_MOST_BACKLOGS], [list[ContentLaw]()]
    for queue in queues:
        beyond = np.maximum(np.arange(len(logs[queue])) - late[queue], 0)
        terms.append([law(queue, beyond * math.log(traffic.loads[queue]))])
    if len(queues) > 1 and (least := decays[queues[0]]) * over > 2:
        for left in np.geomspace(least / 2, 1 / over, _JOINT_TERMS).tolist():
            slopes = -np.log1p(-(least - left) / traffic.most_served[queues])
            waiting = (np.maximum(np.arange(len(logs[q])) + 1 - servers[q], 0) for q in queues)
            triples = zip(queues, slopes.tolist(), waiting, strict=True)
            terms.append([law(q, logs[q] + slope * ahead) for q, slope, ahead in triples])
    return [law(queue, own) for queue, own in enumerate(logs)], terms
