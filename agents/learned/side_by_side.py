"""One VecEnv over markets of several sizes, for a policy that serves them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from matching_gym.analysis.task_features import FEATURES


class SideBySide(VecEnv):
    """The parts give `TaskFeatures`, which are padded with pairs that are not allowed."""

    def __init__(self, parts: Sequence[VecEnv], pairs: int) -> None:
        self._parts, self._width = parts, pairs * FEATURES
        self._ends = np.cumsum([part.num_envs for part in parts]).tolist()
        features = spaces.Box(-1.0, 1.0, (self._width,), np.float32)
        super().__init__(self._ends[-1], features, spaces.Discrete(pairs))

    def _padded(self, tables: Sequence[Any]) -> np.ndarray:
        whole = np.zeros((self.num_envs, self._width), np.float32)
        for table, end in zip(tables, self._ends, strict=True):
            whole[end - len(table) : end, : table.shape[1]] = table
        return whole

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return [
            own
            for part, end in zip(self._parts, self._ends, strict=True)
            for own in part.seed(None if seed is None else seed + end - part.num_envs)
        ]

    def reset(self) -> np.ndarray:
        return self._padded([part.reset() for part in self._parts])

    def step_async(self, actions: np.ndarray) -> None:
        for part, own in zip(self._parts, np.split(actions, self._ends[:-1]), strict=True):
            part.step_async(own)

    def step_wait(self) -> VecEnvStepReturn:
        tables, rewards, done, infos = zip(*(part.step_wait() for part in self._parts), strict=True)
        ended, every = np.concatenate(done), [info for own in infos for info in own]
        for info in (every[row] for row in np.flatnonzero(ended)):
            last = info["terminal_observation"]
            info["terminal_observation"] = np.pad(last, (0, self._width - len(last)))
        return self._padded(tables), np.concatenate(rewards), ended, every

    def close(self) -> None:
        for part in self._parts:
            part.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        values = [value for part in self._parts for value in part.get_attr(attr_name)]
        return [values[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def set_attr(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError("envs of several sizes are reached only through their parts")

    env_method = set_attr
