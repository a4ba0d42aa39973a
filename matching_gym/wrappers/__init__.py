"""Wrappers for RL tooling. Each takes a single env or a vector env."""

from ..analysis.features import FEATURE_NAMES
from .single import ActionMasks, FixedBudget, FlatAction, PairFeatures, ProgressShaping

__all__ = [
    "FEATURE_NAMES",
    "ActionMasks",
    "FixedBudget",
    "FlatAction",
    "PairFeatures",
    "ProgressShaping",
]
