from dataclasses import dataclass

from rarequeue import _core
from rarequeue._methods.base import Lab, TiltMethod


@dataclass(frozen=True)
class Crude(TiltMethod):
    """Plain simulation. It needs about 1 / (value rel_error^2) runs."""

    name = "crude"

    def _find_tilt(self, lab: Lab) -> _core.Tilt:
        return lab.graph.no_tilt
