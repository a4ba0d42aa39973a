"""The benchmark's frozen tasks, by track."""

from .task import SUITE_VERSION, Task
from .task import Track as Track
from .tracks import ALL_TASKS as ALL_TASKS
from .tracks import (
    ASYMPTOTIC_TASKS,
    BUDGET_TASKS,
    GAPLESS_TASKS,
    REAL_TASKS,
    STRUCTURED_TASKS,
    TASKS,
)
from .tracks import TRACKS as TRACKS

__all__ = [
    "ASYMPTOTIC_TASKS",
    "BUDGET_TASKS",
    "GAPLESS_TASKS",
    "REAL_TASKS",
    "STRUCTURED_TASKS",
    "SUITE_VERSION",
    "TASKS",
    "Task",
]
