"""The models of the comparison. Each has a question that all can see, and a rare one."""

from dataclasses import dataclass
from pathlib import Path

import rarequeue as rq

EXAMPLES = Path(__file__).parent.parent.parent / "examples"


@dataclass(frozen=True)
class Case:
    network: rq.Network
    question: rq.Overflow | rq.Crossing | rq.Loss

    @property
    def level(self) -> int:
        return getattr(self.question, "level", 0)

    @property
    def window(self) -> float | None:
        return getattr(self.question, "by", None)


@dataclass
class Counts:
    """What a plain simulator saw. A trial is a busy cycle, a window, or a customer."""

    trials: int = 0
    hits: int = 0
    events: int = 0
    seconds: float = 0.0


def ring(size: int) -> rq.Network:
    """A ring with chords, fed at every fourth queue. At any size it holds about three customers."""
    return rq.Network(
        [
            rq.Queue(
                f"q{i}",
                arrivals=None if i % 4 else rq.Exponential(100 / size),
                service=rq.Exponential(20 + i % 7 + (0 if i % 4 else 15) + 400 / size),
                routes={f"q{(i + 1) % size}": 0.4, f"q{(i + 38) % size}": 0.25},
            )
            for i in range(size)
        ]
    )


def _single(arrival_rate: float, service: rq.Distribution, **options: object) -> rq.Network:
    return rq.Network(
        [rq.Queue("q", arrivals=rq.Exponential(arrival_rate), service=service, **options)]
    )


def _levels(network: rq.Network, seen: int, rare: int) -> tuple[Case, Case]:
    return Case(network, rq.Overflow(seen)), Case(network, rq.Overflow(rare))


_POOL = _single(100, rq.Erlang(2, 1), servers="infinite")
_TANDEM = rq.Network(
    [
        rq.Queue("a", arrivals=rq.Erlang(2, 1), service=rq.Erlang(2, 0.5), routes={"b": 1}),
        rq.Queue("b", service=rq.Erlang(2, 0.5)),
    ]
)
CASES = {
    "M/M/1": _levels(rq.load(EXAMPLES / "mm1.toml"), 4, 50),
    "feedback": _levels(rq.load(EXAMPLES / "feedback.toml"), 4, 50),
    "five nodes": _levels(rq.load(EXAMPLES / "five-nodes.toml"), 4, 40),
    "five equal": _levels(rq.load(EXAMPLES / "five-equal.toml"), 4, 40),
    "Erlang tandem": _levels(_TANDEM, 5, 40),
    "100 queues": _levels(ring(100), 8, 200),
    "M/G/∞": (Case(_POOL, rq.Crossing(115, by=5)), Case(_POOL, rq.Crossing(200, by=5))),
    "M/M/1/B loss": tuple(
        Case(_single(0.5, rq.Exponential(1), capacity=b), rq.Loss()) for b in (4, 40)
    ),
}
