"""The benchmark's tracks and their frozen tasks. Any change to a task needs a new suite version."""

from typing import Any, TypeVar

from .task import BudgetTask, GaplessTask, RealTask, StructuredTask, Task, Track

PAPER_MEANS = (7.0, 5.0, 3.5, 2.5, 2.0)  # by rank, in the paper's three markets

_Arguments = dict[str, Any]
_T = TypeVar("_T", bound=Task)


def _fresh(kind: str, players: int, arms: int, **options: object) -> _Arguments:
    """A new market for each episode."""
    return {"kind": kind, "players": players, "arms": arms, **options}


def _frozen(kind: str, players: int, arms: int, **options: object) -> _Arguments:
    """One market for all episodes: the generator's draw 0."""
    return _fresh(kind, players, arms, seed=0, **options)


def _given(player_means: object, arm_means: object, family: str = "gaussian") -> _Arguments:
    means = {"player_means": player_means, "arm_means": arm_means}
    return {"format": "matching-gym/market", "version": 1, "family": family, "sigma": 1.0, **means}


def _incomplete_lists(players: int, arms: int) -> list[list[bool]]:
    """Acceptable pairs that leave out about a third."""
    return [[(i * i + 2 * k + i * k) % 3 != 1 for k in range(arms)] for i in range(players)]


def _task(
    name: str, market: object, step_limit: int = 100_000, delta: float = 1e-3, **more: object
) -> _Arguments:
    """The name says how many sides learn, and whether the steps are rounds."""
    told = {"two_sided": name.endswith("two")} | ({"rounds": True} if "rounds" in name else {})
    return {"name": name, "market": market, "step_limit": step_limit, "delta": delta} | told | more


def _numbered(kind: type[_T], first_seed: int, tasks: list[_Arguments]) -> dict[str, _T]:
    return {task["name"]: kind(**task, seed=seed) for seed, task in enumerate(tasks, first_seed)}


_TOY = [[4, 1], [1, 2]]
_BEST_ARM = [[0.3, 0.21, 0.2, 0.19, 0.18]]
# Each side's order is the other's reversed, so every cyclic shift is stable.
_CYCLE = [[(i - k - 1) % 4 for k in range(4)] for i in range(4)]
_STANDARD = [
    _task("distinct-two", "distinct", 5_000),
    _task("serial-one", "serial", 10_000),
    _task("serial-two", "serial", 10_000),
    _task("spc-one", "spc", 10_000),
    _task("spc-two", "spc", 10_000),
    _task("toy-2x2-two", _given(_TOY, _TOY), 1_000),
    _task("random-5x5-one", _fresh("random", 5, 5, means=PAPER_MEANS), 20_000),
    _task("random-5x5-two", _fresh("random", 5, 5, means=PAPER_MEANS), 20_000),
    _task("hard-5x5-one", _frozen("serial", 5, 5, gap=0.15), 200_000),
    _task("hard-4x4-two", _frozen("alpha", 4, 4, gap=0.15), 200_000),
    _task("strict-5x5-two", _frozen("unique", 5, 5, gap=0.7), 50_000, 1e-9),
    _task("bernoulli-1x5-one", _given(_BEST_ARM, _BEST_ARM, "bernoulli"), 200_000, 0.1),
    _task("bernoulli-4x4-two", _fresh("unique", 4, 4, gap=0.15, family="bernoulli"), 200_000, 0.01),
    _task("poisson-4x4-one", _frozen("serial", 4, 4, gap=1.0, family="poisson"), 50_000, 0.01),
    _task("poisson-5x5-two", _frozen("spc", 5, 5, gap=1.0, family="poisson"), delta=0.01),
    _task("exponential-3x4-one", _frozen("random", 3, 4, family="exponential"), delta=0.01),
    _task("exponential-4x4-two", _frozen("alpha", 4, 4, family="exponential"), 200_000, 0.01),
    _task("wide-3x10-one", _fresh("random", 3, 10, gap=0.5)),
    _task("tall-10x4-two", _frozen("random", 10, 4, gap=0.5)),
    _task("cyclic-4x4-two", _given(_CYCLE, [[3 - mean for mean in row] for row in _CYCLE]), 20_000),
    _task("random-10x10-one", _fresh("random", 10, 10, gap=0.7)),
    _task("random-10x10-two", _frozen("random", 10, 10, gap=0.7)),
    _task("random-20x20-two", _frozen("random", 20, 20, gap=1.0), 200_000),
    _task("serial-30x30-one", _frozen("serial", 30, 30, gap=1.0), 500_000),
]
TASKS = _numbered(Task, 1000, _STANDARD)
ASYMPTOTIC_TASKS = frozenset(
    "random-5x5-one random-5x5-two cyclic-4x4-two random-10x10-one random-10x10-two "
    "random-20x20-two wide-3x10-one".split()
)

