"""Observation and action spaces, and the checks that keep users within them."""

import inspect
import math
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..checks import MAX_OBSERVED
from ..core.state import Ints
from ..errors import AgentWarning
from ..problem import Problem
from ..problem.building import ShownKeys

_REWARD_RANGES = {"gaussian": (-MAX_OBSERVED, MAX_OBSERVED), "bernoulli": (0.0, 1.0)}


def reward_range(problem: Problem) -> tuple[float, float]:
    return problem.bounds or _REWARD_RANGES.get(problem.family, (0.0, MAX_OBSERVED))


def action_space(problem: Problem) -> spaces.MultiDiscrete:
    if problem.rounds:
        return spaces.MultiDiscrete([problem.arms + 1] * problem.players)
    return spaces.MultiDiscrete([problem.players, problem.arms])


def whole_type(problem: Problem, floats: bool) -> np.dtype[Any]:
    """The dtype of counts and ranks."""
    floats = floats or problem.rule.shows_floats or problem.budget is not None
    return np.dtype(np.float64 if floats else np.int64)


def observation_space(problem: Problem, floats: bool = False) -> spaces.Dict:
    shape, whole = (problem.pairs,), whole_type(problem, floats)

    def means() -> spaces.Box:
        low, high = reward_range(problem)
        if problem.bounds:  # an unsampled pair shows 0, and rounding may overstep a bound
            low, high = min(low, 0) - 1e-6 * abs(low), max(high, 0) + 1e-6 * abs(high)
        return spaces.Box(low, high, shape, np.float64)

    shown = ShownKeys(problem)
    ranks = spaces.Box(0, problem.players, shape, whole)
    return spaces.Dict(
        {
            "counts": spaces.Box(0, int(MAX_OBSERVED), shape, whole),
            "player_means": means(),
            problem.arm_key: means() if problem.two_sided else ranks,
        }
        | {
            key: spaces.Box(*shown.bounds[key], (place.stop - place.start,), np.float64)
            for key, place in shown.places.items()
        }
    )


def feature_space(problem: Problem, names: tuple[str, ...], limit: float = 1.0) -> spaces.Box:
    return spaces.Box(-limit, limit, (problem.pairs * len(names),), np.float32)


def check_actions(actions: ArrayLike, shape: tuple[int, ...], limits: tuple[int, ...]) -> Ints:
    """`actions` as int64 of this shape, each below its limit: (players, arms) or (pairs,)."""
    form = "[player, arm]" if len(limits) == 2 else "one flat index"
    try:
        array = np.asarray(actions)
    except ValueError:
        raise ValueError(f"the actions are ragged; each must be {form}") from None
    if array.shape != shape:
        raise ValueError(f"an action is {form}: expected shape {shape}, got {array.shape}")
    if array.dtype.kind not in "iuf":
        raise ValueError(f"an action must hold whole numbers, not {array.dtype} values")
    if array.dtype.kind == "f" and (fractional := array != np.floor(array)).any():
        raise ValueError(f"an action must hold whole numbers, not {array[fractional][0]}")
    rows = array.reshape(math.prod(shape) // len(limits), len(limits))
    if rows.min() < 0 or any(rows[:, n].max() >= limit for n, limit in enumerate(limits)):
        row, column = np.argwhere((rows < 0) | (rows >= limits))[0]
        what = ("player", "arm")[column] if len(limits) == 2 else "pair"
        fault = "negative" if rows[row, column] < 0 else "too large"
        raise ValueError(
            f"action out of range: {what} {rows[row, column]} is {fault}; "
            f"it must be from 0 to {limits[column] - 1}"
        )
    return np.array(array, np.int64, order="C")


def check_proposals(actions: ArrayLike, batch: tuple[int, ...], problem: Problem) -> Ints:
    """A round's actions as int64. None is the number of arms, or -1 as in a matching."""
    shape = *batch, problem.players
    try:
        array = np.asarray(actions)
    except ValueError:
        array = np.empty(0)
    if array.shape != shape or array.dtype.kind not in "iuf" or (array != np.floor(array)).any():
        fault = f"a round's action is a whole number for each player: shape {shape}"
        if array.shape != shape and array.shape in (batch, (*batch, 2)):
            fault += "; an agent that picks one pair at a time cannot play rounds"
        raise ValueError(fault)
    for arm in array[(array < -1) | (array > problem.arms)][:1]:
        raise ValueError(
            f"action out of range: arm {arm} must be from 0 to {problem.arms - 1}, "
            f"or {problem.arms} for none"
        )
    return np.array(array, np.int64, order="C")


def unflatten_actions(actions: ArrayLike, shape: tuple[int, ...], problem: Problem) -> Ints:
    """Flat actions `player * arms + arm` of this shape, as [player, arm]."""
    flat = check_actions(actions, shape, (problem.pairs,))
    return np.stack(np.divmod(flat, problem.arms), axis=-1)


def warn_of_integer_boxes(normalizer: Any) -> None:
    """Of Stable-Baselines3's `VecNormalize`, which spoils integer observations."""
    space = normalizer.observation_space
    if normalizer.norm_obs and isinstance(space, spaces.Dict):
        if keys := [key for key in normalizer.norm_obs_keys if space[key].dtype.kind != "f"]:  # type: ignore[union-attr]
            warnings.warn(
                f"VecNormalize scales {' and '.join(keys)}, which Stable-Baselines3 then stores as "
                "integers and trains on; make the env with float_observations=True",
                AgentWarning,
                stacklevel=2,
            )
        if "action_mask" in normalizer.norm_obs_keys:
            warnings.warn(
                "VecNormalize scales action_mask, which then holds neither 0 nor 1; "
                "leave it out of norm_obs_keys",
                AgentWarning,
                stacklevel=2,
            )


def warn_if_normalized() -> None:
    """A wrapper is invisible from inside, except on the stack of a reset."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_qualname == "VecNormalize.reset":
            warn_of_integer_boxes(frame.f_locals["self"])
