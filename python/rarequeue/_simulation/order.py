"""A batch as plain data, and the carriers that run it on threads or elsewhere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rarequeue import _core

# Takes the runs merged so far, and returns whether to stop.
Tell = Callable[[int], bool]
Simulate = Callable[[_core.Request, Tell], _core.Tally]


@dataclass(frozen=True)
class Order:
    """All that the digits of a batch depend on. `settings` are fields of the core's request."""

    simulate: Simulate
    settings: Mapping[str, Any]

    @property
    def runs(self) -> int:
        return int(self.settings["runs"])

    def request(self, **more: Any) -> _core.Request:
        request = _core.Request()
        for name, value in {**self.settings, **more}.items():
            setattr(request, name, value)
        return request


# Takes an order, its tally so far, the seconds allowed, and whom to tell. It returns the tally
# with more blocks merged in: all of them, unless time ran out.
Carrier = Callable[[Order, _core.Tally, float, Tell], _core.Tally]


def on_threads(threads: int) -> Carrier:
    def carry(order: Order, earlier: _core.Tally, seconds: float, tell: Tell) -> _core.Tally:
        request = order.request(threads=threads, seconds=seconds)
        request.go_on_from(earlier)
        return order.simulate(request, tell)

    return carry
