"""A model run by Ciw, with its own nodes for the queues and small routers for what it lacks.

Customers enter the first queue through a node that takes no time. That node picks the replica, and
sends on those who would find it full. Breakdowns must have fixed times, and `speeds` is not taken.
"""

import math
import random
from dataclasses import replace

import ciw
import numpy as np

import rarequeue as rq

D = ciw.dists


def distribution(law, duration):
    makers = {
        rq.Exponential: lambda: D.Exponential(law.rate),
        rq.Deterministic: lambda: D.Deterministic(law.value),
        rq.Uniform: lambda: D.Uniform(law.low, law.high),
        rq.Gamma: lambda: D.Gamma(law.shape, law.mean / law.shape),
        rq.Lognormal: lambda: D.Lognormal(
            math.log(law.mean**2 / math.hypot(law.mean, law.sd)),
            math.sqrt(math.log1p((law.sd / law.mean) ** 2)),
        ),
        rq.Schedule: lambda: D.PoissonIntervals(
            list(law.rates), [law.step * (k + 1) for k in range(len(law.rates))], duration
        ),
    }
    return law and makers[type(law)]()


class Router(ciw.routing.NodeRouting):
    """`routes` and `spill` give a chance for each node's number."""

    def __init__(self, routes, spill):
        self.routes, self.spill = routes, spill

    def pick(self, chances):
        weights = [*chances.values(), max(1 - sum(chances.values()), 0)]
        return self.simulation.nodes[random.choices([*chances, -1], weights)[0]]

    def next_node(self, ind):
        return self.pick(self.routes)

    def next_node_for_jockeying(self, ind):
        return self.pick(self.spill)


class Door(Router):
    def __init__(self, queue, spill, counts):
        self.queue, self.spill, self.counts = queue, spill, counts

    def next_node(self, ind):
        copies = self.simulation.nodes[2 : 2 + self.queue.replicas]
        self.counts["offered"] += 1
        if self.queue.balance == "round-robin":
            node = copies[self.counts["offered"] % len(copies)]
        else:
            seen = {"random": 1, "two-choices": 2, "shortest": len(copies)}[self.queue.balance]
            node = min(random.sample(copies, seen), key=lambda each: each.number_of_individuals)
        if node.number_of_individuals < node.node_capacity:
            return node
        self.counts["full"] += 1
        return self.pick(self.spill)


def servers_of(queue):
    if queue.breakdowns:
        up, down = queue.breakdowns["up"].value, queue.breakdowns["down"].value
        return ciw.Schedule([queue.servers, 0], [up, up + down], preemption="resume")
    return math.inf if queue.discipline == "sharing" else queue._servers


def room_of(queue):
    """Ciw adds the servers that a node has at the start, and a schedule or sharing has none."""
    counted = 0 if queue.breakdowns else queue._servers
    return math.inf if math.isinf(queue._capacity) else int(queue._capacity - counted)


def run(network, duration, seed, level, over):
    """The first queue's loss, its share of waits beyond `over`, and the network's tail."""
    ciw.seed(seed)
    front, *others = network.queues
    door = replace(front, servers="infinite", capacity=None, waiting_room=None, breakdowns=None)
    nodes, classes = [door, *[front] * front.replicas, *others], network.classes or [""]
    numbers = {front.name: 1} | {q.name: 2 + front.replicas + i for i, q in enumerate(others)}
    counts = {"offered": 0, "full": 0}

    def numbered(table):
        return {numbers[name]: chance for name, chance in (table or {}).items()}

    def laws(key, at_door):
        return {
            kind: [
                at_door(kind),
                *(
                    distribution(q._law(key, kind), duration) if key != "arrivals" else None
                    for q in nodes[1:]
                ),
            ]
            for kind in classes
        }

    sizes, chances = map(list, zip(*front._dynamics.batches, strict=True))
    ranked = front.discipline in ("priority", "preemptive")
    theirs = ciw.create_network(
        arrival_distributions=laws(
            "arrivals", lambda k: distribution(front._law("arrivals", k), duration)
        ),
        service_distributions=laws("service", lambda _: D.Deterministic(0.0)),
        reneging_time_distributions=laws("patience", lambda _: None),
        batching_distributions={kind: [D.Pmf(sizes, chances)] * len(nodes) for kind in classes},
        number_of_servers=[servers_of(queue) for queue in nodes],
        queue_capacities=[room_of(queue) for queue in nodes],
        ps_thresholds=[queue._servers if queue.discipline == "sharing" else 1 for queue in nodes],
        priority_classes=(
            {kind: rank * ranked for rank, kind in enumerate(classes)},
            [queue is front and front.discipline == "preemptive" and "resume" for queue in nodes],
        ),
        routing={
            kind: ciw.routing.NetworkRouting(
                [Door(front, numbered(front.spill), counts)]
                + [Router(numbered(q._routes(kind)), numbered(q.spill)) for q in nodes[1:]]
            )
            for kind in classes
        },
    )
    kinds = [ciw.PSNode if q is front and q.discipline == "sharing" else ciw.Node for q in nodes]
    simulation = ciw.Simulation(theirs, node_class=kinds)
    content = _watch_content(simulation)
    simulation.simulate_until_max_time(duration)

    firsts = {}
    for record in simulation.get_all_records():
        if 2 <= record.node < 2 + front.replicas:
            firsts.setdefault((record.id_number, record.arrival_date), record)
    gave_up = sum(record.record_type == "renege" for record in firsts.values())
    times, contents = np.transpose(content)
    return (
        (counts["full"] + gave_up) / counts["offered"],
        np.mean([record.waiting_time > over for record in firsts.values()]),
        np.diff(times) @ (contents[:-1] >= level) / times[-1],
    )


