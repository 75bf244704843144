"""What a plot shows, read from its figure."""

from dataclasses import replace

import numpy as np

import rarequeue as rq
from models import example, single


def test_an_axis_has_its_quantity_and_unit():
    network = single("300/h", "4 min", servers=24)
    swept = rq.sweep(network, rq.Percentile(99), {"arrivals.rate": ["200/h", "300/h"]})
    sized = rq.size(network, rq.Mean("wait"), vary="service.mean", target="20 s")
    figure = rq.plot(rq.Sweep.from_json(swept.to_json()), sized)
    assert [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes] == [
        ("arrivals.rate (per h)", "p99 delay (s)"),
        ("service.mean (min)", "mean wait (s)"),
    ]


def test_a_point_in_doubt_is_marked_and_does_not_set_the_scale():
    swept = rq.sweep(single("8/s", "1 s"), rq.Tail(30), {"servers": [7, 12, 10, 10, 11]})
    *points, last = swept.points
    wild = replace(last, estimate=replace(last.estimate, log10=-200.0, reliable=False))
    (axes,) = rq.plot(replace(swept, points=(*points, wild))).axes
    drawn = {line.get_marker(): list(line.get_xdata()) for line in axes.lines}
    assert drawn == {".": [10, 12], "x": [11], "s": [7]}
    assert axes.get_ylim()[0] > -10
    assert "× is not reliable; ■ has no answer" in axes.get_title()


def test_a_path_does_not_zigzag():
    path = rq.typical_path(example("tandem"), rq.Overflow(25), seed=1)
    for contents in path.contents.values():
        assert np.abs(np.diff(contents)).sum() < 1.3 * np.ptp(contents)
