"""Single stations by textbook methods in 400-digit arithmetic, where subtraction does no harm."""

from collections import defaultdict

import mpmath

import rarequeue as rq

mp = mpmath.mp.clone()
mp.dps = 400


def solved(rows, right):
    """Gaussian elimination of a banded system, whose rows are dictionaries."""
    rows, right = [defaultdict(int, row) for row in rows], list(right)
    reach = max(i - min(row) for i, row in enumerate(rows))
    for i, pivot in enumerate(rows):
        for below in range(i + 1, min(i + reach + 1, len(rows))):
            if factor := rows[below].pop(i, 0) / pivot[i]:
                for j, entry in pivot.items():
                    if j > i:
                        rows[below][j] -= factor * entry
                right[below] -= factor * right[i]
    for i in reversed(range(len(rows))):
        known = mp.fsum(entry * right[j] for j, entry in rows[i].items() if j > i)
        right[i] = (right[i] - known) / rows[i][i]
    return right


def stationary(moves):
    """`moves[i][j]` is a rate or a chance from i to j."""
    rows = [defaultdict(int) for _ in moves]
    for i, row in enumerate(moves):
        for j, rate in row.items():
            rows[j][i] += rate
            rows[i][i] -= rate
    rows[0] = {0: mp.one}
    weights = solved(rows, [mp.one] + [0] * (len(moves) - 1))
    total = mp.fsum(weights)
    return [weight / total for weight in weights]


def until_leaving(moves, kept, rewards):
    """What each of the `kept` states earns until the chain leaves them."""
    rows = [
        {j - kept.start: -rate for j, rate in moves[i].items() if j in kept and j != i}
        | {i - kept.start: mp.fsum(rate for j, rate in moves[i].items() if j != i)}
        for i in kept
    ]
    return dict(zip(kept, solved(rows, [rewards(i) for i in kept]), strict=True))


def counts(law, rate, most):
    """The chances of 0, 1, ... Poisson events within a time of that law."""
    rate, mean, ks = mp.mpf(rate), mp.mpf(law.mean), range(most + 1)
    if isinstance(law, rq.Gamma):
        shape = mp.mpf(law.shape)
        odds = rate * mean / shape
        return [mp.binomial(k + shape - 1, k) * odds**k / (1 + odds) ** (k + shape) for k in ks]
    if isinstance(law, rq.Lomax):
        # Tricomi's functions, by their recurrence.
        shape, x = mp.mpf(law.shape), rate * law.scale
        found = [shape * x**k * mp.hyperu(k + 1, k + 1 - shape, x) for k in (0, 1)]
        for k in range(1, most):
            found.append(((k - shape - x) * found[k] + x * found[k - 1]) / (k + 1))
        return found[: most + 1]

    def poisson(time):
        chance = mp.exp(-rate * time)
        return [chance] + [(chance := chance * rate * time / k) for k in ks[1:]]

    if isinstance(law, rq.Lognormal):
        # The trapezoid rule in the normal deviate converges faster than any power of its step.
        spread = mp.sqrt(mp.log1p((law.sd / mean) ** 2))
        deviates = [mp.mpf(i) / 24 for i in range(-24 * 30, 24 * 30)]
        weights = [mp.npdf(z) / 24 for z in deviates]
        table = [poisson(mean * mp.exp(spread * (z - spread / 2))) for z in deviates]
        return [mp.fdot(weights, column) for column in zip(*table, strict=True)]
    if isinstance(law, rq.Uniform):
        gaps = [low - high for low, high in zip(poisson(law.low), poisson(law.high), strict=True)]
        width, total = rate * (mp.mpf(law.high) - law.low), 0
        return [(total := total + gap) / width for gap in gaps]
    times = law.values if isinstance(law, rq.Empirical) else [law.mean]
    return [mp.fsum(each) / len(times) for each in zip(*map(poisson, times), strict=True)]


class OneServer:
    """M/G/1, from the forward recursion of the chain at departures."""

    def __init__(self, rate, law, most):
        self.rate, self.load = mp.mpf(rate), rate * _mean(law)
        self.arrivals = a = counts(law, rate, most)
        self.weights = u = [mp.one]
        for n in range(most):
            u.append((u[n] - a[n] - mp.fdot(u[1 : n + 1], a[n:0:-1])) / a[0])

    def tail(self, level):
        return 1 - (1 - self.load) * mp.fsum(self.weights[:level])

    def loss(self, capacity):
        return 1 - 1 / (1 / mp.fsum(self.weights[:capacity]) + self.load)

    def passage(self, level, start):
        """The chance of an overflow from `start`, and the mean time to the level."""
        moves = [{}]
        for n in range(1, level):
            moves.append({n - 1 + k: self.arrivals[k] for k in range(level - n)})
            moves[n][level] = 1 - mp.fsum(moves[n].values())
        kept = range(1, level)
        chances = until_leaving(moves, kept, lambda n: moves[n][level])

        def comers(n):
            within = mp.fdot(range(level - n), self.arrivals[: level - n])
            return within + (level - n) * moves[n][level]

        return chances[start], (1 + until_leaving(moves, kept, comers)[1]) / chances[1] / self.rate


