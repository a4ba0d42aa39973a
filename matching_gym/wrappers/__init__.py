"""Wrappers for RL tooling. Each takes a single env or a vector env."""

from ..analysis.task_features import TASK_FEATURE_NAMES
from .legacy import FEATURE_NAMES, FixedBudget, PairFeatures
from .single import (
    ActionMasks,
    EvidenceShaping,
    FlatAction,
    GraphInputs,
    InstabilityShaping,
    ProgressShaping,
    SeatBySeat,
    TaskFeatures,
)

__all__ = [
    "FEATURE_NAMES",
    "TASK_FEATURE_NAMES",
    "ActionMasks",
    "EvidenceShaping",
    "FixedBudget",
    "FlatAction",
    "GraphInputs",
    "InstabilityShaping",
    "PairFeatures",
    "ProgressShaping",
    "SeatBySeat",
    "TaskFeatures",
]
