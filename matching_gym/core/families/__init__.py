"""Reward families: how rewards are drawn, and how two means are compared."""

from .bounded import Bounded
from .conjugate import Conjugate
from .family import Family
from .gaussian import Gaussian, SharpGaussian
from .sharp_bounded import SharpBounded

FAMILIES: dict[str, type[Family]] = {
    name: family for family in (Gaussian, Conjugate, Bounded) for name in family.names
}
# What a rule that `is_sharp` takes in their place.
SHARP_FAMILIES: dict[str, type[Family]] = {"gaussian": SharpGaussian, "bounded": SharpBounded}