def _mean(law):
    if isinstance(law, rq.Lomax):
        return law.scale / (mp.mpf(law.shape) - 1)
    if isinstance(law, rq.Empirical):
        return mp.fsum(law.values) / len(law.values)
    return (mp.mpf(law.low) + law.high) / 2 if isinstance(law, rq.Uniform) else mp.mpf(law.mean)


def constant_wait(rate, over):
    """Erlang's alternating sum for M/D/1 with a service of 1."""
    rate, over = mp.mpf(rate), mp.mpf(over)
    terms = (
        mp.exp(rate * (over - k)) * (rate * (k - over)) ** k / mp.factorial(k)
        for k in range(int(over) + 1)
    )
    return 1 - (1 - rate) * mp.fsum(terms)


def constant_tail(rate, servers, level):
    """M/D/c with a service of 1, from the roots of Crommelin's generating function."""
    rate, load = mp.mpf(rate), mp.mpf(rate) / servers
    top = [mp.one]
    for k in range(servers):
        turn = mp.expjpi(mp.mpf(2 * k) / servers)
        root = -mp.lambertw(-load * mp.exp(-load) * turn) / load if k else 1
        top = [
            (a - root * b) / (1 - root if k else 1)
            for a, b in zip([0, *top], [*top, 0], strict=True)
        ]
    bottom = [0] * servers + [mp.exp(rate) * (-rate) ** k / mp.factorial(k) for k in range(level)]
    shares = []
    for n in range(level):
        own = (servers - rate) * mp.re(top[n]) if n <= servers else 0
        shares.append(mp.fdot(shares, bottom[n:0:-1]) - own)
    return 1 - mp.fsum(shares)


def regular_arrivals(gap, servers, capacity):
    """D/M/c/K with a service rate of 1: the chances of finding 0, 1, ... K."""
    ticks = counts(rq.Deterministic(gap), servers, capacity + 330)
    moves = []
    for found in range(capacity + 1):
        law, row = {min(found + 1, capacity): mp.one}, defaultdict(int)
        for chance in ticks:
            after = defaultdict(int)
            for n, share in law.items():
                row[n] += chance * share
                ending = mp.mpf(min(n, servers)) / servers
                for left, weight in ((n - 1, ending), (n, 1 - ending)):
                    if weight:
                        after[left] += share * weight
            law = after
        moves.append(row)
    return stationary(moves)


class BurstyPool:
    """MMPP/H2/2/K, with each of the two servers listed by its own phase, or None while idle."""

    def __init__(self, source, service, capacity):
        pairs = {0: [(None, None)], 1: [(0, None), (1, None), (None, 0), (None, 1)]}
        self.states = [
            (n, phase, pair)
            for n in range(capacity + 1)
            for phase in (0, 1)
            for pair in pairs.get(n, [(0, 0), (0, 1), (1, 0), (1, 1)])
        ]
        index = {state: i for i, state in enumerate(self.states)}
        self.source, self.moves = source, [defaultdict(int) for _ in self.states]
        chances = [mp.mpf(chance) / mp.fsum(service.probs) for chance in service.probs]

        def put(pair, server, phase):
            return (phase, pair[1]) if server == 0 else (pair[0], phase)

        for row, (n, phase, pair) in zip(self.moves, self.states, strict=True):
            row[index[n, 1 - phase, pair]] += mp.mpf(source.generator[phase][1 - phase])
            for branch, chance in enumerate(chances):
                if n < capacity:
                    after = put(pair, pair.index(None), branch) if None in pair else pair
                    row[index[n + 1, phase, after]] += chance * source.rates[phase]
                for server in (0, 1):
                    if pair[server] is not None:
                        after = put(pair, server, branch if n > 2 else None)
                        row[index[n - 1, phase, after]] += chance / service.means[pair[server]]
        self.shares = stationary(self.moves)

    def tail(self, level):
        return mp.fsum(p for p, (n, *_) in zip(self.shares, self.states, strict=True) if n >= level)

    def loss(self):
        met = [p * self.source.rates[s[1]] for p, s in zip(self.shares, self.states, strict=True)]
        return mp.fsum(met[-8:]) / mp.fsum(met)

    def mean_time(self, level):
        kept = range(sum(n < level for n, *_ in self.states))
        times = until_leaving(self.moves, kept, lambda _: 1)
        rates = [mp.mpf(self.source.generator[1 - phase][phase]) for phase in (0, 1)]
        return mp.fdot(rates, [times[0], times[1]]) / mp.fsum(rates)


def two_branch_wait(rate, service, over):
    """M/H2/1, by the residues of Pollaczek and Khinchine's transform."""
    chances = [mp.mpf(chance) / mp.fsum(service.probs) for chance in service.probs]
    (p, q), (a, b) = chances, (1 / mp.mpf(mean) for mean in service.means)
    idle = 1 - rate * (p / a + q / b)
    half = (a + b - rate) / 2
    decays = [half + sign * mp.sqrt(half**2 - a * b * idle) for sign in (-1, 1)]
    return mp.fsum(
        idle * (a - decay) * (b - decay) / (other - decay) / decay * mp.exp(-decay * over)
        for decay, other in (decays, decays[::-1])
    )
