"""A mistake in a tilt or an importance function leaves the mean right, and only adds variance.

So each estimator has a ceiling on its squared relative error times its events, tuning included.
Each is about twice the highest of eight seeds, and far below what plain runs would need.
"""

import pytest

import rarequeue as rq
from models import example, single, tandem
from rarequeue import Exponential as Exp

CLASSES = rq.Network(
    [rq.Queue("q", arrivals={"a": Exp(0.3), "b": Exp(0.3)}, service=Exp(1), discipline="priority")],
    classes=["a", "b"],
)
OUTAGES = single(Exp(1), Exp(3), capacity=30, breakdowns={"up": Exp(1e-7), "down": Exp(0.05)})
CEILINGS = [
    ("reversal", example("five-equal"), rq.Overflow(40), 57),
    ("ce", example("feedback"), rq.Overflow(50), 2_400),
    ("switching", tandem(rq.Erlang(2, 1), 2, 2), rq.Overflow(30), 590),
    ("subsolution", tandem(1, 2, 3), rq.Overflow(30), 1_100),
    ("product-form", tandem(1, 2, 3), rq.Delay(25), 1_200),
    ("twisting", single(Exp(6), rq.Erlang(2, 1), servers=8), rq.Delay(8, waiting=True), 3_200),
    ("twisting", tandem(rq.Erlang(2, 1), 2, 2), rq.Delay(20), 2_300),
    ("guided", tandem(1, 2, 3), rq.Tail(30), 9_900),
    ("guided", single(Exp(6), Exp(1), servers=8, patience=Exp(0.1)), rq.Tail(60), 18_000),
    ("guided", CLASSES, rq.Delay(120, waiting=True, customer_class="b"), 28_000),
    ("splitting", tandem(1, 2, 3), rq.Tail(30), 7_500),
    ("splitting", CLASSES, rq.Delay(120, waiting=True, customer_class="b"), 29_000),
    ("simulate", OUTAGES, rq.Loss(), 24_000),
]


@pytest.mark.long
@pytest.mark.parametrize(("method", "network", "question", "ceiling"), CEILINGS)
def test_an_estimator_needs_no_more_events_than_it_should(method, network, question, ceiling):
    found = rq.estimate(network, question, method=method, rel_error=0.02, seed=1)
    assert found.reliable
    assert found.rel_error**2 * found.events < ceiling
