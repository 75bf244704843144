"""The extension refuses bad input itself, and can be stopped."""

import math
import os
import signal
import threading

import pytest

import rarequeue as rq
from models import MM1
from rarequeue import _core
from rarequeue._model.problem import Problem
from rarequeue._simulation.graph import Graph

LAW = _core.gamma(1, 1)
GRAPH = Graph(MM1)
CYCLE = GRAPH.cycle(Problem(MM1, rq.Overflow(5)))


def run(tilt=GRAPH.no_tilt, cycle=CYCLE, progress=None, **settings):
    request = _core.Request()
    for name, value in {"runs": 10, **settings}.items():
        setattr(request, name, value)
    return _core.run_batch(GRAPH.core, tilt, cycle, request, progress)


def from_state(state, watched=(True,), level=5):
    return run(cycle=_core.Cycle(_core.Start.at_states([state]), list(watched), level, False))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: _core.gamma(math.nan, 1), "shape"),
        (lambda: _core.uniform(2, 1), "low < high"),
        (lambda: _core.discrete([]), "values"),
        (lambda: _core.coxian([1, 2], []), "fewer"),
        (lambda: _core.hyperexponential([0.0], [1]), "positive"),
        (lambda: LAW.tilted(1), "family"),
        (lambda: _core.Network([], []), "needs a queue"),
        (lambda: _core.Network([(LAW, 1, 1, [(7, 1.0)])], [(LAW, 0)]), "no queue"),
        (lambda: _core.Network([(LAW, 1, 1, [(-1, 1.0)])], [(LAW, 3)]), "no queue"),
        (lambda: _core.Network([(None, 1, 1, [(-1, 1.0)])], [(LAW, 0)]), "needs a law"),
        (lambda: _core.Network([(LAW, 0.5, 1, [(-1, 1.0)])], [(LAW, 0)]), "whole"),
        (lambda: run(tilt=_core.Tilt([0], [1, 1])), "one theta per node"),
        (lambda: run(tilt=_core.Tilt([math.inf, 0], [1, 1])), "family"),
        (lambda: run(tilt=_core.Tilt([0, 0], [0, 1])), "every route"),
        (lambda: from_state([0]), "start with a customer"),
        (lambda: from_state([0, 1]), "no queue"),
        (lambda: from_state([5]), "above the start"),
        (lambda: from_state([1], watched=()), "watched"),
        (lambda: run(tilt=_core.Tilt.table(GRAPH.core, [1, 1], [1])), "a rate per row"),
        (lambda: run(tilt=_core.Tilt.table(GRAPH.core, [1, 0], [0])), "every rate"),
        (lambda: run(tilt=_core.Tilt.blend(GRAPH.core, [1, 1], [], [0])), "slope per queue"),
        (lambda: run(tilt=_core.Tilt.table(GRAPH.core, [1, 1], [0]), statistics=True), "path"),
        (lambda: _core.ProductForm([(2, 1, False, 0), (1, 1, True, 0)], 3), "stable"),
        (lambda: _core.ProductForm([(0, 1, True, 0)], 3), "traffic"),
        (lambda: _core.Sweeps([0, 1], [4], [0.5], [1]), "compressed rows"),
        (lambda: run(threads=0), "threads"),
        (lambda: run(event_limit=0), "event limit"),
        (lambda: run(kernel="mmx"), "portable"),
    ],
)
def test_bad_arguments_raise(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_an_endless_batch(threads):
    def interrupt(_runs):
        threading.Thread(target=os.kill, args=(os.getpid(), signal.SIGINT)).start()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(runs=10**15, threads=threads, progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, previous)


def test_the_time_limit_returns_whole_blocks():
    tally = run(runs=10**15, threads=2, seconds=0.05)
    assert tally.runs < 10**15
    assert tally.runs % 8192 == 0


def test_the_gil_is_released():
    # The batch can end only once the main thread has run while it was in the core.
    inside, seen, endings = threading.Event(), threading.Event(), []

    def progress(_runs):
        inside.set()
        if seen.is_set():
            raise StopIteration

    def endless():
        try:
            run(runs=10**15, progress=progress)
        except StopIteration as ending:
            endings.append(ending)

    worker = threading.Thread(target=endless)
    worker.start()
    inside.wait()
    seen.set()
    worker.join()
    assert len(endings) == 1
