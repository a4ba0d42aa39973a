"""The frozen tasks of the gapless track. Any change to them needs a new suite version."""

import dataclasses
from typing import Any

from .real import RealTask, incomplete_lists
from .task import SUITE_VERSION, fresh, frozen


@dataclasses.dataclass(frozen=True)
class GaplessTask(RealTask):
    @property
    def env_id(self) -> str:
        return f"MatchingGapless/{self.name}-v{SUITE_VERSION}"


# The other markets have the generator's defaults, under which the arms nearly share one order.
MIXED: dict[str, Any] = {"level": 6.0, "spread": 1.6, "correlation": 0.3, "sigma": 1.2}
RATED = MIXED | {"family": "bounded", "bounds": [1, 10]}
LISTS: dict[str, Any] = {"capacities": 3, "acceptable": incomplete_lists(15, 5)}
_KIND = "correlated"

# Name, market, delta, epsilon, step limit and reference.
_TASKS: list[tuple[str, dict[str, Any], float, float, int, float]] = [
    ("plain-8x8-one", fresh(_KIND, 8, 8, **MIXED), 0.05, 1.0, 100_000, 68.7),
    ("plain-8x8-two", fresh(_KIND, 8, 8), 1e-3, 0.5, 200_000, 555),
    ("seats-24x6-two", fresh(_KIND, 24, 6, capacities=4, **MIXED), 0.05, 1.0, 200_000, 409),
    ("lists-15x5-one", fresh(_KIND, 15, 5, **LISTS), 1e-3, 0.5, 200_000, 353),
    ("ratings-9x3-two", fresh(_KIND, 9, 3, capacities=3, **RATED), 1e-3, 1.0, 200_000, 232),
    ("rounds-10x10-two", fresh(_KIND, 10, 10, **MIXED), 1e-3, 1.0, 50_000, 91.2),
    (
        "rounds-ratings-24x6-two",
        fresh(_KIND, 24, 6, capacities=4, **RATED),
        0.05,
        1.0,
        20_000,
        35.2,
    ),
    ("large-150x10-two", frozen(_KIND, 150, 10, capacities=15), 0.05, 1.0, 1_000_000, 1940),
]
GAPLESS_TASKS = {
    name: GaplessTask(
        name,
        market,
        name.endswith("two"),
        delta,
        limit,
        3000 + number,
        epsilon,
        rounds=name.startswith("rounds"),
        reference=reference,
    )
    for number, (name, market, delta, epsilon, limit, reference) in enumerate(_TASKS)
}
