"""Services on happy-simulator, behind its own client and hedge. It needs Python 3.13 and the
package `happysim`, but not rarequeue. These are the models `FOR_PEERS` of
tests/service_models.py. It takes the name of one and the requests to make, and prints JSON."""

import json
import math
import random
import sys
import time
from collections.abc import Generator, Sequence
from typing import Any

from happysimulator import Entity, Event, Resource, SimFuture, Simulation, Source, all_of
from happysimulator.components.client import Client, FixedRetry
from happysimulator.components.resilience import Hedge

Process = Generator[Any, Any, None]


class Service(Entity):
    """Threads that are held through a lognormal time, and then through each step of calls. The
    calls of a step are made at once."""

    def __init__(self, threads: int, mean: float, sd: float, *steps: Sequence["Service"]) -> None:
        super().__init__("service")
        self.threads, self._steps = Resource("threads", threads), steps
        variance = math.log1p((sd / mean) ** 2)
        self._law = math.log(mean) - variance / 2, math.sqrt(variance)

    @property
    def entities(self) -> list[Entity]:
        called = {each for step in self._steps for each in step}
        return [self, self.threads, *(own for each in called for own in each.entities)]

    def handle_event(self, event: Event) -> Process:
        grant = yield self.threads.acquire()
        yield random.lognormvariate(*self._law)
        for step in self._steps:
            replies = [SimFuture() for _ in step]
            yield (
                0.0,
                [
                    Event(self.now, "call", target=service, context={"reply": reply})
                    for service, reply in zip(step, replies, strict=True)
                ],
            )
            yield all_of(*replies) if len(step) > 1 else replies[0]
        grant.release()
        if reply := event.context.get("reply"):
            reply.resolve()


class Users(Entity):
    """It sends each request to the `front`, and notes whether it failed or took over `over`."""

    def __init__(self, front: Client | Hedge, over: float) -> None:
        super().__init__("users")
        self.front, self._over, self.bad = front, over, list[bool]()

    def handle_event(self, event: Event) -> Event:
        born = self.now

        def end(failed: bool) -> None:
            self.bad.append(failed or (self.now - born).to_seconds() > self._over)

        if isinstance(self.front, Client):
            return self.front.send_request(
                on_success=lambda *_: end(False), on_failure=lambda *_: end(True)
            )
        # Both tries of a hedge carry this reply, which only the first can resolve.
        reply = SimFuture()
        reply._add_settle_callback(lambda _: end(False))
        return Event(self.now, "request", target=self.front, context={"reply": reply})


def run(rate: float, users: Users, service: Service, requests: float) -> dict[str, Any]:
    entities = [users, users.front, *service.entities]
    source = Source.poisson(rate, users)
    began = time.perf_counter()
    Simulation(sources=[source], entities=entities, duration=requests / rate).run()
    return {"seconds": time.perf_counter() - began, "bad": users.bad}


def main(model: str, requests: float) -> dict[str, Any]:
    random.seed(1)
    if model == "retries":
        api = Service(4, 0.1, 0.1)
        client = Client("client", api, timeout=0.25, retry_policy=FixedRetry(2, 0.05))
        return run(12, Users(client, math.inf), api, requests)
    if model == "hedge":
        api = Service(4, 0.1, 0.2)
        return run(14, Users(Hedge("hedge", api, 0.2), 0.35), api, requests)
    db, shards = Service(8, 0.008, 0.008), [Service(3, 0.005, 0.004) for _ in range(4)]
    api = Service(16, 0.004, 0.003, [db], [db], shards)
    client = Client("client", api, timeout=0.1, retry_policy=FixedRetry(2, 0.05))
    return run(250, Users(client, 0.06), api, requests)


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], float(sys.argv[2]))))
