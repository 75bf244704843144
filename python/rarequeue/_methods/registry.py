"""The methods by name. Each is imported on first use, so that a command starts quickly."""

import importlib
from collections.abc import Iterator, Mapping

from rarequeue._methods.base import Method

_PLACES = {
    "exact": "exact.exact.Exact",
    "reversal": "dynamic_tilts.reversal.Reversal",
    "ce": "static_tilts.cross_entropy.CrossEntropy",
    "variance-min": "papers.variance_min.VarianceMin",
    "multilevel-ce": "papers.multilevel.MultilevelCrossEntropy",
    "static": "static_tilts.static.Static",
    "map": "dynamic_tilts.markov_additive.MarkovAdditive",
    "h-transform": "papers.h_transform.HTransform",
    "heuristic": "papers.heuristic.Heuristic",
    "subsolution": "papers.subsolution.Subsolution",
    "switching": "dynamic_tilts.switching.Switching",
    "guided": "splitting.splitting.Guided",
    "splitting": "splitting.splitting.Splitting",
    "product-form": "splitting.product_form.ProductForm",
    "twisting": "twisting.twisting.Twisting",
    "state-ce": "papers.state_cross_entropy.StateCrossEntropy",
    "stochastic-approximation": "papers.stochastic_approximation.StochasticApproximation",
    "conditional": "infinite_server.conditional.Conditional",
    "large-deviations": "papers.large_deviations.LargeDeviations",
    "piecewise-ce": "papers.piecewise.PiecewiseCrossEntropy",
    "regenerative": "regenerative.Regenerative",
    "restart": "papers.restart.Restart",
    "burst": "long_memory.burst.Burst",
    "asmussen-kroese": "asmussen_kroese.AsmussenKroese",
    "crude": "crude.Crude",
}


class _Methods(Mapping[str, type[Method]]):
    def __getitem__(self, name: str) -> type[Method]:
        module, kind = _PLACES[name].rsplit(".", 1)
        return getattr(importlib.import_module(f"rarequeue._methods.{module}"), kind)

    def __iter__(self) -> Iterator[str]:
        return iter(_PLACES)

    def __len__(self) -> int:
        return len(_PLACES)


METHODS = _Methods()