def _watch_content(simulation):
    """After each event. Ciw's trackers miss a customer who gives up and goes to another node."""
    content, step = [(0.0, 0)], simulation.event_and_return_nextnode

    def watched(node):
        following = step(node)
        present = sum(each.number_of_individuals for each in simulation.transitive_nodes)
        content.append((simulation.current_time, present))
        return following

    simulation.event_and_return_nextnode = watched
    return content


def errors_apart(network, level, over, duration, runs):
    """For the loss, the wait and the tail, where each is seen: Ciw's value, its relative error, and
    how many errors ours lies from it."""
    shares = np.array([run(network, duration, seed, level, over) for seed in range(runs)])
    front = network.queues[0].name
    questions = rq.Loss(watch=front), rq.Delay(over, waiting=True, watch=front), rq.Tail(level)
    found = {}
    for question, seen in zip(questions, shares.T, strict=True):
        if seen.mean() > 0.01:
            error = seen.std(ddof=1) / math.sqrt(runs)
            ours = rq.estimate(network, question, method="crude", rel_error=0.01, seed=1)
            apart = (ours.value - seen.mean()) / math.hypot(error, ours.value * ours.rel_error)
            found[type(question).__name__] = seen.mean(), error / seen.mean(), apart
    return found


def mixture(seed):
    """A busy model with a random mix of the features that Ciw can run together."""
    rng = np.random.default_rng(seed)

    def law(mean):
        laws = (
            rq.Exponential(mean=mean),
            rq.Uniform(0, 2 * mean),
            rq.Lognormal(mean, mean),
            rq.Gamma(2, mean),
        )
        return laws[rng.integers(4)]

    def maybe(chance=0.4):
        return rng.random() < chance

    servers, replicas = int(rng.integers(1, 4)), int(rng.integers(2, 4)) if maybe() else 1
    discipline = str(rng.choice(["fcfs", "fcfs", "priority", "preemptive", "sharing"]))
    keys = {"service": law(1.0), "servers": servers, "replicas": replicas, "discipline": discipline}
    if replicas > 1:
        keys["balance"] = str(rng.choice(["random", "round-robin", "shortest", "two-choices"]))
    if batches := maybe():
        keys["batch"] = {"sizes": [1, 4], "probs": [2 / 3, 1 / 3]}
    rate = 0.7 * servers * replicas / (1 + batches)
    keys["arrivals"] = rq.Schedule([rate / 2, 1.5 * rate], 10) if maybe() else law(1 / rate)
    classes = ("gold", "bronze") if discipline in ("priority", "preemptive") or maybe() else ()
    if classes:
        keys["arrivals"] = {"gold": rq.Exponential(rate / 2), "bronze": law(2 / rate)}
        keys["service"] = {"gold": law(0.6), "bronze": law(1.4)}
    others, steady = [], discipline in ("fcfs", "priority")
    if discipline != "sharing" and maybe(0.6):
        keys["waiting_room"] = int(rng.integers(1, 4))
    # Ciw lets a customer who was interrupted give up, and can interrupt one who is blocked.
    if discipline == "fcfs" and maybe():
        keys["breakdowns"] = {"up": rq.Deterministic(11.3), "down": rq.Deterministic(1.1)}
    elif steady:
        if maybe(0.6):
            keys["patience"] = law(3.0)
        if maybe():
            keys["routes"] = {"back": 0.8}
            mean = 0.7 / (servers * replicas)
            others.append(rq.Queue("back", service=law(mean), waiting_room=1, when_full="block"))
    if {"patience", "waiting_room"} & keys.keys() and maybe(0.6):
        keys["spill"] = {"orbit": 0.6}
        others.append(rq.Queue("orbit", service=law(2.0), servers="infinite", routes={"front": 1}))
    network = rq.Network([rq.Queue("front", **keys), *others], classes=classes)
    return network, servers * replicas + 1, 0.5
