"""Trains the corrections, by an evolution strategy whose mirrored rivals play the same draws."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from matching_gym import MarketGenerator
from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource

from .corrected import INPUTS, PACKING, PATIENCE, SHAPE, Corrected

# An agent's mean samples and mean steps on a source of markets, given a seed and the episodes.
Play = Callable[[Corrected, MarketSource, int, int], tuple[float, float]]

_PAIRS, _SETTINGS, _SAMPLES = 24, 2, 25_000  # for a generation, for a pair, and for a setting
_NOISE, _RATE = 0.7, 0.12
_SEED_BASE = 2**41  # far from the seeds that people evaluate on
_SHAPES = (2, 5), (3, 3), (4, 6), (5, 5), (6, 4), (8, 8)
_KINDS = "random", "random", "unique", "serial", "spc"
# Sizes, gaps and families that training never sees, and on which no choice was made.
HELD_OUT = {
    "7x7, gap 0.4": MarketGenerator("random", 7, 7, 0.4),
    "9x5, gap 0.8": MarketGenerator("random", 9, 5, 0.8),
    "3x8, gap 2": MarketGenerator("alpha", 3, 8, 2.0),
    "14x14, gap 1.2": MarketGenerator("random", 14, 14, 1.2),
    "4x5 Poisson, gap 2": MarketGenerator("random", 4, 5, 2.0, family="poisson"),
    "3x4 ratings, gap 1.2": MarketGenerator("random", 3, 4, 1.2, None, "bounded", 1.5, (1, 10)),
}


def training_setting(rng: np.random.Generator, rounds: bool) -> dict[str, Any]:
    """`evaluate`'s arguments for one setting of a wide mix."""
    family = str(rng.choice(["gaussian"] * 6 + ["bernoulli", "exponential"]))
    shape = _SHAPES[rng.integers(len(_SHAPES) if family == "gaussian" else 2)]
    gaps = {"gaussian": rng.choice([0.5, 0.7, 1.0, 1.5]), "bernoulli": 0.2, "exponential": 1.0}
    is_mixture = rounds and family == "gaussian" and rng.random() < 0.25
    kind = str(rng.choice(_KINDS))
    return {
        "market": MarketGenerator(kind, *shape, float(gaps[family]), family=family),
        "two_sided": bool(rng.integers(2)),
        "delta": float(rng.choice([1e-2, 1e-3, 1e-3, 1e-5])),
        "stopping": "mixture" if is_mixture else "verify",
        "rounds": rounds,
    }


def _advantage(play: Play, rounds: bool, first: Floats, second: Floats, seed: int) -> float:
    """The log of the second policy's mean cost over the first's, on a few random settings."""
    rng, total = np.random.default_rng(seed), 0.0
    for _ in range(_SETTINGS):
        source = MarketSource(**training_setting(rng, rounds))
        plain, *rivals = (Corrected(source.problem, w) for w in (np.zeros(SHAPE), first, second))
        episodes = int(np.clip(_SAMPLES / play(plain, source, seed, 3)[0], 4, 300))
        costs = [play(rival, source, seed, episodes)[1] for rival in rivals]
        total += math.log(costs[1] / costs[0])
    return float(np.clip(total / _SETTINGS, -0.1, 0.1))


def evolve(
    play: Play,
    rounds: bool,
    generations: int,
    hidden: bool,
    seed: int,
    workers: int,
    report: Callable[[int], object],
) -> Floats:
    """The mean weights of the last half of the run. They do not depend on `workers`."""
    rng, weights, free = np.random.default_rng(seed), np.zeros(SHAPE), np.zeros(SHAPE)
    heads = slice(PATIENCE, None) if rounds else slice(0, PACKING)
    free[heads, 0, :INPUTS], free[heads, 1:] = 1, hidden
    weights[:, 1:, :INPUTS] = (rng.normal(0, 0.7, SHAPE) * free)[:, 1:, :INPUTS]
    momentum, size, kept = np.zeros(SHAPE), 0.0, [weights]
    advantage = functools.partial(_advantage, play, rounds)
    with ThreadPoolExecutor(workers) as pool:
        for generation in range(generations):
            moves = rng.normal(0, _NOISE, (_PAIRS, *SHAPE)) * free
            seeds = (_SEED_BASE + rng.integers(2**40, size=_PAIRS)).tolist()
            gains = list(pool.map(advantage, weights + moves, weights - moves, seeds))
            gradient = np.tensordot(gains, moves, 1)
            momentum = 0.7 * momentum + 0.3 * gradient
            size += (np.mean(gradient[free > 0] ** 2) - size) / min(generation + 1, 20)
            weights = weights + _RATE * momentum / math.sqrt(size + 1e-30)
            kept = [*kept, weights] if 2 * generation > generations else [weights]
            report(1)
    return np.mean(kept, axis=0).round(4)
