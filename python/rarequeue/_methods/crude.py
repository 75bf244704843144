from dataclasses import dataclass

from rarequeue._methods.base import Lab, TiltMethod, Tuned
from rarequeue._model.questions import Crossing, Overflow


@dataclass(frozen=True)
class Crude(TiltMethod):
    """Plain simulation. It needs about 1 / (value rel_error^2) runs."""

    name = "crude"
    _questions = (Overflow, Crossing)

    def _prepare(self, lab: Lab) -> Tuned:
        return Tuned(lab, lab.graph.no_tilt, None)
