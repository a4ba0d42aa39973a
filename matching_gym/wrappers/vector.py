"""The vector forms of the classes in `single`, which hand vector envs over to them."""

from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from ..analysis import graph_inputs
from ..analysis.masks import action_mask
from ..analysis.task_features import TASK_FEATURE_NAMES, TaskTracker
from ..core.state import Bools, Floats
from ..envs.episodes import Observation
from ..envs.spaces import feature_space, unflatten_actions
from ..pickling import OwnsArrays
from ..problem import Problem, problem_of
from . import shared
from .shared import Filling, Info, Options, Potential, ShownMask, Start

Step = tuple[Any, Floats, Bools, Bools, Info]


def call(env: Any, name: str, *args: object) -> Any:
    """Call a method of a vector env, or of each env in a Sync or Async one."""
    return getattr(env, name)(*args) if hasattr(env, name) else env.call(name, *args)


def before_reset(info: Info, key: str) -> np.ndarray:
    """An info value as the step left it, even where a same-step reset has replaced it."""
    if "final_info" not in info:
        return info[key]
    return np.where(info["_final_info"], info["final_info"][key].T, info[key].T).T


def _fitting(env: Any) -> Bools:
    """The pairs that still fit the round, which the `SeatBySeat` in `env` knows."""
    while not hasattr(env, "action_masks") and hasattr(env, "env"):
        env = env.env
    return np.array(call(env, "action_masks"))


class VectorForm(VectorWrapper):
    @property
    def autoreset_mode(self) -> AutoresetMode:
        """Not from the metadata if it can be helped, which vector envs may share."""
        own = getattr(self.unwrapped, "autoreset_mode", None)
        return own or self.metadata["autoreset_mode"]


class FlatAction(VectorForm):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._problem = problem_of(env)
        self.single_action_space = shared.flat_action_space(self._problem)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def step(self, actions: ArrayLike) -> Step:
        return self.env.step(unflatten_actions(actions, (self.num_envs,), self._problem))


class SeatBySeat(VectorForm):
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

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        if self._filling.turn and not np.all((options or {}).get("reset_mask", True)):
            raise ValueError(
                "SeatBySeat can reset only some of the envs between rounds, not in one"
            )
        self._observation, self._info = self.env.reset(seed=seed, options=options)
        self._filling.clear()
        return self._filling.shown(self._observation), self._info

    def step(self, actions: ArrayLike) -> Step:
        rounds = self._filling.seat(unflatten_actions(actions, (self.num_envs,), self._problem))
        if rounds is None:
            (terminated, truncated), info = np.zeros((2, self.num_envs), np.bool_), self._info
            shown, reward = self._filling.shown(self._observation), np.zeros(self.num_envs)
            return shown, reward, terminated, truncated, shared.between_rounds(info)
        self._observation, reward, terminated, truncated, self._info = self.env.step(rounds)
        for row in np.flatnonzero(self._info.get("_final_obs", ())).tolist():
            self._info["final_obs"][row] = self._filling.shown(self._info["final_obs"][row], row)
        return self._filling.shown(self._observation), reward, terminated, truncated, self._info

    def action_masks(self) -> Bools:
        return self._filling.mask()


class Features(VectorForm):
    """A subclass names each pair's features, and says what computes them for a problem."""

    names: ClassVar[tuple[str, ...]]
    limit = 1.0  # of any feature's size
    describer: Callable[[Problem], Callable[[Observation], NDArray[np.float32]]]

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        problem = problem_of(env)
        shared.check_mask_is_outside(env.single_observation_space)
        self._describe, self._describe_final = self.describer(problem), self.describer(problem)
        self.single_observation_space = self.space(problem)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @classmethod
    def space(cls, problem: Problem) -> gym.spaces.Box:
        return feature_space(problem, cls.names, cls.limit)

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._describe(observation), info

    def step(self, actions: ArrayLike) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        for row in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][row] = self._describe_final(info["final_obs"][row])
        return self._describe(observation), reward, terminated, truncated, info


class TaskFeatures(Features):
    names = TASK_FEATURE_NAMES
    describer = TaskTracker


class GraphInputs(Features):
    names, limit = graph_inputs.NAMES, graph_inputs.LIMIT
    describer = graph_inputs.GraphTracker


