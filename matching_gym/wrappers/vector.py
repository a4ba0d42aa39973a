"""The vector forms of the classes in `single`, which hand vector envs over to them."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .. import checks
from ..analysis.features import FEATURE_NAMES, pair_features
from ..analysis.masks import action_mask
from ..analysis.task_features import TASK_FEATURE_NAMES, TaskTracker
from ..analysis.tracker import Tracker
from ..core.state import Bools, Floats
from ..envs.spaces import feature_space, unflatten_actions
from ..errors import AgentWarning
from ..pickling import OwnsArrays
from ..problem import Problem, problem_of
from .filling import Filling, between_rounds
from .shown_mask import ShownMask

Step = tuple[Any, Any, Any, Any, dict[str, Any]]


def _own_or_each(env: Any, name: str, *args: Any) -> Any:
    """Call a method of a vector env, or of each env in a Sync or Async one."""
    return getattr(env, name)(*args) if hasattr(env, name) else env.call(name, *args)


def _call(env: VectorEnv, name: str, *args: Any) -> Any:
    return _own_or_each(env.unwrapped, name, *args)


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
    most = problem.samples_per_step
    if limit and 0 < limit * most < budget:
        each = f" rounds of up to {most} samples" * problem.rounds
        warnings.warn(
            f"the budget of {budget} is above the step limit of {limit}{each}, so every episode "
            "will be truncated with no reward; raise max_episode_steps",
            AgentWarning,
            stacklevel=3,
        )
    return budget


def flat_action_space(problem: Problem) -> gym.spaces.Discrete:
    if problem.rounds:
        raise ValueError(
            "FlatAction names one pair, so it does not apply to rounds; use SeatBySeat"
        )
    return gym.spaces.Discrete(problem.pairs)


class Potential:
    """The shaping potential, which is 0 once an episode terminates, as the theory requires."""

    def __init__(self, scale: float, gamma: float) -> None:
        self.scale = checks.number("scale", scale, 0.0, checks.MAX_MAGNITUDE)
        self.gamma = checks.number("gamma", gamma, 0.0, 1.0)

    def bonus(self, progress_before: Any, progress_after: Any, terminated: Any) -> Any:
        after = (progress_after - 1.0) * (1 - terminated)
        return self.scale * (self.gamma * after - (progress_before - 1.0))


def check_mask_is_outside(observations: Any) -> None:
    keys = getattr(observations, "spaces", ())
    if "action_mask" in keys and "seated" not in keys:
        raise ValueError("features would replace the mask; put ActionMasks outside them")


def budget_of(env: Any) -> int:
    if (budget := problem_of(env).budget) is None:
        raise ValueError("InstabilityShaping needs MatchingBudget-v0; use ProgressShaping here")
    return budget


def charge(budget: int, left: Any, instability: Any) -> Any:
    """What `InstabilityShaping` has taken so far. At the end, the env's own reward takes over."""
    return (1.0 - left / budget) ** 2 * (left > 0) * instability


class _Wrapper(VectorWrapper):
    @property
    def autoreset_mode(self) -> AutoresetMode:
        """Not from the metadata if it can be helped, which vector envs may share."""
        own = getattr(self.unwrapped, "autoreset_mode", None)
        return own or self.metadata["autoreset_mode"]


