"""Long-run figures of a Markov network with capacities, from its written-out generator."""

import itertools

import numpy as np
from scipy import stats

import rarequeue as rq


def stationary(rates):
    """By state reduction, which subtracts nothing."""
    rates = rates.copy()
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    shares = np.ones(len(rates))
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
    return shares / shares.sum()


def moves(network, state):
    """Each move's next state, its rate, and the queue that it offers a customer to.

    A state ends with the phase of the first queue's source.
    """
    names = [queue.name for queue in network.queues]

    def offered(contents, to, rate):
        after = list(contents)
        after[to] = min(after[to] + 1, network.queues[to].capacity)
        return tuple(after), rate, (to, contents[to] == network.queues[to].capacity)

    for q, queue in enumerate(network.queues):
        if isinstance(queue.arrivals, rq.MMPP):
            yield offered(state, q, queue.arrivals.rates[state[-1]])
            for phase, rate in enumerate(queue.arrivals.generator[state[-1]]):
                if rate > 0:
                    yield (*state[:-1], phase), rate, None
        elif queue.arrivals:
            yield offered(state, q, queue.arrivals.rate)
        if state[q]:
            rate = min(state[q], queue.servers) * queue.service.rate
            left = (*state[:q], state[q] - 1, *state[q + 1 :])
            yield left, rate * (1 - sum(queue.routes.values())), None
            for to, chance in queue.routes.items():
                yield offered(left, names.index(to), rate * chance)


def value(network, question):
    phases = len(getattr(network.queues[0].arrivals, "rates", [0]))
    ranges = [range(queue.capacity + 1) for queue in network.queues]
    index = {state: i for i, state in enumerate(itertools.product(*ranges, range(phases)))}
    watched = [not question.watch or queue.name in question.watch for queue in network.queues]
    rates, (offers, losses) = np.zeros((len(index),) * 2), np.zeros((2, len(index)))
    for state, i in index.items():
        for after, rate, offer in moves(network, state):
            rates[i, index[after]] += rate * (after != state)
            if offer and watched[offer[0]]:
                offers[i] += rate
                losses[i] += rate * offer[1]
    if isinstance(question, rq.Loss):
        shares = stationary(rates)
        return shares @ losses / (shares @ offers)
    high = np.array(list(index))[:, :-1] @ watched >= question.level
    if isinstance(question, rq.Tail):
        return stationary(rates) @ high
    # Started afresh at each passage, the chain passes once per mean time.
    passing = rates[~high][:, high].sum(axis=1)
    renewed = rates[~high][:, ~high]
    renewed[:, 0] += passing
    return 1 / (stationary(renewed) @ passing)


def stay_with_feedback(arrivals, service, back, over, most):
    """The chance of staying longer than `over` in an M/M/1 queue whose customers may go round.

    A state is those ahead of the customer and those behind it, `most` of each at the most.
    """
    load, rate = arrivals / service / (1 - back), arrivals + service
    ahead, behind = np.ogrid[:most, :most]
    lasting, value = np.ones((most, most)), 0.0
    for tick in range(int(3 * rate * over) + 50):
        value += (
            stats.poisson.pmf(tick, rate * over)
            * (1 - load)
            * (load ** ahead[:, 0] @ lasting[:, 0])
        )
        joined = lasting[:, np.minimum(behind[0] + 1, most - 1)]
        served = np.vstack([back * lasting[:, 0], (back * joined + (1 - back) * lasting)[:-1]])
        lasting = (arrivals * joined + service * served) / rate
    return value
