"""The frozen tasks of the budget track. Any change to them needs a new suite version."""

import dataclasses
from typing import Any

from .gapless import LISTS, MIXED, RATED
from .real import RealTask
from .standard import PAPER_MEANS
from .task import SUITE_VERSION, fresh


@dataclasses.dataclass(frozen=True)
class BudgetTask(RealTask):
    """`reference` is the mean instability that `uniform` leaves. `epsilon` only guides agents."""

    budget: int = 1

    @property
    def env_id(self) -> str:
        return f"MatchingBudgetTrack/{self.name}-v{SUITE_VERSION}"

    @property
    def env_arguments(self) -> dict[str, Any]:
        return super().env_arguments | {"budget": self.budget, "rounds": self.rounds}


_EVEN: dict[str, Any] = {"spread": 1.27, "correlation": 0.5}  # popularity and fit of 0.9 each
_KIND = "correlated"

# Name, market, budget and reference.
_TASKS: list[tuple[str, dict[str, Any], int, float]] = [
    ("budget-5x5-two", fresh(_KIND, 5, 5, **_EVEN), 40, 0.585),
    ("budget-paper-5x5-two", fresh("random", 5, 5, means=PAPER_MEANS), 40, 0.423),
    ("budget-8x8-one", fresh(_KIND, 8, 8, **MIXED), 100, 0.887),
    ("budget-10x10-two", fresh(_KIND, 10, 10), 300, 0.66),
    ("budget-lists-15x5-one", fresh(_KIND, 15, 5, **LISTS), 100, 0.499),
    ("budget-ratings-24x6-two", fresh(_KIND, 24, 6, capacities=4, **RATED), 400, 1.3),
    ("budget-rounds-8x8-two", fresh(_KIND, 8, 8, **_EVEN), 20, 0.689),
    ("budget-rounds-24x6-two", fresh(_KIND, 24, 6, capacities=4, **MIXED), 15, 1.34),
]
BUDGET_TASKS = {
    name: BudgetTask(
        name,
        market,
        name.endswith("two"),
        1e-3,
        budget,
        4000 + number,
        epsilon=0.5,
        rounds="rounds" in name,
        reference=reference,
        budget=budget,
    )
    for number, (name, market, budget, reference) in enumerate(_TASKS)
}
