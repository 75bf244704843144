"""The chance that a journey through the network outlasts each step of time, if its services, routes
and waits are independent."""

import math
from collections.abc import Sequence

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.graph import OUTSIDE, steps_upstream

LEAST = 1e-300


def lattice(law: _core.Law, times: Reals) -> Reals:
    """Returns the survival function of a law on the even `times` with the same mean as `law`, at
    each step but the last. Far out, where differences of limited means lose their digits, it takes
    the law's own tail."""
    survivals = np.diff(law.limited_mean(times)) / times[1]
    lost = survivals < 1e-10 * max(law.mean(0) / times[1], 1)
    middles = (times[:-1] + times[1] / 2)[lost]
    survivals[lost] = [law.survival(time) for time in middles.tolist()]
    return np.minimum.accumulate(np.clip(survivals, 0, 1))


def exponential_lattice(times: Reals, decay: float) -> Reals:
    """Returns what `lattice` would for an exponential law with that rate."""
    exponent = max(decay * float(times[1]), 1e-12)
    return np.exp(-decay * times[:-1]) * -math.expm1(-exponent) / exponent


def convolved(table: Reals, survivals: Reals) -> Reals:
    """The chance of lateness after one more time, which exceeds k steps with `survivals[k]`."""
    masses = -np.diff(survivals, prepend=1.0)
    later = np.convolve(masses, table[1:])[: len(survivals)] + survivals
    return np.append(1.0, np.clip(later, LEAST, 1))


class Journeys:
    """Tables of lateness for each queue. Each time is given by its survivals on a lattice."""

    def __init__(
        self, model: Compiled, services: Sequence[Reals], waits: Sequence[Reals | None]
    ) -> None:
        self.model, self.services, self.waits = model, services, waits

    def solve(self, on_exit: Reals) -> tuple[Reals, Reals, Reals]:
        """Returns the chance of lateness by queue and time left, for a customer who enters the
        queue, who starts service there, and who leaves it. `on_exit` is the score on leaving the
        network."""
        model = self.model
        entering = np.tile(on_exit, (model.queue_count, 1))
        starting, leaving = entering.copy(), entering.copy()
        timed = model.measure.score == _core.Score.sojourns
        order = np.argsort(steps_upstream(model.network)).tolist()

        def onward(activity: int) -> Reals:
            branches = model.activities[activity].branches
            tables = [on_exit if each.to == OUTSIDE else entering[each.to] for each in branches]
            mixed: Reals = np.array([each.probability for each in branches]) @ tables
            return mixed

        for _ in range(max(4000 // len(order), 20)):
            before = entering.copy()
            for queue in order:
                if timed:
                    leaving[queue] = onward(queue)
                    starting[queue] = convolved(leaving[queue], self.services[queue])
                wait = self.waits[queue]
                entering[queue] = (
                    starting[queue] if wait is None else convolved(starting[queue], wait)
                )
                if timed and queue in model.spills:
                    lost = model.problem.network._traffic.lost[queue]
                    entering[queue] += lost * (onward(model.spills[queue]) - entering[queue])
            if (np.abs(entering - before) <= 0.003 * entering).all():
                break
        return entering, starting, np.clip(leaving, LEAST, 1)

    def from_outside(self, entering: Reals) -> Reals:
        network = self.model.network
        whole = self.model.measure.score == _core.Score.sojourns
        flows = (network._outside_rates if whole else network._traffic.offered) * self.model.watched
        mixed: Reals = flows @ entering / flows.sum()
        return mixed