class EvidenceShaping(VectorForm):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._problem = problem_of(env)
        shared.check_has_a_stop(self._problem)
        self._takes_rounds = self._problem.rounds and bool(self.single_action_space.shape)
        self._resets_next = np.zeros(self.num_envs, np.bool_)

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        observation, info = self.env.reset(seed=seed, options=options)
        self._resets_next = self._resets_next & ~info["_progress"]
        return observation, info

    def step(self, actions: ArrayLike) -> Step:
        gains = np.reshape(call(self.unwrapped, "evidence_gains"), (self.num_envs, -1))
        if self._problem.rounds and not self._takes_rounds:
            gains = gains * _fitting(self.env)
        observation, reward, terminated, truncated, info = self.env.step(actions)
        seated = before_reset(info, "seated") if self._takes_rounds else None
        reward = reward + shared.gained(self._problem, gains, actions, seated) * ~self._resets_next
        if self.autoreset_mode == AutoresetMode.NEXT_STEP:
            self._resets_next = terminated | truncated
        return observation, reward, terminated, truncated, info


class ProgressShaping(OwnsArrays, VectorForm):
    def __init__(self, env: VectorEnv, scale: float = 100.0, gamma: float = 1.0) -> None:
        super().__init__(env)
        self._potential = Potential(scale, gamma)
        self._progress = np.zeros(self.num_envs)
        self._resets_next = np.zeros(self.num_envs, np.bool_)

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        observation, info = self.env.reset(seed=seed, options=options)
        self._progress = np.where(info["_progress"], info["progress"], self._progress)
        self._resets_next &= ~info["_progress"]
        return observation, info

    def step(self, actions: ArrayLike) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        bonus = self._potential.bonus(self._progress, before_reset(info, "progress"), terminated)
        reward = np.where(self._resets_next, reward, reward + bonus)
        self._progress = info["progress"].copy()
        if self.autoreset_mode == AutoresetMode.NEXT_STEP:
            self._resets_next = terminated | truncated
        return observation, reward, terminated, truncated, info


class InstabilityShaping(OwnsArrays, VectorForm):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._budget, self._charged = shared.budget_of(env), np.zeros(self.num_envs)

    def _charge(self) -> Floats:
        left, instability = call(self.unwrapped, "budget_left"), call(self.unwrapped, "instability")
        return shared.charge(self._budget, np.ravel(left), np.ravel(instability))

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        started = self.env.reset(seed=seed, options=options)
        self._charged = self._charge()
        return started

    def step(self, actions: ArrayLike) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        # What a truncated episode was charged is given back, as no reset may earn a reward.
        before, self._charged = self._charged, self._charge() * ~truncated
        return observation, reward + before - self._charged, terminated, truncated, info


class ActionMasks(VectorForm):
    # The env's method that `action_masks` reads. It cannot be an argument, since a subclass's own
    # `action_masks()` takes none, and must give the final masks too.
    _source = "useful_pairs"

    def __init__(self, env: VectorEnv, into: str | None = None) -> None:
        super().__init__(env)
        self._problem = problem_of(env)
        self._shown = ShownMask(into, env.single_observation_space, env.single_action_space)
        self.single_observation_space = self._shown.space
        self.observation_space = batch_space(self._shown.space, self.num_envs)
        if into and self.autoreset_mode == AutoresetMode.SAME_STEP:
            call(env.unwrapped, "keep_final_useful_pairs")

    def action_masks(self) -> Bools:
        flat = isinstance(self.single_action_space, gym.spaces.Discrete)
        if flat and self._problem.rounds:
            return _fitting(self.env)
        useful = np.reshape(call(self.unwrapped, self._source), (self.num_envs, -1))
        return action_mask(self._problem, useful, flat)

    def _with_masks(self, observation: Any, info: Info) -> Start:
        if self._shown.into == "info":
            info = info | {"_action_mask": np.ones(self.num_envs, np.bool_)}
        return self._shown.add(self.action_masks, observation, info)

    def _add_final_masks(self, info: Info) -> None:
        """A learner bootstraps a truncated episode from the actions that it still had."""
        self._source = "final_useful_pairs"
        ended, masks = info["_final_obs"], self.action_masks()
        del self._source
        if self._shown.into == "info":
            shown = (masks & ended[:, None]).astype(np.int8)
            info["final_info"] |= {"action_mask": shown, "_action_mask": ended.copy()}
        for row in np.flatnonzero(ended):
            info["final_obs"][row] = self._shown.add(masks[row].copy, info["final_obs"][row], {})[0]

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        return self._with_masks(*self.env.reset(seed=seed, options=options))

    def step(self, actions: ArrayLike) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        if self._shown.into and "final_obs" in info:
            self._add_final_masks(info)
        observation, info = self._with_masks(observation, info)
        return observation, reward, terminated, truncated, info
