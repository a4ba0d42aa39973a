"""The vector forms of the classes in `single`, which hand vector envs over to them."""

import warnings
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .. import checks
from ..analysis.features import pair_features
from ..analysis.masks import action_mask
from ..analysis.tracker import Tracker
from ..core.state import Bools
from ..envs.spaces import feature_space, unflatten_actions
from ..pickling import OwnsArrays
from ..problem import Problem, problem_of

Step = tuple[Any, Any, Any, Any, dict[str, Any]]


def _call(env: VectorEnv, name: str, *args: Any) -> Any:
    """Call a method of the native env, or of each env in a Sync or Async one."""
    base: Any = env.unwrapped
    return getattr(base, name)(*args) if hasattr(base, name) else base.call(name, *args)


def _before_reset(info: dict[str, Any], key: str) -> Any:
    """An info value as the step left it, even where a same-step reset has replaced it."""
    if "final_info" not in info:
        return info[key]
    return np.where(info["_final_info"], info["final_info"][key], info[key])


def check_budget(budget: int, env: Any) -> int:
    checks.whole("budget", budget)
    base, limit = env.unwrapped, None
    if isinstance(base, VectorEnv):
        limit = getattr(base, "step_limit", None)
        if limit is None and (spec := cast(Any, base).get_attr("spec")[0]):
            limit = spec.max_episode_steps
    elif env.has_wrapper_attr("_max_episode_steps"):
        limit = env.get_wrapper_attr("_max_episode_steps")
    problem = problem_of(env)
    most = min(problem.players, problem.seating.capacities.sum()) if problem.rounds else 1
    if limit and 0 < limit * int(most) < budget:
        each = f" rounds of up to {most} samples" * problem.rounds
        warnings.warn(
            f"the budget of {budget} is above the step limit of {limit}{each}, so every episode "
            "will be truncated with no reward; raise max_episode_steps",
            stacklevel=3,
        )
    return budget


def flat_action_space(problem: Problem) -> gym.spaces.Discrete:
    if problem.rounds:
        raise ValueError("FlatAction names one pair, so it does not apply to rounds")
    return gym.spaces.Discrete(problem.pairs)


class Potential:
    """The shaping potential, which is 0 once an episode terminates, as the theory requires."""

    def __init__(self, scale: float, gamma: float) -> None:
        self.scale = checks.number("scale", scale, 0.0, checks.MAX_MAGNITUDE)
        self.gamma = checks.number("gamma", gamma, 0.0, 1.0)

    def bonus(self, progress_before: Any, progress_after: Any, terminated: Any) -> Any:
        after = (progress_after - 1.0) * (1 - terminated)
        return self.scale * (self.gamma * after - (progress_before - 1.0))


class FlatAction(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._problem = problem_of(env)
        self.single_action_space = flat_action_space(self._problem)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def step(self, actions: Any) -> Step:
        return self.env.step(unflatten_actions(actions, (self.num_envs,), self._problem))


class PairFeatures(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        problem = problem_of(env)
        self._tracker, self._final_tracker = Tracker(problem), Tracker(problem)
        self.single_observation_space = feature_space(problem)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return pair_features(self._tracker, observation), info

    def step(self, actions: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        for row in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][row] = pair_features(self._final_tracker, info["final_obs"][row])
        return pair_features(self._tracker, observation), reward, terminated, truncated, info


class ProgressShaping(OwnsArrays, VectorWrapper):
    def __init__(self, env: VectorEnv, scale: float = 100.0, gamma: float = 1.0) -> None:
        super().__init__(env)
        self._potential = Potential(scale, gamma)
        self._progress = np.zeros(self.num_envs)
        self._resets_next = np.zeros(self.num_envs, np.bool_)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._progress = np.where(info["_progress"], info["progress"], self._progress)
        self._resets_next &= ~info["_progress"]
        return observation, info

    def step(self, actions: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        bonus = self._potential.bonus(self._progress, _before_reset(info, "progress"), terminated)
        reward = np.where(self._resets_next, reward, reward + bonus)
        self._progress = info["progress"].copy()
        if self.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP:
            self._resets_next = terminated | truncated
        return observation, reward, terminated, truncated, info


class ActionMasks(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._problem = problem_of(env)

    def action_masks(self) -> Bools:
        flat = isinstance(self.single_action_space, gym.spaces.Discrete)
        return action_mask(
            self._problem, np.reshape(_call(self, "useful_pairs"), (self.num_envs, -1)), flat
        )


class FixedBudget(VectorWrapper):
    def __init__(self, env: VectorEnv, budget: int) -> None:
        super().__init__(env)
        _call(env, "fix_budget", check_budget(budget, env))

    def step(self, actions: Any) -> Step:
        observation, _, terminated, truncated, info = self.env.step(actions)
        reward = _before_reset(info, "correct").astype(np.float64)
        return observation, reward, terminated, truncated, info
