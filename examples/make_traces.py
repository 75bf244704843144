"""Writes the traces that the second tutorial starts from: a minute of a shop's traffic, made up.

They are OpenTelemetry's JSON, one trace on each line.
"""

import argparse
import itertools
import json
import random
from collections.abc import Iterator
from typing import Any

RATE, SECONDS, START = 100, 60, 1_780_000_000
SERVER, CLIENT = 2, 3
draws, numbers = random.Random(1), itertools.count(1)


def span(service: str, parent: str, name: str, kind: int, start: float, end: float) -> Any:
    """A client's span is a query. The database itself writes no spans."""
    own = {"spanId": f"{next(numbers):016x}", "parentSpanId": parent, "name": name, "kind": kind}
    own["startTimeUnixNano"], own["endTimeUnixNano"] = (
        str(START * 10**9 + round(time * 1e9)) for time in (start, end)
    )
    own["attributes"] = [{"key": "peer.service", "value": {"stringValue": "db"}}] * (kind == CLIENT)
    return service, own


def took(median: float) -> float:
    return median * draws.lognormvariate(0, 0.6)


def request(began: float) -> Iterator[Any]:
    buys, root = draws.random() < 0.2, f"{next(numbers):016x}"
    now = began + took(0.012 if buys else 0.004)
    if buys:
        for _ in range(3):
            yield span("web", root, "UPDATE", CLIENT, now, now := now + took(0.012))
    else:
        ends = [now + took(0.01) for _ in range(4)]
        yield from (span("search", root, "query", SERVER, now, end) for end in ends)
        now = max(ends)
        if draws.random() < 0.3:
            yield span("web", root, "SELECT", CLIENT, now, now := now + took(0.012))
    service, own = span("web", "", "POST /buy" if buys else "GET /find", SERVER, began, now)
    yield service, own | {"spanId": root}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    with open(parser.parse_args().file, "w") as file:
        now = 0.0
        while (now := now + draws.expovariate(RATE)) < SECONDS:
            trace, batch = f"{next(numbers):032x}", []
            for service, own in request(now):
                named = [{"key": "service.name", "value": {"stringValue": service}}]
                spans = [{"spans": [own | {"traceId": trace}]}]
                batch.append({"resource": {"attributes": named}, "scopeSpans": spans})
            print(json.dumps({"resourceSpans": batch}), file=file)


if __name__ == "__main__":
    main()
