"""The methods by name. Each is imported on first use, so that a command starts quickly."""

import importlib
from collections.abc import Iterator, Mapping

from rarequeue._methods.base import Method

_PLACES = {
    "exact": "exact.Exact",
    "reversal": "reversal.Reversal",
    "ce": "cross_entropy.CrossEntropy",
    "variance-min": "variance_min.VarianceMin",
    "multilevel-ce": "multilevel.MultilevelCrossEntropy",
    "static": "static.Static",
    "map": "markov_additive.MarkovAdditive",
    "h-transform": "h_transform.HTransform",
    "heuristic": "heuristic.Heuristic",
    "subsolution": "subsolution.Subsolution",
    "guided": "splitting.Guided",
    "splitting": "splitting.Splitting",
    "state-ce": "state_cross_entropy.StateCrossEntropy",
    "stochastic-approximation": "stochastic_approximation.StochasticApproximation",
    "conditional": "conditional.Conditional",
    "large-deviations": "large_deviations.LargeDeviations",
    "piecewise-ce": "piecewise.PiecewiseCrossEntropy",
    "regenerative": "regenerative.Regenerative",
    "restart": "restart.Restart",
    "burst": "burst.Burst",
    "asmussen-kroese": "asmussen_kroese.AsmussenKroese",
    "crude": "crude.Crude",
}


class _Methods(Mapping[str, type[Method]]):
    def __getitem__(self, name: str) -> type[Method]:
        module, kind = _PLACES[name].split(".")
        return getattr(importlib.import_module(f"rarequeue._methods.{module}"), kind)

    def __iter__(self) -> Iterator[str]:
        return iter(_PLACES)

    def __len__(self) -> int:
        return len(_PLACES)


METHODS = _Methods()
