"""Two single-server Markov queues in tandem."""

from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._model.shapes import tandem_order
from rarequeue._simulation.graph import Graph
from rarequeue._simulation.state_tilt import Table


@dataclass(frozen=True)
class TandemPair:
    order: list[int]
    arrival: float
    first: float
    second: float

    @classmethod
    def of(cls, graph: Graph) -> "TandemPair":
        order = tandem_order(graph.network) or []
        first, second = graph.network._service_rates[order].tolist()
        return cls(order, float(graph.network._outside_rates.sum()), first, second)

    def table(self, arrival: Reals, first: Reals, second: Reals) -> Table:
        """Builds a table from the factors on the three rates. Each factor is indexed by the first
        queue's content and then by the second's."""
        rates = np.stack(
            np.broadcast_arrays(first * self.first, second * self.second, arrival * self.arrival),
            axis=-1,
        )
        if self.order != [0, 1]:
            rates = rates.transpose(1, 0, 2)[..., [1, 0, 2]]
        return Table(np.array(rates.shape[:2]) - 1, rates.reshape(-1, 3))
