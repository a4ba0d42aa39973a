"""The varied markets on which the shipped networks train. No benchmark task has their sizes."""

import math
from typing import Any

import numpy as np

from matching_gym import Problem

_ONE_TO_ONE = (3, 3), (4, 6), (6, 4), (5, 6), (7, 5), (5, 8), (6, 7), (7, 7)
_MANY_TO_ONE = (8, 3), (11, 3), (11, 4), (14, 3), (16, 3)
# A certificate's mask leaves few pairs to score, so it can afford larger markets.
_LARGER = (9, 9), (20, 4)
_RATINGS = {"family": "bounded", "bounds": [1, 10]}


def _shapes(task: str) -> tuple[tuple[int, int], ...]:
    return _ONE_TO_ONE + _MANY_TO_ONE + _LARGER * (task != "budget")


def most_pairs(task: str) -> int:
    return max(map(math.prod, _shapes(task)))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _draw_market(task: str, rng: np.random.Generator) -> dict[str, Any]:
    players, arms = _shapes(task)[rng.integers(len(_shapes(task)))]
    market: dict[str, Any] = {"players": players, "arms": arms}
    if players > 2 * arms:
        seats = round(players / arms * rng.uniform(0.7, 1.3))
        market["capacities"] = (seats + rng.integers(-1, 2, arms)).tolist()
        if rng.random() < 0.3:
            market |= _RATINGS
    if "bounds" not in market and rng.random() < 0.2:
        acceptable = rng.random((players, arms)) < 0.7
        market["acceptable"] = (acceptable | np.eye(players, arms, dtype=np.bool_)).tolist()
    if "bounds" not in market and rng.random() < (0.25 if task == "budget" else 0.5):
        gaps = (0.2, 0.7) if task == "budget" else (0.5, 1.5)
        kind = "random" if rng.random() < 0.7 else "serial"
        return market | {"kind": kind, "gap": _log_uniform(rng, *gaps)}
    tastes = {"level": 5.5, "spread": _log_uniform(rng, 0.7, 2.4)}
    alike = [rng.uniform(0, 0.7), rng.uniform(0, 0.98)]
    return market | tastes | {"kind": "correlated", "correlation": alike}


def draw_setting(task: str, rng: np.random.Generator) -> dict[str, Any]:
    """`evaluate`'s arguments for one kind of market."""
    market = _draw_market(task, rng)
    setting: dict[str, Any] = {"market": market, "two_sided": bool(rng.random() < 0.65)}
    if task == "budget":
        rounds, shape = bool(rng.random() < 0.3), (market["players"], market["arms"])
        problem = Problem(*shape, capacities=market.get("capacities"), rounds=rounds)
        samples = problem.pairs * _log_uniform(rng, 1.0, 5.0)
        return setting | {"rounds": rounds, "budget": round(samples / problem.samples_per_step)}
    return setting | {
        "rounds": task == "rounds",
        "stopping": "verify2",
        "delta": _log_uniform(rng, 1e-4, 0.1),
        "epsilon": rng.uniform(0.5, 1.2) if market["kind"] == "correlated" else 0.0,
    }
