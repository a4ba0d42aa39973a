"""Stable-Baselines3's VecEnv over the native vector environment, or over several."""

import inspect
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from matching_gym import Problem, checks
from matching_gym.core.state import Bools
from matching_gym.errors import AgentWarning
from matching_gym.markets.sources import MarketSource
from matching_gym.suite import ALL_TASKS
from matching_gym.wrappers.shared import layers


def _info_list(info: dict[str, Any], rows: Bools) -> list[dict[str, Any]]:
    """Gymnasium's dict of masked arrays as SB3's list of dicts, for the marked rows."""
    infos: list[dict[str, Any]] = [{} for _ in range(np.count_nonzero(rows))]
    for key, column in info.items():
        if key.startswith(("_", "final_")):
            continue
        held = info.get(f"_{key}", rows)[rows].tolist()
        if not any(held):
            continue
        if isinstance(column, dict):
            values = _info_list(column, rows)
        else:
            values = list(column[rows]) if column.ndim > 1 else column[rows].tolist()
        for own, value, has in zip(infos, values, held, strict=True):
            if has:
                own[key] = value
    return infos


def _warn_of_test_episodes(source: MarketSource, seeds: Sequence[int | None]) -> None:
    """Env i gets the seed plus i, so a small seed reaches those of the benchmark's tasks."""
    for task in (task for task in ALL_TASKS.values() if task.seed in seeds):
        tested = MarketSource(**task.env_arguments).market(task.seed, 0)
        if np.array_equal(tested.means, source.market(task.seed, 0).means):
            return warnings.warn(
                f"one env has the seed {task.seed}, and so plays the benchmark's own episodes of "
                f"{task.name}; give training run n the seed n * 1_000_000",
                AgentWarning,
                stacklevel=3,
            )


class MatchingVecEnv(VecEnv):
    """`num_envs` environments for SB3, stepped in one compiled call.

    Args:
        num_envs: How many.
        env_id: Any of the package's ids.
        wrappers: Applied in order to the vector env, such as `[FlatAction, TaskFeatures]`.
        monitor: End each episode's info with `episode` and `is_success`, which SB3 logs.
        **kwargs: The environment's arguments.

    Example:
        >>> from matching_agents.learned import MatchingVecEnv
        >>> from matching_gym.wrappers import FlatAction, TaskFeatures
        >>> env = MatchingVecEnv(8, "MatchingBudget-v0", [FlatAction, TaskFeatures], two_sided=True)
        >>> env.reset().shape
        (8, 1000)
    """

    def __init__(
        self,
        num_envs: int,
        env_id: str = "MatchingMarket-v0",
        wrappers: Sequence[Callable[[VectorEnv], object]] = (),
        *,
        monitor: bool = False,
        **kwargs: Any,
    ) -> None:
        env: Any = gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **kwargs)
        for wrapper in wrappers:
            env = wrapper(env)
        self.env, self._monitor = env, monitor
        self._all, self._began = np.ones(num_envs, np.bool_), time.monotonic()
        super().__init__(num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray | dict[str, np.ndarray]:
        known = "episode", "market"
        each = [checks.reset_options(own, known) for own in self._options]
        options = {name: [own.get(name) for own in each] for name in known}
        observation, info = self.env.reset(seed=self._seeds, options=options)
        _warn_of_test_episodes(self.env.unwrapped.episodes.source, self._seeds)
        self.reset_infos = _info_list(info, self._all)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        done = terminated | truncated
        infos = _info_list(info | {"TimeLimit.truncated": truncated & ~terminated}, self._all)
        self._returns, self._lengths = self._returns + reward, self._lengths + 1
        finals = _info_list(info.get("final_info", {}), done)
        for row, final in zip(np.flatnonzero(done), finals, strict=True):
            self.reset_infos[row] = infos[row]
            infos[row] = infos[row] | final | {"terminal_observation": info["final_obs"][row]}
            if self._monitor:
                episode = {"r": float(self._returns[row]), "l": int(self._lengths[row])}
                episode["t"] = time.monotonic() - self._began
                infos[row] = {"episode": episode, "is_success": final["correct"]} | infos[row]
        self._returns[done] = self._lengths[done] = 0
        return observation, reward.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def _owner(self, name: str) -> Any:
        return next((own for own in layers(self.env) if hasattr(own, name)), self.env.unwrapped)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._get_indices(indices)
        if attr_name == "market":
            markets = self.env.unwrapped.markets
            return [markets[row] for row in rows]
        return [getattr(self._owner(attr_name), attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("these envs share their attributes, so set one for all or for none")
        owner = self._owner(attr_name)
        kinds = Problem, *map(type, layers(self.env))
        arguments = {name for kind in kinds for name in inspect.signature(kind).parameters}
        fixed = (arguments | {"problem", "markets"}) - {"render_mode"}
        if attr_name in fixed and owner is self.env.unwrapped:
            raise ValueError(f"{attr_name} is fixed once the env is made; make a new one")
        if not hasattr(owner, attr_name):
            warnings.warn(
                f"no layer of the env has or reads {attr_name!r}", AgentWarning, stacklevel=2
            )
        setattr(owner, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise ValueError(f"only action_masks and render work env by env, not {method_name!r}")
        answers = getattr(self._owner(method_name), method_name)(*args, **kwargs)
        return [answers[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        monitored = self._monitor and wrapper_class.__name__ == "Monitor"
        return [monitored for _ in self._get_indices(indices)]


class SideBySide(VecEnv):
    """Markets of several sizes. Their features are padded with pairs that are not allowed."""

    def __init__(self, parts: Sequence[VecEnv], pairs: int) -> None:
        first: Any = parts[0].observation_space
        self._parts = parts
        self._width = pairs * first.shape[0] // spaces.flatdim(parts[0].action_space)
        self._ends = np.cumsum([part.num_envs for part in parts]).tolist()
        features = spaces.Box(first.low[0], first.high[0], (self._width,), np.float32)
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

    def set_attr(self, *args: object, **kwargs: object) -> NoReturn:
        raise ValueError("envs of several sizes are reached only through their parts")

    env_method = set_attr
