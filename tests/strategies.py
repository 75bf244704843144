"""Random small networks."""

import numpy as np
from hypothesis import strategies as st

import rarequeue as rq


@st.composite
def markov_cases(draw, product_form=False):
    """A network of up to three queues, and a question about it."""
    size = draw(st.integers(1, 3))
    names = [f"q{i}" for i in range(size)]
    shares = st.lists(st.sampled_from([0, 0, 0.1, 0.2]), min_size=size, max_size=size)
    routing = np.array([draw(shares) for _ in names]) + 0.35 * np.eye(size, k=1)
    outside = np.array([1, *(draw(st.sampled_from([0, 0.5])) for _ in names[1:])])
    flows = np.linalg.solve(np.eye(size) - routing.T, outside)
    queues = []
    for i, name in enumerate(names):
        servers = draw(st.sampled_from([1, 1, 2, "infinite"]))
        load = draw(st.sampled_from([0.1, 0.3, 0.3, 0.45]))
        queues.append(
            rq.Queue(
                name,
                arrivals=rq.Exponential(outside[i]) if outside[i] else None,
                service=rq.Exponential(flows[i] / load / (2 if servers == 2 else 1)),
                servers=servers,
                capacity=None if product_form or not i else draw(st.sampled_from([None, 2, 5])),
                routes=dict(zip(names, routing[i], strict=True)),
            )
        )
    roomy = [queue.name for queue in queues if queue.capacity is None]
    watch = sorted({draw(st.sampled_from(roomy)), *draw(st.sets(st.sampled_from(names)))})
    if len(watch) < size - 1:
        watch = names
    options = {}
    if not product_form:
        options["start"] = draw(st.sampled_from([None, {names[-1]: 2}, {"q0": 2}]))
        options["until"] = draw(st.sampled_from(["empty", "watched-empty"]))
    return rq.Network(queues), rq.Overflow(draw(st.integers(3, 14)), watch=watch, **options)
