"""The stations of a tandem, and the tilt that builds the backlog of each.

The tilt is that of Sadowsky, "Large deviations theory and efficient simulation of excessive
backlogs in a GI/GI/m queue": a service has the cumulant y, a gap has -y, and their thetas balance.
No constant here can change the mean of an estimate.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarequeue._methods.splitting.backlogs import Backlog, backlogs
from rarequeue._model.questions import Delay
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.graph import steps_upstream
from rarequeue._simulation.records import Effect
from rarequeue._simulation.statistic import time_effect

# Idle servers are best filled by this share of the tilt that lengthens a queue.
_FILLING_SHARE = 0.55
# The services under way at the end are tilted in vain, and so a shallow event wants a gentler tilt.
_EASING = 1.5


@dataclass(frozen=True)
class Station:
    """One station of a tandem. `place` counts from the first, and `queue` is its number."""

    model: Compiled
    place: int
    queue: int
    backlog: Backlog

    @property
    def servers(self) -> float:
        """The servers that are busy in the event."""
        return float(min(self.model.network._servers[self.queue], self.model.rooms[self.queue]))

    @property
    def reach(self) -> float:
        """The chance that a customer comes here."""
        network = self.model.network
        return min(float(network._traffic.offered[self.queue] / network._outside_rates.sum()), 1.0)

    @property
    def mean_service(self) -> float:
        """The mean of the service, cut where the tilt cuts it."""
        return float(self.model.law(self.queue).limited_mean(self.model.laws[self.queue].horizon))

    @property
    def mean_residual(self) -> float:
        return self.mean_service * (1 + self.model.laws[self.queue].variability) / 2

    @property
    def wait_decay(self) -> float:
        """The rate at which the log chance of a wait falls with its length."""
        return self.backlog.bottleneck.refill(self.backlog.decay)

    @property
    def filling(self) -> float:
        """About minus the log chance that the servers are all busy, were the content Poisson."""
        network, servers = self.model.network, self.servers
        work = min(float((network._traffic.offered / network._service_rates)[self.queue]), servers)
        return servers * math.log(servers / max(work, 1e-300)) - servers + work

    @property
    def depth(self) -> float:
        """A guess of minus the log chance that this station's backlog brings the event about."""
        question, room = self.model.problem.question, float(self.model.rooms[self.queue])
        if self.filling <= 0:
            return 0.0
        if isinstance(question, Delay):
            return self.filling + self.wait_decay * question.over
        return self.filling + self.backlog.decay * (room - self.servers)

    @property
    def gradient(self) -> float:
        """The y of the tilt that builds that backlog."""
        eased = self.depth - (1 - _FILLING_SHARE) * self.filling
        return self.backlog.decay * eased / (self.depth + _EASING)

    def services(self, gradient: float) -> Effect:
        """The tilt of its services that has that cumulant."""
        gains = [-gradient] * len(self.model.activities[self.queue].branches)
        return time_effect(self.queue, gains, gradient, self.model.laws[self.queue])

    def gaps(self) -> Effect:
        """The tilt of the gaps that builds its backlog."""
        source = self.model.queue_count
        gain = math.log1p(self.reach * math.expm1(self.gradient))
        return time_effect(source, [gain], -gain, self.model.laws[source])

    def fading(self) -> float:
        """The mean fall in that tilt's log likelihood ratio, for each plain customer."""
        served = self.services(self.gradient).slope * self.mean_service * self.reach
        gap = self.model.law(self.model.queue_count).mean(0)
        return max(-served - self.gaps().slope * gap, 1e-12)


def stations_of(model: Compiled) -> list[Station]:
    """Returns the stations of a tandem, from the first to the last."""
    found = {backlog.queue: backlog for backlog in backlogs(model)}
    order = np.argsort(steps_upstream(model.network))[::-1].tolist()
    return [Station(model, place, queue, found[queue]) for place, queue in enumerate(order)]
