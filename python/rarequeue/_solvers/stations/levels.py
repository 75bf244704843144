"""The rates of MAP/PH/c between its levels. A state is the source's phase, and how many of the
services under way are in each of theirs."""

import itertools
import math
from functools import cached_property

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._model.phases import Phases


def mixes(phases: int, busy: float) -> float:
    """The number of ways to spread that many servers over the phases."""
    log = math.lgamma(busy + phases) - math.lgamma(phases) - math.lgamma(busy + 1)
    return float(round(math.exp(min(log, 100))))


class Services:
    """The mixes of phases among the busy servers. Each is listed by the servers that are not in the
    first phase, so those of fewer servers come first, and keep their numbers among more."""

    def __init__(self, phases: Phases, unit: float) -> None:
        self.start = np.array(phases.start)
        self.ends = phases.ends * unit
        self.onward = np.multiply(phases.rates, phases.onward) * unit
        self._numbers: dict[tuple[int, ...], int] = {(): 0}
        # By mix and phase: the mix with one more server there, and the servers that it has there.
        self._added = np.zeros((0, len(phases)), dtype=np.int64)
        self._counts = np.zeros((0, len(phases)))
        self._listed = 0

    def size(self, busy: int) -> int:
        return math.comb(busy + len(self.start) - 1, busy)

    def _fewer(self, busy: int) -> tuple[Integers, Reals]:
        """By the mix of one server fewer and by phase: the mix with it, and the servers there."""
        phases, numbers = len(self.start), self._numbers
        if phases == 1:
            return np.zeros((1, 1), dtype=np.int64), np.full((1, 1), float(busy))
        while self._listed < busy:
            shell = list(itertools.combinations_with_replacement(range(1, phases), self._listed))
            self._listed += 1
            for mix in itertools.combinations_with_replacement(range(1, phases), self._listed):
                numbers[mix] = len(numbers)
            added = [
                [numbers[tuple(sorted((*mix, phase))) if phase else mix] for phase in range(phases)]
                for mix in shell
            ]
            counts = [[-len(mix), *map(mix.count, range(1, phases))] for mix in shell]
            self._added = np.vstack([self._added, added])
            self._counts = np.vstack([self._counts, counts])
        size = self.size(busy - 1)
        return self._added[:size], self._counts[:size] + np.append(busy, np.ones(phases - 1))

    def beginning(self, busy: int) -> Reals:
        """The chances of going from each mix of `busy` - 1 servers to each of `busy`, as a service
        begins."""
        added, _ = self._fewer(busy)
        chances = np.zeros((len(added), self.size(busy)))
        chances[np.arange(len(added))[:, None], added] = self.start
        return chances

    def ending(self, busy: int) -> Reals:
        """The rates from each mix of `busy` servers to each of `busy` - 1, as a service ends."""
        added, counts = self._fewer(busy)
        rates = np.zeros((self.size(busy), len(added)))
        rates[added, np.arange(len(added))[:, None]] = counts * self.ends
        return rates

    def changing(self, busy: int) -> Reals:
        rates = np.zeros((self.size(busy),) * 2)
        if busy and self.onward.any():
            added, counts = self._fewer(busy)
            rates[added[:, :-1], added[:, 1:]] = (counts * self.onward)[:, :-1]
        return rates


def _product(of_source: Reals, of_services: Reals) -> Reals:
    """The Kronecker product of a matrix for the source and one for the services."""
    blocks: Reals = of_source[:, None, :, None] * of_services[:, None]
    return blocks.reshape(len(of_source) * len(of_services), -1)


class Levels:
    """The blocks of the generator, level by level. Rates are per `unit` of time."""

    def __init__(self, source: Phases, service: Phases, servers: float, unit: float) -> None:
        self.servers, self.services = servers, Services(service, unit)
        self.switches, self.rates = source.switches * unit, source.ends * unit
        self.arriving = (
            np.diag(self.rates) if source.modulation else np.outer(self.rates, source.start)
        )
        self._still = np.eye(len(source))

    def _busy(self, level: int) -> int:
        return int(min(level, self.servers))

    def within(self, level: int) -> Reals:
        changing = self.services.changing(self._busy(level))
        if len(self._still) == 1:
            return changing
        return _product(self._still, changing) + _product(self.switches, np.eye(len(changing)))

    def up(self, level: int) -> Reals:
        if level < self.servers:
            return _product(self.arriving, self.services.beginning(level + 1))
        return self.unserved(level)

    def unserved(self, level: int) -> Reals:
        """The rates of the arrivals that start no service, because they wait or are lost."""
        return _product(self.arriving, np.eye(self.services.size(self._busy(level))))

    def down(self, level: int) -> Reals:
        waited = level > self.servers
        return _product(self._still, self.renewing if waited else self.services.ending(level))

    def met(self, level: int) -> Reals:
        """The rate at which arrivals meet each mix of services, by the state."""
        return _product(self.rates[:, None], np.eye(self.services.size(self._busy(level))))

    @cached_property
    def renewing(self) -> Reals:
        """Among the mixes of all the servers: a service ends, and the next one starts."""
        busy = int(self.servers)
        return self.services.ending(busy) @ self.services.beginning(busy)

    def entered(self, phases: Reals, customers: int) -> Reals:
        """The law of the state when the services of that many have just begun."""
        chances = np.ones(1)
        for busy in range(1, self._busy(customers) + 1):
            chances = chances @ self.services.beginning(busy)
        return np.outer(phases, chances).reshape(1, -1)
