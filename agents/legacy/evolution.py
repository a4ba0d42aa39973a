"""An evolution strategy with mirrored pairs, in which rivals play the very same draws."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource

from ..evaluating.compiled_runs import run_compiled
from ..evaluating.evaluation import evaluate
from ..evaluating.statistics import mean_interval
from .corrected import INPUTS, PACKING, PATIENCE, SHAPE, Corrected
from .markets import HELD_OUT, training_setting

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
