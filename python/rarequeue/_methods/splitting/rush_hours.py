"""What a schedule of arrivals adds to splitting: the time of day."""

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.long_run.calendar import Day
from rarequeue._methods.overload import Overload
from rarequeue._simulation.records import Feature


def time_of_day(overload: Overload, decay: float) -> tuple[Feature, Reals]:
    """Returns the feature for the time of day, and its values: the most by which ln E h can still
    rise from each time."""
    model = overload.graph
    day = Day.of(model, model.problem.window[1])
    growths = -overload.drain(decay)
    if np.ptp(day.factors) or day.factors[0, 0] != 1:
        # A customer whose service is so many times as long has about so many times the gradient.
        powers = np.geomspace(day.factors.min(), day.factors.max() * 1.001, 4)
        rates = np.array([overload.source_rates(min(decay * p, 30)) for p in powers.tolist()])
        brought = np.array(
            [np.interp(f, powers, r) for f, r in zip(day.factors, rates.T, strict=True)]
        )
    else:
        brought = overload.source_rates(decay)[:, None]
    values = day.ahead(growths + (day.speeds * brought).sum(axis=0))
    feature = Feature(_core.FeatureKind.time_of_day, 0, day.length, values=tuple(values.tolist()))
    return feature, values