_RATINGS = {"family": "bounded", "bounds": [1, 10]}
_RATINGS_4X5 = _fresh("random", 4, 5, gap=1.0, **_RATINGS, sigma=1.5)
_RATINGS_6X3 = _frozen("random", 6, 3, gap=1.0, capacities=2, **_RATINGS, sigma=1.5)
_LISTS_9X4 = _frozen("random", 9, 4, gap=0.7, capacities=2, acceptable=_incomplete_lists(9, 4))
_TIED = _given(
    [[3, 3, 1, 2], [3, 2, 2, 1], [2, 2, 2, 3], [3, 1, 3, 3], [1, 3, 2, 2]],
    [[2, 3, 1, 3], [2, 1, 3, 3], [3, 1, 2, 1], [1, 3, 2, 2], [3, 2, 2, 1]],
)
_PLAYERS_BEST = "player-optimal"
_REAL = [
    _task("seats-12x3-one", _frozen("random", 12, 3, gap=0.7, capacities=[5, 4, 2])),
    _task("seats-10x4-two", _frozen("random", 10, 4, gap=0.7, capacities=[3, 0, 4, 2])),
    _task("lists-8x8-one", _fresh("random", 8, 8, gap=0.7, acceptable=_incomplete_lists(8, 8))),
    _task("lists-9x4-two", _LISTS_9X4),
    _task("ratings-4x5-one", _RATINGS_4X5, reference=437),
    _task("ratings-6x3-two", _RATINGS_6X3, reference=857),
    _task("ties-5x4-two", _TIED, epsilon=0.5),
    _task("optimal-6x6-one", _fresh("random", 6, 6, gap=1.0), goal=_PLAYERS_BEST, reference=115),
    _task("optimal-5x5-two", _frozen("random", 5, 5, gap=1.0), goal=_PLAYERS_BEST, reference=125),
    _task("rounds-6x6-two", _frozen("serial", 6, 6, gap=0.7), 20_000),
    _task("rounds-12x4-one", _frozen("random", 12, 4, gap=0.7, capacities=3), 20_000),
    _task("large-300x6-one", _frozen("serial", 300, 6, gap=2.0, capacities=50), 500_000),
]
REAL_TASKS = _numbered(RealTask, 2000, _REAL)
_ASYMPTOTIC_REAL = frozenset({"seats-10x4-two", "lists-8x8-one", "ties-5x4-two", "rounds-12x4-one"})

# Markets without these have the generator's defaults, under which the arms nearly share one order.
_MIXED = {"level": 6.0, "spread": 1.6, "correlation": 0.3, "sigma": 1.2}
_MIXED_8X8 = _fresh("correlated", 8, 8, **_MIXED)
_MIXED_10X10 = _fresh("correlated", 10, 10, **_MIXED)
_SEATS_24X6 = _fresh("correlated", 24, 6, capacities=4, **_MIXED)
_RATINGS_9X3 = _fresh("correlated", 9, 3, capacities=3, **_MIXED, **_RATINGS)
_LISTS_15X5 = _fresh("correlated", 15, 5, capacities=3, acceptable=_incomplete_lists(15, 5))
_LARGE = _frozen("correlated", 150, 10, capacities=15)
_RATINGS_24X6 = _SEATS_24X6 | _RATINGS
_GAPLESS = [
    _task("plain-8x8-one", _MIXED_8X8, 100_000, 0.05, epsilon=1.0, reference=68.7),
    _task("plain-8x8-two", _fresh("correlated", 8, 8), 200_000, epsilon=0.5, reference=555),
    _task("seats-24x6-two", _SEATS_24X6, 200_000, 0.05, epsilon=1.0, reference=409),
    _task("lists-15x5-one", _LISTS_15X5, 200_000, epsilon=0.5, reference=353),
    _task("ratings-9x3-two", _RATINGS_9X3, 200_000, epsilon=1.0, reference=232),
    _task("rounds-10x10-two", _MIXED_10X10, 50_000, epsilon=1.0, reference=91.2),
    _task("rounds-ratings-24x6-two", _RATINGS_24X6, 20_000, 0.05, epsilon=1.0, reference=35.2),
    _task("large-150x10-two", _LARGE, 1_000_000, 0.05, epsilon=1.0, reference=1940),
]
GAPLESS_TASKS = _numbered(GaplessTask, 3000, _GAPLESS)


