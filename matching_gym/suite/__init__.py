"""The benchmark's frozen tasks, by track."""

from typing import Any

from .real import ASYMPTOTIC_REAL_TASKS, REAL_TASKS
from .standard import ASYMPTOTIC_TASKS, TASKS
from .task import SUITE_VERSION, Task

__all__ = ["ASYMPTOTIC_TASKS", "REAL_TASKS", "SUITE_VERSION", "TASKS", "Task"]

TRACKS: dict[str, dict[str, Any]] = {"standard": TASKS, "real": REAL_TASKS}
ALL_TASKS: dict[str, Task] = {**TASKS, **REAL_TASKS}
DEFAULT_RULES = {"standard": "mixture", "real": "verify"}
REFERENCED_TASKS = frozenset(name for name, task in REAL_TASKS.items() if task.reference)
ALL_ASYMPTOTIC_TASKS = ASYMPTOTIC_TASKS | ASYMPTOTIC_REAL_TASKS
