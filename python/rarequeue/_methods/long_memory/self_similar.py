"""The likeliest bursts of self-similar traffic, and the batches that run on its paths.

In a burst that lasts a time t, let a customer at the bottleneck multiply the importance h by
exp(a), and an arrival by z. Then ln E h rises by t H(a) + (sd (z - 1))^2 V(t) / 2. H is the rate
for plain Poisson arrivals, and V(t) the variance of the noise's integral. The burst's cost is the
greatest excess of a times the level over that, as in Norros, "A storage model with self-similar
input".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._inference.reading import Reading
from rarequeue._methods.bottleneck import candidates
from rarequeue._model.bursty import FGN
from rarequeue._model.regeneration import usual_contents
from rarequeue._model.units import percent
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.order import Simulate
from rarequeue._simulation.session import Draw, Session, in_parts

MOST_SLOTS = 2**20
# At most this share of the answer may come from backlogs that began in the first half of a path.
STALE = 0.01
_VALUES_AT_ONCE = 2**21
_DECAYS = np.append(0, np.geomspace(1e-6, 8, 280))


@dataclass(frozen=True)
class Bursts:
    """The likeliest burst of each duration. The durations form a geometric series."""

    durations: Reals
    costs: Reals
    noise_costs: Reals  # the part that the Gaussian path bears
    gradients: Reals  # a row for each
    gains: Reals  # z - 1
    rivals: int  # other queues that are about as likely to hold the rare event

    @classmethod
    def of(cls, model: Compiled, law: FGN) -> "Bursts":
        problem, network = model.problem, model.network
        watched = problem.watched & problem.fed
        if problem.name == "loss":
            watched &= np.isfinite(network._capacities)
        found = [cls._at(model, law, queue) for queue in np.flatnonzero(watched).tolist()]
        best = min(found, key=lambda bursts: bursts.costs.min())
        close = sum(bursts.costs.min() < best.costs.min() + 5 for bursts in found)
        return cls(
            best.durations, best.costs, best.noise_costs, best.gradients, best.gains, close - 1
        )

    @classmethod
    def _at(cls, model: Compiled, law: FGN, queue: int) -> "Bursts":
        problem, network = model.problem, model.network
        level = network._capacities[queue] if problem.name == "loss" else problem.level
        reach = candidates(model, [queue], level)[0].reach[:-1]
        gradients = np.log1p(np.outer(np.expm1(_DECAYS), reach))
        sources = range(model.queue_count, len(model.laws))
        servers = min(network._servers[queue], level)
        growths = np.array(
            [
                -servers * model.laws[queue].theta_for_cumulant(target_cumulant[queue])
                - sum(model.laws[s].theta_for_cumulant(target_cumulant[s]) for s in sources)
                for target_cumulant in map(model.target_cumulant, gradients)
            ]
        )
        fed = next(q for q, each in enumerate(network.queues) if each.arrivals is law)
        gains = np.expm1(gradients[:, fed])
        durations = np.geomspace(1e-2, 1e7, 600) * level / network._traffic.offered[queue]
        slots = durations / law.slot
        variances = law.slot**2 * np.where(slots < 1, slots**2, slots ** (2 * law.hurst))
        noise = np.outer(variances, (law.sd * gains) ** 2 / 2)
        rise = max(level - min(usual_contents(network)[queue], servers), 1)
        excess = _DECAYS * rise - np.outer(durations, growths) - noise
        best, rows = excess.argmax(axis=1), np.arange(len(durations))
        # The longest bursts into a stable queue call for a decay below those tried.
        costs = np.where((best <= 1) & (growths[1] < 0), np.inf, excess[rows, best])
        return cls(durations, costs, noise[rows, best], gradients[best], gains[best], 0)

    @property
    def likeliest(self) -> int:
        return int(self.costs.argmin())

    def span(self, model: Compiled) -> float:
        """A first guess of how far back the traffic matters."""
        usual = float(self.durations[self.likeliest])
        far = self.durations[(self.durations > usual) & (self.costs > self.costs.min() + 8)]
        return max(min(far.min(initial=math.inf), 6 * usual), 20 * model.slowest_time)


def rates_of(law: FGN, noise: Reals) -> Reals:
    """Returns the arrival rates that the noise gives, as multiples of the mean rate."""
    return np.maximum(noise * (law.sd * law.mean) + law.rate * law.mean, 0)


def stale_doubts(share: float, reading: Reading) -> list[str]:
    if share <= max(STALE, reading.rel_error / 2):
        return []
    return [
        f"Bursts nearly as long as the paths of traffic hold {percent(min(share, 1))} of the "
        "value, so longer ones may be missing and the value too small. Allow more time, or a "
        "longer slot."
    ]


def path_drawer(
    session: Session, length: int, prepare: Callable[[int], Simulate], **options: int
) -> Draw:
    """Draws in parts, so that few paths of that `length` are held at once."""

    def draw(runs: int, made: int, expected: int) -> _core.Tally:
        if session.expired:
            return _core.Tally()
        drawer = session.drawer(prepare(runs), block_runs=max(runs // 16, 1), **options)
        return drawer(runs, made, expected)

    return in_parts(draw, min(max(_VALUES_AT_ONCE // length, 2), 2**14))
