"""The models `FOR_PEERS` of tests/service_models.py on SimPy, with a process for each try. It takes
the name of one and the requests to make, and prints JSON."""

import json
import math
import random
import sys
import time
from collections.abc import Generator
from pathlib import Path
from typing import Any

import simpy

sys.path.insert(0, str(Path(__file__).parent.parent.parent / "tests"))
from service_models import FOR_PEERS

Process = Generator[simpy.Event, Any, Any]


class Services:
    """It knows only the keys that those models have. No call but the client's can fail."""

    def __init__(self, model: str) -> None:
        network, question = FOR_PEERS[model]
        self.client, *others = network.queues
        self.over, self.bad = question.over or math.inf, list[bool]()
        self.environment = simpy.Environment()
        self.calls = {queue.name: queue.calls or () for queue in others}
        self.laws, self.replicas = {}, {}
        for queue in others:
            variance = math.log1p((queue.service.sd / queue.service.mean) ** 2)
            self.laws[queue.name] = math.log(queue.service.mean) - variance / 2, variance**0.5
            self.replicas[queue.name] = [
                simpy.Resource(self.environment, queue.servers) for _ in range(queue.replicas)
            ]

    def visit(self, name: str, replica: int = 0) -> Process:
        environment = self.environment
        with self.replicas[name][replica].request() as turn:
            yield turn
            yield environment.timeout(random.lognormvariate(*self.laws[name]))
            for call in self.calls[name]:
                for _ in range(call.get("times", 1)):
                    copies = range(call.get("fanout", 1))
                    tries = [environment.process(self.visit(call["to"], n)) for n in copies]
                    yield environment.all_of(tries) if len(tries) > 1 else tries[0]

    def request(self, call: Any) -> Process:
        environment, born = self.environment, self.environment.now
        for attempt in range(1 + call.get("retries", 0)):
            if attempt:
                yield environment.timeout(call["backoff"])
            reply = environment.process(self.visit(call["to"]))
            yield reply | environment.timeout(call.get("hedge") or call["timeout"])
            if call.get("hedge") and not reply.triggered:
                yield (reply := reply | environment.process(self.visit(call["to"])))
            if reply.triggered:
                break
        self.bad.append(not reply.triggered or environment.now - born > self.over)

    def arrivals(self) -> Process:
        rate, (call,) = self.client.arrivals.rate, self.client.calls
        while True:
            yield self.environment.timeout(random.expovariate(rate))
            self.environment.process(self.request(call))


def main(model: str, requests: float) -> dict[str, Any]:
    random.seed(1)
    services, began = Services(model), time.perf_counter()
    services.environment.process(services.arrivals())
    services.environment.run(until=requests / services.client.arrivals.rate)
    return {"seconds": time.perf_counter() - began, "bad": services.bad}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], float(sys.argv[2]))))
