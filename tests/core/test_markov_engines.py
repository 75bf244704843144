"""The engines for very small and very large Markov networks. Right values: the written-out chain,
and for a large network the closed form of a small one that it equals."""

import numpy as np
import pytest

import rarequeue as rq
from engines import assert_mean, run
from models import MM1, single
from rarequeue import Exponential as Exp
from reference import chains

SMALL = rq.Network(
    [
        rq.Queue("a", arrivals=Exp(0.8), service=Exp(1.2), servers=2, routes={"b": 0.6, "c": 0.3}),
        rq.Queue("b", arrivals=Exp(0.3), service=Exp(2), routes={"a": 0.2, "c": 0.5}),
        rq.Queue("c", service=Exp(1), servers=3, routes={"c": 0.2}),
    ]
)
TILT = rq.Tilt(arrivals={"a": -0.15}, services={"b": 0.2}, routes={"c": {"c": 0.25}})


@pytest.mark.parametrize("tilt", [None, TILT])
@pytest.mark.parametrize("start", [None, {"b": 3, "c": 1}])
def test_a_network_that_fits_one_register_matches_its_chain(kernel, tilt, start):
    question = rq.Overflow(9, start=start)
    tally = run(SMALL, question, 60_000, tilt)
    assert_mean(tally.overflowed, tally.runs, chains.overflow(SMALL, question), cap=0.02)
    assert (tally.peaks.sum(), tally.peaks[9]) == (60_000, tally.overflowed.count)


def test_its_runs_are_cut_off_at_just_the_event_limit(kernel):
    tally = run(MM1, rq.Overflow(50, start={"q": 5}), 3000, event_limit=37, keep_runs=True)
    assert (tally.run_events.max(), tally.events) == (37, tally.run_events.sum())
    assert 0 < tally.cut_off.count <= np.count_nonzero(tally.run_events == 37)
    assert (tally.run_events % 2 == 1).all()


@pytest.mark.parametrize("size", [7, 40, 300])
def test_many_queues_with_a_server_for_everybody_match_one(kernel, size):
    names = [f"q{i}" for i in range(size)]
    # Wherever a customer goes on to, it leaves at the rate 1.
    queues = [
        rq.Queue(
            name,
            arrivals=Exp((1 + i % 2) / (size + size // 2)),
            service=Exp(2),
            servers="infinite",
            routes={to: 0.5 / len(names[i % 3 :: 3][:20]) for to in names[i % 3 :: 3][:20]},
        )
        for i, name in enumerate(names)
    ]
    tilt = rq.Tilt(arrivals={queue.name: -queue.arrivals.rate for queue in queues})
    tally = run(rq.Network(queues), rq.Overflow(5), 20_000, tilt, "large")
    right = chains.overflow(single(Exp(1), Exp(1), servers=5), rq.Overflow(5))
    assert_mean(tally.overflowed, tally.runs, right, cap=0.03)
