"""The markets that corrections are trained on, and those kept aside to judge them."""

from typing import Any

import numpy as np

from matching_gym import MarketGenerator

_SHAPES = (2, 5), (3, 3), (4, 6), (5, 5), (6, 4), (8, 8)
_KINDS = "random", "random", "unique", "serial", "spc"


def training_setting(rng: np.random.Generator, rounds: bool) -> dict[str, Any]:
    """`evaluate`'s arguments for one setting of a wide mix."""
    family = str(rng.choice(["gaussian"] * 6 + ["bernoulli", "exponential"]))
    shape = _SHAPES[rng.integers(len(_SHAPES) if family == "gaussian" else 2)]
    gap = {"gaussian": rng.choice([0.5, 0.7, 1.0, 1.5]), "bernoulli": 0.2, "exponential": 1.0}[
        family
    ]
    is_mixture = rounds and family == "gaussian" and rng.random() < 0.25
    return {
        "market": MarketGenerator(str(rng.choice(_KINDS)), *shape, float(gap), family=family),
        "two_sided": bool(rng.integers(2)),
        "delta": float(rng.choice([1e-2, 1e-3, 1e-3, 1e-5])),
        "stopping": "mixture" if is_mixture else "verify",
        "rounds": rounds,
    }


# Sizes, gaps and families that training never sees, and on which no choice was made.
HELD_OUT = {
    "7x7, gap 0.4": MarketGenerator("random", 7, 7, 0.4),
    "9x5, gap 0.8": MarketGenerator("random", 9, 5, 0.8),
    "3x8, gap 2": MarketGenerator("alpha", 3, 8, 2.0),
    "14x14, gap 1.2": MarketGenerator("random", 14, 14, 1.2),
    "4x5 Poisson, gap 2": MarketGenerator("random", 4, 5, 2.0, family="poisson"),
    "3x4 ratings, gap 1.2": MarketGenerator("random", 3, 4, 1.2, None, "bounded", 1.5, (1, 10)),
}
