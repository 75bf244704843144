"""The wait at one queue, against its solved chain."""

import pytest

import rarequeue as rq
from checks import assert_right
from models import single


def queue(service, servers=1, **options):
    return single(rq.Erlang(2, 2 * service.mean / servers), service, servers=servers, **options)


@pytest.mark.parametrize("method", ["guided", "splitting"])
@pytest.mark.parametrize(
    ("network", "over"),
    [
        (queue(rq.Exponential(1), 3), 4),
        (queue(rq.Hyperexponential([0.8, 0.2], [0.5, 3])), 60),
        (queue(rq.Coxian([2, 0.5], [0.3]), routes={"q": 0.2}), 50),
        (queue(rq.Erlang(3, 1), capacity=6), 14),
        (queue(rq.Exponential(1)), 0),
    ],
)
@pytest.mark.long
def test_a_wait_matches_the_solved_chain(method, network, over):
    question = rq.Delay(over, waiting=True)
    right = rq.estimate(network, question, method="exact").value
    result = rq.estimate(network, question, method=method, rel_error=0.03, seed=1)
    assert_right(result, right, cap=0.03)
