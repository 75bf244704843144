"""The methods by name."""

from rarequeue._methods.base import Method
from rarequeue._methods.cross_entropy import CrossEntropy
from rarequeue._methods.crude import Crude
from rarequeue._methods.multilevel import MultilevelCrossEntropy
from rarequeue._methods.static import Static
from rarequeue._methods.variance_min import VarianceMin

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (CrossEntropy, VarianceMin, MultilevelCrossEntropy, Static, Crude)
}
