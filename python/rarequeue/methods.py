"""Methods as objects that hold their options. Pass one as `method=` in place of a name."""

from rarequeue._methods.asmussen_kroese import AsmussenKroese
from rarequeue._methods.base import Method
from rarequeue._methods.crude import Crude
from rarequeue._methods.dynamic_tilts.markov_additive import MarkovAdditive
from rarequeue._methods.dynamic_tilts.reversal import Reversal
from rarequeue._methods.dynamic_tilts.switching import Switching
from rarequeue._methods.exact.exact import Exact
from rarequeue._methods.infinite_server.conditional import Conditional
from rarequeue._methods.long_memory.burst import Burst
from rarequeue._methods.papers.h_transform import HTransform
from rarequeue._methods.papers.heuristic import Heuristic
from rarequeue._methods.papers.large_deviations import LargeDeviations
from rarequeue._methods.papers.multilevel import MultilevelCrossEntropy
from rarequeue._methods.papers.piecewise import PiecewiseCrossEntropy
from rarequeue._methods.papers.restart import Restart
from rarequeue._methods.papers.state_cross_entropy import StateCrossEntropy
from rarequeue._methods.papers.stochastic_approximation import StochasticApproximation
from rarequeue._methods.papers.subsolution import Subsolution
from rarequeue._methods.papers.variance_min import VarianceMin
from rarequeue._methods.regenerative import Regenerative
from rarequeue._methods.splitting.product_form import ProductForm
from rarequeue._methods.splitting.splitting import Guided, Splitting
from rarequeue._methods.static_tilts.cross_entropy import CrossEntropy
from rarequeue._methods.static_tilts.static import Static
from rarequeue._methods.twisting.twisting import Twisting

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
    "ProductForm",
    "Regenerative",
    "Restart",
    "Reversal",
    "Splitting",
    "StateCrossEntropy",
    "Static",
    "StochasticApproximation",
    "Subsolution",
    "Switching",
    "Twisting",
    "VarianceMin",
]
