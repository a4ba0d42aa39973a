"""The frozen tasks of the standard track. Any change to them needs a new suite version."""

from typing import Any

from .task import Task, fresh, frozen, given

PAPER_MEANS = (7.0, 5.0, 3.5, 2.5, 2.0)  # by rank, in the paper's three markets
_TOY = [[4, 1], [1, 2]]
_BEST_ARM = [[0.3, 0.21, 0.2, 0.19, 0.18]]
# Each side's order is the other's reversed, so every cyclic shift is stable.
_CYCLE = [[(i - k - 1) % 4 for k in range(4)] for i in range(4)]
_CYCLIC = given(_CYCLE, [[3 - mean for mean in row] for row in _CYCLE])

# Name, market, two-sided, delta, step limit.
_TASKS: list[tuple[str, str | dict[str, Any], bool, float, int]] = [
    ("distinct-two", "distinct", True, 1e-3, 5_000),
    ("serial-one", "serial", False, 1e-3, 10_000),
    ("serial-two", "serial", True, 1e-3, 10_000),
    ("spc-one", "spc", False, 1e-3, 10_000),
    ("spc-two", "spc", True, 1e-3, 10_000),
    ("toy-2x2-two", given(_TOY, _TOY), True, 1e-3, 1_000),
    ("random-5x5-one", fresh("random", 5, 5, means=PAPER_MEANS), False, 1e-3, 20_000),
    ("random-5x5-two", fresh("random", 5, 5, means=PAPER_MEANS), True, 1e-3, 20_000),
    ("hard-5x5-one", frozen("serial", 5, 5, gap=0.15), False, 1e-3, 200_000),
    ("hard-4x4-two", frozen("alpha", 4, 4, gap=0.15), True, 1e-3, 200_000),
    ("strict-5x5-two", frozen("unique", 5, 5, gap=0.7), True, 1e-9, 50_000),
    ("bernoulli-1x5-one", given(_BEST_ARM, _BEST_ARM, "bernoulli"), False, 0.1, 200_000),
    (
        "bernoulli-4x4-two",
        fresh("unique", 4, 4, gap=0.15, family="bernoulli"),
        True,
        0.01,
        200_000,
    ),
    ("poisson-4x4-one", frozen("serial", 4, 4, gap=1.0, family="poisson"), False, 0.01, 50_000),
    ("poisson-5x5-two", frozen("spc", 5, 5, gap=1.0, family="poisson"), True, 0.01, 100_000),
    ("exponential-3x4-one", frozen("random", 3, 4, family="exponential"), False, 0.01, 100_000),
    ("exponential-4x4-two", frozen("alpha", 4, 4, family="exponential"), True, 0.01, 200_000),
    ("wide-3x10-one", fresh("random", 3, 10, gap=0.5), False, 1e-3, 100_000),
    ("tall-10x4-two", frozen("random", 10, 4, gap=0.5), True, 1e-3, 100_000),
    ("cyclic-4x4-two", _CYCLIC, True, 1e-3, 20_000),
    ("random-10x10-one", fresh("random", 10, 10, gap=0.7), False, 1e-3, 100_000),
    ("random-10x10-two", frozen("random", 10, 10, gap=0.7), True, 1e-3, 100_000),
    ("random-20x20-two", frozen("random", 20, 20, gap=1.0), True, 1e-3, 200_000),
    ("serial-30x30-one", frozen("serial", 30, 30, gap=1.0), False, 1e-3, 500_000),
]
TASKS = {row[0]: Task(*row, seed=1000 + number) for number, row in enumerate(_TASKS)}
# These have several stable matchings, in some episodes or all, so their floors are asymptotic.
ASYMPTOTIC_TASKS = frozenset(
    "random-5x5-one random-5x5-two cyclic-4x4-two random-10x10-one random-10x10-two "
    "random-20x20-two wide-3x10-one".split()
)