class FlatAction(_Wrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._problem = problem_of(env)
        self.single_action_space = flat_action_space(self._problem)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def step(self, actions: Any) -> Step:
        return self.env.step(unflatten_actions(actions, (self.num_envs,), self._problem))


class SeatBySeat(_Wrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._problem = problem_of(env)
        self._filling = Filling(self._problem, self.num_envs)
        if self.autoreset_mode == AutoresetMode.NEXT_STEP:
            raise ValueError(
                "SeatBySeat fills all envs' rounds in step, which a step spent on a reset would "
                "break; make the env with autoreset_mode='SameStep' or 'Disabled'"
            )
        self.single_action_space = gym.spaces.Discrete(self._problem.pairs)
        self.single_observation_space = self._filling.space(env.single_observation_space)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if self._filling.turn and not np.all((options or {}).get("reset_mask", True)):
            raise ValueError(
                "SeatBySeat can reset only some of the envs between rounds, not in one"
            )
        self._observation, self._info = self.env.reset(seed=seed, options=options)
        self._filling.clear()
        return self._filling.shown(self._observation), self._info

    def step(self, actions: Any) -> Step:
        rounds = self._filling.seat(unflatten_actions(actions, (self.num_envs,), self._problem))
        if rounds is None:
            (terminated, truncated), info = np.zeros((2, self.num_envs), np.bool_), self._info
            shown, reward = self._filling.shown(self._observation), np.zeros(self.num_envs)
            return shown, reward, terminated, truncated, between_rounds(info)
        self._observation, reward, terminated, truncated, self._info = self.env.step(rounds)
        for row in np.flatnonzero(self._info.get("_final_obs", ())).tolist():
            self._info["final_obs"][row] = self._filling.shown(self._info["final_obs"][row], row)
        return self._filling.shown(self._observation), reward, terminated, truncated, self._info

    def action_masks(self) -> Bools:
        return self._filling.mask()


class PairFeatures(_Wrapper):
    names: tuple[str, ...] = FEATURE_NAMES

    @staticmethod
    def describer(problem: Problem) -> Callable[[Any], Any]:
        return functools.partial(pair_features, Tracker(problem))

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        problem = problem_of(env)
        check_mask_is_outside(env.single_observation_space)
        self._describe, self._describe_final = self.describer(problem), self.describer(problem)
        self.single_observation_space = feature_space(problem, self.names)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._describe(observation), info

    def step(self, actions: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        for row in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][row] = self._describe_final(info["final_obs"][row])
        return self._describe(observation), reward, terminated, truncated, info


class TaskFeatures(PairFeatures):
    names = TASK_FEATURE_NAMES
    describer = TaskTracker


class ProgressShaping(OwnsArrays, _Wrapper):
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
        if self.autoreset_mode == AutoresetMode.NEXT_STEP:
            self._resets_next = terminated | truncated
        return observation, reward, terminated, truncated, info


class InstabilityShaping(OwnsArrays, _Wrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._budget, self._charged = budget_of(env), np.zeros(self.num_envs)

    def _charge(self) -> Floats:
        left, instability = (np.ravel(_call(self, name)) for name in ("budget_left", "instability"))
        return charge(self._budget, left, instability)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        started = self.env.reset(seed=seed, options=options)
        self._charged = self._charge()
        return started

    def step(self, actions: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        # What a truncated episode was charged is given back, as no reset may earn a reward.
        before, self._charged = self._charged, self._charge() * ~truncated
        return observation, reward + before - self._charged, terminated, truncated, info


class ActionMasks(_Wrapper):
    _source = "useful_pairs"

    def __init__(self, env: VectorEnv, into: str | None = None) -> None:
        super().__init__(env)
        self._problem = problem_of(env)
        self._shown = ShownMask(into, env.single_observation_space, env.single_action_space)
        self.single_observation_space = self._shown.space
        self.observation_space = batch_space(self._shown.space, self.num_envs)
        if into and self.autoreset_mode == AutoresetMode.SAME_STEP:
            _call(env, "keep_final_useful_pairs")

    def action_masks(self) -> Bools:
        flat, inner = isinstance(self.single_action_space, gym.spaces.Discrete), self.env
        if flat and self._problem.rounds:  # the pairs that fit, which `SeatBySeat` knows
            while not hasattr(inner, "action_masks") and hasattr(inner, "env"):
                inner = inner.env
            return np.array(_own_or_each(inner, "action_masks"))
        useful = np.reshape(_call(self, self._source), (self.num_envs, -1))
        return action_mask(self._problem, useful, flat)

    def _with_masks(self, observation: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        if self._shown.into == "info":
            info = info | {"_action_mask": np.ones(self.num_envs, np.bool_)}
        return self._shown.add(self.action_masks, observation, info)

    def _add_final_masks(self, info: dict[str, Any]) -> None:
        """A learner bootstraps a truncated episode from the actions that it still had."""
        self._source = "final_useful_pairs"  # and not an argument, which a subclass would lack
        ended, masks = info["_final_obs"], self.action_masks()
        del self._source
        if self._shown.into == "info":
            shown = (masks & ended[:, None]).astype(np.int8)
            info["final_info"] |= {"action_mask": shown, "_action_mask": ended.copy()}
        for row in np.flatnonzero(ended):
            info["final_obs"][row] = self._shown.add(masks[row].copy, info["final_obs"][row], {})[0]

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._with_masks(*self.env.reset(seed=seed, options=options))

    def step(self, actions: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        if self._shown.into and "final_obs" in info:
            self._add_final_masks(info)
        observation, info = self._with_masks(observation, info)
        return observation, reward, terminated, truncated, info


class FixedBudget(_Wrapper):
    def __init__(self, env: VectorEnv, budget: int) -> None:
        super().__init__(env)
        _call(env, "fix_budget", check_budget(budget, env))

    def step(self, actions: Any) -> Step:
        observation, _, terminated, truncated, info = self.env.step(actions)
        reward = _before_reset(info, "correct").astype(np.float64)
        return observation, reward, terminated, truncated, info