def _on_budget(name: str, market: _Arguments, budget: int, reference: float) -> _Arguments:
    return _task(name, market, step_limit=budget, budget=budget, epsilon=0.5, reference=reference)


_EVEN = {"spread": 1.27, "correlation": 0.5}  # popularity and fit of 0.9 each
_BUDGET = [
    _on_budget("budget-5x5-two", _fresh("correlated", 5, 5, **_EVEN), 40, 0.585),
    _on_budget("budget-paper-5x5-two", _fresh("random", 5, 5, means=PAPER_MEANS), 40, 0.423),
    _on_budget("budget-8x8-one", _MIXED_8X8, 100, 0.887),
    _on_budget("budget-10x10-two", _fresh("correlated", 10, 10), 300, 0.66),
    _on_budget("budget-lists-15x5-one", _LISTS_15X5, 100, 0.499),
    _on_budget("budget-ratings-24x6-two", _RATINGS_24X6, 400, 1.3),
    _on_budget("budget-rounds-8x8-two", _fresh("correlated", 8, 8, **_EVEN), 20, 0.689),
    _on_budget("budget-rounds-24x6-two", _SEATS_24X6, 15, 1.34),
]
BUDGET_TASKS = _numbered(BudgetTask, 4000, _BUDGET)

_CAMPS_24X6 = _fresh("camps", 24, 6, capacities=4)
_FACTORS_16X8 = _fresh("factors", 16, 8, capacities=2)
_CAMPS_20X10 = _fresh("camps", 20, 10, capacities=2)
_RATED_FACTORS = _FACTORS_16X8 | _RATINGS | {"level": 5.5, "sigma": 1.3}
_PARTLY_HINTED = _fresh("factors", 36, 9, capacities=4, hints=[0.5, 0.9], hinted=0.4)
_STRUCTURED = [
    _on_budget("camps-24x6-two", _CAMPS_24X6, 96, 2.76),
    _on_budget("factors-16x8-two", _FACTORS_16X8, 96, 2.19),
    _on_budget("camps-40x10-two", _fresh("camps", 40, 10, capacities=4), 280, 3.12),
    _on_budget("camps-rounds-20x10-one", _CAMPS_20X10, 4, 3.31),
    _on_budget("factors-ratings-rounds-16x8-two", _RATED_FACTORS, 8, 1.7),
    _on_budget("good-hints-factors-12x12-two", _fresh("factors", 12, 12, hints=0.8), 72, 2.49),
    _on_budget("useless-hints-camps-24x6-two", _CAMPS_24X6 | {"hints": 0.0}, 96, 2.78),
    _on_budget("partial-hints-factors-rounds-36x9-two", _PARTLY_HINTED, 5, 2.6),
]
STRUCTURED_TASKS = _numbered(StructuredTask, 5000, _STRUCTURED)

TRACKS = {
    "standard": Track(TASKS, "mixture", asymptotic=ASYMPTOTIC_TASKS, ids_name_stop=False),
    "real": Track(REAL_TASKS, "verify", asymptotic=_ASYMPTOTIC_REAL),
    "gapless": Track(GAPLESS_TASKS, "verify2"),
    "budget": Track(BUDGET_TASKS, "mixture", measure="instability"),
    "structured": Track(STRUCTURED_TASKS, "mixture", measure="instability"),
}
ALL_TASKS = {name: task for track in TRACKS.values() for name, task in track.items()}
