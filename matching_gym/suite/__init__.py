"""The benchmark's frozen tasks, by track."""

from typing import Any

from .budget import BUDGET_TASKS
from .gapless import GAPLESS_TASKS
from .real import ASYMPTOTIC_REAL_TASKS, REAL_TASKS
from .standard import ASYMPTOTIC_TASKS, TASKS
from .task import SUITE_VERSION, Task

__all__ = [
    "ASYMPTOTIC_TASKS",
    "BUDGET_TASKS",
    "GAPLESS_TASKS",
    "REAL_TASKS",
    "SUITE_VERSION",
    "TASKS",
    "Task",
]

TRACKS: dict[str, dict[str, Any]] = {
    "standard": TASKS,
    "real": REAL_TASKS,
    "gapless": GAPLESS_TASKS,
    "budget": BUDGET_TASKS,
}
DEFAULT_RULES = {"standard": "mixture", "real": "verify", "gapless": "verify2", "budget": "mixture"}
ALL_TASKS: dict[str, Task] = {**TASKS, **REAL_TASKS, **GAPLESS_TASKS, **BUDGET_TASKS}
TRACKS_WITH_ROUNDS = [name for name in TRACKS if any(t.rounds for t in TRACKS[name].values())]
REFERENCED_TASKS = frozenset(name for name, t in ALL_TASKS.items() if t.reference and not t.budget)
ALL_ASYMPTOTIC_TASKS = ASYMPTOTIC_TASKS | ASYMPTOTIC_REAL_TASKS
