"""Single stations in the long run, by methods that subtract nothing, so that far tails keep their
digits. Each has `waits(times)`, the chance of waiting longer than each of some even steps from 0,
and `contents(most)`, the chance of holding at least 0, 1, ... `most` customers."""

import math

import numpy as np
from scipy import special, stats

import rarequeue as rq
from reference.laws import excess, survival
from reference.long_run import stationary

_COARSE = 1500


def _refined(tail_at, times):
    coarse = np.linspace(0, times[-1], _COARSE)
    return np.exp(np.interp(times, coarse, np.log(np.maximum(tail_at(coarse), 1e-300))))


def lattice(tail_at, span, steps):
    """The chance of more than k steps, for a law on the steps that has the same mean."""
    inner = 8
    fine = tail_at(np.linspace(0, span * (1 + 1 / steps), 2 * inner * (steps + 1) + 1))
    return fine[1::2].reshape(-1, inner).mean(axis=1)


def sum_tail(lattices):
    """The chance that a sum of independent times exceeds each step."""
    total = lattices[0]
    for other in lattices[1:]:
        total = np.convolve(-np.diff(other, prepend=1.0), total)[: len(total)] + other
    return (total + np.append(1.0, total[:-1])) / 2


def _closed(rates, leaving):
    """The expected times before leaving, from rates between states that ignore the diagonal."""
    rates = rates - np.diag(rates.diagonal())
    return np.maximum(np.linalg.inv(np.diag(rates.sum(axis=1) + leaving) - rates), 0)


class ExponentialPool:
    """M/M/c, by Erlang's formulas."""

    def __init__(self, arrivals, service, servers):
        self.work, self.servers = arrivals.rate * service.mean, servers
        self.decay = servers * service.rate - arrivals.rate

    def shares(self, most):
        """The chance of holding exactly each number."""
        counts = np.arange(max(most, self.servers) + 1)
        logs = np.cumsum(np.log(self.work / np.clip(counts, 1, self.servers)))
        weights = np.exp(logs - logs.max())
        beyond = weights[-1] * self.work / (self.servers - self.work)
        return weights / (weights.sum() + beyond)

    def contents(self, most):
        shares = self.shares(most)
        beyond = shares[-1] * self.work / (self.servers - self.work)
        return (np.cumsum(shares[::-1])[::-1] + beyond)[: most + 1]

    def waits(self, times):
        return self.contents(self.servers)[-1] * np.exp(-self.decay * times)


