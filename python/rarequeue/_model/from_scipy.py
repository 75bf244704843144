"""Frozen SciPy distributions as laws."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rarequeue._checks import InputError, shown
from rarequeue._model import distributions as laws

_NAMES = "expon, erlang, gamma, uniform, lomax, lognorm and weibull_min"


def as_law(given: Any) -> Any:
    """Converts a frozen SciPy distribution to a law, and returns anything else unchanged."""
    family = getattr(given, "dist", None)
    if not type(family).__module__.startswith("scipy.stats") or family is None:
        return given
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0, "scale": 1, **dict(zip(names, given.args, strict=False)), **given.kwds}
    for name, value in values.items():
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "iuf":
            raise InputError(
                f"SciPy's {family.name} has {name}={shown(value)}. Give one number, for one law."
            )
        values[name] = np.asarray(value).item()
    shape, loc, scale = values[names[0]], values["loc"], values["scale"]
    if family.name == "uniform":
        return laws.Uniform(loc, loc + scale)
    makers: dict[str, Callable[[], laws.Distribution]] = {
        "expon": lambda: laws.Exponential(mean=scale),
        "erlang": lambda: laws.Erlang(shape, shape * scale),
        "gamma": lambda: laws.Gamma(shape, shape * scale),
        "lomax": lambda: laws.Lomax(shape, scale),
        "lognorm": lambda: from_log_moments(math.log(scale), shape),
        "weibull_min": lambda: laws.Weibull(shape, scale),
    }
    if family.name not in makers:
        raise InputError(
            f"SciPy's {family.name} matches no law here. Give one of {_NAMES}, or an Empirical "
            "law of its draws."
        )
    if not (loc == 0 and np.isfinite(given.median()).all()):
        raise InputError(
            f"SciPy's {family.name} has the parameters {values}. Give valid ones with loc=0: only "
            "a uniform law can be shifted."
        )
    return makers[family.name]()


def from_log_moments(centre: float, spread: float) -> laws.Lognormal:
    """Returns the lognormal law whose logarithm has that mean and standard deviation."""
    mean = math.exp(min(centre + spread**2 / 2, 300))
    return laws.Lognormal(mean, mean * math.sqrt(math.expm1(min(spread**2, 300))))
