"""Reward families: how rewards are drawn, and how two means are compared."""

from .bounded import Bounded
from .conjugate import Conjugate
from .family import Family
from .gaussian import Gaussian

FAMILIES: dict[str, type[Family]] = {
    name: family for family in (Gaussian, Conjugate, Bounded) for name in family.names
}
