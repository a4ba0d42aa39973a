"""The benchmark's frozen tasks, by track."""

from .task import SUITE_VERSION, Task, Track
from .tracks import (
    ALL_TASKS,
    ASYMPTOTIC_TASKS,
    BUDGET_TASKS,
    GAPLESS_TASKS,
    REAL_TASKS,
    TASKS,
    TRACKS,
)

__all__ = [
    "ALL_TASKS",
    "ASYMPTOTIC_TASKS",
    "BUDGET_TASKS",
    "GAPLESS_TASKS",
    "REAL_TASKS",
    "SUITE_VERSION",
    "TASKS",
    "TRACKS",
    "Task",
    "Track",
]
