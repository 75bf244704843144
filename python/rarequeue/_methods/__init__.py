"""The methods. Those that only run by name are in `papers`."""

import importlib
import sys
from types import ModuleType
from typing import Any


class _Moved(ModuleType):
    """Pickles of version 0.2.0 and earlier name these modules, which are now in `papers`."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        module = self.__name__.rpartition(".")[2]
        return getattr(importlib.import_module(f"{__name__}.papers.{module}"), name)


for _name in (
    "dynamic_tilts.h_transform",
    "dynamic_tilts.heuristic",
    "dynamic_tilts.subsolution",
    "dynamic_tilts.state_cross_entropy",
    "dynamic_tilts.stochastic_approximation",
    "static_tilts.multilevel",
    "static_tilts.variance_min",
    "pools.large_deviations",
    "pools.piecewise",
    "splitting.restart",
):
    sys.modules[f"{__name__}.{_name}"] = _Moved(f"{__name__}.{_name}")