class TwoPhasePool:
    """Poisson or MMPP arrivals, and Erlang-2 or two-branch hyperexponential service.

    A state of a level is the source's phase, and how many services are in their second phase.
    """

    def __init__(self, arrivals, service, servers):
        self.servers, bursty = servers, isinstance(arrivals, rq.MMPP)
        self.rates = np.diag(arrivals.rates if bursty else [arrivals.rate])
        self.switches = np.array(arrivals.generator if bursty else [[0.0]])
        self.still = np.eye(len(self.rates))
        erlang = isinstance(service, rq.Erlang)
        self.second = 0 if erlang else service.probs[1]
        self.onward = 2 / service.mean if erlang else 0
        self.ends = (0, self.onward) if erlang else tuple(1 / mean for mean in service.means)

    def _begin(self, busy):
        return (1 - self.second) * np.eye(busy + 1, busy + 2) + self.second * np.eye(
            busy + 1, busy + 2, 1
        )

    def up(self, level):
        full = level >= self.servers
        return np.kron(self.rates, np.eye(self.servers + 1) if full else self._begin(level))

    def within(self, level):
        busy = min(level, self.servers)
        onward = np.diag(self.onward * np.arange(busy, 0, -1.0), 1)
        return np.kron(self.still, onward) + np.kron(self.switches, np.eye(busy + 1))

    def down(self, level):
        busy = min(level, self.servers)
        seconds = np.arange(busy + 1.0)[:, None]
        ending = self.ends[0] * (busy - seconds) * np.eye(busy + 1, busy)
        ending += self.ends[1] * seconds * np.eye(busy + 1, busy, -1)
        return np.kron(self.still, ending @ self._begin(busy - 1) if level > busy else ending)

    def _below(self, top):
        """The rates within level `top` with the time below it cut out, and for each of its states
        the time spent at or below it for each unit of time there."""
        rates, mass = self.within(0), np.ones(len(self.rates))
        for level in range(1, top + 1):
            if level <= self.servers + 1:
                up, within, down = self.up(level - 1), self.within(level), self.down(level)
            times = down @ _closed(rates, up.sum(axis=1))
            rates, mass = within + times @ up, 1 + times @ mass
        return rates, mass

    def _arrival_rate(self):
        shares = stationary(self.switches)
        return shares @ self.rates.diagonal()

    def loss(self, capacity):
        rates, mass = self._below(capacity)
        full = stationary(rates)
        return full @ self.up(capacity).sum(axis=1) / (full @ mass) / self._arrival_rate()

    def _geometric(self):
        """The shares of the first level with no free server, and Neuts's matrix R."""
        level = self.servers + 1
        up, within, down = self.up(level), self.within(level), self.down(level)
        times = _closed(within, up.sum(axis=1) + down.sum(axis=1))
        rising, falling = times @ up, times @ down
        passage, risen = falling, rising
        while risen.max() > 1e-18:  # Latouche and Ramaswami's logarithmic reduction
            leaving = (rising @ rising + falling @ falling).sum(axis=1)
            again = _closed(rising @ falling + falling @ rising, leaving)
            rising, falling = again @ rising @ rising, again @ falling @ falling
            passage, risen = passage + risen @ falling, risen @ rising
        ratio = up @ _closed(within + up @ passage, down.sum(axis=1))
        rates, mass = self._below(self.servers)
        shares = stationary(rates + up @ passage)
        above = shares @ np.linalg.inv(np.eye(len(ratio)) - ratio)
        return above / (shares @ (mass - 1) + above.sum()), ratio

    def contents(self, most):
        """Nothing is given below the number of servers."""
        (above, ratio), tails = self._geometric(), np.ones(most + 1)
        for level in range(self.servers, most + 1):
            tails[level], above = above.sum(), above @ ratio
        return tails

    def waits(self, times):
        """By uniformisation: each tick may end a service, and so take one from those ahead."""
        above, ratio = self._geometric()
        within, down = self.within(self.servers), self.down(self.servers + 1)
        within -= np.diag(within.sum(axis=1) + down.sum(axis=1))
        clock = -within.diagonal().min()
        stay = np.eye(len(within)) + within / clock
        ticks = np.arange(int(clock * times[-1] + 12 * math.sqrt(clock * times[-1]) + 30))
        waiting, lasting = self.up(self.servers) / self._arrival_rate(), np.zeros(len(ticks))
        for tick in ticks:
            lasting[tick] = (above @ waiting).sum()
            if lasting[tick] < 1e-40:
                break
            waiting = waiting @ stay + ratio @ waiting @ down / clock
        return _refined(
            lambda at: np.array([stats.poisson.pmf(ticks, clock * t) @ lasting for t in at]), times
        )


