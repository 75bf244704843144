"""How long a tagged customer is usually held up by the others at its station."""

import numpy as np

from rarequeue._methods.overload import reference
from rarequeue._methods.splitting.backlogs import chance_of_waiting
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import Precedence
from rarequeue._simulation.surrogate import overtakers, rivals

_HIGHEST_LOAD = 0.99


def precedence(model: Compiled, buffer: int, gradient: float) -> Precedence:
    """Describes a buffer's place in its station's order of service. `gradient` is that of a
    customer of the reference class in the likeliest backlog."""
    buffers, real, queue = model.buffers, model.problem.network, model.buffers.dynamics(buffer)
    servers, heaviest = float(min(model.network._servers[buffer], 1e9)), reference(model, buffer)
    if not real._extended:
        return Precedence([1.0], 1.0, float(buffers.means[buffer]) / servers, 1.0, 0.0, 0.0, 0.0)
    theta, before = model.laws[heaviest].theta_for_cumulant(gradient), rivals(buffers, buffer)
    weights = [
        min(model.laws[each].cumulant(theta) / gradient, 10) * (each in before)
        for each in buffers.beside(buffer)
    ]
    traffic, later = real._traffic, overtakers(buffers, buffer)
    left = 1 - min(float((traffic.buffer_loads * (1 - traffic.lost))[later].sum()), _HIGHEST_LOAD)
    usual = real._traffic.contents[buffer // len(buffers.classes)] / queue.stations
    dilation = 1 / (queue.speed(usual + 1) * queue.availability)
    if queue.preempts or queue.sharing:
        waits = chance_of_waiting(model.network, buffer) / max(
            model.network._traffic.loads[buffer], 1e-9
        )
        dilation *= 1 + min(waits, 1) * (1 / left - 1) / servers
    speed, offered = model.speed(buffer), traffic.flows[before] + 1e-100
    together = queue.stations if queue.pooled == queue.stations else 1
    return Precedence(
        weights,
        speed,
        float(buffers.means[heaviest]) / (servers * speed * queue.availability * left),
        float(dilation),
        float(np.average(buffers.abandonment[before], weights=offered)),
        queue.outage.mean if queue.outage else 0.0,
        together
        * float(np.log(np.clip(model.network._traffic.loads[buffer], 1e-9, _HIGHEST_LOAD))),
    )
