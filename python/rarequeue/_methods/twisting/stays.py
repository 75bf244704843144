"""Rough tails of the parts of a stay in a tandem, which steer its particles and tagged customers.

They take the waits and the services for independent, and each wait for exponential. Their errors
cost variance, and cannot change the mean.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.splitting.backlogs import chance_of_waiting
from rarequeue._methods.splitting.journeys import convolved, exponential_lattice, lattice
from rarequeue._methods.twisting.stations import Station
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay
from rarequeue._simulation.records import Tagging

_LEAST = 1e-280
# Suppose that the chance of a stay falls at the rate a, and that of a wait at the rate b. Plain
# runs sample that wait with a finite skewness, which an honest error bar needs, if b > 3 a. It gets
# a mode unless b is this multiple of a, or more.
_PLAIN_RATIO = 3.2
# The tables have so many steps for each unit of the log chance, within these bounds.
_STEPS_PER_FALL, _FEWEST_STEPS, _MOST_STEPS = 4, 128, 512
# The least share that a mode's station has in what it and the later ones add to a stay.
_LEAST_PART = 0.05
# The backlogs can grow only a little during a short journey. The tail of that growth is taken to
# fall this many times as fast as the tail of a wait.
_SOON = 2.0
# The weight of the tagged customers who are spread evenly over the depths of backlog.
_EVEN_SHARE = 1.0
# For each customer who is tagged for the answer, so many are tagged for a point of the curve.
POINT_SHARE = 0.2 / _core.CURVE_POINTS


def asks_whole_stay(problem: Problem) -> bool:
    """Whether the question is a stay, service included, of over some positive time."""
    question = problem.question
    return isinstance(question, Delay) and question.over > 0 and not question.waiting


class Stays:
    """`tilted` are the stations whose backlog is too large a cause of lateness to be left to plain
    runs. `log_chance` is the tables' own value of the answer."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self._stations, self._model = stations, stations[0].model
        over, decays = self._model.measure.over, [station.wait_decay for station in stations]
        self._lay_grid(_FEWEST_STEPS)
        fall = -math.log(self._whole(decays)[-1])
        self._lay_grid(int(min(max(_STEPS_PER_FALL * fall, _FEWEST_STEPS), _MOST_STEPS)))
        falls = -np.log(self._whole(decays))
        self.log_chance = -float(falls[-1])
        points = np.linspace(0, over, _core.CURVE_POINTS + 1)
        self._falls = np.interp(points, self._times, falls)
        # At each point of the curve: the larger of the local and the mean rate of the fall.
        rates = np.maximum(np.diff(self._falls) / points[1], self._falls[1:] / points[1:])
        self.tilted = [own for own in stations if own.wait_decay < _PLAIN_RATIO * rates[-1]]
        self._rate = float(rates[-1])
        plain = [own.wait_decay for own in stations if own not in self.tilted]
        self._sound_points = 2 * rates <= min(plain, default=math.inf)
        # A proposal is best in proportion to the root of the second moment that it leaves.
        self._theta = min((own.wait_decay for own in self.tilted), default=0.0)
        self._decays = [
            (own.wait_decay + self._theta * (own in self.tilted)) / 2 for own in stations
        ]

    @property
    def too_rare(self) -> bool:
        """Whether the answer is near the least chance that the tables hold."""
        return self.log_chance < 0.9 * math.log(_LEAST)

    def unseen_share(self, samples: float) -> float:
        """The share of the answer that one more spell of waiting at each untilted station would
        add, if it were longer than any among so many independent samples of the tandem.

        A wait multiplies the chance of lateness by a Pareto factor, whose index is the ratio of
        the two rates of fall. Runs that met no long wait show no error from it.
        """
        share = 0.0
        for own in self._stations:
            if own not in self.tilted:
                waiting = chance_of_waiting(self._model.network, own.queue)
                spells, power = 1 + samples * waiting, self._rate / own.wait_decay
                share += waiting * (spells**power / (1 - power) - 1) / spells
        return share

    def by_mode(self) -> list[Reals]:
        """For each tilted station, the part of a stay in which its backlog is the first to grow."""
        return self._parts(self._sum(self._services))[1]

    def tagging(self, drift: float, stride: int) -> Tagging:
        """The tagged customers' tables. Their rates are left to `with_rate`."""
        whole, _ = self._parts(served := self._sum(self._services))
        # While a customer is on its way, a backlog grows only by a little.
        growth = [exponential_lattice(self._times, _SOON * self._theta)] if self.tilted else []
        soon = self._sum(growth, self._with_plain_waits(served))
        plain = [None if own in self.tilted else self._decays[own.place] for own in self._stations]
        soon_after = [self._sum(growth, tail) for tail in self._after_services(plain)[1:]]
        on_arrival = np.maximum(soon + _EVEN_SHARE * whole / max(-self.log_chance, 1), _LEAST)
        waits, by_mode = self._parts(last := self._sum(self._services[-1:]))
        rest = float(self._times[np.count_nonzero(self._with_plain_waits(last)[1:] > 0.5)])
        residuals = [own.mean_residual * (1 - 1 / own.servers) for own in self.tilted]
        no_points = np.full(_core.CURVE_POINTS, -math.inf)
        tables = on_arrival, soon_after, self._after_services(self._decays)[1:], waits, by_mode
        return Tagging(*tables, residuals, rest, drift, stride, no_points)

    def with_rate(self, tagging: Tagging, log_rate: float, log_mean: float) -> Tagging:
        """Sets the rates. `log_mean` is the log of the mean of `on_arrival` in the steady state."""
        falls = self._falls[1:] / max(self._falls[-1], 1e-300) * -log_mean
        log_rates = log_rate + log_mean + falls + math.log(POINT_SHARE)
        log_rates[-1] = -math.inf
        points = np.where(self._sound_points, log_rates, -math.inf)
        return tagging._replace(log_rate=log_rate, log_point_rates=points, following=True)

    def _lay_grid(self, steps: int) -> None:
        self._times = np.linspace(0, self._model.measure.over, steps + 1)
        self._services = [
            lattice(self._model.law(own.queue), self._times) for own in self._stations
        ]
        self._nothing = np.append(1.0, np.full(steps, _LEAST))

    def _wait(self, station: Station, decay: float) -> Reals:
        waiting = chance_of_waiting(self._model.network, station.queue)
        return waiting * exponential_lattice(self._times, decay)

    def _sum(self, times: Iterable[Reals], rest: Reals | None = None) -> Reals:
        return np.maximum(reduce(convolved, times, self._nothing if rest is None else rest), _LEAST)

    def _whole(self, decays: Sequence[float]) -> Reals:
        return self._after_services(decays)[0]

    def _after_services(self, decays: Sequence[float | None]) -> list[Reals]:
        """Returns the tail of the whole stay, and then that of what follows each service but the
        last. A wait whose decay is None is left out."""
        tails, reaches = [self._nothing], [1.0, *(own.reach for own in self._stations)]
        for own in reversed(self._stations):
            decay = decays[own.place]
            visit = [self._services[own.place], *([self._wait(own, decay)] if decay else [])]
            onward = own.reach / reaches[own.place]
            tails.append(onward * self._sum(visit, tails[-1]) + (1 - onward) * self._nothing)
        return tails[:0:-1]

    def _with_plain_waits(self, tail: Reals) -> Reals:
        plain = [own for own in self._stations if own not in self.tilted]
        return self._sum((self._wait(own, self._decays[own.place]) for own in plain), tail)

    def _parts(self, services: Reals) -> tuple[Reals, list[Reals]]:
        """Adds the waits to that tail of services. Returns the sum, and what each tilted station
        adds to the later ones."""
        tail, parts = self._with_plain_waits(services), []
        for own in reversed(self.tilted):
            growth = exponential_lattice(self._times, self._decays[own.place])
            later, tail = tail, self._sum([growth], tail)
            parts.append(np.maximum(tail - later, _LEAST_PART * tail))
        return tail, parts[::-1]
