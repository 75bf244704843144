"""A small simulator of services that writes spans. It shares nothing with the product.

A handler is a generator. It yields a time to pass, or a list of `Task`s to wait for.
"""

import heapq
import itertools
import json
import math
import random
from collections import deque

EPOCH = 1_705_276_800 * 10**9
KINDS = {"internal": 1, "server": 2, "client": 3, "producer": 4, "consumer": 5}


class Task:
    def __init__(self):
        self.done, self.waiters = False, []


class World:
    """`handlers` maps a service to a function of the world and the visit's span."""

    def __init__(self, handlers, servers=None, seed=1, clients=True, waits_in_span=True):
        self.handlers, self.free = handlers, dict(servers or {})
        self.clients, self.waits_in_span = clients, waits_in_span
        self.random, self.now, self.spans = random.Random(seed), 0.0, []
        self._lines = {name: deque() for name in self.free}
        self._events, self._numbers = [], itertools.count(1)

    def lognormal(self, mean):
        return mean * self.random.lognormvariate(-math.log(2) / 2, math.sqrt(math.log(2)))

    def run(self, entries, seconds):
        """`entries` maps a service and an operation to its rate, or to a function of the time."""

        def source(service, name, rate):
            while self.now < seconds:
                yield self.random.expovariate(rate(self.now) if callable(rate) else rate)
                self.spawn(self._visit(service, None, name))

        for (service, name), rate in entries.items():
            self.spawn(source(service, name, rate))
        while self._events:
            self.now, _, resume = heapq.heappop(self._events)
            resume()
        return self.spans

    def spawn(self, generator):
        task = Task()

        def resume():
            wanted = next(generator, None)
            if wanted is None:
                self._finish(task)
            elif not isinstance(wanted, list):
                self._after(wanted, resume)
            else:
                left = [own for own in wanted if not own.done]
                count = itertools.count(1)
                for own in left:
                    own.waiters.append(lambda: next(count) == len(left) and resume())
                if not left:
                    self._after(0, resume)

        self._after(0, resume)
        return task

    def first(self, *tasks):
        """A task that ends with the first of those."""
        either = Task()
        for own in tasks:
            own.waiters.append(lambda: either.done or self._finish(either))
        return either

    def call(self, parent, service, **options):
        return self.spawn(self._call(parent, service, **options))

    def span(self, service, parent, kind, name="work"):
        number = next(self._numbers)
        own = {"trace": parent["trace"] if parent else number, "id": number, "kind": kind}
        own |= {"parent": parent and parent["id"], "service": service, "name": name}
        return own | {"start": self.now, "failed": False, "root": parent["root"] if parent else own}

    def close(self, span):
        self.spans.append(span | {"end": self.now})

    def _after(self, time, action):
        heapq.heappush(self._events, (self.now + time, next(self._numbers), action))

    def _finish(self, task):
        task.done = True
        for waiter in task.waiters:
            self._after(0, waiter)

    def _call(self, parent, service, timeout=None, retries=0, backoff=0.0):
        for attempt in range(retries + 1):
            yield backoff * (attempt > 0)
            client = self.span(parent["service"], parent, "client", f"call {service}")
            visit = self.spawn(self._visit(service, client if self.clients else parent, "handle"))
            yield [self.first(visit, self.spawn(iter([timeout]))) if timeout else visit]
            if self.clients:
                self.close(client | {"failed": not visit.done, "peer": service})
            if visit.done:
                return
        parent["failed"] = True

    def _visit(self, service, parent, name):
        span = self.span(service, parent, "server", name)
        if service in self.free:
            self.free[service] -= 1
            if self.free[service] < 0:
                self._lines[service].append(turn := Task())
                yield [turn]
        if not self.waits_in_span:
            span["start"] = self.now
        yield from self.handlers[service](self, span)
        self.close(span)
        if service in self.free:
            self.free[service] += 1
            if self._lines[service]:
                self._finish(self._lines[service].popleft())


def leaf(mean):
    return lambda world, span: iter([world.lognormal(mean)])


def delays(spans):
    return [span["end"] - span["start"] for span in spans if not span["parent"]]


def _ids(span):
    parent = span["parent"] and f"{span['parent']:016x}"
    return f"{span['trace']:032x}", f"{span['id']:016x}", parent


def _micros(span):
    start, end = (EPOCH // 1000 + round(1e6 * span[key]) for key in ("start", "end"))
    return start, end - start


def _by(key, spans):
    groups = {}
    for span in spans:
        groups.setdefault(span[key], []).append(span)
    return groups.items()


def otlp(spans):
    """JSON Lines, as the collector's file exporter writes them."""

    def attributes(key, text):
        return [{"key": key, "value": {"stringValue": text}}] if text else []

    def written(span):
        (trace, own, parent), (start, length) = _ids(span), _micros(span)
        return {
            "traceId": trace,
            "spanId": own,
            "parentSpanId": parent or "",
            "name": span["name"],
            "kind": KINDS[span["kind"]],
            "startTimeUnixNano": str(1000 * start),
            "endTimeUnixNano": str(1000 * (start + length)),
            "attributes": attributes("peer.service", span.get("peer")),
            "status": {"code": 2} if span["failed"] else {},
        }

    def batch(some):
        return [
            {
                "resource": {"attributes": attributes("service.name", service)},
                "scopeSpans": [{"spans": list(map(written, own))}],
            }
            for service, own in _by("service", some)
        ]

    batches = (batch(spans[first : first + 500]) for first in range(0, len(spans), 500))
    return "".join(json.dumps({"resourceSpans": own}) + "\n" for own in batches)


def jaeger(spans):
    def written(span):
        (trace, own, parent), (start, length) = _ids(span), _micros(span)
        tags = {
            "span.kind": span["kind"],
            "error": span["failed"],
            "peer.service": span.get("peer"),
        }
        return {
            "traceID": trace,
            "spanID": own,
            "operationName": span["name"],
            "references": [{"refType": "CHILD_OF", "spanID": parent}] if parent else [],
            "startTime": start,
            "duration": length,
            "processID": f"p{span['service']}",
            "tags": [{"key": key, "value": value} for key, value in tags.items() if value],
        }

    def trace(own):
        processes = {f"p{span['service']}": {"serviceName": span["service"]} for span in own}
        return {"spans": list(map(written, own)), "processes": processes}

    return json.dumps({"data": [trace(own) for _, own in _by("trace", spans)]})


def zipkin(spans):
    """A server's span shares its identity with its client's, as Zipkin allows."""
    clients = {span["id"]: span for span in spans if span["kind"] == "client"}
    shared = {span["id"]: span["parent"] for span in spans if span["parent"] in clients}

    def written(span):
        named = clients.get(span["parent"], span)
        trace, own, parent = _ids(named | {"parent": shared.get(named["parent"], named["parent"])})
        return {
            "traceId": trace,
            "id": own,
            "parentId": parent,
            "name": span["name"],
            "kind": span["kind"].upper() if span["kind"] != "internal" else None,
            **dict(zip(("timestamp", "duration"), _micros(span), strict=True)),
            "localEndpoint": {"serviceName": span["service"]},
            "remoteEndpoint": {"serviceName": span.get("peer")},
            "tags": {"error": "timeout"} if span["failed"] else {},
        }

    return json.dumps([list(map(written, own)) for _, own in _by("trace", spans)])
