"""Markov chains, written out state by state and solved."""

import math

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu


def moves(network, state):
    """Each (rate, next state) of a Markov network."""
    index = {queue.name: i for i, queue in enumerate(network.queues)}

    def entered(counts, i):
        full = counts[i] >= (network.queues[i].capacity or math.inf)
        return counts if full else (*counts[:i], counts[i] + 1, *counts[i + 1 :])

    for i, queue in enumerate(network.queues):
        if queue.arrivals:
            yield queue.arrivals.rate, entered(state, i)
        if state[i]:
            busy = state[i] if queue.servers == "infinite" else min(state[i], queue.servers)
            rate = busy * queue.service.rate
            left = (*state[:i], state[i] - 1, *state[i + 1 :])
            for to, chance in queue.routes.items():
                yield rate * chance, entered(left, index[to])
            yield rate * max(1 - sum(queue.routes.values()), 0), left


def overflow(network, question, truncate=60):
    """The overflow probability of a Markov network. No unwatched queue grows beyond `truncate`."""
    names = [queue.name for queue in network.queues]
    watched = [name in (question.watch or names) for name in names]

    def content(state):
        return sum(count for count, counts in zip(state, watched, strict=True) if counts)

    if question.start:
        starts = {tuple(question.start.get(name, 0) for name in names): 1.0}
    else:
        starts = {state: rate for rate, state in moves(network, (0,) * len(names))}
    states = list(starts)
    number = {state: i for i, state in enumerate(states)}
    entries, right_side = [], []
    for i, state in enumerate(states):
        right_side.append(0.0)
        for rate, after in moves(network, state):
            if any(n > truncate and not w for n, w in zip(after, watched, strict=True)):
                continue
            entries.append((rate, i, i))
            drained = question.until != "empty" and content(state) and not content(after)
            if content(after) >= question.level:
                right_side[i] += rate
            elif any(after) and not drained:
                if after not in number:
                    number[after] = len(states)
                    states.append(after)
                entries.append((-rate, i, number[after]))
    values, rows, columns = zip(*entries, strict=True)
    # With no row exchanges an M-matrix is solved to relative accuracy in every entry.
    factors = splu(sparse.csc_array((values, (rows, columns))), diag_pivot_thresh=0)
    solution = factors.solve(np.array(right_side))
    return np.average(solution[: len(starts)], weights=list(starts.values()))


def crossing(network, question, truncate=45):
    """The crossing probability of a Markov network, from the dense matrix exponential."""
    names = [queue.name for queue in network.queues]
    watched = np.array([name in (question.watch or names) for name in names])
    states, entries = [(0,) * len(names)], []
    number = {states[0]: 0}
    for i, state in enumerate(states):
        for rate, after in moves(network, state):
            if watched @ after >= question.level:
                entries.append((i, -1, rate))
            elif max(~watched * after) <= truncate:
                if number.setdefault(after, len(states)) == len(states):
                    states.append(after)
                entries.append((i, number[after], rate))
    generator = np.zeros((len(states) + 1,) * 2)
    for i, j, rate in entries:
        generator[i, j] += rate
        generator[i, i] -= rate
    early, late = (linalg.expm(generator * time)[0, -1] for time in (question.after, question.by))
    return late - early


def mg1_overflow(arrivals_in_a_service, level):
    """M/G/1, from the chain at departures. Takes P(k arrivals during one service) for each k."""
    size = level - 1
    matrix, right_side = np.eye(size), np.zeros(size)
    for present in range(1, level):
        room = level - present
        right_side[present - 1] = arrivals_in_a_service[room:].sum()
        for k in range(room):
            if present + k > 1:
                matrix[present - 1, present + k - 2] -= arrivals_in_a_service[k]
    return splu(sparse.csc_array(matrix), diag_pivot_thresh=0).solve(right_side)[0]
