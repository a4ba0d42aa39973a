"""Stable-Baselines3's VecEnv over the native vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn


def _info_list(info: dict[str, Any]) -> list[dict[str, Any]]:
    columns = {
        key: list(rows) if rows.ndim > 1 else rows.tolist()
        for key, rows in info.items()
        if isinstance(rows, np.ndarray) and not key.startswith(("_", "final_"))
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class MatchingVecEnv(VecEnv):
    """`num_envs` environments for SB3, stepped in one compiled call.

    Args:
        num_envs: How many.
        env_id: Any of the package's ids.
        wrappers: Applied in order to the vector env, such as `[FlatAction, PairFeatures]`.
        **kwargs: The environment's arguments.
    """

    def __init__(
        self,
        num_envs: int,
        env_id: str = "MatchingMarket-v0",
        wrappers: Sequence[Callable[[Any], Any]] = (),
        **kwargs: Any,
    ) -> None:
        env: Any = gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **kwargs)
        for wrapper in wrappers:
            env = wrapper(env)
        self.env = env
        super().__init__(num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        episodes = [(options or {}).get("episode") for options in self._options]
        observation, info = self.env.reset(seed=self._seeds, options={"episode": episodes})
        self.reset_infos = _info_list(info)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        done = terminated | truncated
        infos = _info_list(info | {"TimeLimit.truncated": truncated & ~terminated})
        for row in np.flatnonzero(done):
            self.reset_infos[row] = infos[row]
            final = {key: rows[row : row + 1] for key, rows in info["final_info"].items()}
            infos[row] = infos[row] | _info_list(final)[0]
            infos[row]["terminal_observation"] = info["final_obs"][row]
        return observation, reward.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def _owner(self, name: str) -> Any:
        layer = self.env
        while not hasattr(layer, name) and hasattr(layer, "env"):
            layer = layer.env
        return layer

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._get_indices(indices)
        if attr_name == "market":
            markets = self.env.unwrapped.markets
            return [markets[row] for row in rows]
        return [getattr(self._owner(attr_name), attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("these envs share their attributes, so set one for all or for none")
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise ValueError(f"only action_masks and render work env by env, not {method_name!r}")
        answers = getattr(self._owner(method_name), method_name)(*args, **kwargs)
        return [answers[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
