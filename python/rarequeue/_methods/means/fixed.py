"""The figures of a summary that follow from the model alone."""

import math

import numpy as np

from rarequeue._methods.long_run.flows import fixed_flows
from rarequeue._model.birth_death import BirthDeath
from rarequeue._model.network import Network
from rarequeue._solvers.closed_users import ClosedNetwork

_LEAST = 1e-250  # below which the birth-death law is cut short


class Fixed:
    def __init__(self, network: Network) -> None:
        self._network, self._flows = network, fixed_flows(network)
        # Each queue of a Jackson network is a birth-death process, as is one queue on its own.
        alone = len(network.queues) == 1 and not network._routing.any()
        self._separable = network._markov and (alone or bool(np.isinf(network._capacities).all()))
        self._closed = ClosedNetwork.of(network)

    def of_queue(self, place: int, classes: slice) -> dict[str, float]:
        """The figures that are known, of those classes at that queue."""
        network, buffers = self._network, self._network._buffers
        own, queue = network.queues[place]._dynamics, buffers.of_queue(place)
        flows, means = self._flows[queue][classes], buffers.means[queue][classes]
        fed = buffers.fed[queue][classes]
        rate, patient = float(flows[fed].sum()), not buffers.abandonment[queue][classes][fed].any()
        found = {"load": float(flows[fed] @ means[fed]) / network._traffic.buffer_work[queue.start]}
        if own.every_call:
            found["load"] = math.nan
        if math.isinf(own.servers):
            found["load"] = 0.0
        if at_once := network._waitless[place]:
            found |= {"wait": 0.0, "waiting": 0.0}
        if (patient or at_once) and not own.turns_away:
            found |= {"loss": 0.0, "throughput": rate}
            if at_once and not network._has_rules:
                found["content"] = float(flows[fed] @ means[fed])
        if self._closed:
            closed = self._closed.means(place)
            found |= {"throughput": closed.throughput, "content": closed.content, "loss": 0.0}
            found["load"] = closed.throughput * float(means[0]) / own.servers
            found |= {} if at_once else {"wait": closed.wait, "waiting": closed.waiting}
        if self._separable:
            law = BirthDeath(own, rate, float(means[0]))
            served, waiting = rate * (1 - law.full), max(math.exp(law.log_busy) - law.full, 0.0)
            found |= {"throughput": served, "content": law.content}
            if waiting > _LEAST and not own.serves_at_once:
                found |= {"wait": law.waiting / served, "waiting": waiting / (1 - law.full)}
        return {name: float(value) for name, value in found.items() if not math.isnan(value)}

    def mean_stay(self) -> float | None:
        """By Little's law."""
        if self._closed:
            places = np.flatnonzero(self._network._buffers.fed).tolist()
            return (
                math.fsum(self._closed.means(q).content for q in places) / self._closed.throughput
            )
        if self._network._has_rules:
            return None
        fed = np.flatnonzero(self._network._buffers.fed).tolist()
        rows = [self.of_queue(place, slice(None)) for place in fed]
        if not all("content" in row for row in rows):
            return None
        let_in = min(float(self._network._outside_rates.sum()), sum(r["throughput"] for r in rows))
        return math.fsum(row["content"] for row in rows) / let_in

    def stay(self) -> float | None:
        """The time that every customer takes, if there is one."""
        network = self._network
        if network._has_rules or network._routing.any() or not network._waitless.all():
            return None
        laws = [queue._service for queue in network.queues]
        times = {time for law in laws for time in (law._shortest, law._longest)}
        return times.pop() if len(times) == 1 and np.isinf(network._capacities).all() else None