class FixedPool:
    """M/D/c, from Crommelin's chain at whole service times and Franx's formula for the wait."""

    def __init__(self, arrivals, service, servers):
        self.rate, self.time, self.servers = arrivals.rate, service.mean, servers
        work = self.rate * self.time
        size = servers + int(60 / (1 - (work / servers) ** 2))
        left = np.maximum(np.arange(size) - servers, 0)
        chances = stats.poisson.pmf(np.arange(size), work)
        moves = np.array([np.append(np.zeros(low), chances[: size - low]) for low in left])
        for last in range(size - 1, 0, -1):
            low = max(last - servers, 0)
            moves[:last, last] /= moves[last, low:last].sum()
            moves[:last, low:last] += np.outer(moves[:last, last], moves[last, low:last])
        shares = np.ones(size)
        for state in range(1, size):
            shares[state] = shares[:state] @ moves[:state, state]
        self.tails = np.append(np.cumsum(shares[::-1])[::-1] / shares.sum(), 0)

    def contents(self, most):
        return self.tails[np.minimum(np.arange(most + 1), len(self.tails) - 1)]

    def _wait(self, time):
        rounds = int(time / self.time) + 1
        comers, needed = self.rate * (rounds * self.time - time), rounds * self.servers
        came = np.arange(min(needed, 4 * self.servers + 60))
        tails = self.tails[np.minimum(self.servers + needed - came, len(self.tails) - 1)]
        return stats.poisson.pmf(came, comers) @ tails + stats.poisson.sf(needed - 1, comers)

    def waits(self, times):
        return _refined(np.vectorize(self._wait), times)


class OneServer:
    """M/G/1 for a law with a density, from its embedded chain and from Pollaczek and Khinchine."""

    def __init__(self, arrivals, service, servers=1):
        self.rate, self.law, self.load = arrivals.rate, service, arrivals.rate * service.mean

    def contents(self, most):
        edges = np.append(np.geomspace(1e-7, 0.2, 20), np.arange(0.4, math.sqrt(most) + 9, 0.2))
        nodes, weights = special.roots_legendre(8)
        widths = np.diff(edges)[:, None]
        roots = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
        poisson = stats.poisson.pmf(np.arange(most)[:, None], roots**2)
        poisson *= roots * (widths * weights).ravel()
        # The chance that a service sees more than k arrivals, and the mean of those beyond k.
        more = poisson @ survival(self.law, roots**2 / self.rate)
        beyond = np.append(self.load, self.rate * poisson @ excess(self.law, roots**2 / self.rate))
        shares, tails = np.full(most + 1, 1 - self.load), np.ones(most + 1)
        for n in range(1, most + 1):
            earlier = shares[1:n][::-1]
            shares[n] = (shares[0] * more[n - 1] + earlier @ more[1:n]) / (1 - more[0])
            tails[n] = (shares[0] * beyond[n - 1] + earlier @ beyond[1:n]) / (1 - self.load)
        return tails

    def loss(self, capacity):
        tail = self.contents(capacity)[-1]
        return (1 - self.load) * tail / (1 - self.load * tail)

    def waits(self, times, steps=32_000):
        ladder = lattice(lambda at: excess(self.law, at) / self.law.mean, times[-1], steps)
        backward, tails = -np.diff(ladder, prepend=1.0)[::-1].copy(), np.zeros(steps + 1)
        for k in range(steps + 1):
            tails[k] = ladder[k] + backward[steps - k : steps] @ tails[:k]
            tails[k] /= 1 / self.load - backward[-1]
        tails = (tails + np.append(2 * self.load - tails[0], tails[:-1])) / 2
        return np.interp(times, np.linspace(0, times[-1], steps + 1), tails)


def station(arrivals, service, servers):
    """The one of these that takes such a queue."""
    if isinstance(service, rq.Exponential):
        return ExponentialPool(arrivals, service, servers)
    if isinstance(service, rq.Erlang | rq.Hyperexponential):
        return TwoPhasePool(arrivals, service, servers)
    if isinstance(service, rq.Deterministic):
        return FixedPool(arrivals, service, servers)
    assert servers == 1
    return OneServer(arrivals, service)


def stay_in_tandem(network, span, steps=6000):
    """The chance of a longer stay than each step, in a line whose stays are independent.

    They are if no queue but the last has a wait beside services that are not exponential, and only
    the first and the last let customers overtake (Burke; Reich).
    """
    arrivals, parts = network.queues[0].arrivals, []
    for queue in network.queues:
        parts.append(lattice(lambda at, law=queue.service: survival(law, at), span, steps))
        if queue.servers != "infinite":
            waits = station(arrivals, queue.service, queue.servers).waits
            parts.append(lattice(waits, span, steps))
    return sum_tail(parts)
