"""A network of basic queues that is roughly like one with classes, replicas and the rest."""

import numpy as np

from rarequeue import _checks as check
from rarequeue._model.buffers import Buffers, exits
from rarequeue._model.network import Network
from rarequeue._model.traffic import Traffic


class Surrogate(Network):
    """Only its arrays may be read. It has a queue for each buffer, which is one replica as that
    class sees it: its load counts every class that can hold this one up.

    It serves importance functions and forecasts, and so no error of its can bias an answer.
    """

    def __init__(self, network: Network) -> None:
        buffers, traffic = network._buffers, network._class_traffic
        queues = [buffers.queue(buffer) for buffer in range(len(buffers))]
        replicas = np.array([queue.replicas for queue in queues])
        offered = traffic.offered / replicas
        speeds = np.array([queue._speed(queue._capacity) * queue._availability for queue in queues])
        loads = np.array([traffic.loads[rivals(buffers, b)].sum() for b in range(len(buffers))])
        servers = np.array([queue._servers for queue in queues], dtype=float)
        # Outages hold up even those who each have a server.
        stopping = np.isinf(servers) & [bool(queue.breakdowns) for queue in queues]
        check.settle(
            self,
            queues=queues,
            _markov=False,
            _routing=buffers.routing,
            _exits=exits(buffers.routing),
            _outside_rates=buffers.outside_rates,
            _service_rates=speeds / buffers.means,
            _servers=np.where(stopping, np.ceil(2 * offered * buffers.means + 10), servers),
            _capacities=np.array([queue._capacity for queue in queues], dtype=float),
            _traffic=Traffic(
                offered, np.where(offered * loads > 0, offered / np.maximum(loads, 1e-200), np.inf)
            ),
        )


def rivals(buffers: Buffers, buffer: int) -> range:
    """Returns the buffers of the same queue whose backlog delays this buffer, itself included."""
    own, ranked = (
        buffers.beside(buffer),
        buffers.queue(buffer).discipline in ("priority", "preemptive"),
    )
    return range(own.start, buffer + 1) if ranked else own


def overtakers(buffers: Buffers, buffer: int) -> range:
    """Returns the buffers whose customers delay this buffer's even if they arrive later."""
    discipline, own = buffers.queue(buffer).discipline, buffers.beside(buffer)
    return (
        own
        if discipline == "sharing"
        else range(own.start, own.start if discipline == "fcfs" else buffer)
    )
