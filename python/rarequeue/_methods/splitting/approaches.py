"""The routes from one queue to a backlog at another, and who overtakes a customer along them."""

from collections.abc import Mapping, Sequence

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._methods.splitting.backlogs import Backlog
from rarequeue._methods.splitting.rounds import Bounds
from rarequeue._model.flows import summed_over_routes
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import Approach, Upstream

_LARGEST_LOG = 300.0
_SELDOM = 0.01  # mean visits


class Approaches:
    """The approaches from each queue to each backlog. `grids` holds the Chernoff bounds for one
    visit, and `services` the survival function of each service on the steps of `times`."""

    def __init__(
        self,
        model: Compiled,
        backlogs: Sequence[Backlog],
        grids: Mapping[int, Bounds],
        times: Reals,
        services: Sequence[Reals],
    ) -> None:
        self.model, self.times, self.services = model, times, services
        network, queues = model.network, range(model.queue_count)
        visits = summed_over_routes(network._routing, np.eye(model.queue_count))
        self.by_queue: list[list[Approach]] = [[] for _ in queues]
        # For a queue in a loop, the mean time of the services between two visits.
        self.transits: dict[int, float] = {}
        for backlog in backlogs:
            there, reaches = backlog.queue, backlog.bottleneck.reach[:-1]
            onward = network._routing @ reaches
            offered = network._traffic.offered
            others = 1 - np.minimum(offered * onward / offered[there], 1)
            others[there] = 1
            gradients = [self._overtaking(q, grids[there], onward[q], others[q]) for q in queues]
            means = np.log([gradient @ self._masses(q) for q, gradient in enumerate(gradients)])
            for queue in np.flatnonzero(onward > 1e-100).tolist():
                # The mean visits to each queue before the first there, of those who get there.
                before = network._routing[queue] @ visits - onward[queue] * visits[there]
                on_the_way = np.maximum(before, 0) * reaches / onward[queue]
                on_the_way[there] = 0
                between = [
                    Upstream(other, float(reaches[other]))
                    for other in np.flatnonzero(on_the_way > _SELDOM).tolist()
                    if other != queue
                ]
                varies = np.ptp(np.log(gradients[queue])) > 1e-6
                self.by_queue[queue].append(
                    Approach(
                        there,
                        float(onward[queue]),
                        float(others[queue]),
                        between,
                        means[queue],
                        list(gradients[queue]) if varies else [],
                        on_the_way @ means,
                    )
                )
                if queue == there:
                    self.transits[queue] = float(on_the_way @ (1 / network._service_rates))

    def _masses(self, queue: int) -> Reals:
        return -np.diff(np.concatenate([[1.0], self.services[queue], [0.0]]))

    def _overtaking(self, queue: int, grid: Bounds, reach: float, other_share: float) -> Reals:
        """The mean factor by which overtakers raise h, by bound and by the length of a service.

        Traffic by other routes flows on meanwhile. Among several servers so do later arrivals,
        while some who were in service before it, and so were counted as ahead, fall behind.
        """
        model, law = self.model, self.model.law(queue)
        logs = np.outer(grid.refills, other_share * self.times)
        if model.network._servers[queue] > 1:
            overlaps = law.limited_mean(self.times)
            busy = model.network._traffic.offered[queue] * law.mean(0) * (other_share < 1)
            gains = reach * np.expm1(grid.ahead)[:, None]
            logs += np.outer(grid.refills, (1 - other_share) * (self.times - overlaps))
            logs += busy * (np.log1p(gains * overlaps / law.mean(0)) - np.log1p(gains))
        if model.distributions[queue]._untilted:
            # Beyond its least likely length, a heavy-tailed service is a cause of its own.
            log_tails = np.log(np.maximum(np.append(1.0, self.services[queue]), 1e-300))
            drops = np.maximum.accumulate(logs + log_tails, axis=1) - (logs + log_tails)
            valleys = len(self.times) - 1 - drops[:, ::-1].argmax(axis=1)
            logs = np.minimum(logs, logs[np.arange(len(logs)), valleys][:, None])
        gradients: Reals = np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))
        return gradients
