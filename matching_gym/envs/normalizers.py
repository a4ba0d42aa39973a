"""Notices Stable-Baselines3's `VecNormalize` around integer observations."""

import inspect
import warnings
from typing import Any

from gymnasium import spaces


def warn_of_integer_boxes(normalizer: Any) -> None:
    space = normalizer.observation_space
    if normalizer.norm_obs and isinstance(space, spaces.Dict):
        if keys := [key for key in normalizer.norm_obs_keys if space[key].dtype.kind != "f"]:  # type: ignore[union-attr]
            warnings.warn(
                f"VecNormalize scales {' and '.join(keys)}, which Stable-Baselines3 then stores as "
                "integers and trains on; make the env with float_observations=True",
                stacklevel=2,
            )
        if "action_mask" in normalizer.norm_obs_keys:
            warnings.warn(
                "VecNormalize scales action_mask, which then holds neither 0 nor 1; "
                "leave it out of norm_obs_keys",
                stacklevel=2,
            )


def check_callers() -> None:
    """A wrapper is invisible from inside, except on the stack of a reset."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_qualname == "VecNormalize.reset":
            warn_of_integer_boxes(frame.f_locals["self"])
