"""What a benchmark task is, and a track of them."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, Literal, cast

SUITE_VERSION = 1


@dataclasses.dataclass(frozen=True)
class Task:
    """A market or generator with its settings. Episode n is episode n of `seed`.

    Example:
        >>> from matching_gym.suite import TASKS
        >>> task = TASKS["serial-two"]
        >>> task.env_id, task.delta
        ('MatchingSuite/serial-two-v1', 0.001)
    """

    name: str
    market: str | dict[str, Any]
    two_sided: bool
    delta: float
    step_limit: int
    seed: int
    # The standard track's tasks all have these values, and other tracks make them fields.
    epsilon, goal, rounds, reference = 0.0, "stable", False, cast(float | None, None)
    budget = cast(int | None, None)
    _namespace = "MatchingSuite"

    @property
    def env_id(self) -> str:
        return f"{self._namespace}/{self.name}-v{SUITE_VERSION}"

    @property
    def env_arguments(self) -> dict[str, Any]:
        return {"market": self.market, "two_sided": self.two_sided, "delta": self.delta}


@dataclasses.dataclass(frozen=True)
class RealTask(Task):
    """`reference` stands in where no floor is known, as docs/reference/benchmark.md says."""

    epsilon: float = 0.0
    goal: str = "stable"
    rounds: bool = False
    reference: float | None = None
    _namespace = "MatchingReal"

    @property
    def env_arguments(self) -> dict[str, Any]:
        return super().env_arguments | {"epsilon": self.epsilon, "goal": self.goal}


@dataclasses.dataclass(frozen=True)
class GaplessTask(RealTask):
    _namespace = "MatchingGapless"


@dataclasses.dataclass(frozen=True)
class BudgetTask(RealTask):
    """`reference` is the mean instability that `uniform` leaves. `epsilon` only guides agents."""

    budget: int = 1
    _namespace = "MatchingBudgetTrack"

    @property
    def env_arguments(self) -> dict[str, Any]:
        return super().env_arguments | {"budget": self.budget, "rounds": self.rounds}


@dataclasses.dataclass(frozen=True)
class StructuredTask(BudgetTask):
    _namespace = "MatchingStructured"


@dataclasses.dataclass(frozen=True, eq=False)
class Track(Mapping[str, Task]):
    """Tasks that get one score together. It maps their names to them."""

    tasks: Mapping[str, Task]
    stopping: str  # unless a run chooses another
    measure: Literal["samples", "instability"] = "samples"  # the column of results that is scored
    asymptotic: frozenset[str] = frozenset()  # tasks with several answers in some episodes or all
    ids_name_stop: bool = True  # otherwise its env ids leave `stopping` to the env's default

    def __getitem__(self, name: str) -> Task:
        return self.tasks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.tasks)

    def __len__(self) -> int:
        return len(self.tasks)

    @property
    def has_rounds(self) -> bool:
        return any(task.rounds for task in self.values())

    @property
    def referenced(self) -> set[str]:
        """The tasks whose reference stands in for a floor. A budget has no floor to replace."""
        return {name for name, task in self.items() if task.reference and not task.budget}
