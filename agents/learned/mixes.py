"""The mixes: varied markets and settings, on which the shipped networks train.

No benchmark task has any of their sizes.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from matching_gym import Problem

from ..policies.graph import LEAST_DELTA

Arguments = dict[str, Any]  # of `evaluate`, in their JSON form
Shapes = tuple[tuple[int, int], ...]

_RATINGS = {"family": "bounded", "bounds": [1, 10]}


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _uneven_seats(rng: np.random.Generator, players: int, arms: int) -> list[int]:
    seats = round(players / arms * rng.uniform(0.7, 1.3))
    return (seats + rng.integers(-1, 2, arms)).tolist()


def _incomplete_lists(rng: np.random.Generator, players: int, arms: int) -> list[list[bool]]:
    return ((rng.random((players, arms)) < 0.7) | np.eye(players, arms, dtype=np.bool_)).tolist()


def _correlated(rng: np.random.Generator) -> Arguments:
    tastes = {"kind": "correlated", "level": 5.5, "spread": _log_uniform(rng, 0.7, 2.4)}
    return tastes | {"correlation": [rng.uniform(0, 0.7), rng.uniform(0, 0.98)]}


def _on_a_budget(setting: Arguments, rounds: bool, samples_a_pair: float) -> Arguments:
    market = setting["market"]
    shape = market["players"], market["arms"]
    problem = Problem(*shape, capacities=market.get("capacities"), rounds=rounds)
    steps = round(problem.pairs * samples_a_pair / problem.samples_per_step)
    return setting | {"rounds": rounds, "budget": max(steps, 1)}


# The mixes of `learned`.

_ONE_TO_ONE = (3, 3), (4, 6), (6, 4), (5, 6), (7, 5), (5, 8), (6, 7), (7, 7)
_MANY_TO_ONE = (8, 3), (11, 3), (11, 4), (14, 3), (16, 3)
# A certificate's mask leaves few pairs to score, so it can afford larger markets.
_LARGER = (9, 9), (20, 4)


def _plain_market(task: str, shapes: Shapes, rng: np.random.Generator) -> Arguments:
    players, arms = shapes[rng.integers(len(shapes))]
    market: Arguments = {"players": players, "arms": arms}
    if players > 2 * arms:
        market["capacities"] = _uneven_seats(rng, players, arms)
        if rng.random() < 0.3:
            market |= _RATINGS
    if "bounds" not in market and rng.random() < 0.2:
        market["acceptable"] = _incomplete_lists(rng, players, arms)
    if "bounds" not in market and rng.random() < (0.25 if task == "budget" else 0.5):
        gaps = (0.2, 0.7) if task == "budget" else (0.5, 1.5)
        kind = "random" if rng.random() < 0.7 else "serial"
        return market | {"kind": kind, "gap": _log_uniform(rng, *gaps)}
    return market | _correlated(rng)


def _plain_setting(task: str, shapes: Shapes, rng: np.random.Generator) -> Arguments:
    market = _plain_market(task, shapes, rng)
    setting: Arguments = {"market": market, "two_sided": bool(rng.random() < 0.65)}
    if task == "budget":
        return _on_a_budget(setting, bool(rng.random() < 0.3), _log_uniform(rng, 1.0, 5.0))
    return setting | {
        "rounds": task == "rounds",
        "stopping": "verify2",
        "delta": _log_uniform(rng, 1e-4, 0.1),
        "epsilon": rng.uniform(0.5, 1.2) if market["kind"] == "correlated" else 0.0,
    }


# The mixes of `graph`. It has less written into it, so it must meet more.

_SMALL = (
    (1, 4),
    (2, 3),
    (3, 2),
    (3, 3),
    (2, 7),
    (4, 3),
    (7, 3),
    (3, 7),
    (4, 6),
    (6, 4),
    (5, 6),
    (7, 7),
)
# Under `mixture` it must work out a threshold that depends on the size.
_SMALL_AND_LARGE = *_SMALL, (5, 3), (9, 9), (12, 5), (11, 12)
_VARIED = (
    *((4, 6), (6, 4), (5, 6), (6, 7), (7, 7), (9, 9), (11, 11), (9, 12)),
    *((11, 3), (14, 4), (18, 6), (21, 7), (14, 7), (18, 9), (20, 5), (28, 7)),
)


def _certificate_setting(stopping: str, shapes: Shapes, rng: np.random.Generator) -> Arguments:
    players, arms = shapes[rng.integers(len(shapes))]
    market: Arguments = {"players": players, "arms": arms}
    setting = {"stopping": stopping, "two_sided": players > 1 and bool(rng.random() < 0.65)}
    setting["delta"] = _log_uniform(rng, LEAST_DELTA if rng.random() < 0.2 else 1e-4, 0.2)
    if players >= 2 * arms and rng.random() < 0.5:
        market["capacities"] = _uneven_seats(rng, players, arms)
    if rng.random() < 0.1:
        market["acceptable"] = _incomplete_lists(rng, players, arms)
    if rng.random() < 0.2:
        market |= _correlated(rng) | (_RATINGS if rng.random() < 0.3 else {})
        return setting | {"market": market, "epsilon": rng.uniform(0.5, 1.2)}
    market["kind"] = "random" if rng.random() < 0.7 else "serial"
    if max(players, arms) <= 6 and rng.random() < 0.35:
        # Of many exponential means, the greatest are too near to each other for their noise.
        families = ["bernoulli", "poisson"] + ["exponential"] * (max(players, arms) <= 4)
        market["family"] = str(rng.choice(families))
    is_unit = market.get("family") == "bernoulli"
    # Small markets get the small gaps, which would make a large one's episodes too long.
    gaps = (0.08, 0.19) if is_unit else (0.04 * math.sqrt(players * arms), 1.5)
    return setting | {"market": market | {"gap": _log_uniform(rng, *gaps)}}


def _structured_setting(shapes: Shapes, rng: np.random.Generator) -> Arguments:
    players, arms = shapes[rng.integers(len(shapes))]
    market: Arguments = {"players": players, "arms": arms}
    if players >= 2 * arms:
        is_even = rng.random() < 0.6
        market["capacities"] = players // arms if is_even else _uneven_seats(rng, players, arms)
    if rng.random() < 0.1:
        market["acceptable"] = _incomplete_lists(rng, players, arms)
    is_structured = rng.random() < (0.7 if players * arms > 60 else 0.1)
    if is_structured:
        kind, spread = str(rng.choice(["camps", "factors"])), _log_uniform(rng, 1.1, 1.7)
        market |= {"kind": kind, "level": 5.5, "spread": spread}
    elif players * arms < 60 and rng.random() < 0.25:
        market |= {"kind": "random", "gap": _log_uniform(rng, 0.2, 1.0)}
    else:
        market |= _correlated(rng)
    if market["kind"] != "random" and rng.random() < 0.2:
        market |= _RATINGS | {"sigma": rng.uniform(0.9, 1.5)}
    elif rng.random() < 0.2:
        market["sigma"] = _log_uniform(rng, 0.04, 3.0)
    if rng.random() < 0.3:
        share = 1.0 if rng.random() < 0.6 else rng.uniform(0.2, 0.8)
        market |= {"hints": [-0.1, 0.95], "hinted": share}
    setting = {"market": market, "two_sided": bool(rng.random() < 0.8)}
    samples_a_pair = _log_uniform(rng, *(0.4, 1.5) if is_structured else (1.0, 4.0))
    return _on_a_budget(setting, bool(rng.random() < 0.25), samples_a_pair)


class Mix(NamedTuple):
    setting: Callable[[Shapes, np.random.Generator], Arguments]
    shapes: Shapes
    has_budget: bool = False
    shapes_at_once: int | None = None  # each size costs `GraphPolicy` a pass of its own

    def draw(self, count: int, rng: np.random.Generator) -> list[Arguments]:
        shapes = self.shapes
        if self.shapes_at_once:
            chosen = rng.choice(len(shapes), self.shapes_at_once, replace=False)
            shapes = tuple(shapes[n] for n in chosen)
        return [self.setting(shapes, rng) for _ in range(count)]


_PLAIN = _ONE_TO_ONE + _MANY_TO_ONE
MIXES = {
    "samples": Mix(functools.partial(_plain_setting, "samples"), _PLAIN + _LARGER),
    "rounds": Mix(functools.partial(_plain_setting, "rounds"), _PLAIN + _LARGER),
    "budget": Mix(functools.partial(_plain_setting, "budget"), _PLAIN, True),
    "verify2": Mix(functools.partial(_certificate_setting, "verify2"), _SMALL, False, 4),
    "mixture": Mix(functools.partial(_certificate_setting, "mixture"), _SMALL_AND_LARGE, False, 4),
    "structured": Mix(_structured_setting, _VARIED, True),
}
