"""One run after another, with no tilt."""

import heapq
import math
import random

import rarequeue as rq


def draw(law, rng):
    match law:
        case rq.Exponential():
            return rng.expovariate(law.rate)
        case rq.Erlang():
            return rng.gammavariate(law.k, law.mean / law.k)
        case rq.Gamma():
            return rng.gammavariate(law.shape, law.mean / law.shape)
        case rq.Uniform():
            return rng.uniform(law.low, law.high)
        case rq.Deterministic():
            return law.value
        case rq.Hyperexponential():
            return rng.expovariate(1 / rng.choices(law.means, law.probs)[0])
        case rq.Empirical():
            return rng.choice(law.values)
    time = rng.expovariate(law.rates[0])
    for rate, onward in zip(law.rates[1:], law.continue_probs, strict=True):
        if rng.random() >= onward:
            break
        time += rng.expovariate(rate)
    return time


def overflows(network, question, rng):
    queues = {queue.name: queue for queue in network.queues}
    sources = [queue for queue in network.queues if queue.arrivals]
    watched = question.watch or list(queues)
    count = dict.fromkeys(queues, 0)
    calendar = [(draw(queue.arrivals, rng), True, queue.name) for queue in sources]
    heapq.heapify(calendar)
    now = 0.0

    def servers(name):
        return math.inf if queues[name].servers == "infinite" else queues[name].servers

    def serve(name):
        heapq.heappush(calendar, (now + draw(queues[name].service, rng), False, name))

    def enter(name):
        if count[name] < (queues[name].capacity or math.inf):
            count[name] += 1
            if count[name] <= servers(name):
                serve(name)

    first = rng.choices(sources, [1 / queue.arrivals.mean for queue in sources])[0]
    for name, customers in (question.start or {first.name: 1}).items():
        for _ in range(customers):
            enter(name)
    content = sum(count[name] for name in watched)
    while content < question.level:
        now, is_arrival, name = heapq.heappop(calendar)
        if is_arrival:
            heapq.heappush(calendar, (now + draw(queues[name].arrivals, rng), True, name))
            enter(name)
        else:
            count[name] -= 1
            if count[name] >= servers(name):
                serve(name)
            u = rng.random()
            for to, chance in queues[name].routes.items():
                if (u := u - chance) < 0:
                    enter(to)
                    break
        before, content = content, sum(count[name] for name in watched)
        if not any(count.values()) or (question.until != "empty" and before and not content):
            return False
    return True


def simulate(network, question, runs, seed):
    """The share of runs that overflow, and its relative error."""
    rng = random.Random(seed)
    share = sum(overflows(network, question, rng) for _ in range(runs)) / runs
    return share, math.sqrt((1 - share) / (share * runs))
