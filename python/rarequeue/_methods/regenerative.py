"""Crossing in a window that holds many busy cycles.

The first crossing happens in just one cycle. So the answer is the expected sum, over the cycles
that start before any crossing, of the chance that a cycle from there overflows within the window.
A run is one plain path of cycle starts, and a few weighted overflowing cycles with their durations.

Where the window is far longer than any cycle, crossings are a Poisson process whose rate is the
overflow probability over the mean cycle, and a run estimates that rate in place of a whole path.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Flags, Reals
from rarequeue._checks import InputError
from rarequeue._inference.estimate import stage_of
from rarequeue._inference.guard import read_weights
from rarequeue._inference.ratio import as_first_in_window
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, sample
from rarequeue._methods.base import Finding, Method, Overflows
from rarequeue._methods.dynamic_tilts.reversal import Reversal
from rarequeue._methods.long_run.steered import simulated
from rarequeue._methods.papers.state_cross_entropy import StateCrossEntropy
from rarequeue._methods.splitting.limits import beyond_guided
from rarequeue._methods.splitting.pilot import GuidedPilots
from rarequeue._methods.static_tilts.cross_entropy import CrossEntropy
from rarequeue._model.features import BASIC
from rarequeue._model.problem import Problem
from rarequeue._model.questions import LONG_RUN, Crossing, Overflow
from rarequeue._model.regeneration import seldom_empty
from rarequeue._model.units import percent
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.session import Session, in_parts

_PILOT_CYCLES = 4096
_FIRST_RUNS = 256
_CYCLES_AT_ONCE = 2**19
_MOST_CYCLES_IN_A_PATH = 4e6
# The Poisson limit errs by about one over this, and is used only beyond it.
_LONG = 5000.0


@dataclass(frozen=True)
class Regenerative(Method):
    """The long run is cut into cycles. Their rare part is found under a tilt that is switched off
    at the first score, and their rate by plain simulation. For a crossing, the network must start
    afresh whenever a customer finds it empty."""

    name = "regenerative"
    _learns_from_runs = True
    _questions = (Crossing, *LONG_RUN)
    _features = BASIC | {"mmpp arrivals"}

    def _objection(self, problem: Problem) -> str | None:
        if problem.long_run:
            return beyond_guided(problem)
        sources = [queue._arrivals for queue in problem.network.queues if queue._arrivals]
        if len(sources) > 1 and not all(law._memoryless for law in sources):
            return "it needs a single source, or exponential times between all arrivals"
        try:
            cycles = cycles_of(problem).checked()
        except InputError:
            return "it needs a stable network, and a level above 1"
        if seldom_empty(cycles):
            return "the network hardly ever empties"
        return _for_cycles(cycles)._why_not(cycles)

    def _answer(self, problem: Problem, goal: Goal, session: Session) -> Finding:
        if problem.long_run:
            return simulated(problem, goal, session, _Unsplit)
        cycles = cycles_of(problem)
        overflows = _for_cycles(cycles)._overflows(cycles, session)
        paths = _Paths(problem, cycles, overflows, session)
        tally, reading = sample(paths.draw, paths.read, goal, first_batch=_FIRST_RUNS)
        final = stage_of(reading, "final", problem.level, tally.runs, tally.overflowed.count)
        return Finding(reading.doubted(*overflows.doubts), (*overflows.stages, final))


def cycles_of(problem: Problem) -> Problem:
    return Problem(problem.network, Overflow(problem.level, watch=problem.question.watch))


def _for_cycles(cycles: Problem) -> Reversal | StateCrossEntropy | CrossEntropy:
    if not cycles.network._markov:
        return CrossEntropy()
    return StateCrossEntropy() if Reversal()._objection(cycles) else Reversal()


class _Paths:
    def __init__(
        self, problem: Problem, cycles: Problem, overflows: Overflows, session: Session
    ) -> None:
        self.after, self.by = problem.window
        self.cycles, self.overflows, self.session = cycles, overflows, session
        self.graph = Graph(problem.network)
        self.poisson = all(q._arrivals._memoryless for q in problem.network.queues if q._arrivals)
        self.long, self.build_up, self.per_path = False, 0.0, float(_PILOT_CYCLES)
        plain, rare = self._plain(_PILOT_CYCLES), overflows.draw(_PILOT_CYCLES)
        if plain is not None and rare is not None and rare[0].max() > -math.inf:
            self._plan(plain[0], *rare)
        self.rare_per_run = int(min(max(self.per_path / 16, 8), 512))
        together = _CYCLES_AT_ONCE / max(self.per_path, self.rare_per_run)
        self.draw = in_parts(self._part, int(max(together, 1)))

    def _plan(self, lengths: Reals, log_weights: Reals, durations: Reals) -> None:
        weights = np.exp(log_weights - log_weights.max())
        chance = math.exp(log_weights.max()) * float(weights.mean())
        self.build_up = float(weights @ durations / weights.sum())
        mean = float(lengths.mean())
        memory = float(lengths @ lengths / lengths.sum())
        self.long = (
            self.by > _LONG * max(memory, self.build_up / 25)
            and chance * max(memory, self.build_up) < mean / _LONG
            and (self.poisson or self.by - self.after > _LONG * memory)
        )
        if not self.long:
            self.per_path = min(self.by / mean, 1 / max(chance, 1e-300)) + 2
        if self.per_path > _MOST_CYCLES_IN_A_PATH:
            raise InputError(
                f"the window is short, and lies {self.per_path:.2g} busy cycles after the start. "
                "The network has long settled by then, so move the window earlier."
            )

    def _part(self, runs: int, made: int, expected: int) -> _core.Tally:
        self.session.tell("final", made, expected)
        rare = self.overflows.draw(runs * self.rare_per_run)
        if rare is None:
            return _core.Tally()
        log_weights, durations = (values.reshape(runs, -1) for values in rare)
        chances = self._rates(runs) if self.long else self._counts(durations)
        if chances is None:
            return _core.Tally()
        with np.errstate(divide="ignore"):
            terms = log_weights + np.log(chances / self.rare_per_run)
        return _core.Tally.of(np.logaddexp.reduce(terms, axis=1))

    def read(self, tally: _core.Tally) -> Reading:
        reading = read_weights(tally)
        before = max(self.after - self.build_up, 0.0)
        length = self.by - self.build_up - before
        return as_first_in_window(reading, before, length, 1 / _LONG) if self.long else reading

    def _rates(self, count: int) -> Reals | None:
        plain = self._plain(count * _PILOT_CYCLES)
        return (
            None if plain is None else 1 / plain[0].reshape(count, -1).mean(axis=1, keepdims=True)
        )

    def _counts(self, durations: Reals) -> Reals | None:
        """For each overflowing cycle, counts the cycle starts on its path from which the overflow
        would fall in the window."""
        counts = np.empty(durations.shape)
        firsts = self._idle_times(len(durations))
        lengths, crossed = np.zeros(0), np.zeros(0, dtype=bool)
        for run, build_ups in enumerate(durations):
            # The paths take their cycles one after another from one supply.
            wanted = int(1.2 * self.per_path) + 16
            while True:
                if len(lengths) < wanted:
                    more = self._plain(wanted + int(self.per_path * (len(durations) - run)))
                    if more is None:
                        return None
                    lengths, crossed = np.append(lengths, more[0]), np.append(crossed, more[1])
                ends = firsts[run] + np.cumsum(lengths[:wanted])
                last = np.flatnonzero((ends > self.by) | crossed[:wanted])
                if last.size:
                    break
                wanted *= 2
            starts = np.append(firsts[run], ends[: last[0]])
            lengths, crossed = lengths[last[0] + 1 :], crossed[last[0] + 1 :]
            late, early = (
                starts.searchsorted(t - build_ups, "right") for t in (self.by, self.after)
            )
            counts[run] = late - early
        return counts

    def _plain(self, count: int) -> tuple[Reals, Flags] | None:
        """The time from each cycle's start to the next one's, and whether it overflowed."""
        graph = self.graph
        wanted = ("keep_runs", "timed")
        tally = self.session.run(
            graph.core, graph.no_tilt, graph.cycle(self.cycles), count, wanted, silent=True
        )
        if tally.runs < count or tally.cut_off.count:
            return None
        lengths = (
            tally.run_times + self._idle_times(count) if self.poisson else tally.run_next_events
        )
        return lengths, tally.run_peaks >= self.cycles.level

    def _idle_times(self, count: int) -> Reals:
        """Draws the times from an empty network with fresh clocks until the next arrival."""
        generator = self.session.generator()
        if self.poisson:
            return generator.exponential(1 / self.graph.network._outside_rates.sum(), count)
        return self.graph.laws[-1].draw(count, int(generator.integers(2**63)), self.session.kernel)


class _Unsplit(GuidedPilots):
    """Particles that follow the tilt and are never copied, so nothing corrects a poor tilt."""

    branching = False

    def read(self, tally: _core.Tally) -> Reading:
        reading = super().read(tally)
        share = (reading.diagnostics and reading.diagnostics.largest_share) or 0
        if share < reading.rel_error / 2 or share < 0.02:
            return reading
        return reading.doubted(
            f"One replication holds {percent(share)} of the weight, so the tilt fits this network "
            "poorly and the true value may lie well above the interval. Use method guided."
        )
