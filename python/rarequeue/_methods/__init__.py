"""The methods. Those that only run by name are in `papers`."""

import importlib
import sys
from types import ModuleType
from typing import Any


class _Moved(ModuleType):
    """Stands for a moved module, which the pickles of version 0.2.0 and earlier still name."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        earlier = self.__name__.removeprefix(f"{__name__}.")
        module = f"{__name__}.{_NEW_FOLDERS[earlier]}.{earlier.partition('.')[2]}"
        return getattr(importlib.import_module(module), name)


_NEW_FOLDERS = {
    "dynamic_tilts.h_transform": "papers",
    "dynamic_tilts.heuristic": "papers",
    "dynamic_tilts.subsolution": "papers",
    "dynamic_tilts.state_cross_entropy": "papers",
    "dynamic_tilts.stochastic_approximation": "papers",
    "static_tilts.multilevel": "papers",
    "static_tilts.variance_min": "papers",
    "pools.conditional": "infinite_server",
    "pools.large_deviations": "papers",
    "pools.piecewise": "papers",
    "splitting.restart": "papers",
}
for _name in _NEW_FOLDERS:
    sys.modules[f"{__name__}.{_name}"] = _Moved(f"{__name__}.{_name}")
