"""The frozen tasks of the real-market track. Any change to them needs a new suite version."""

import dataclasses
from typing import Any

from .task import SUITE_VERSION, Task, fresh, frozen, given


@dataclasses.dataclass(frozen=True)
class RealTask(Task):
    """`reference` stands in where no floor is known, as docs/reference/benchmark.md says."""

    epsilon: float = 0.0
    goal: str = "stable"
    rounds: bool = False
    reference: float | None = None

    @property
    def env_id(self) -> str:
        return f"MatchingReal/{self.name}-v{SUITE_VERSION}"

    @property
    def env_arguments(self) -> dict[str, Any]:
        return super().env_arguments | {"epsilon": self.epsilon, "goal": self.goal}


def incomplete_lists(players: int, arms: int) -> list[list[bool]]:
    """Acceptable pairs that leave out about a third."""
    return [[(i * i + 2 * k + i * k) % 3 != 1 for k in range(arms)] for i in range(players)]


_RATED: dict[str, Any] = {"family": "bounded", "bounds": [1, 10], "sigma": 1.5}
_TIED = given(
    [[3, 3, 1, 2], [3, 2, 2, 1], [2, 2, 2, 3], [3, 1, 3, 3], [1, 3, 2, 2]],
    [[2, 3, 1, 3], [2, 1, 3, 3], [3, 1, 2, 1], [1, 3, 2, 2], [3, 2, 2, 1]],
)
_PLAYERS_BEST: dict[str, Any] = {"goal": "player-optimal"}
_ROUNDS: dict[str, Any] = {"rounds": True}

# Name, market, step limit, and other settings.
_TASKS: list[tuple[str, dict[str, Any], int, dict[str, Any]]] = [
    ("seats-12x3-one", frozen("random", 12, 3, gap=0.7, capacities=[5, 4, 2]), 100_000, {}),
    ("seats-10x4-two", frozen("random", 10, 4, gap=0.7, capacities=[3, 0, 4, 2]), 100_000, {}),
    (
        "lists-8x8-one",
        fresh("random", 8, 8, gap=0.7, acceptable=incomplete_lists(8, 8)),
        100_000,
        {},
    ),
    (
        "lists-9x4-two",
        frozen("random", 9, 4, gap=0.7, capacities=2, acceptable=incomplete_lists(9, 4)),
        100_000,
        {},
    ),
    ("ratings-4x5-one", fresh("random", 4, 5, gap=1.0, **_RATED), 100_000, {"reference": 437}),
    (
        "ratings-6x3-two",
        frozen("random", 6, 3, gap=1.0, capacities=2, **_RATED),
        100_000,
        {"reference": 857},
    ),
    ("ties-5x4-two", _TIED, 100_000, {"epsilon": 0.5}),
    (
        "optimal-6x6-one",
        fresh("random", 6, 6, gap=1.0),
        100_000,
        _PLAYERS_BEST | {"reference": 115},
    ),
    (
        "optimal-5x5-two",
        frozen("random", 5, 5, gap=1.0),
        100_000,
        _PLAYERS_BEST | {"reference": 125},
    ),
    ("rounds-6x6-two", frozen("serial", 6, 6, gap=0.7), 20_000, _ROUNDS),
    ("rounds-12x4-one", frozen("random", 12, 4, gap=0.7, capacities=3), 20_000, _ROUNDS),
    ("large-300x6-one", frozen("serial", 300, 6, gap=2.0, capacities=50), 500_000, {}),
]
REAL_TASKS = {
    name: RealTask(name, market, name.endswith("two"), 1e-3, limit, 2000 + number, **settings)
    for number, (name, market, limit, settings) in enumerate(_TASKS)
}
ASYMPTOTIC_REAL_TASKS = {"seats-10x4-two", "lists-8x8-one", "ties-5x4-two", "rounds-12x4-one"}
