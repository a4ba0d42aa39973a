"""Trains the corrections."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from matching_gym import MarketGenerator
from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource

from ..evaluating.compiled_runs import run_compiled
from ..evaluating.evaluation import evaluate
from ..evaluating.outcome import mean_interval
from .corrected import INPUTS, PACKING, PATIENCE, SHAPE, Corrected

# The markets that corrections are trained on, and those kept aside to judge them.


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


# An evolution strategy with mirrored pairs, in which rivals play the very same draws.


_PAIRS, _SETTINGS, _SAMPLES = 24, 2, 25_000  # for a generation, for a pair, and for a setting
_NOISE, _RATE, _STEP_LIMIT = 0.7, 0.12, 100_000
_SEED_BASE = 2**41  # far from the seeds that people evaluate on


def _advantage(first: Floats, second: Floats, rounds: bool, seed: int) -> float:
    """The log of the second policy's mean cost over the first's, on a few random settings."""
    rng, total = np.random.default_rng(seed), 0.0
    for _ in range(_SETTINGS):
        source = MarketSource(**training_setting(rng, rounds))

        def play(weights: Floats, episodes: int, source: MarketSource = source) -> Any:
            agent = Corrected(source.problem, weights)
            return run_compiled(
                agent, source, seed, range(episodes), _STEP_LIMIT, 1, lambda _: None
            )

        samples = play(np.zeros(SHAPE), 3).samples.mean()
        episodes = int(np.clip(_SAMPLES / samples, 4, 300))
        costs = [play(weights, episodes).stopping_times.mean() for weights in (first, second)]
        total += math.log(costs[1] / costs[0])
    return float(np.clip(total / _SETTINGS, -0.1, 0.1))


def evolve(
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
    with ThreadPoolExecutor(workers) as pool:
        for generation in range(generations):
            moves = rng.normal(0, _NOISE, (_PAIRS, *SHAPE)) * free
            seeds = (_SEED_BASE + rng.integers(2**40, size=_PAIRS)).tolist()
            gains = list(
                pool.map(_advantage, weights + moves, weights - moves, [rounds] * _PAIRS, seeds)
            )
            gradient = np.tensordot(gains, moves, 1)
            momentum = 0.7 * momentum + 0.3 * gradient
            size += (np.mean(gradient[free > 0] ** 2) - size) / min(generation + 1, 20)
            weights = weights + _RATE * momentum / math.sqrt(size + 1e-30)
            kept = [*kept, weights] if 2 * generation > generations else [weights]
            report(1)
    return np.mean(kept, axis=0).round(4)


def judge(agent: Any, rounds: bool, episodes: int) -> list[dict[str, Any]]:
    """Against `stop-aware` under `verify` on the held-out markets, and last their mean change."""
    rows: list[dict[str, Any]] = []
    for name, market in HELD_OUT.items():
        for two_sided in False, True:
            ours, teacher = (
                evaluate(rival, market, two_sided, 1e-3, "verify", episodes, rounds=rounds)
                for rival in (agent, "stop-aware")
            )
            level = teacher.stopping_times.mean()
            change, half_width = mean_interval(
                (ours.stopping_times - teacher.stopping_times) / level
            )
            rows.append(
                {
                    "market": f"{name}, {'two' if two_sided else 'one'}-sided",
                    "change": change,
                    "half_width": half_width,
                    "truncated": int(ours.truncated.sum()),
                    "errors": int(ours.wrong.sum()),
                }
            )
    total = {key: sum(row[key] for row in rows) for key in ("truncated", "errors")}
    spread = math.hypot(*(row["half_width"] for row in rows)) / len(rows)
    mean = float(np.mean([row["change"] for row in rows]))
    return [*rows, {"market": "mean", "change": mean, "half_width": spread} | total]
