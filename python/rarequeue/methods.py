"""Methods as objects that hold their options. Pass one as `method=` in place of a name."""

from rarequeue._methods.base import Method
from rarequeue._methods.cross_entropy import CrossEntropy
from rarequeue._methods.crude import Crude
from rarequeue._methods.multilevel import MultilevelCrossEntropy
from rarequeue._methods.static import Static
from rarequeue._methods.variance_min import VarianceMin

__all__ = ["CrossEntropy", "Crude", "Method", "MultilevelCrossEntropy", "Static", "VarianceMin"]
