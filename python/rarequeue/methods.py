"""Methods as objects that hold their options. Pass one as `method=` in place of a name."""

from rarequeue._methods.asmussen_kroese import AsmussenKroese
from rarequeue._methods.base import Method
from rarequeue._methods.burst import Burst
from rarequeue._methods.conditional import Conditional
from rarequeue._methods.cross_entropy import CrossEntropy
from rarequeue._methods.crude import Crude
from rarequeue._methods.exact import Exact
from rarequeue._methods.h_transform import HTransform
from rarequeue._methods.heuristic import Heuristic
from rarequeue._methods.large_deviations import LargeDeviations
from rarequeue._methods.markov_additive import MarkovAdditive
from rarequeue._methods.multilevel import MultilevelCrossEntropy
from rarequeue._methods.piecewise import PiecewiseCrossEntropy
from rarequeue._methods.regenerative import Regenerative
from rarequeue._methods.restart import Restart
from rarequeue._methods.reversal import Reversal
from rarequeue._methods.splitting import Guided, Splitting
from rarequeue._methods.state_cross_entropy import StateCrossEntropy
from rarequeue._methods.static import Static
from rarequeue._methods.stochastic_approximation import StochasticApproximation
from rarequeue._methods.subsolution import Subsolution
from rarequeue._methods.variance_min import VarianceMin

__all__ = [
    "AsmussenKroese",
    "Burst",
    "Conditional",
    "CrossEntropy",
    "Crude",
    "Exact",
    "Guided",
    "HTransform",
    "Heuristic",
    "LargeDeviations",
    "MarkovAdditive",
    "Method",
    "MultilevelCrossEntropy",
    "PiecewiseCrossEntropy",
    "Regenerative",
    "Restart",
    "Reversal",
    "Splitting",
    "StateCrossEntropy",
    "Static",
    "StochasticApproximation",
    "Subsolution",
    "VarianceMin",
]
